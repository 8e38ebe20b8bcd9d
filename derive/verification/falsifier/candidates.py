"""Points at which a statement applies: over several orders of magnitude, and close to each of its thresholds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator, Undefined, defined, mp
from derive.algebra.trees import by_name, nodes, symbols_in
from derive.analysis.system import System
from derive.verification.context import is_met
from derive.verification.falsifier.vectorised import Vectorised
from derive.verification.sampling import Precise

_SPREADS = np.log([3, 10, 30, 300, 3000])
_STRIDES = np.array([0.1, 0.3, 1, 2])
_LADDER = np.outer([0.25, 1, 2, 4, 8, 14, 22], [1, -1]).ravel()
_FARTHEST = 14.0  # in the logarithm, from the model's values
_MOST_ROOTS = 4
_DIGITS = (4, 7, 12)


def gaps_in(*formulas: sp.Basic) -> list[sp.Expr]:
    """What is zero where a comparison turns, or where two terms of a Max or a Min are equal."""
    found = [
        x for x in nodes(*formulas, into_named=False) if x.is_Relational or isinstance(x, sp.Min | sp.Max)
    ]
    return list(dict.fromkeys(x.args[0] - x.args[1] for x in found))


class Candidates:
    """A point is a row with a column for each of `symbols`. Those in `ties` follow the others.

    The search moves in coordinates that sweep each domain: the logarithm of a rate, the log odds of a share.
    """

    def __init__(
        self,
        system: System,
        formulas: Sequence[sp.Basic],
        conditions: Sequence[sp.Basic],
        ties: Mapping[sp.Symbol, sp.Expr],
        moving: Sequence[sp.Symbol] | None = None,
        states: bool = False,
    ) -> None:
        """Only the symbols in `moving` leave the model's values, if it is given. The `states` may be columns too."""
        self._system, self._ties, self.conditions = system, ties, list(conditions)
        every = symbols_in(*formulas, *conditions, *ties, *ties.values())
        self.symbols = by_name(every if states else every - system.rates.keys())
        self._free = np.array([x not in ties and (moving is None or x in moving) for x in self.symbols], bool)
        self._tied = [k for k, x in enumerate(self.symbols) if x in ties]
        self._follow = Vectorised.vector([ties[self.symbols[k]] for k in self._tied], self.symbols)
        self._meets = Vectorised.vector(conditions, self.symbols)
        self._holds = np.array([self._columns(x) for x in conditions]).reshape(
            len(conditions), len(self.symbols)
        )
        domains = [system.space.domain(x) for x in self.symbols]
        self._low, self._high = np.array([[float(d.low), float(d.high)] for d in domains]).reshape(-1, 2).T
        self._is_state = np.array([x in system.rates or x == system.model.time for x in self.symbols], bool)
        self._own = {x: self._own_value(x) for x in self.symbols}
        self.own = np.array([float(x) for x in self._own.values()])
        self.has_values = not system.lacking(x for x in self.symbols if x not in ties)
        inside = (self._low < self.own) & (self.own < self._high)
        largest = abs(self.own[self._is_state]).max(initial=0) or 1.0
        spare = [
            d.inside(0.3) * (largest if s and d.high == sp.oo else 1)
            for d, s in zip(domains, self._is_state, strict=True)
        ]
        self._centre = self._coordinates(np.where(inside, self.own, spare))
        self._gaps: dict[sp.Expr, Vectorised] = {}

    def _own_value(self, x: sp.Symbol) -> sp.Expr:
        space, model = self._system.space, self._system.model
        if x in space.values:
            return space.values[x]
        formula = model.initial.get(x, x)
        return sp.Rational(f"{(defined(space.nominal, [formula]) or [0])[0]:.12g}")

    def _columns(self, formula: sp.Basic) -> np.ndarray:
        """The free symbols on which it depends."""
        used = symbols_in(formula)
        used |= symbols_in(*(value for x, value in self._ties.items() if x in used))
        return self._free & np.array([x in used for x in self.symbols], bool)

    def _coordinates(self, points: np.ndarray) -> np.ndarray:
        above = np.where(np.isfinite(self._low), np.log(np.maximum(points - self._low, 1e-300)), 0)
        below = np.where(np.isfinite(self._high), np.log(np.maximum(self._high - points, 1e-300)), 0)
        return np.where(np.isfinite(self._low) | np.isfinite(self._high), above - below, np.arcsinh(points))

    def _points(self, z: np.ndarray) -> np.ndarray:
        low, high = self._low, self._high
        cases = [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)]
        values = [low + (high - low) / (1 + np.exp(-z)), low + np.exp(z), high - np.exp(-z)]
        return self.followed(np.where(self._free, np.select(cases, values, np.sinh(z)), self.own))

    def followed(self, points: np.ndarray) -> np.ndarray:
        if self._tied:
            points[:, self._tied] = self._follow(points)
        return points

    def meets(self, points: np.ndarray) -> np.ndarray:
        inside = ((self._low <= points) & (points <= self._high) & np.isfinite(points)).all(axis=1)
        return inside & (self._meets(points) == 1).all(axis=1)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """From the model's values."""
        return np.minimum(abs(self._coordinates(points) - self._centre), 30)[:, self._free].sum(axis=1)

    def _scattered(self, rng: np.random.Generator, count: int, parents: np.ndarray | None) -> np.ndarray:
        shape = count, len(self.symbols)
        if parents is None:
            moves = rng.choice(_SPREADS, (count, 1)) * rng.uniform(-1, 1, shape)
            start = self._centre - self._is_state * rng.exponential(1.5, shape) * (
                rng.random((count, 1)) < 0.7
            )
        else:
            moves = rng.choice(_STRIDES, (count, 1)) * rng.normal(size=shape)
            start = self._coordinates(parents)[rng.integers(len(parents), size=count)]
        z = start + moves * (rng.random(shape) < rng.choice([0.4, 1], (count, 1)))
        z = z.clip(self._centre - _FARTHEST, self._centre + _FARTHEST)
        # With many conditions few draws meet them all, so the symbols of one that is not met are drawn again.
        for spread in (2, 1, 0.3) if self.conditions else ():
            again = (self._meets(self._points(z)) != 1) @ self._holds
            z = np.where(again & (rng.random((count, 1)) < 0.7), start + spread * rng.normal(size=shape), z)
        return z

    def _steered(self, z: np.ndarray, gap: sp.Expr, columns: np.ndarray) -> np.ndarray:
        """How far each row must move along its column for the gap to vanish; NaN where it does not."""
        if gap not in self._gaps:
            self._gaps[gap] = Vectorised.vector([gap], self.symbols)
        along = np.eye(len(self.symbols))[columns]

        def height(step: np.ndarray) -> np.ndarray:
            return self._gaps[gap](self._points(z + step[:, None] * along))[:, 0]

        near, far = np.zeros(len(z)), np.full(len(z), np.nan)
        start = height(near)
        for step in _LADDER:
            if np.isnan(far).any():
                far = np.where(np.isnan(far) & (height(near + step) * start < 0), step, far)
        at_near, at_far = start, height(far)
        for k in range(16):
            middle = (near + far) / 2 if k < 10 else near - at_near * (far - near) / (at_far - at_near)
            value = height(middle)
            same = value * start > 0
            near, at_near = np.where(same, [middle, value], [near, at_near])
            far, at_far = np.where(same, [far, at_far], [middle, value])
        return np.where(abs(at_near) < abs(at_far), near, far)

    def onto(
        self,
        rng: np.random.Generator,
        points: np.ndarray,
        gap: sp.Expr,
        beside: bool,
        along: Sequence[sp.Symbol] = (),
    ) -> np.ndarray:
        """The points, each moved by one symbol to where the gap is zero, or to just `beside` that."""
        able = self._columns(gap) & (np.array([x in along for x in self.symbols], bool) if along else True)
        if not able.any() or not len(points):
            return points[:0]
        z, columns = self._coordinates(points), rng.choice(np.flatnonzero(able), len(points))
        steps = self._steered(z, gap, columns)
        steps += beside * rng.choice([-1, 1], len(z)) * 10 ** rng.uniform(-3.5, 0.7, len(z))
        moved = points.copy()
        rows = np.arange(len(z))
        z[rows, columns] += steps
        moved[rows, columns] = self._points(z)[rows, columns]
        return self.followed(moved[np.isfinite(steps)])

    def draw(
        self,
        rng: np.random.Generator,
        count: int,
        gaps: Sequence[sp.Expr] = (),
        parents: np.ndarray | None = None,
    ) -> np.ndarray:
        """Scattered about the model's values or the `parents`, many beside a gap. Not all are admissible."""
        points = self._points(self._scattered(rng, count, parents))
        for _ in range(min(len(gaps), 2)):
            chosen = rng.integers(2 * len(gaps), size=len(points))
            moved = [self.onto(rng, points[chosen == k], gap, True) for k, gap in enumerate(gaps)]
            points = np.vstack([points[chosen >= len(gaps)], *moved])
        return points

    def at(self, values: Mapping[sp.Symbol, Any]) -> Precise:
        here = Precise(dict(values))
        return here.moved({x: here(value) for x, value in self._ties.items()})

    def _root(self, values: Mapping[sp.Symbol, Any], gap: sp.Expr, x: sp.Symbol) -> Any:
        """The value of x beside its own at which the gap is zero: a fraction, if a short one fits. Or None."""

        def height(value: Any) -> Any:
            return mp.re(self.at({**values, x: value})(gap))

        start = self.at(values)(x)
        beside = start * (1 + mp.mpf(1e-6))
        with suppress(Undefined, ZeroDivisionError, ValueError):  # the last if x does not move the gap
            root = mp.findroot(height, (start, beside), tol=1e-95, verify=False, maxsteps=20)
            closes = abs(height(root)) <= 1e-32 * abs(height(beside) - height(start))
            if closes and abs(root - start) <= 0.01 * abs(start):
                fraction = sp.Rational(mp.nstr(root, 49)).limit_denominator(10**20)
                return fraction if abs(Evaluator({})(fraction) - root) <= 1e-46 * abs(root) else root
        return None

    def _on(
        self, values: dict[sp.Symbol, Any], gap: sp.Expr, along: Sequence[sp.Symbol]
    ) -> dict[sp.Symbol, Any]:
        """With one symbol moved a little so that the gap is zero; exactly, if one can be."""
        able = [x for x, used in zip(self.symbols, self._columns(gap), strict=True) if used]
        if self.at(values)(gap) == 0:
            return values
        found = {}
        for x in (x for x in able if x in (along or able) and values[x] != 0):
            if (root := self._root(values, gap, x)) is not None:
                found[x] = root
                if isinstance(root, sp.Rational) or len(found) == _MOST_ROOTS:
                    break
        if not found:
            raise Undefined("the gap does not close")
        return values | dict([found.popitem()])

    def exactly(
        self, point: np.ndarray, on: sp.Expr | None = None, along: Sequence[sp.Symbol] = ()
    ) -> list[Precise]:
        """The point in short decimals and then in longer ones, wherever it still meets the conditions at 50 digits."""
        found: list[Precise] = []
        for digits in _DIGITS:
            values = {
                x: self._own[x]
                if abs(value - own) <= 1e-13 * abs(own)
                else sp.Rational(f"{value:.{digits}g}")
                for x, value, own in zip(self.symbols, point, self.own, strict=True)
            }
            try:
                here = self.at(values if on is None else self._on(values, on, along))
                numbers = np.array([here.real(x) for x in self.symbols])
                inside = ((self._low <= numbers) & (numbers <= self._high)).all()
                fresh = not found or found[-1].point != here.point
                if inside and fresh and all(is_met(x, here) for x in self.conditions):
                    found.append(here)
            except (Undefined, ZeroDivisionError):
                continue
        return found

    def is_own(self, here: Evaluator) -> bool:
        return self.has_values and all(
            here.point[x] == self._own[x] for x in self.symbols if x not in self._ties
        )

    def is_free(self, x: sp.Symbol) -> bool:
        return bool(self._free[self.symbols.index(x)])

    @property
    def can_move(self) -> bool:
        return bool(self._free.any())
