"""Exact arithmetic on rational functions, by FLINT.

Whatever is not rational (a root, `exp`, a `Piecewise`) becomes one more variable. A call into FLINT cannot
be interrupted, so each is refused beforehand if its operands are too large.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import comb
from typing import TypeAlias

import flint
import sympy as sp

from derive.algebra.budget import GaveUp

Poly: TypeAlias = flint.fmpq_mpoly
Fraction = tuple[Poly, Poly]

_MOST_DEGREE = 200
_MOST_VARIABLES = 400
_TOO_LARGE = "the expressions grew too large to read"


def _as_power(expr: sp.Expr) -> tuple[sp.Expr, int]:
    """`expr` as a whole power of something simpler; x**(3/2) is the cube of sqrt(x)."""
    if expr.is_Pow and expr.exp.is_Rational:
        if expr.exp.is_Integer:
            return expr.base, int(expr.exp)
        if expr.exp.p != 1:
            return sp.Pow(expr.base, sp.Rational(1, expr.exp.q), evaluate=False), expr.exp.p
    if isinstance(expr, sp.exp) and expr.args[0].could_extract_minus_sign():
        return sp.exp(-expr.args[0]), -1
    return expr, 1


def is_square_root(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp is sp.S.Half)


def _variables(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    found, seen = [], set()
    stack = list(expressions)
    while stack:
        expr = stack.pop()
        if expr in seen or expr.is_Rational:
            continue
        seen.add(expr)
        base, exponent = _as_power(expr)
        if expr.is_Add or expr.is_Mul:
            stack.extend(expr.args)
        elif exponent != 1:
            stack.append(base)
        else:
            found.append(expr)
            if is_square_root(expr):
                stack.append(expr.base)
    return sorted(found, key=lambda x: (not x.is_Symbol, x.name if x.is_Symbol else str(x)))


class Ring:
    """The polynomials in the variables of some expressions, up to `most_terms` terms each."""

    def __init__(self, expressions: Iterable[sp.Expr], most_terms: int = 20_000) -> None:
        self.variables = _variables(expressions)
        if len(self.variables) > _MOST_VARIABLES:
            raise GaveUp(_TOO_LARGE)
        self.most_terms = most_terms
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(self.variables))), "lex")
        self.position = {variable: i for i, variable in enumerate(self.variables)}
        self.one = self.context.constant(1)
        self._fractions = {
            variable: (generator, self.one)
            for variable, generator in zip(self.variables, self.context.gens(), strict=False)
        }

    def checked(self, poly: Poly) -> Poly:
        if len(poly) > self.most_terms or poly.total_degree() > _MOST_DEGREE:
            raise GaveUp(_TOO_LARGE)
        return poly

    def times(self, a: Poly, b: Poly) -> Poly:
        if len(a) * len(b) > 100 * self.most_terms:
            raise GaveUp(_TOO_LARGE)
        return self.checked(a * b)

    def power(self, poly: Poly, exponent: int) -> Poly:
        if exponent > _MOST_DEGREE:
            raise GaveUp(_TOO_LARGE)
        if comb(len(poly) + exponent, exponent) <= self.most_terms:
            return self.checked(poly**exponent)
        result = self.one
        for _ in range(exponent):
            result = self.times(result, poly)
        return result

    def lowest_terms(self, top: Poly, bottom: Poly) -> Fraction:
        if bottom.is_zero():
            raise GaveUp("it divides by zero")
        common = top.gcd(bottom)
        return top / common, bottom / common

    def add(self, a: Fraction, b: Fraction) -> Fraction:
        if a[1] == b[1]:
            return self.checked(a[0] + b[0]), a[1]
        left, right = self.lowest_terms(a[1], b[1])
        return self.checked(self.times(a[0], right) + self.times(b[0], left)), self.times(a[1], right)

    def fraction(self, expr: sp.Expr) -> Fraction:
        """Numerator and denominator, in lowest terms."""
        if expr not in self._fractions:
            top, bottom = self._convert(expr)
            self._fractions[expr] = (top, bottom) if bottom.is_one() else self.lowest_terms(top, bottom)
        return self._fractions[expr]

    def _convert(self, expr: sp.Expr) -> Fraction:
        if expr.is_Rational:
            return self.context.constant(flint.fmpq(expr.p, expr.q)), self.one
        if expr.is_Add:
            total = self.fraction(expr.args[0])
            for term in expr.args[1:]:
                total = self.add(total, self.fraction(term))
            return total
        if expr.is_Mul:
            top, bottom = self.one, self.one
            for factor in map(self.fraction, expr.args):
                top, bottom = self.times(top, factor[0]), self.times(bottom, factor[1])
            return top, bottom
        base, exponent = _as_power(expr)
        top, bottom = (self.power(part, abs(exponent)) for part in self.fraction(base))
        return (top, bottom) if exponent > 0 else (bottom, top)

    def expression(self, poly: Poly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(
                    rational(number),
                    *(x ** int(k) for x, k in zip(self.variables, powers, strict=False) if k),
                )
                for powers, number in poly.terms()
            )
        )

    def present(self, poly: Poly) -> list[sp.Expr]:
        """The variables that occur in it."""
        return [x for x, degree in zip(self.variables, poly.degrees(), strict=False) if degree > 0]

    def degree(self, poly: Poly, variable: sp.Expr) -> int:
        return max(0, int(poly.degrees()[self.position[variable]])) if variable in self.position else 0

    def coefficients(self, poly: Poly, variable: sp.Expr) -> list[Poly]:
        """By powers of `variable`, the constant term first."""
        if variable not in self.position:
            return [poly]
        generator = self.context.gen(self.position[variable])
        found = []
        for _ in range(self.degree(poly, variable) + 1):
            poly, remainder = divmod(poly, generator)
            found.append(remainder)
        return found

    def at(self, poly: Poly, variable: sp.Expr, value: Fraction) -> Poly:
        """The polynomial at `variable = value`, times the value's denominator to the degree."""
        return self._horner(self.coefficients(poly, variable), value)

    def _horner(self, coefficients: Sequence[Poly], value: Fraction) -> Poly:
        result, scale = coefficients[-1], self.one
        for coefficient in reversed(coefficients[:-1]):
            scale = self.times(scale, value[1])
            result = self.times(result, value[0]) + self.times(coefficient, scale)
        return self.checked(result)

    def with_roots_squared(self, poly: Poly) -> Poly:
        """A nonzero multiple of the polynomial in which no square root has a power above one."""
        roots = sorted(filter(is_square_root, self.variables), key=sp.count_ops, reverse=True)
        for root in roots:
            coefficients = self.coefficients(poly, root)
            if len(coefficients) > 2:
                generator = self.fraction(root)[0]
                pairs = zip(coefficients[::2], [*coefficients[1::2], 0 * poly], strict=False)
                poly = self._horner([even + generator * odd for even, odd in pairs], self.fraction(root.base))
        return poly

    def determinant(self, rows: Sequence[Sequence[Poly]]) -> Poly:
        """By minors, each found once. Unlike elimination, nothing on the way is larger than a minor."""
        minors = {frozenset[int](): self.one}
        for row in rows:
            larger: dict[frozenset[int], Poly] = {}
            for used, minor in minors.items():
                for j, entry in enumerate(row):
                    if j not in used and not entry.is_zero():
                        term = self.times(minor, entry) * (-1) ** sum(k > j for k in used)
                        larger[used | {j}] = self.checked(larger.get(used | {j}, 0) + term)
            minors = larger
        return next(iter(minors.values()), 0 * self.one)


def rational(number: flint.fmpq) -> sp.Rational:
    return sp.Rational(int(number.numerator), int(number.denominator))


def irreducible(poly: Poly) -> tuple[sp.Rational, list[tuple[Poly, int]]]:
    """The constant and the irreducible factors with their powers, in a fixed order."""
    constant, factors = poly.factor()
    ordered = sorted(factors, key=lambda pair: (len(pair[0]), str(pair[0])))
    return rational(constant), [(factor, int(power)) for factor, power in ordered]
