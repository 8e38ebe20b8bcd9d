"""What becomes of a formula when some of its variables are zero."""

from __future__ import annotations

from collections.abc import Container, Mapping

import sympy as sp

from derive.algebra.parameter_space import Space
from derive.algebra.signs import leaning, settle_branches
from derive.algebra.trees import Substitution, nodes, substitute, symbols_in


class AtPoint:
    """Substitutes a point at which some states are zero, and settles the powers and branches that this decides."""

    def __init__(self, values: Mapping[sp.Symbol, sp.Expr], space: Space) -> None:
        # The zeros go first, so that 0/x is zero even where x is about to be.
        self._zeros = Substitution({x: value for x, value in values.items() if value == 0})
        self._others = Substitution({x: value for x, value in values.items() if value != 0})
        self._space = space

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        result = self._others(self._zeros(expr))
        parts = list(nodes(result))
        powers = {node: self._power_of_zero(node.exp) for node in parts if node.is_Pow and node.base == 0}
        if powers:
            result = substitute(result, powers)
        if any(node.is_Function or isinstance(node, sp.Min | sp.Max) for node in parts):
            return settle_branches(result, self._space)
        return result

    def _power_of_zero(self, exponent: sp.Expr) -> sp.Expr:
        if self._space.nominal.real(exponent) == 0:
            return sp.S.One
        return sp.S.Zero if leaning(exponent, self._space) > 0 else sp.zoo


def stops(rate: sp.Expr, empty: Container[sp.Symbol], space: Space) -> bool:
    """Whether the rate is zero when these variables are, whatever the positive values of the others."""
    if rate.is_Atom:
        return rate in empty or rate == 0
    if rate.is_Mul or isinstance(rate, sp.Min):
        return any(stops(factor, empty, space) for factor in rate.args)
    if rate.is_Pow:
        grows = rate.exp > 0 if rate.exp.is_Number else leaning(rate.exp, space) > 0
        return bool(grows) and stops(rate.base, empty, space)
    if rate.is_Add and all(stops(term, empty, space) for term in rate.args):
        return True
    if rate.is_Add and not any(
        node.is_Function or (node.is_Pow and not node.exp.is_Integer) for node in nodes(rate)
    ):
        return False
    zeros = {x: sp.S.Zero for x in symbols_in(rate) if x in empty}
    return bool(zeros) and AtPoint(zeros, space)(rate) == 0
