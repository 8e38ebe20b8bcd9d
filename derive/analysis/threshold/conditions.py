"""Conditions A1 to A5 of van den Driessche and Watmough (2002): each proved, violated or undecided."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.calculus import jacobian_entries
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import Undefined
from derive.algebra.hurwitz import stability_quantities
from derive.algebra.trees import is_undefined
from derive.algebra.zero import proved_zero, vanishes
from derive.analysis.findings import Finding, merged, negative_at, provisos
from derive.analysis.system import System
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split
from derive.errors import listed

_STATEMENTS = {
    "A1": "new infections are never negative",
    "A2": "nothing flows out of an empty compartment",
    "A3": "no new infection enters an uninfected compartment",
    "A4": "a population free of disease stays so",
    "A5": "without new infections the DFE is stable",
}


def all_nonnegative(
    system: System, statement: str, quantities: Mapping[str, sp.Expr], broken: str
) -> Finding:
    """That each named quantity is never negative. `broken` is the status if one is."""
    needs, doubts = [], []
    for name, expr in quantities.items():
        if (needed := None if is_undefined(expr) else provisos(system, expr)) is not None:
            needs.append(needed)
        elif (witness := negative_at(system, expr)) is not None:
            return Finding(statement, broken, f"{name}, {expr}, can be negative", witness=witness)
        else:
            doubts.append(name)
    if doubts:
        return Finding(statement, "undecided", f"no proof of the sign of {doubts[0]}")
    return Finding(statement, "proved", provided=merged(needs))


def when_empty(system: System, state: sp.Symbol, rate: sp.Expr) -> sp.Expr:
    return AtPoint({state: sp.S.Zero}, system.space)(rate)


def _a1(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    quantities = {f"the rate of new infections in {x}": new for x, new in split.new_infections.items()}
    return all_nonnegative(dfe.system, statement, quantities, "violated")


def _a2(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    rates = dfe.system.rates | {x: -moving for x, moving in split.transitions.items()}
    quantities = {f"the net flow into an empty {x}": when_empty(dfe.system, x, f) for x, f in rates.items()}
    return all_nonnegative(dfe.system, statement, quantities, "violated")


def _a3(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    return Finding(statement, "proved", f"by construction they enter only {listed(dfe.infected)}")


def _a4(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    healthy = AtPoint(dict.fromkeys(dfe.infected, sp.S.Zero), dfe.system.space)
    left = [(x, healthy(part[x])) for part in (split.new_infections, split.transitions) for x in dfe.infected]
    for x, rate in left:
        if not vanishes(rate, dfe.system.space):
            return Finding(statement, "violated", f"with nobody infected, {x} can still gain {rate}")
    if all(proved_zero(rate) for _, rate in left):
        return Finding(statement, "proved")
    return Finding(statement, "undecided", "it holds at sampled points, but was not proved")


def _a5(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    system, offset = dfe.system, len(dfe.infected)
    states = list(dfe.dynamics)
    matrix = {index: -entry for index, entry in split.V.items()}
    for (i, j), slope in jacobian_entries(dfe.dynamics.values(), states).items():
        matrix[offset + i, offset + j] = dfe.at(slope)
    order = offset + len(states)
    reason = "the signs of the stability conditions were not settled"
    if not system.lacking(matrix.values()):
        try:
            growth = np.linalg.eigvals(system.space.nominal.array(order, matrix)).real.max()
        except Undefined:
            return Finding(statement, "undecided", "the Jacobian is undefined at the DFE")
        if growth >= 0:
            return Finding(statement, "violated", f"an eigenvalue has real part {growth:.4g} at these values")
        reason = "it holds at these values, but was not proved for all"
    if neutral := [x for pool in dfe.pools for x in pool.states if x not in system.flows.sinks]:
        reason = f"nothing restores the size of {listed(neutral)}, which gives a zero eigenvalue"
        return Finding(statement, "violated", f"{reason}; R0 still decides whether an outbreak starts")
    needs = [provisos(system, x, strict=True) for x in stability_quantities(order, matrix, system.space)]
    if None in needs:
        return Finding(statement, "undecided", reason)
    aside = f"leaving aside {listed(x for pool in dfe.pools for x in pool.states)}, on which nothing depends"
    return Finding(statement, "proved", aside if dfe.pools else "", merged(needed or () for needed in needs))


_CHECKS: dict[str, Callable[[DiseaseFree, Split, str], Finding]] = dict(
    zip(_STATEMENTS, (_a1, _a2, _a3, _a4, _a5), strict=True)
)


def check_conditions(dfe: DiseaseFree, split: Split) -> dict[str, Finding]:
    step = dfe.system.step("conditions")
    found = {}
    for name, statement in _STATEMENTS.items():
        try:
            found[name] = step.run(partial(_CHECKS[name], dfe, split, statement))
        except GaveUp as reason:
            found[name] = Finding(statement, "undecided", f"gave up because {reason}")
    return found
