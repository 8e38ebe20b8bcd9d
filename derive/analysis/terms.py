"""Cuts a rate into terms, each a constant coefficient times a shape made of states."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import sympy as sp

from derive.algebra.calculus import Differentiator
from derive.algebra.evaluate import Undefined
from derive.algebra.parameter_space import Space
from derive.algebra.signs import leaning
from derive.algebra.trees import substitute

Pair = tuple[sp.Expr, sp.Expr]
Monomials = dict[sp.Expr, sp.Rational]

_MOST_PIECES = 2000


def monomials(expr: sp.Expr) -> Monomials:
    """Sums and products multiplied out; powers and functions are left whole."""
    found: Monomials = {}
    if expr.is_Add:
        for term in expr.args:
            for monomial, number in monomials(term).items():
                found[monomial] = found.get(monomial, 0) + number
        return {monomial: number for monomial, number in found.items() if number != 0}
    sums = [factor for factor in sp.Mul.make_args(expr) if factor.is_Add]
    if not sums or len(sums) > 6:
        number, monomial = expr.as_coeff_Mul()
        return {monomial: number} if number != 0 else {}
    rest = [factor for factor in expr.args if not factor.is_Add]
    return monomials(sp.Add(*(sp.Mul(*rest, *pick) for pick in product(*(total.args for total in sums)))))


def divides(part: sp.Expr, whole: sp.Expr) -> bool:
    powers = whole.as_powers_dict()
    ratios = (sp.S(powers.get(base, 0)) / k for base, k in part.as_powers_dict().items())
    return part == 1 or all(ratio.is_Number and ratio >= 1 for ratio in ratios)


def _lessens(correction: sp.Expr, main: sp.Expr) -> bool:
    """Whether it is a fraction taken off the main coefficient, as -u*beta is off beta."""
    return correction != 0 and any(
        divides(part, whole) and (part != 1 or number == -other)
        for part, number in monomials(main).items()
        for whole, other in monomials(correction).items()
    )


@dataclass(frozen=True)
class Term:
    """One term of a state's equation. `sign` is that of the coefficient, next to the model's values."""

    state: sp.Symbol
    coefficient: sp.Expr
    shape: sp.Expr
    sign: int

    @property
    def expr(self) -> sp.Expr:
        return self.coefficient * self.shape

    @cached_property
    def monomials(self) -> Monomials:
        """Of the coefficient's size."""
        return {monomial: self.sign * number for monomial, number in monomials(self.coefficient).items()}


