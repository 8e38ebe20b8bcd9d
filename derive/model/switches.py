"""Functions of time alone whose crossings mark where an integrator must stop.

A step that straddles a switch loses its accuracy, and one that strides over a pulse never sees it.
"""

from __future__ import annotations

import sympy as sp

from derive.algebra.calculus import derivative
from derive.algebra.functions import BY_KIND
from derive.algebra.trees import nodes, symbols_in
from derive.inner import inner
from derive.model.model import Model


def switching_functions(model: Model, formulas: list[sp.Expr]) -> list[tuple[sp.Expr, bool]]:
    """Each function, and whether every whole number counts as a crossing, or zero alone.

    Inner ones come first, and a function's slope before it, so that each is monotone between earlier stops.
    """
    found: dict[tuple[sp.Expr, bool], None] = {}
    time = model.time
    moving = {*model.states}

    def add(expr: sp.Expr, every_integer: bool = False) -> None:
        symbols = symbols_in(expr)
        if time in symbols and symbols.isdisjoint(moving) and (expr != time or every_integer):
            slope = derivative(expr, time)
            if time in symbols_in(slope):
                found[slope, False] = None
            found[expr, every_integer] = None

    for node in nodes(*map(inner(model).expand, formulas)):
        if node.is_Relational:
            add(node.lhs - node.rhs)
        elif isinstance(node, sp.Min | sp.Max):
            for i, first in enumerate(node.args):
                for second in node.args[:i]:
                    add(first - second)
        elif (row := BY_KIND.get(node.func)) and row.turns:
            add(row.turns(*node.args), every_integer=True)  # even a wave: its high powers are pulses
        elif isinstance(node, sp.Function) and not isinstance(node, sp.Piecewise):
            add(node.args[0])  # a step, a kink, or the middle of a smooth pulse
        elif node.is_Pow:
            add(node.base)
            add(node.exp)
    return list(found)
