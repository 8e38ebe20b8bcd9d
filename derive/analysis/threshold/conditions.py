"""Conditions A1 to A5 of van den Driessche and Watmough (2002): each proved, violated or undecided."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import Undefined
from derive.algebra.hurwitz import stability_quantities
from derive.algebra.trees import is_undefined, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.findings import Finding, merged, negative_at, provisos
from derive.analysis.proofs.drafts import Prover
from derive.analysis.proofs.setting import is_rational, threshold_parts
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


def _checked(
    dfe: DiseaseFree, split: Split, name: str, provided: Sequence[sp.Expr], reason: str = ""
) -> Finding:
    prover, terms = Prover(dfe.system), split.new_infections
    parts = {"new_infections": terms, "infected": dfe.infected, "faces": list(prover.declared.values())}
    draft = prover.draft(name, provided, with_states=True, **parts)
    return prover.finding(_STATEMENTS[name], reason, [prover.prove(draft)], provided)


def _all_nonnegative(dfe: DiseaseFree, split: Split, name: str, quantities: Mapping[str, sp.Expr]) -> Finding:
    """That each named quantity is never negative."""
    system, statement, needs, doubts = dfe.system, _STATEMENTS[name], [], []
    for label, expr in quantities.items():
        if (needed := None if is_undefined(expr) else provisos(system, expr)) is not None:
            needs.append(needed)
        elif (witness := negative_at(system, expr)) is not None:
            return Finding(statement, "violated", f"{label}, {expr}, can be negative", witness=witness)
        else:
            doubts.append(label)
    if doubts:
        return Finding(statement, "undecided", f"no proof of the sign of {doubts[0]}")
    return _checked(dfe, split, name, merged(needs))


def when_empty(system: System, state: sp.Symbol, rate: sp.Expr) -> sp.Expr:
    return AtPoint({state: sp.S.Zero}, system.space)(rate)


def _a1(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    quantities = {f"the rate of new infections in {x}": new for x, new in split.new_infections.items()}
    return _all_nonnegative(dfe, split, "A1", quantities)


def _a2(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    rates = dfe.system.rates | {x: -moving for x, moving in split.transitions.items()}
    quantities = {f"the net flow into an empty {x}": when_empty(dfe.system, x, f) for x, f in rates.items()}
    return _all_nonnegative(dfe, split, "A2", quantities)


def _a3(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    return _checked(dfe, split, "A3", (), f"by construction they enter only {listed(dfe.infected)}")


def _a4(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    healthy = AtPoint(dict.fromkeys(dfe.infected, sp.S.Zero), dfe.system.space)
    left = [(x, healthy(part[x])) for part in (split.new_infections, split.transitions) for x in dfe.infected]
    for x, rate in left:
        if not vanishes(rate, dfe.system.space):
            return Finding(statement, "violated", f"with nobody infected, {x} can still gain {rate}")
    return _checked(dfe, split, "A4", ())


def _a5(dfe: DiseaseFree, split: Split, statement: str) -> Finding:
    system, offset = dfe.system, len(dfe.infected)
    states = list(dfe.dynamics)
    matrix = {index: -entry for index, entry in split.V.items()}
    for (i, j), slope in jacobian_entries(dfe.dynamics.values(), states).items():
        matrix[offset + i, offset + j] = dfe.at(slope)
    order = offset + len(states)
    if system.model.time in {*system.fixed, *symbols_in(*matrix.values(), *dfe.values.values())}:
        return Finding(statement, "undecided", "these rates vary in time, and no one instant can settle it")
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
    prover, provided = Prover(system), merged(needed or () for needed in needs)
    left_out = [
        x for x in system.rates if x not in dfe.infected and x not in symbols_in(*system.rates.values())
    ]
    parts = threshold_parts(prover, dfe, split, left_out, {}, dfe.infected)
    proof = prover.prove(prover.draft("A5", filter(is_rational, provided), **parts))
    return prover.finding(statement, aside if dfe.pools else "", [proof], provided)


_CHECKS: dict[str, Callable[[DiseaseFree, Split, str], Finding]] = dict(
    zip(_STATEMENTS, (_a1, _a2, _a3, _a4, _a5), strict=True)
)


def check_conditions(dfe: DiseaseFree, split: Split) -> dict[str, Finding]:
    attempt = Prover(dfe.system).attempt
    return {
        name: attempt(text, partial(_CHECKS[name], dfe, split, text)) for name, text in _STATEMENTS.items()
    }
