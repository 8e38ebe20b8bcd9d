"""Generates a step of Taylor's method from the equations themselves, for a vector of members (Jorba and Zou 2005).

Each series follows from those of its parts by a recurrence. The step comes from the last two terms, and is then
checked against the equations at its end, since a series cannot see a pulse that lies ahead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial

import sympy as sp

from derive.algebra.printing import parts_of
from derive.algebra.trees import nodes, symbols_in
from derive.codegen.llvm import Formulas, Function
from derive.numerics.methods.generated_step import LAST, Step
from derive.numerics.stepping import work_array as at

Series = Callable[[int], str]

_MOST_OPERATIONS = 9000  # beyond this, compiling costs more than it saves
_RATES = 1  # the stage that holds the rates at the end of the step


def order_for(rtol: float) -> int:
    return min(max(math.ceil(-0.5 * math.log(rtol)) + 3, 8), at.NEW - 1)


def suits(rates: Sequence[sp.Expr], states: Iterable[sp.Symbol], time: sp.Symbol, order: int) -> bool:
    """Whether the rates are short, and analytic between switches in time even where a state is zero."""
    states, operations = set(states), 8 * order * len(rates)
    moving = {*states, time}
    for node in nodes(*rates):
        varying = [x for x in node.args if not moving.isdisjoint(symbols_in(x))]
        operations += 2 * order * len(varying)
        if operations > _MOST_OPERATIONS:
            return False
        if (
            not varying
            or node.is_Add
            or isinstance(node, sp.Piecewise | sp.functions.elementary.piecewise.ExprCondPair)
        ):
            continue
        if isinstance(node, sp.logic.boolalg.Boolean):
            if not states.isdisjoint(symbols_in(node)):
                return False
        elif (
            node.is_Mul or (node.is_Pow and node.exp.is_Integer) or isinstance(node, sp.exp | sp.sin | sp.cos)
        ):
            operations += order**2 * (
                len(varying) - 1 if node.is_Mul else abs(int(node.exp)) if node.is_Pow else 2
            )
        else:
            return False
    return operations <= _MOST_OPERATIONS


class _Expansion:
    def __init__(self, f: Function, constant: Formulas, known: Mapping[sp.Symbol, Series]) -> None:
        self._f, self._constant, self._moving = f, constant, set(known)
        self._known: dict[object, Series] = dict(known)

    def __call__(self, expr: sp.Expr) -> Series:
        if expr not in self._known:
            self._known[expr] = cache(self._series(expr))
        return self._known[expr]

    def _is_fixed(self, expr: sp.Expr) -> bool:
        return self._moving.isdisjoint(symbols_in(expr))

    def _dot(self, pairs: Iterable[tuple[str, ...]]) -> str:
        return self._f.add(*(self._f.multiply(*pair) for pair in pairs))

    def _product(self, factors: tuple[sp.Expr, ...]) -> Series:
        if len(factors) > 1 and factors not in self._known:
            a, b = self._product(factors[:-1]), self(factors[-1])
            self._known[factors] = cache(lambda k: self._dot((a(j), b(k - j)) for j in range(k + 1)))
        return self._known[factors] if len(factors) > 1 else self(factors[0])

    def _series(self, expr: sp.Expr) -> Series:
        f = self._f
        if self._is_fixed(expr):
            return lambda k: f.number(0) if k else self._constant(expr)
        if expr.is_Add:
            return lambda k: f.add(*(self(x)(k) for x in expr.args if not (k and self._is_fixed(x))))
        if isinstance(expr, sp.Piecewise):
            *cases, last = expr.args
            first, rest = cases[0], sp.Piecewise(*cases[1:], last, evaluate=False) if cases[1:] else last.expr
            return lambda k: f.choose(self._constant(first.cond), self(first.expr)(k), self(rest)(k))
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_positive):
            number, above, below = parts_of(expr)
            factors = [*above, *(sp.Pow(x, -1, evaluate=False) for x in below)]
            scale = sp.Mul(number, *filter(self._is_fixed, factors))
            spelt = [
                y
                for x in factors
                if not self._is_fixed(x)
                for y in ([x.base] * int(x.exp) if x.is_Pow and x.exp.is_positive else [x])
            ]
            product = self._product(tuple(spelt))
            return product if scale == 1 else lambda k: f.multiply(self._constant(scale), product(k))
        inner = self(expr.base**-expr.exp if expr.is_Pow else expr.args[0])
        if expr.is_Pow:
            own = partial(self._term, expr)
            return lambda k: (
                f.multiply(f.number(-1), own(0), self._dot((inner(j), own(k - j)) for j in range(1, k + 1)))
                if k
                else f.divide(f.number(1), inner(0))
            )
        slope = {
            sp.exp: expr,
            sp.sin: sp.cos(*expr.args, evaluate=False),
            sp.cos: sp.sin(*expr.args, evaluate=False),
        }[expr.func]
        sign = -1 if expr.func is sp.cos else 1
        return lambda k: (
            self._dot((f.number(sign * j / k), inner(j), self._term(slope, k - j)) for j in range(1, k + 1))
            if k
            else f.apply(expr.func.__name__, inner(0))
        )

    def _term(self, expr: sp.Expr, k: int) -> str:
        return self(expr)(k)


def expansion(
    rates: Sequence[sp.Expr],
    states: Sequence[sp.Symbol],
    parameters: Sequence[sp.Symbol],
    time: sp.Symbol,
    order: int,
) -> Function:
    """Writes the terms 1 to `order` of each state's series."""
    f = Function("expand", "ptr %t, ptr noalias %y, ptr noalias %p, ptr noalias %out", at.WIDTH)
    constant = Formulas(f, {x: ("%p", i) for i, x in enumerate(parameters)})
    constant.known[time] = f.load("%t")
    terms = {x: [f.load("%y", i)] for i, x in enumerate(states)}
    known: dict[sp.Symbol, Series] = {x: found.__getitem__ for x, found in terms.items()}
    series = _Expansion(f, constant, known | {time: lambda k: f.number(k == 1) if k else constant(time)})
    for k in range(order):
        for i, (x, rate) in enumerate(zip(states, rates, strict=True)):
            terms[x].append(f.multiply(series(rate)(k), f.number(1 / (k + 1))))
            f.store(terms[x][-1], "%out", k * len(states) + i)
    return f


