"""Keeps `Piecewise` out of conditions, where sympy would list every combination of their cases."""

from __future__ import annotations

from functools import cache

import sympy as sp

_MOST_CASES = 6


def comparison(kind: type, left: sp.Expr, right: sp.Expr) -> sp.Basic:
    """`kind(left, right)`, with any more than a few cases in it written as sums of steps."""
    if sum(len(x.args) for x in left.atoms(sp.Piecewise) | right.atoms(sp.Piecewise)) <= _MOST_CASES:
        return kind(left, right)
    return kind(_in_steps(left), _in_steps(right))


def _in_steps(formula: sp.Expr) -> sp.Expr:
    @cache
    def rewritten(expr: sp.Expr) -> sp.Expr:
        if not isinstance(expr, sp.Piecewise):
            return expr.func(*map(rewritten, expr.args)) if expr.has(sp.Piecewise) else expr
        terms, none_yet = [], sp.S.One
        for value, test in expr.args:
            terms.append(none_yet * indicator(test) * rewritten(value))
            none_yet *= 1 - indicator(test)
        return sp.Add(*terms)

    @cache
    def indicator(test: sp.Basic) -> sp.Expr:
        if test in (sp.true, sp.false):
            return sp.Integer(bool(test))
        if isinstance(test, sp.Eq | sp.Ne):
            differ = sp.sign(rewritten(test.lhs - test.rhs)) ** 2
            return differ if isinstance(test, sp.Ne) else 1 - differ
        if test.is_Relational:
            return sp.Heaviside(rewritten(test.gts - test.lts), int("=" in test.rel_op))
        if isinstance(test, sp.And):
            return sp.Mul(*map(indicator, test.args))
        if isinstance(test, sp.Or):
            return 1 - sp.Mul(*(1 - indicator(x) for x in test.args))
        return indicator(test.to_nnf())

    return rewritten(formula)
