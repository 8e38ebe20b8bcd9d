"""Formulas multiplied out, so that what is read from them does not depend on how they were bracketed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.linear import null_space
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Ring, irreducible
from derive.algebra.signs import leaning

Powers = frozenset[tuple[sp.Expr, int]]
ONE: Powers = frozenset()

_MOST_TERMS = 2000  # a product that would have more keeps its last bracket
_HIGHEST_POWER = 4


def times(a: Powers, b: Powers, power: int = 1) -> Powers:
    """a * b**power"""
    if not b:
        return a
    found = dict(a)
    for base, k in b:
        found[base] = found.get(base, 0) + k * power
    return frozenset(pair for pair in found.items() if pair[1])


def divides(part: Powers, whole: Powers) -> bool:
    powers = dict(whole)
    return all(powers.get(base, 0) / k >= 1 for base, k in part)


def expression_of(powers: Powers) -> sp.Expr:
    return sp.Mul(*(base**k for base, k in powers))


class Monomial(NamedTuple):
    """`shape` has the factors that hold a variable, and `constant` the rest. All are taken to be positive."""

    constant: Powers = ONE
    shape: Powers = ONE

    def times(self, other: Monomial, power: int = 1) -> Monomial:
        return Monomial(times(self.constant, other.constant, power), times(self.shape, other.shape, power))

    def divides(self, other: Monomial) -> bool:
        return divides(self.shape, other.shape) and divides(self.constant, other.constant)

    @property
    def expr(self) -> sp.Expr:
        return expression_of(self.constant | self.shape)


Terms = list[tuple[Monomial, Fraction]]


def netted(terms: Iterable[tuple[Monomial, Fraction]]) -> dict[Monomial, Fraction]:
    found: dict[Monomial, Fraction] = {}
    for monomial, number in terms:
        found[monomial] = found[monomial] + number if monomial in found else number
    return {monomial: number for monomial, number in found.items() if number}


def _merged(terms: Terms) -> Terms:
    gains, losses = (netted(term for term in terms if (term[1] > 0) == side) for side in (True, False))
    return [*gains.items(), *losses.items()]


def summed(terms: Iterable[tuple[Monomial, Fraction]]) -> sp.Expr:
    return sp.Add(*(sp.Rational(n.numerator, n.denominator) * monomial.expr for monomial, n in terms))


def _factors(total: sp.Expr) -> list[sp.Expr]:
    """Of a polynomial that is the product of two or more sums, multiplied out; else itself."""
    with suppress(GaveUp):
        ring = Ring([total], _MOST_TERMS)
        top, bottom = ring.fraction(total)
        parts = [
            (ring.expression(f), side * k)
            for side, p in ((1, top), (-1, bottom))
            for f, k in irreducible(p)[1]
        ]
        if sum(abs(k) for f, k in parts if f.is_Add) > 1 and all(k > 0 or not f.is_Add for f, k in parts):
            return [irreducible(top)[0] / irreducible(bottom)[0], *(f**k for f, k in parts)]
    return [total]


class Expander:
    """Called with a formula, gives its terms. Like terms of opposite sign stay apart, as births and deaths should."""

    def __init__(self, variables: Iterable[sp.Symbol], space: Space) -> None:
        self._space = space
        self.differences: set[Powers] = set()  # c/b, for each constant b - c that was met
        self._varies: dict[sp.Basic, bool] = dict.fromkeys(variables, True)
        self._known: dict[sp.Expr, Terms] = {}
        self._divisors: dict[frozenset[tuple[Monomial, Fraction]], tuple[Monomial, Fraction]] = {}
        self._sums: dict[sp.Expr, dict[Monomial, Fraction]] = {}

    def varies(self, expr: sp.Basic) -> bool:
        if expr not in self._varies:
            self._varies[expr] = any(map(self.varies, expr.args))
        return self._varies[expr]

    def __call__(self, expr: sp.Expr) -> Terms:
        return self._cancelled(self._terms(expr))

    def _terms(self, expr: sp.Expr) -> Terms:
        if expr not in self._known:
            self._known[expr] = self._multiplied_out(expr)
        return self._known[expr]

    def _multiplied_out(self, expr: sp.Expr) -> Terms:
        if expr.is_Rational:
            return [(Monomial(), Fraction(expr.p, expr.q))] if expr else []
        if expr.is_Add:
            terms = _merged([term for part in expr.args for term in self._terms(part)])
            if not self.varies(expr):
                self.differences |= {b.times(a, -1).constant for a, m in terms for b, n in terms if m > 0 > n}
            return terms
        if expr.is_Mul:
            return self._product(expr.args)
        if expr.is_Pow and expr.exp.is_Integer:
            base, power = expr.base, int(expr.exp)
            if base.is_Add and 0 < power <= _HIGHEST_POWER and self.varies(base):
                return self._product([base] * power)
            monomial, number = self._divisor(base) if base.is_Add and power < 0 else self._whole(base)
            return [(Monomial().times(monomial, power), number**power)]
        if isinstance(expr, sp.Piecewise) and any(
            self.varies(value) or value.could_extract_minus_sign() for value, _ in expr.args
        ):
            return self._by_cases(expr)
        return [self._whole(expr)]

    def _whole(self, expr: sp.Expr) -> tuple[Monomial, Fraction]:
        if self.varies(expr):
            return Monomial(shape=frozenset({(expr, 1)})), Fraction(1)
        side = 1 if expr.is_Symbol and self._space.domain(expr).low >= 0 else leaning(expr, self._space)
        return Monomial(frozenset({(side * expr, 1)})), Fraction(side)

    def _product(self, factors: Iterable[sp.Expr]) -> Terms:
        found: Terms = [(Monomial(), Fraction(1))]
        for factor in factors:
            parts = self._terms(factor)
            if len(parts) > 1 and len(found) > 1 and len(found) * len(parts) > _MOST_TERMS:
                parts = [self._whole(factor)]
            found = [(a.times(b), m * n) for a, m in found for b, n in parts]
            found = _merged(found) if len(parts) > 1 else found
        return found

    def _by_cases(self, expr: sp.Piecewise) -> Terms:
        """Each value times a switch that is 1 in its case."""
        terms = []
        for k, (value, _) in enumerate(expr.args):
            switch = sp.Piecewise(*((int(i == k), test) for i, (_, test) in enumerate(expr.args)))
            terms += self._product([value, switch])
        return _merged(terms)

    def _divisor(self, total: sp.Expr) -> tuple[Monomial, Fraction]:
        """Sums that differ by a factor, as 1 + I/K and K + I do, are written with the first of them."""
        terms = netted(self._terms(total))
        if not terms:
            return self._whole(total)
        if any(sum(k for _, k in m.shape) > 1 for m in terms) and len(factors := _factors(total)) > 1:
            ((monomial, number),) = self._product(1 / factor for factor in factors)
            return Monomial().times(monomial, -1), 1 / number
        first = min(terms, key=lambda m: sorted((str(base), k) for base, k in m.shape | m.constant))
        scale = terms[first]
        key = frozenset((monomial.times(first, -1), n / scale) for monomial, n in terms.items())
        if key not in self._divisors:
            whole, side = self._whole(total)
            self._divisors[key] = whole.times(first, -1), side / scale
            ((base, _),) = whole.constant | whole.shape
            self._sums[base] = {monomial: side * n for monomial, n in terms.items()}
        monomial, number = self._divisors[key]
        return monomial.times(first), number * scale

    def _cancelled(self, terms: Terms) -> Terms:
        """With S/N + I/N made 1 where N is S + I, as is needed when a sum was put over one denominator."""
        below = Counter(base for m, _ in terms for base, k in m.constant | m.shape if k < 0)
        for base, count in below.items():
            if base in self._sums and count >= len(self._sums[base]):
                terms = self._without(base, terms)
        return terms

    def _without(self, base: sp.Expr, terms: Terms) -> Terms:
        parts, whole = self._sums[base], self._whole(base)[0]
        above = dict.fromkeys(m for m, _ in terms if dict(m.constant | m.shape).get(base, 0) < 0)
        left, kept = netted(term for term in terms if term[0] in above), []
        first = next(iter(parts))
        for monomial in above:
            quotient = monomial.times(first, -1)
            if all(quotient.times(part) in left for part in parts):
                ratios = Counter(left[quotient.times(part)] / n for part, n in parts.items())
                # Where coefficients are plain numbers, one term may also hold a part that does not cancel.
                ratio, agreeing = ratios.most_common(1)[0]
                if agreeing >= max(2, len(parts) - 1):
                    kept.append((quotient.times(whole), ratio))
                    left = netted(
                        [*left.items(), *((quotient.times(m), -ratio * n) for m, n in parts.items())]
                    )
        if not kept:
            return terms
        return self._cancelled(_merged([*(t for t in terms if t[0] not in above), *kept, *left.items()]))


def conserved_sums(
    rates: Mapping[sp.Symbol, sp.Expr], expand: Expander
) -> dict[sp.Symbol, dict[sp.Symbol, sp.Rational]]:
    """A basis of the weighted sums whose rate is zero, each under the last variable in it, which only it holds."""
    rows: dict[Monomial, dict[sp.Symbol, sp.Rational]] = {}
    for x, rate in rates.items():
        for monomial, number in netted(expand(rate)).items():
            rows.setdefault(monomial, {})[x] = sp.Rational(number.numerator, number.denominator)
    return null_space({frozenset(row.items()): row for row in rows.values()}.values(), list(rates))


def as_written(part: sp.Expr, whole: sp.Expr, expand: Callable[[sp.Expr], Terms]) -> sp.Expr | None:
    """The terms of `whole` that add up to `part`, if some do: the same formula, with its author's brackets."""
    wanted = netted(expand(part))
    terms = [term for term in sp.Add.make_args(whole) if netted(expand(term)).keys() <= wanted.keys()]
    return sp.Add(*terms) if netted(pair for term in terms for pair in expand(term)) == wanted else None


def monomials(expr: sp.Expr, space: Space) -> dict[sp.Expr, sp.Rational]:
    """Each with its number. Powers and functions are left whole."""
    return {
        m.expr: sp.Rational(n.numerator, n.denominator) for m, n in netted(Expander((), space)(expr)).items()
    }
