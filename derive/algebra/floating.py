"""Expressions as functions of floats and arrays, for the searches that a derivation makes on its way."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from derive.algebra.evaluate import Evaluator, Undefined
from derive.algebra.functions import ANY_NUMBER, BY_KIND
from derive.algebra.trees import nodes

Value: TypeAlias = Any  # a float or a truth value, an array of either, or a pair of a Piecewise
Operation = Callable[..., Value]


def _folded(operation: Operation) -> Operation:
    return lambda *values: reduce(operation, values)


_OPERATIONS: dict[type, Operation] = {
    sp.Add: _folded(operator.add),
    sp.Mul: _folded(operator.mul),
    sp.Pow: np.power,
    sp.And: _folded(np.logical_and),
    sp.Or: _folded(np.logical_or),
    sp.Not: np.logical_not,
    sp.ITE: np.where,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
    sp.Piecewise: lambda *pairs: reduce(
        lambda rest, pair: np.where(pair[1], pair[0], rest), pairs[::-1], np.array(np.nan)
    ),
    **{kind: getattr(np, row.called("numpy")) for kind, row in BY_KIND.items()},
}
_OPERATIONS |= {kind: _folded(_OPERATIONS[kind]) for kind, row in BY_KIND.items() if row.arity == ANY_NUMBER}


class Floating:
    """Called with a value or an array for each variable, gives an array of `shape` along its last axes.

    Everything but the variables is fixed at its value in `here`.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        entries: Mapping[int, sp.Expr] | Mapping[tuple[int, int], sp.Expr],
        variables: Sequence[sp.Symbol],
        here: Evaluator,
    ) -> None:
        self._shape, self._count = shape, len(variables)
        self._constants: list[Value] = [None] * len(variables)
        self._program: list[tuple[int, Operation, list[int]]] = []
        slots: dict[sp.Basic, int] = {x: i for i, x in enumerate(variables)}
        varying = set(variables)

        def slot(node: sp.Basic) -> int:
            if node not in slots:
                slots[node] = len(self._constants)
                self._constants.append(_constant(node, here))
            return slots[node]

        for node in nodes(*entries.values()):
            if not varying.isdisjoint(node.args):
                varying.add(node)
                arguments = [slot(argument) for argument in node.args]
                slots[node] = len(self._constants)
                self._constants.append(None)
                self._program.append((slots[node], _OPERATIONS[node.func], arguments))
        self._outputs = [((..., *np.atleast_1d(index).tolist()), slot(x)) for index, x in entries.items()]

    @classmethod
    def vector(cls, values: Sequence[sp.Expr], variables: Sequence[sp.Symbol], here: Evaluator) -> Floating:
        return cls((len(values),), dict(enumerate(values)), variables, here)

    @np.errstate(all="ignore")
    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        values = [*(np.asarray(x, dtype=float)[()] for x in arguments), *self._constants[self._count :]]
        for target, operation, sources in self._program:
            values[target] = operation(*[values[i] for i in sources])
        out = np.zeros(np.broadcast_shapes(*{np.shape(x) for x in arguments}) + self._shape)
        for index, source in self._outputs:
            out[index] = values[source]
        return out


def _constant(node: sp.Basic, here: Evaluator) -> Value:
    if isinstance(node, sp.Tuple):
        return tuple(_constant(part, here) for part in node)
    try:
        return np.float64(here.real(node)) if isinstance(node, sp.Expr) else bool(here(node))
    except Undefined:
        return np.float64("nan")