def attempt(f: Step, watched: int, order: int) -> Step:
    """It shortens the step that the driver offers to what the series allows."""
    f.evaluate("expand", 0, at.OLD, at.HEADER + at.SERIES * f.states)
    zero, last_terms = f.number(0), {at.FIFTH: order, at.THIRD: order - 1}
    for row in (*last_terms, at.CHANGE):
        f.set_row(row, zero)
    with f.each_state():
        weight = f.weight(at.OLD)
        for row, k in last_terms.items():
            f.set_row(row, f.larger(f.multiply(f.apply("Abs", f.get(k)), weight), f.row(row)))
    allowed = f.multiply(
        f.number(0.9), f.smaller(*(f.rough_power(f.row(row), -1 / k) for row, k in last_terms.items()))
    )
    h = f.smaller(allowed, f.row(at.STEP))
    f.set_row(at.STEP, h)
    with f.each_state():
        value, slope = f.get(order), zero
        for k in range(order - 1, -1, -1):
            value, slope = f.add(f.get(k), f.multiply(h, value)), f.add(value, f.multiply(h, slope))
        f.put(at.NEW, value)
        f.put(at.SLOPES + LAST, slope)
        f.put(at.SLOPES, f.get(at.SERIES))
    f.rates(1, at.NEW, _RATES)
    with f.each_state():
        defect = f.subtract(f.get(at.SLOPES + LAST), f.get(at.SLOPES + _RATES))
        f.add_square(at.CHANGE, f.multiply(defect, f.weight(at.OLD, at.NEW)))
    error = f.multiply(h, f.apply("sqrt", f.row(at.CHANGE)), f.number(0.25 / order))
    f.set_row(at.ERROR, error)
    growth = f.smaller(f.divide(f.multiply(f.number(1.5), allowed), h), f.number(100))
    f.set_row(at.GROWTH, f.choose(f.test(error, "<=", f.number(1)), growth, f.number(0.4)))
    # The series is stable up to about 0.37*order + 1.3.
    f.set_row(at.STIFFNESS, f.multiply(h, f.fastest_decay(), f.number(at.LONGEST / (0.37 * order + 1.3))))
    f.probe(watched)
    return f


def prepare(f: Step, order: int) -> Step:
    """Makes each series one in the share of the step."""
    powers = [f.row(at.STEP)]
    powers += (f.multiply(powers[-1], powers[0]) for _ in range(order - 1))
    with f.each_state():
        for k, power in enumerate(powers, 1):
            f.put(k, f.multiply(power, f.get(k)))
    return f
