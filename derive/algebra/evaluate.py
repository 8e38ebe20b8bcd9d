"""Numbers from expressions, at 50 digits and far faster than `subs`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from math import isfinite
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.functions import BY_KIND, LARGEST_EXPONENT, Precise, mp, precise_exp
from derive.algebra.named_roots import Eigenvalue, PerronRoot, PerronVector, Root, unpacked
from derive.algebra.trees import nodes, substitute

_NEWTON_STEPS = 80


class Undefined(ArithmeticError):
    """The expression has no finite real value at this point."""


class NoValue(LookupError):
    """The point gives no value to the symbol in `args[0]`."""


def _power(base: Precise, exponent: Precise) -> Precise:
    if abs(exponent) > LARGEST_EXPONENT and base != 0:
        return precise_exp(exponent * mp.log(base))
    return base**exponent


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: _power,
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.And: lambda *tests: all(tests),
    sp.Or: lambda *tests: any(tests),
    sp.Not: operator.not_,
    sp.ITE: lambda test, yes, no: yes if test else no,
    **{kind: row.precise or getattr(mp, row.name) for kind, row in BY_KIND.items()},
}


def can_evaluate(node: sp.Basic) -> bool:
    """Whether this kind of node has a numeric meaning here, and so in generated code."""
    if node.args:
        return node.func in _OPERATIONS or isinstance(node, sp.Piecewise | sp.Tuple)
    return bool(node.is_Symbol or node.is_Rational or node.is_NumberSymbol or node in (sp.true, sp.false))


def _number(value: Any) -> Any:
    if not isinstance(value, sp.Basic):
        return mp.convert(value)
    if value.is_Rational:
        return mp.mpf(value.p) / value.q
    if value.is_Float or value.is_NumberSymbol:
        return mp.make_mpf(value._as_mpf_val(mp.prec))
    if value is sp.I:
        return mp.j
    if value.args:
        return Evaluator({})(value)
    raise Undefined(str(value))


class Evaluator:
    """Evaluates expressions at one point, sharing work among them."""

    def __init__(self, point: dict[Any, Any]) -> None:
        self.point = point
        self._known: dict[Any, Any] = {}

    def __call__(self, expr: sp.Basic) -> Any:
        """An mpmath number, possibly complex; or a bool for a condition."""
        value = self._known.get(expr)
        if value is None:
            try:
                value = self._known[expr] = self._evaluate(expr)
            except (ZeroDivisionError, OverflowError, TypeError, np.linalg.LinAlgError) as error:
                raise Undefined(str(error)) from None  # TypeError: complex numbers were compared
        return value

    def real(self, expr: sp.Basic) -> float:
        value = self(expr)
        if type(value) is mp.mpf and isfinite(number := float(value)):
            return number
        if not mp.isfinite(value) or abs(mp.im(value)) > 1e-30 * abs(value):
            raise Undefined("not a real number")
        return float(mp.re(value))

    def array(self, order: int, entries: Mapping[tuple[int, int], sp.Expr]) -> np.ndarray:
        """A square matrix from its nonzero entries."""
        matrix = np.zeros((order, order))
        for index, entry in entries.items():
            matrix[index] = self.real(entry)
        if not np.isfinite(matrix).all():
            raise Undefined("overflow")
        return matrix

    def moved(self, changes: Mapping[Any, Any]) -> Evaluator:
        return Evaluator(self.point | dict(changes))

    def remember(self, values: Mapping[Any, Any]) -> None:
        """Take these as the values of their expressions here, and spare the work."""
        self._known.update(values)

    def _evaluate(self, expr: sp.Basic) -> Any:
        if expr in self.point:
            return _number(self.point[expr])
        if expr.is_Symbol:
            raise NoValue(expr)
        if not expr.args:
            return bool(expr) if expr in (sp.true, sp.false) else _number(expr)
        operation = _OPERATIONS.get(expr.func)
        if operation is not None:
            return operation(*map(self, expr.args))
        if isinstance(expr, sp.Piecewise):
            for value, test in expr.args:
                if self(test):
                    return self(value)
            raise Undefined("no branch applies")
        return self._implicit(expr)

    def _shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def _implicit(self, expr: sp.Basic) -> Any:
        if isinstance(expr, Root):
            system = expr.args[1]
            return self._shared(system, lambda: self._newton(*system[:3]))[expr.args[2]]
        if isinstance(expr, Eigenvalue):
            _, order, matrix, index = expr.args
            values = self._shared(matrix, lambda: sorted_eigenvalues(self.array(order, unpacked(matrix))))
            return mp.convert(values[index] if values[index].imag else values[index].real)
        if not isinstance(expr, PerronRoot | PerronVector):
            raise Undefined(f"{expr.func} has no numeric meaning")
        root = expr if isinstance(expr, PerronRoot) else expr.args[1]
        _, order, top, bottom = root.args
        pencil = self._shared(
            (root,), lambda: (self.array(order, unpacked(top)), self.array(order, unpacked(bottom)))
        )
        if expr is root:
            return mp.mpf(spectral_radius(np.linalg.solve(pencil[1], pencil[0])))
        vectors = self._shared((root, "vectors"), lambda: perron_vectors(*pencil))
        return mp.mpf(vectors[expr.args[2].name == "v"][expr.args[3]])

    def _newton(self, equations: sp.Tuple, unknowns: sp.Tuple, guess: sp.Tuple) -> list[Any]:
        """Residuals at full precision refine the double-precision steps to full precision."""
        slopes = jacobian_entries(equations, unknowns)
        x = [_number(value) for value in guess]
        for _ in range(_NEWTON_STEPS):
            here = self.moved(dict(zip(unknowns, x, strict=True)))
            here._known = {key: value for key, value in self._known.items() if isinstance(key, Root)}
            step = np.linalg.solve(here.array(len(x), slopes), [here.real(f) for f in equations])
            self._known.update({key: value for key, value in here._known.items() if isinstance(key, Root)})
            x = [value - change for value, change in zip(x, step.tolist(), strict=True)]
            if np.abs(step).max() <= 1e-40 * max(map(abs, x)):
                return x
        raise Undefined("Newton's method did not converge")


def sorted_eigenvalues(matrix: np.ndarray) -> list[complex]:
    return sorted(map(complex, np.linalg.eigvals(matrix)), key=lambda z: (-z.real, -z.imag))


def spectral_radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def perron_vectors(top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Left and right eigenvectors for the leading root of top v = root bottom v, with w bottom v = 1."""

    def leading(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eig(np.linalg.solve(b, a))
        vector = vectors[:, np.argmax(values.real)].real
        return vector / vector.sum()

    left, right = leading(top.T, bottom.T), leading(top, bottom)
    scale = left @ bottom @ right
    if scale == 0:
        raise Undefined("the leading eigenvalue is not simple")
    return left / scale, right


def defined(evaluator: Evaluator, expressions: Iterable[sp.Expr]) -> list[float] | None:
    """The real values, or None if any is undefined here."""
    try:
        return [evaluator.real(expr) for expr in expressions]
    except Undefined:
        return None


def at_branches(expr: sp.Expr, here: Evaluator) -> sp.Expr:
    """With each Piecewise replaced by the case that holds at this point, where that is known."""
    chosen: dict[sp.Basic, sp.Basic] = {}
    for node in nodes(expr, into_named=False):
        if isinstance(node, sp.Piecewise):
            with suppress(NoValue, Undefined):
                chosen[node] = substitute(next(value for value, test in node.args if here(test)), chosen)
    return substitute(expr, chosen) if chosen else expr
