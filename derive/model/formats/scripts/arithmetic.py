"""Numbers, arrays and conditions, combined as each language combines them."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from derive.algebra.functions import SPELLINGS
from derive.algebra.trees import power, symbols_in
from derive.model.formats.scripts.ledger import Ledger
from derive.model.formats.scripts.values import (
    Array,
    Items,
    Language,
    Span,
    Unknown,
    Untranslatable,
    Value,
    described,
    entries_of,
    refuse_many,
)
from derive.model.notation.parser import MAX_EXPONENT, MAX_NUMBER_BITS

Rule = Callable[..., sp.Basic]


def _raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
        raise Untranslatable("an exponent is too large")
    return power(base, exponent)


def _negated(x: sp.Expr) -> sp.Expr:
    """It keeps the sign of -(1 - u)*S outside the bracket, where the author put it."""
    return sp.Mul(-1, x, evaluate=not x.is_Add)


OPERATORS: dict[type, Rule] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: _raised, ast.Mod: SPELLINGS["Mod"][0], ast.FloorDiv: lambda a, b: sp.floor(a / b)},
    **{ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq, ast.NotEq: sp.Ne},
    **{ast.USub: _negated, ast.UAdd: operator.pos},
}
LOGIC: dict[type, Rule] = {
    **{ast.And: sp.And, ast.BitAnd: sp.And, ast.Or: sp.Or, ast.BitOr: sp.Or},
    **{ast.Not: sp.Not, ast.Invert: sp.Not},
}


class Arithmetic:
    """`in_rates` is set while the right-hand side is traced. `remarks` are what its user should be told."""

    def __init__(self, language: Language) -> None:
        self.language, self.ledger = language, Ledger()
        self.base = int(language != "python")
        self.in_rates = False
        self.line = 0
        self.populations: set[sp.Symbol] = set()  # the states, unless one starts below 0
        self.remarks: dict[int, str] = {}

    def scalar(self, value: Value) -> sp.Basic:
        """A number or a condition."""
        if isinstance(value, sp.Basic):
            return value
        if isinstance(value, Unknown):
            if not (value.constant and value.name):
                raise value.error()
            return self.ledger.free(value)
        if isinstance(value, Array | Span) and (entries := self.entries(value)).size == 1:
            return entries.item()
        raise Untranslatable(
            f"{described(value)} stands where one number should", of_size=isinstance(value, Array)
        )

    def number(self, value: Value) -> sp.Expr:
        found = self.scalar(value)
        if isinstance(found, sp.Expr):
            return found
        truth = self.truth(found)
        return sp.Integer(truth) if isinstance(truth, bool) else sp.Piecewise((1, truth), (0, True))

    def condition(self, value: Value) -> sp.Basic:
        if value is None or isinstance(value, str | Items):
            return sp.sympify(bool(value.values if isinstance(value, Items) else value))
        found = self.scalar(value)
        return sp.Ne(found, 0) if isinstance(found, sp.Expr) else found

    def truth(self, value: Value) -> bool | sp.Basic:
        """Decided at the script's values where they decide it, and else the condition."""
        condition = self.condition(value)
        decided = self.ledger.truth(condition)
        if decided is not None and self.in_rates and symbols_in(condition):
            self.remarks[self.line] = "the condition is decided once, at the script's values"
        return condition if decided is None else decided

    def whole(self, value: Value) -> int:
        """A size or a position."""
        if isinstance(value, Unknown):
            raise value.error()
        formula = self.number(value)
        number = self.ledger.number(formula)
        if number is None or not abs(number) < 1e15 or abs(number - round(number)) > 1e-9:
            raise Untranslatable("a size or a position is not a fixed whole number")
        if self.in_rates:
            self.ledger.structural.update(self.ledger.reached_from([formula]))
        return round(number)

    def entries(self, value: Value) -> np.ndarray:
        """As an array, which for one number has no axes."""
        if isinstance(value, Array):
            return value.entries
        if isinstance(value, Span):
            refuse_many(value.count)
            return self.vector([value.first + k * value.step for k in range(value.count)]).entries
        if isinstance(value, Items):
            parts = []
            for item in value.values:
                parts.append(self.entries(item))
                refuse_many(parts[-1].size * len(value.values))
            if len({part.shape for part in parts}) > 1:
                if any(part.size > 1 for part in parts):
                    raise Untranslatable("the rows of an array differ in length", of_size=True)
                parts = [part.reshape(()) for part in parts]
            return np.stack(parts) if parts else entries_of([])
        return entries_of([self.scalar(value)], ())

    def known_entries(self, value: Value) -> np.ndarray:
        """For what depends on how many there are, which is not known of a number that may be an array."""
        if isinstance(value, Unknown):
            raise value.error()
        for x in self.ledger.reached_from([value]) if isinstance(value, sp.Basic) else ():
            if (quantity := self.ledger.quantities[x]).formula is None:
                raise Untranslatable(quantity.why_unknown, quantity.line)
        return self.entries(value)

    def flat(self, value: Value) -> list[sp.Basic]:
        return list(self.known_entries(value).ravel("C" if self.language == "python" else "F"))

    def vector(self, values: Sequence[sp.Basic], names: Sequence[str] = ()) -> Array:
        refuse_many(len(values))
        return Array(
            entries_of(list(values), (1, -1) if self.language == "matlab" and values else (-1,)), tuple(names)
        )

    def wrapped(self, entries: np.ndarray | sp.Basic, names: Sequence[str] = ()) -> Value:
        """Only numpy tells one number from an array of one."""
        if not isinstance(entries, np.ndarray):
            return entries
        is_one = entries.ndim == 0 or (entries.size == 1 and self.language != "python" and not names)
        return (
            entries.item() if is_one else Array(entries, tuple(names) if len(names) == entries.size else ())
        )

    def each(self, rule: Rule, *operands: Value, convert: Callable[[Value], sp.Basic] | None = None) -> Value:
        """The rule on each entry, with numpy's and MATLAB's broadcasting, or R's recycling down a matrix."""
        convert = convert or self.number
        arrays = [self.entries(x) for x in operands]
        if self.language == "r" and (matrix := next((x for x in arrays if x.ndim == 2), None)) is not None:
            arrays = [
                np.resize(x, matrix.shape[::-1]).T
                if x.ndim == 1 and x.size and matrix.size % x.size == 0
                else x
                for x in arrays
            ]
        try:
            refuse_many(math.prod(np.broadcast_shapes(*(x.shape for x in arrays))))
        except ValueError:
            raise Untranslatable("arrays of different sizes are combined", of_size=True) from None
        found = np.frompyfunc(lambda *x: self.unclipped(_bounded(rule(*map(convert, x)))), len(arrays), 1)(
            *arrays
        )
        return self.wrapped(found, next((x.names for x in operands if isinstance(x, Array) and x.names), ()))

    def unclipped(self, result: sp.Basic) -> sp.Basic:
        """max(I, 0) guards against a solver's rounding, and would leave the model no derivative at I = 0."""
        if not isinstance(result, sp.Max | sp.Piecewise) or len(symbols := symbols_in(result)) != 1:
            return result
        (x,) = symbols
        guards = [sp.Piecewise((0, x < 0), (x, True)), sp.Piecewise((0, x <= 0), (x, True))]
        guards += [sp.Piecewise((x, x > 0), (0, True)), sp.Piecewise((x, x >= 0), (0, True))]
        is_guard = set(result.args) == {x, 0} or result in guards
        if not (is_guard and self.ledger.meaning(x) in self.populations):
            return result
        self.remarks[self.line] = (
            "clipping a state at 0 is left out, since the model's states are never negative"
        )
        return x

    def operated(self, sign: ast.AST, *operands: Value) -> Value:
        kind = type(sign)
        if kind in LOGIC:
            return self.each(LOGIC[kind], *operands, convert=self.condition)
        if kind is ast.MatMult:
            return self.matrix_product(*operands)
        if len(operands) == 2 and (plain := self._of_lists_or_text(kind, *operands)) is not None:
            return plain
        if kind not in OPERATORS:
            raise Untranslatable(f"the operator {kind.__name__} is not translated")
        return self.each(OPERATORS[kind], *operands)

    def _of_lists_or_text(self, kind: type, left: Value, right: Value) -> Value:
        for unknown in (
            x
            for x, y in ((left, right), (right, left))
            if isinstance(x, Unknown) and not isinstance(y, sp.Basic | Array | Unknown)
        ):
            raise unknown.error()
        if kind in (ast.Is, ast.IsNot) or (
            kind in (ast.Eq, ast.NotEq) and any(x is None or isinstance(x, str) for x in (left, right))
        ):
            return sp.sympify(
                (left is right or (isinstance(left, str) and left == right)) == (kind in (ast.Is, ast.Eq))
            )
        if kind in (ast.In, ast.NotIn) and isinstance(left, str) and isinstance(right, Items):
            return sp.sympify((left in (right.names or right.values)) == (kind is ast.In))
        if kind is ast.Add and isinstance(left, str) and isinstance(right, str):
            refuse_many(len(left) + len(right))
            return left + right
        if (
            self.language == "python"
            and kind is ast.Add
            and isinstance(left, Items)
            and isinstance(right, Items)
        ):
            refuse_many(len(left.values) + len(right.values))
            return Items(left.values + right.values)
        for items, times in ((left, right), (right, left)):
            if (
                self.language == "python"
                and kind is ast.Mult
                and isinstance(items, Items)
                and isinstance(times, sp.Basic)
            ):
                refuse_many(len(items.values) * self.whole(times))
                return Items(items.values * self.whole(times))
        return None

    def matrix_product(self, left: Value, right: Value) -> Value:
        first, second = self.known_entries(left), self.known_entries(right)
        if not (first.ndim and second.ndim) or first.shape[-1] != second.shape[max(-2, -second.ndim)]:
            raise Untranslatable("the sizes in a matrix product do not fit", of_size=True)
        refuse_many(first.size * second.size / max(1, first.shape[-1]) / 10)
        return self.wrapped(np.dot(first, second))

    def where(self, test: Value, yes: Value, no: Value) -> Value:
        """Entry by entry."""

        def one(condition: sp.Basic, first: Value, second: Value) -> sp.Expr:
            truth, values = self.truth(condition), (self.number(first), self.number(second))
            return values[not truth] if isinstance(truth, bool) else _cases(truth, *values)

        return self.each(one, test, yes, no, convert=self.scalar)

    def either(self, condition: sp.Basic, first: Value, second: Value) -> Value:
        """The value that is `first` where the condition holds."""
        if first is second or (
            isinstance(first, sp.Basic | str) and isinstance(second, sp.Basic | str) and first == second
        ):
            return first
        if isinstance(first, Items) and isinstance(second, Items) and first.names == second.names:
            if len(first.values) != len(second.values):
                raise Untranslatable("the branches give lists of different lengths", of_size=True)
            values = (self.either(condition, a, b) for a, b in zip(first.values, second.values, strict=True))
            return Items(tuple(values), first.names, first.kind)
        if self.entries(first).shape != self.entries(second).shape:
            raise Untranslatable("the branches give arrays of different sizes", of_size=True)
        return self.each(lambda a, b: _cases(condition, a, b), first, second)


def _cases(condition: sp.Basic, first: sp.Expr, second: sp.Expr) -> sp.Expr:
    rest = second.args if isinstance(second, sp.Piecewise) else [(second, True)]
    return first if first == second else sp.Piecewise((first, condition), *rest)


def _bounded(result: sp.Basic) -> sp.Basic:
    number = result.as_coeff_Mul()[0] if isinstance(result, sp.Expr) else sp.S.One
    if number.is_Rational and max(abs(number.p), number.q).bit_length() > MAX_NUMBER_BITS:
        raise Untranslatable("a number is too large")
    return result
