"""The LLVM target: routines whose every value is a vector with one lane for each member of an ensemble.

Explicit vectors are certain to use the processor's vector instructions, which a compiler's guess is not. The
text holds numbers and offsets only, so no name of a user's can reach it.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np
import sympy as sp

from derive.algebra.functions import FUNCTIONS
from derive.algebra.printing import parts_of
from derive.codegen.routine import Routine

_VECTOR_INSTRUCTIONS = ("fabs", "floor", "ceil", "sqrt")
_TESTS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}


class Function:
    """Collects the instructions of one function. A value is the text that names it."""

    def __init__(self, name: str, arguments: str, width: int) -> None:
        self.name = name
        self._head = f"define void @{name}({arguments}) noinline nounwind alignstack(64) {{"
        self.set_width(width)
        self._lines, self._block = ["entry:"], "entry"
        self.declarations: set[str] = set()

    def set_width(self, width: int) -> None:
        self.width = width
        self.type, self._mask = (f"<{width} x double>", f"<{width} x i1>") if width > 1 else ("double", "i1")

    def do(self, instruction: str) -> None:
        self._lines.append(f"  {instruction}")

    def let(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self.do(f"{name} = {instruction}")
        return name

    def number(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex().upper()
        return bits if self.width == 1 else f"<{', '.join([f'double {bits}'] * self.width)}>"

    def spread(self, scalar: str) -> str:
        return self.gathered([scalar] * self.width)

    def gathered(self, scalars: Sequence[str]) -> str:
        vector = "undef"
        for lane, scalar in enumerate(scalars) if self.width > 1 else ():
            vector = self.let(f"insertelement {self.type} {vector}, double {scalar}, i32 {lane}")
        return vector if self.width > 1 else scalars[0]

    def offset(self, base: str, doubles: int | str) -> str:
        return self.let(f"getelementptr double, ptr {base}, i64 {doubles}")

    def load(self, base: str, row: int = 0) -> str:
        return self.let(f"load {self.type}, ptr {self.offset(base, row * self.width)}, align 8")

    def store(self, value: str, base: str, row: int = 0) -> None:
        self.do(f"store {self.type} {value}, ptr {self.offset(base, row * self.width)}, align 8")

    def _fold(self, operation: str, values: Iterable[str]) -> str:
        fused = " contract" * (self.width > 1)  # a single run rounds as the numpy kernel does
        return reduce(lambda a, b: self.let(f"{operation}{fused} {self.type} {a}, {b}"), values)

    def add(self, *values: str) -> str:
        return self._fold("fadd", values)

    def subtract(self, *values: str) -> str:
        return self._fold("fsub", values)

    def multiply(self, *values: str) -> str:
        return self._fold("fmul", values)

    def divide(self, *values: str) -> str:
        return self._fold("fdiv", values)

    def test(self, a: str, relation: str, b: str) -> str:
        return self.let(f"fcmp {_TESTS[relation]} {self.type} {a}, {b}")

    def logic(self, operation: str, tests: Iterable[str]) -> str:
        return reduce(lambda a, b: self.let(f"{operation} {self._mask} {a}, {b}"), tests)

    def choose(self, test: str, yes: str, no: str) -> str:
        return self.let(f"select {self._mask} {test}, {self.type} {yes}, {self.type} {no}")

    def larger(self, a: str, b: str) -> str:
        """b, if either is NaN."""
        return self.choose(self.test(a, ">", b), a, b)

    def smaller(self, a: str, b: str) -> str:
        return self.choose(self.test(a, "<", b), a, b)

    def apply(self, function: str, *values: str) -> str:
        """What has no vector instruction is taken from the C library, lane by lane."""
        function = FUNCTIONS[function].called("c") if function in FUNCTIONS else function
        if function in _VECTOR_INSTRUCTIONS:
            name = f"@llvm.{function}.{f'v{self.width}' * (self.width > 1)}f64"
            self.declarations.add(f"declare {self.type} {name}({self.type})")
            return self.let(f"call {self.type} {name}({self.type} {values[0]})")
        self.declarations.add(f"declare double @{function}({', '.join(['double'] * len(values))})")
        results = []
        for lane in range(self.width):
            parts = [
                self.let(f"extractelement {self.type} {x}, i32 {lane}") if self.width > 1 else x
                for x in values
            ]
            results.append(self.let(f"call double @{function}({', '.join(f'double {x}' for x in parts)})"))
        return self.gathered(results)

    @contextmanager
    def loop(self, count: int | str) -> Iterator[str]:
        """Gives the index. It runs at least once, and holds no other loop."""
        label = f"loop{len(self._lines)}"
        self.do(f"br label %{label}")
        self._lines.append(f"{label}:")
        index = self.let(f"phi i64 [0, %{self._block}], [%{label}.next, %{label}]")
        yield index
        self.do(f"%{label}.next = add i64 {index}, 1")
        self.do(
            f"br i1 {self.let(f'icmp slt i64 %{label}.next, {count}')}, label %{label}, label %{label}.end"
        )
        self._block = f"{label}.end"
        self._lines.append(f"{self._block}:")

    def __str__(self) -> str:
        return "\n".join([self._head, *self._lines, "  ret void", "}"])


def module(functions: Sequence[Function]) -> str:
    return "\n".join([*sorted(set().union(*(f.declarations for f in functions))), *map(str, functions), ""])


class Formulas:
    """Computes each subexpression once."""

    def __init__(self, function: Function, places: Mapping[sp.Symbol, tuple[str, int]]) -> None:
        self._f, self._places = function, places
        self.known: dict[sp.Basic, str] = {}

    def __call__(self, expr: sp.Basic) -> str:
        if expr not in self.known:
            self.known[expr] = self._computed(expr)
        return self.known[expr]

    def _computed(self, expr: sp.Basic) -> str:
        f = self._f
        if expr.is_Symbol:
            return f.load(*self._places[expr])
        if expr in (sp.true, sp.false):
            return f.test(f.number(0), "==" if expr else "!=", f.number(0))
        if not expr.args:
            return f.number(float(expr) if expr.is_extended_real else np.nan)
        if expr.is_Add:
            gains, losses = (
                [x for x in expr.args if bool(x.as_coeff_Mul()[0].is_negative) == side]
                for side in (False, True)
            )
            return f.subtract(f.add(*map(self, gains or [sp.S.Zero])), *(self(-x) for x in losses))
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp.is_negative):
            number, above, below = parts_of(expr)
            top = f.multiply(*map(self, [number] * (number != 1 or not above) + above))
            return f.divide(top, f.multiply(*map(self, below))) if below else top
        if expr.is_Pow:
            if expr.exp.is_Rational and expr.exp.q <= 2 and expr.exp <= 8:
                root = [f.apply("sqrt", self(expr.base))] if expr.exp.q == 2 else []
                return f.multiply(*[self(expr.base)] * int(expr.exp), *root)
            return f.apply("pow", *map(self, expr.args))
        return self._chosen(expr) or f.apply(expr.func.__name__, *map(self, expr.args))

    def _chosen(self, expr: sp.Basic) -> str | None:
        f = self._f
        if expr.is_Relational:
            return f.test(self(expr.lhs), expr.rel_op, self(expr.rhs))
        if isinstance(expr, sp.And | sp.Or):
            return f.logic(expr.func.__name__.lower(), map(self, expr.args))
        if isinstance(expr, sp.Not):
            return f.logic("xor", [self(expr.args[0]), self(sp.true)])
        if isinstance(expr, sp.ITE):
            return self(expr.to_nnf())
        if isinstance(expr, sp.Piecewise):
            *cases, last = expr.args
            return reduce(
                lambda rest, pair: f.choose(self(pair.cond), self(pair.expr), rest),
                cases[::-1],
                self(last.expr),
            )
        if isinstance(expr, sp.Min | sp.Max):
            pick = f.smaller if isinstance(expr, sp.Min) else f.larger
            return reduce(lambda a, b: f.choose(f.test(a, "!=", a), a, pick(a, b)), map(self, expr.args))
        if isinstance(expr, sp.sign | sp.Heaviside):
            x, zero = self(expr.args[0]), f.number(0)
            below, middle = (f.number(-1), x) if isinstance(expr, sp.sign) else (zero, self(expr.args[1]))
            return f.choose(f.test(x, ">", zero), f.number(1), f.choose(f.test(x, "<", zero), below, middle))
        if isinstance(expr, sp.Mod):
            x, y = map(self, expr.args)
            return f.subtract(x, f.multiply(y, f.apply("floor", f.divide(x, y))))
        return None


def routine_function(
    routine: Routine,
    name: str,
    time: sp.Symbol,
    states: Sequence[sp.Symbol],
    parameters: Sequence[sp.Symbol],
    width: int,
    adjoints: Sequence[sp.Symbol] = (),
) -> Function:
    """(t, y, [lam,] p, out), with a row of `width` numbers for each entry. At width 1, t is passed by value."""
    arrays = {"%y": states, **({"%lam": adjoints} if adjoints else {}), "%p": parameters, "%out": ()}
    arguments = [f"{'ptr' if width > 1 else 'double'} %t", *(f"ptr noalias {array}" for array in arrays)]
    f = Function(name, ", ".join(arguments), width)
    places = {x: (array, i) for array, symbols in arrays.items() for i, x in enumerate(symbols)}
    value = Formulas(f, places)
    value.known[time] = f.load("%t") if width > 1 else "%t"
    for symbol, formula in routine.needed_definitions().items():
        value.known[symbol] = value(formula)
    for index, formula in routine.outputs.items():
        f.store(value(formula), "%out", int(np.ravel_multi_index(index, routine.shape)))
    return f
