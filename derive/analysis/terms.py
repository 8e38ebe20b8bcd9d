"""Sums and products multiplied out."""

from __future__ import annotations

from itertools import product

import sympy as sp

Monomials = dict[sp.Expr, sp.Rational]


def monomials(expr: sp.Expr) -> Monomials:
    """Sums and products multiplied out; powers and functions are left whole."""
    found: Monomials = {}
    if expr.is_Add:
        for term in expr.args:
            for monomial, number in monomials(term).items():
                found[monomial] = found.get(monomial, 0) + number
        return {monomial: number for monomial, number in found.items() if number != 0}
    sums = [factor for factor in sp.Mul.make_args(expr) if factor.is_Add]
    if not sums or len(sums) > 6:
        number, monomial = expr.as_coeff_Mul()
        return {monomial: number} if number != 0 else {}
    rest = [factor for factor in expr.args if not factor.is_Add]
    return monomials(sp.Add(*(sp.Mul(*rest, *pick) for pick in product(*(total.args for total in sums)))))
