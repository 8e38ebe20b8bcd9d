"""The parameter values at which the formulas for the DFE and R0 hold, for code that runs at any values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.calculus import jacobian_entries
from derive.algebra.hurwitz import stability_quantities
from derive.algebra.linear import Sparse, blocks, part
from derive.algebra.signs import is_nonnegative
from derive.analysis.system import System
from derive.inner import inner

if TYPE_CHECKING:
    from derive.analysis.results import Analysis

_LARGEST_BLOCK = 3  # beyond this the conditions are longer than what they guard


def margins(analysis: Analysis, with_r0: bool) -> list[sp.Expr]:
    """Quantities that must not be negative, leaving out those that are proved never to be."""
    dfe = inner(analysis).disease_free
    system = dfe.system
    found = [-sp.Abs(x - value) for x, value in system.fixed.items() if x != system.model.time]
    found += dfe.values.values()
    found += [sp.Piecewise((1, test), (-1, True)) for test in dfe.equilibria.conditions]
    found += [dfe.at(route.rate) for route in system.dilution]  # the population must still grow
    standing = dfe.standing(dfe.values) if dfe.equilibria.has_rivals and not system.model.dfe else None
    if standing and standing.stable:
        slopes = jacobian_entries(dfe.dynamics.values(), list(dfe.dynamics))
        found += _stability(
            system, len(dfe.dynamics), {index: dfe.at(slope) for index, slope in slopes.items()}
        )
    if with_r0:
        split = inner(analysis).split
        found += [*split.F.values(), *(-entry for (i, j), entry in split.V.items() if i != j)]
        found += _stability(system, len(dfe.infected), {index: -entry for index, entry in split.V.items()})
    return [x for x in dict.fromkeys(found) if not is_nonnegative(x, system.space)]


def _stability(system: System, order: int, matrix: Sparse) -> list[sp.Expr]:
    found = []
    for rows in blocks(order, matrix):
        if len(rows) <= _LARGEST_BLOCK:
            try:
                found += stability_quantities(len(rows), part(matrix, rows), system.space)
            except GaveUp:
                continue
    return found
