"""Normalised sensitivity indices, (p/q) dq/dp, of a quantity that is written in the parameters."""

from __future__ import annotations

import sympy as sp

from derive.algebra.calculus import Elasticities
from derive.algebra.evaluate import Evaluator
from derive.algebra.named_roots import PerronRoot
from derive.algebra.tidy import tidy
from derive.algebra.trees import size, substitute, symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.checks import check_indices
from derive.errors import listed
from derive.inner import inner

_LONGEST_TO_TIDY = 300
_MOST_OF_A_ROOT = 50


def indirect_values(system: System) -> dict[sp.Symbol, sp.Expr]:
    """Each parameter whose value is a formula, written in parameters that are numbers or are in the equations."""
    direct = symbols_in(*inner(system.model).rates.values())
    found: dict[sp.Symbol, sp.Expr] = {}
    for x, formula in inner(system.model).declaration.formula_of.items():
        if symbols_in(formula):
            found[x] = substitute(formula, {y: value for y, value in found.items() if y not in direct})
    return found


def followers_of(system: System, parameter: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    """The values that move with a parameter which is in no equation itself, as gamma = 1/D moves with D."""
    indirect = {
        x: formula for x, formula in indirect_values(system).items() if parameter in symbols_in(formula)
    }
    return indirect if indirect and parameter not in symbols_in(*inner(system.model).rates.values()) else {}


def find_indices(
    system: System, quantity: sp.Expr, topic: str, check_at: Evaluator
) -> dict[sp.Symbol, sp.Expr]:
    model, space = system.model, system.space
    parameters = [*model.parameters, *model.controls]
    elasticities = Elasticities(parameters)
    indices = dict(elasticities(quantity))
    if size(quantity) <= _LONGEST_TO_TIDY and len(indices) <= (
        _MOST_OF_A_ROOT if quantity.has(PerronRoot) else _LONGEST_TO_TIDY
    ):
        tidied = system.step(topic).attempt(
            lambda: {x: tidy(index, space) for x, index in indices.items()},
            "tidying the indices",
            "they stand as derived",
        )
        indices = tidied or indices
    check_indices(quantity, indices, check_at)

    # A parameter that acts only through another's value, as D does in gamma = 1/D, has the index of that route.
    direct = symbols_in(*inner(model).rates.values(), quantity)
    held = []
    for x, formula in indirect_values(system).items():
        if x in direct and x in indices:
            for y, share in elasticities(formula).items():
                if y in direct:
                    held.append(f"{x} in that of {y}")
                else:
                    indices[y] = indices.get(y, sp.S.Zero) + indices[x] * share
    if held:
        text = f"An index moves one parameter alone, so these are held fixed: {listed(held)}."
        system.notes.add(topic, f"{text} Make one a definition to let it follow.")
    for x, tied in system.fixed.items():
        if tied.is_Symbol:
            indices[x] = indices.get(tied, sp.S.Zero)
            system.notes.add(topic, f"{x} and {tied} can only move together, so they share one index.")
    if isinstance(quantity, sp.Max) and None not in (values := [system.number(x) for x in quantity.args]):
        first, second = sorted(value or 0.0 for value in values)[:-3:-1]
        if first - second <= 1e-12 * first:
            text = "Two terms of the Max are equal at these values, so the indices are one-sided: those of the first."
            system.notes.add(topic, text, caution=True)
    if system.pinned:
        text = (
            f"There is no index for {listed(system.pinned)}: the DFE was found only at their present values."
        )
        system.notes.add(topic, text, caution=True)
    return {x: indices.get(x, sp.S.Zero) for x in parameters if x not in system.pinned}