class Cutter:
    def __init__(self, states: Iterable[sp.Symbol], space: Space) -> None:
        self._states = list(states)
        self._space = space
        self._varies: dict[sp.Basic, bool] = dict.fromkeys(self._states, True)
        self._gradient = Differentiator(self._states)
        self._roles: dict[sp.Expr, tuple[list[sp.Symbol], list[sp.Symbol]]] = {}

    def varies(self, expr: sp.Basic) -> bool:
        if expr not in self._varies:
            self._varies[expr] = any(map(self.varies, expr.args))
        return self._varies[expr]

    def terms(self, state: sp.Symbol, rate: sp.Expr) -> list[Term]:
        """Like terms are merged, but a gain and a loss of one shape stay apart: infection and crowding."""
        pieces: dict[sp.Expr, dict[int, list[sp.Expr]]] = {}
        for coefficient, shape in self._pairs(rate):
            is_share = coefficient.is_Add and coefficient.as_coeff_Add()[0] != 0  # as 1 - p is
            for piece in sp.Add.make_args(coefficient) if shape == state and not is_share else [coefficient]:
                pieces.setdefault(shape, {1: [], -1: []})[leaning(piece, self._space)].append(piece)
        terms = []
        for shape, sides in pieces.items():
            gain, loss = sp.Add(*sides[1]), sp.Add(*sides[-1])
            netted = shape != state and (_lessens(loss, gain) or _lessens(gain, loss))
            for coefficient in [gain + loss] if netted else [gain, loss]:
                if monomials(coefficient):
                    terms.append(Term(state, coefficient, shape, leaning(coefficient, self._space)))
        return terms

    def _pairs(self, expr: sp.Expr) -> list[Pair]:
        if not self.varies(expr):
            return [(expr, sp.S.One)]
        if expr.is_Add:
            return [pair for term in expr.args for pair in self._pairs(term)]
        if expr.is_Mul:
            return self._of_product(expr)
        if isinstance(expr, sp.Piecewise):
            if not any(self.varies(test) for _, test in expr.args):
                return self._of_switch(expr)
            if leaning(expr, self._space) < 0:
                return [(sp.S.NegativeOne, sp.Piecewise(*((-value, test) for value, test in expr.args)))]
        return [(sp.S.One, expr)]

    def _of_switch(self, expr: sp.Piecewise) -> list[Pair]:
        cases: dict[sp.Expr, list[sp.Expr]] = {}
        for k, (value, _) in enumerate(expr.args):
            for coefficient, shape in self._pairs(value):
                cases.setdefault(shape, [sp.S.Zero] * len(expr.args))[k] += coefficient
        pairs = []
        for shape, values in cases.items():
            side = leaning(next((value for value in values if value != 0), sp.S.One), self._space)
            switch = sp.Piecewise(*((side * v, test) for v, (_, test) in zip(values, expr.args, strict=True)))
            pairs.append((side * switch, shape))
        return pairs

    def _of_product(self, expr: sp.Mul) -> list[Pair]:
        moving = [factor for factor in expr.args if self.varies(factor)]
        for total, shares in permutations([factor for factor in moving if factor.is_Add], 2):
            if any(1 / total in sp.Mul.make_args(share) for share in shares.args):  # N*(I/N + R/N)
                rest = [factor for factor in expr.args if factor is not shares]
                return [pair for share in shares.args for pair in self._pairs(sp.Mul(*rest, share))]
        constant = sp.Mul(*(factor for factor in expr.args if not self.varies(factor)))
        pairs = [(constant, sp.S.One)]
        for factor in moving:
            parts = self._pairs(factor)
            if factor.is_Add and (side := self._kept_whole(factor, parts, moving, constant)):
                parts = [(sp.Integer(side), side * factor)]
            if len(pairs) * len(parts) > _MOST_PIECES:
                parts = [(sp.S.One, factor)]
            pairs = [(a * c, x * y) for a, x in pairs for c, y in parts]
        return pairs

    def _kept_whole(self, factor: sp.Add, parts: list[Pair], moving: list[sp.Expr], constant: sp.Expr) -> int:
        """For what is left of a whole, such as 1 - I or N - I - R, the sign that makes it positive; else 0."""
        fixed = sp.Add(*(c for c, shape in parts if shape == 1))
        signs = [leaning(c, self._space) for c, shape in parts if shape != 1]
        if fixed == 0:
            bare = all(abs(c) == 1 and shape.is_Symbol for c, shape in parts)
            return int(bare and len(moving) > 1 and signs.count(1) == 1 and -1 in signs)
        side = leaning(fixed, self._space)
        if side in signs:
            return 0
        if substitute(factor, dict.fromkeys(self._states, 0)) == 0:
            return side  # 1 - exp(-I) is one quantity
        others = sp.Mul(*(other for other in moving if other is not factor))
        is_net_growth = others.is_Symbol and side * leaning(constant, self._space) < 0  # I*(beta*S - gamma)
        return 0 if others == 1 or is_net_growth else side

    def roles(self, shape: sp.Expr) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
        """The states that drive the term, and those that use up its room, as I does in 1 - I."""
        if shape not in self._roles:
            self._roles[shape] = self._find_roles(shape)
        return self._roles[shape]

    def _find_roles(self, shape: sp.Expr) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
        if shape.is_Symbol:
            return [shape], []
        if shape.is_Mul:
            parts = [self.roles(factor) for factor in shape.args]
            drivers, limiters = ([*dict.fromkeys(x for part in parts for x in part[k])] for k in (0, 1))
            return drivers, limiters
        if shape.is_Pow and not self.varies(shape.exp):
            return self.roles(shape.base) if leaning(shape.exp, self._space) > 0 else ([], [])
        if isinstance(shape, sp.Min | sp.Max | sp.Piecewise):
            values = [pair[0] for pair in shape.args] if isinstance(shape, sp.Piecewise) else shape.args
            return [*dict.fromkeys(x for value in values for x in self.roles(value)[0])], []
        try:
            slopes = {x: self._space.generic.real(slope) for x, slope in self._gradient(shape).items()}
        except Undefined:
            slopes = dict.fromkeys(self._gradient(shape), 1.0)
        rising = [x for x in self._states if slopes.get(x, 0) > 0]
        falling = [x for x in self._states if slopes.get(x, 0) < 0]
        return rising, falling if shape.is_Add else []
