"""Exact polynomials, and the one way in which facts are used to show a sign.

Each fact is a row: a polynomial that is 0, with a slack variable if the fact is an inequality. A pivot solves a row
for some variables and puts the result into the target and the other rows, which changes no sign at any point that
meets the facts. A sign is shown when the target's coefficients all agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import Any

import flint
import sympy as sp

from derive.checker.formulas import require, write

Poly = Any  # flint.fmpq_mpoly
Signs = frozenset[int]  # those that a quantity may have

POSITIVE, ZERO, NEGATIVE = frozenset({1}), frozenset({0}), frozenset({-1})
NONNEGATIVE, NONPOSITIVE, NONZERO = POSITIVE | ZERO, NEGATIVE | ZERO, POSITIVE | NEGATIVE
ANY = NONZERO | ZERO

# A call into FLINT cannot be interrupted, so what it is given is limited.
_MOST_TERMS = 60_000
_MOST_TO_FACTOR = 800
_SMALL = "the formulas are small enough to expand"


def times(a: Signs, b: Signs) -> Signs:
    return frozenset(x * y for x in a for y in b)


def product(a: Poly, b: Poly) -> Poly:
    require(len(a) * len(b) <= 100 * _MOST_TERMS, _SMALL)
    found = a * b
    require(len(found) <= _MOST_TERMS, _SMALL)
    return found


def factors(
    poly: Poly, fully: bool = True, longest: int = _MOST_TO_FACTOR
) -> tuple[int, list[tuple[Poly, int]]]:
    """The sign of the constant, and the factors with their powers, the shortest first. Unless `fully`, it is only
    split as far as its repeated factors and its content need, which is far quicker.
    """
    if len(poly) > longest or poly.total_degree() > 200:
        return 1, [(poly, 1)]
    return _factors(_Keyed((poly.context().nvars(), str(poly)), poly), fully)


@dataclass(frozen=True)
class _Keyed:
    """FLINT's polynomials have no hash."""

    key: tuple[int, str]
    poly: Poly = field(compare=False)


@lru_cache(maxsize=5000)
def _factors(held: _Keyed, fully: bool) -> tuple[int, list[tuple[Poly, int]]]:
    constant, found = held.poly.factor() if fully else held.poly.factor_squarefree()
    return (constant > 0) - (constant < 0), sorted(found, key=lambda pair: (len(pair[0]), str(pair[0])))


def as_power(expr: sp.Expr) -> tuple[sp.Expr, int]:
    """As a whole power of something simpler: x^(3/2) is the cube of a root, and exp(-2u) a power of exp(u)."""
    if expr.is_Pow and expr.exp.is_Rational:
        return sp.Pow(expr.base, sp.Rational(1, expr.exp.q)), expr.exp.p
    if isinstance(expr, sp.exp):
        number, rest = expr.args[0].as_coeff_Mul()
        return (sp.exp(rest), int(number)) if number.is_Integer and abs(number) < 10 else (expr, 1)
    return expr, 1


@lru_cache(maxsize=50_000)
def variables(expr: sp.Expr) -> frozenset[sp.Expr]:
    """The symbols, and whatever else is not rational, such as a root or an `exp`."""
    if expr.is_Add or expr.is_Mul or expr.is_Rational:
        return frozenset().union(*map(variables, expr.args))
    base, power = as_power(expr)
    return variables(base) if power != 1 else frozenset([expr])


class Ring:
    """Rational functions of some variables. After those come the slacks, and one variable for scratch work.

    A symbol u that is `flipped` gives its place to 1 - u, so that such a share is not multiplied out.
    """

    def __init__(self, held: frozenset[sp.Expr], slacks: int, flipped: frozenset[sp.Symbol]) -> None:
        self.variables = [
            1 - x if x in flipped else x for x in sorted(held, key=lambda x: (x.is_Symbol, write(x)))
        ]
        self.names = [*map(write, self.variables), *(f"slack {k}" for k in range(slacks))]
        self.context = flint.fmpq_mpoly_ctx.get(("x", len(self.names) + 1), "lex")
        self.generators = self.context.gens()
        self.one = self.context.constant(1)
        self._known = {x: (g, self.one) for x, g in zip(self.variables, self.generators, strict=False)}
        self._known |= {x: (1 - self._known[1 - x][0], self.one) for x in flipped}

    def fraction(self, expr: sp.Expr) -> tuple[Poly, Poly]:
        """Numerator and denominator, in lowest terms."""
        if expr not in self._known:
            top, bottom = self._converted(expr)
            require(not bottom.is_zero(), "every formula is defined")
            common = self.one if bottom.is_constant() else top.gcd(bottom)
            self._known[expr] = top / common, bottom / common
        return self._known[expr]

    def _converted(self, expr: sp.Expr) -> tuple[Poly, Poly]:
        if expr.is_Rational:
            return self.context.constant(flint.fmpq(expr.p, expr.q)), self.one
        if expr.is_Add:
            top, bottom = self.fraction(expr.args[0])
            for above, below in map(self.fraction, expr.args[1:]):
                common = bottom.gcd(below)
                top = product(top, below / common) + product(above, bottom / common)
                bottom = product(bottom, below / common)
            return top, bottom
        base, power = as_power(expr)
        pairs = [self.fraction(x) for x in (expr.args if expr.is_Mul else [base] * abs(power))]
        top, bottom = (reduce(product, column) for column in zip(*pairs, strict=True))
        return (top, bottom) if power > 0 else (bottom, top)

    def expression(self, poly: Poly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(
                    sp.Rational(int(number.numerator), int(number.denominator)),
                    *(x ** int(k) for x, k in zip(self.variables, powers, strict=False) if k),
                )
                for powers, number in poly.terms()
            )
        )

    def coefficients(self, poly: Poly, position: int) -> list[Poly]:
        """By powers of one variable, the constant term first."""
        found = []
        for _ in range(max(0, poly.degrees()[position]) + 1):
            poly, remainder = divmod(poly, self.generators[position])
            found.append(remainder)
        return found

    def by_degree(self, poly: Poly, positions: Sequence[int]) -> list[Poly]:
        """The parts that are homogeneous in these variables, from degree 0 up."""
        scratch = self.generators[-1]
        marked = poly.compose(*(x * scratch if k in positions else x for k, x in enumerate(self.generators)))
        return self.coefficients(marked, -1)


