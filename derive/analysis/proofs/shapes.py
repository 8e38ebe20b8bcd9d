"""Rates as sums of terms, each a constant coefficient times a shape in the states."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import product

import sympy as sp

from derive.algebra.graphs import strong_components
from derive.checker.formulas import symbols


def terms_of(
    expr: sp.Expr, states: Collection[sp.Symbol], whole: Collection[sp.Expr] = ()
) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each shape. Sums are multiplied out, but for divisors and the factors to keep `whole`."""
    if symbols(expr).isdisjoint(states):
        return {sp.S.One: expr}
    if expr.is_Add:
        pairs = [pair for term in expr.args for pair in terms_of(term, states, whole).items()]
    elif expr.is_Mul or (expr.is_Pow and expr.base.is_Add and expr.exp in (2, 3)):
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        options = [{x: sp.S.One} if x in whole else terms_of(x, states, whole) for x in factors]
        picks = product(*(option.items() for option in options))
        pairs = [(sp.Mul(*(shape for shape, _ in pick)), sp.Mul(*(c for _, c in pick))) for pick in picks]
    else:
        return {expr: sp.S.One}
    found: dict[sp.Expr, sp.Expr] = {}
    for shape, coefficient in pairs:
        found[shape] = found.get(shape, sp.S.Zero) + coefficient
    return {shape: c for shape, c in found.items() if c != 0 and (not c.is_Add or c.expand() != 0)}


def closed_blocks(rates: Mapping[sp.Symbol, sp.Expr]) -> list[list[sp.Symbol]]:
    """The sets of states that depend on each other, and on no other."""
    graph = {x: [y for y in rates if y in symbols(rate)] for x, rate in rates.items()}
    return [block for block in strong_components(graph) if all(y in block for x in block for y in graph[x])]