ring_of = lru_cache(maxsize=64)(Ring)


class Chart:
    """Rows, and the signs that the variables may have. A chart after a pivot works its rows out when asked."""

    def __init__(self, ring: Ring, signs: Sequence[Signs], rows: Sequence[Poly]) -> None:
        self.ring, self.signs, self.size = ring, signs, len(rows)
        self._rows = dict(enumerate(rows))

    def row(self, k: int) -> Poly:
        return self._rows[k]

    def evident(self, poly: Poly) -> Signs:
        """From its coefficients alone."""
        if poly.is_zero():
            return ZERO
        numbers = poly.coeffs()
        if min(numbers) < 0 < max(numbers):
            return ANY
        loose = [k for k, degree in enumerate(poly.degrees()) if degree and self.signs[k] != POSITIVE]
        for k in loose:
            if -1 in self.signs[k] and any(
                not odd.is_zero() for odd in self.ring.coefficients(poly, k)[1::2]
            ):
                return ANY
        found = POSITIVE if numbers[0] > 0 else NEGATIVE
        return found | ZERO if loose and poly.subs(dict.fromkeys(loose, 0)).is_zero() else found

    def sign(self, poly: Poly) -> Signs:
        """From its coefficients, or else those of its factors."""
        if (found := self.evident(poly)) != ANY:
            return found
        constant, parts = factors(poly, fully=False)
        found = frozenset({constant})
        for factor, power in parts:
            found = times(found, frozenset(x**power for x in self.evident(factor)))
        return found

    def essential(self, poly: Poly) -> Poly:
        """Where this is 0, so is the result: it lacks the factors that cannot be, and has the others once."""
        kept = [factor for factor, _ in factors(poly, fully=len(poly) < 30)[1] if 0 in self.evident(factor)]
        return poly if poly.is_zero() else reduce(product, kept, self.ring.one)


class Pivoted(Chart):
    """After a row `a x + b` is solved for x; or after a row `h + b`, with h of degree 1 in several variables
    and b free of them, is used to multiply each of them by -b/h, which is 1.
    """

    def __init__(self, before: Chart, k: int, positions: Sequence[int]) -> None:
        self.ring, self.signs, self.size = before.ring, before.signs, before.size
        self._before, self._positions, self._rows = before, positions, {k: before.row(k)}
        pieces = self._pieces(before.row(k))
        require(len(pieces) == 2, "a pivot is linear")
        rest, lead = pieces
        side = self.sign(lead)
        if len(positions) > 1:
            side &= self.sign(-rest)
        require(side in (POSITIVE, NEGATIVE), "a pivot is not 0")
        self._top, self._bottom = (-rest, lead) if side == POSITIVE else (rest, -lead)

    @cached_property
    def _spare(self) -> list[Poly]:
        """Positive factors that the substitution brings in."""
        found = (
            x for part in (self._top, self._bottom) if part != 0 for x, _ in factors(part, fully=False)[1]
        )
        return [x for x in found if self.evident(x) == POSITIVE and not x.is_constant()]

    def _pieces(self, poly: Poly) -> list[Poly]:
        if len(self._positions) == 1:
            return self.ring.coefficients(poly, self._positions[0])
        return self.ring.by_degree(poly, self._positions)

    def moved(self, poly: Poly) -> Poly:
        """A polynomial that has the same sign."""
        *lower, found = self._pieces(poly)
        scale = self.ring.one
        for piece in reversed(lower):
            scale = product(scale, self._bottom)
            found = product(found, self._top) + product(piece, scale)
        if lower and not found.is_zero():
            for factor in [
                *self._spare,
                *(x for x, _ in factors(found.term_content())[1] if self.evident(x) == POSITIVE),
            ]:
                while (found % factor).is_zero():
                    found = found / factor
        return found

    def row(self, k: int) -> Poly:
        if k not in self._rows:
            old = self._before.row(k)
            new = self.moved(old)
            self._rows[k] = old if new == old else self.essential(new)
        return self._rows[k]
