"""Where the symbols live: their domains, the values given, and reproducible sample points."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.evaluate import Evaluator, Number, Point


@dataclass(frozen=True)
class Domain:
    """An interval with numeric ends. Proofs of sign are for its interior."""

    low: sp.Expr = sp.S.Zero
    high: sp.Expr = sp.oo

    def clamp(self, value: float, anchor: float) -> float:
        """`value` if it is inside, or else a point between `anchor` and the end that it passed."""
        low, high = float(self.low), float(self.high)
        if low < value < high:
            return value
        end = low if value <= low else high
        return end + (anchor - end) / (2 + abs(value - end))

    def inside(self, share: float) -> float:
        """A point a small, positive `share` of the way in."""
        low, high = float(self.low), float(self.high)
        if low <= 0 < high:
            return share * min(high, 1)
        if high - low == float("inf"):
            return low + share if low > 0 else high - share
        return low + share * (high - low)


POSITIVE = Domain()
REAL = Domain(-sp.oo, sp.oo)


class _Point(dict[sp.Basic, Number]):
    """A point that has a coordinate for every symbol, drawn from its name when first asked for."""

    def __init__(self, draw: Callable[[sp.Symbol], float], fixed: Point | None = None) -> None:
        super().__init__(fixed or {})
        self.draw = draw

    def __contains__(self, key: object) -> bool:
        return isinstance(key, sp.Symbol) or super().__contains__(key)

    def __missing__(self, symbol: sp.Symbol) -> Number:
        self[symbol] = self.draw(symbol)
        return self[symbol]

    def __or__(self, changes: Point) -> _Point:
        return _Point(self.draw, {**self, **changes})


class Space:
    """Symbols not in `domains` are positive. `hints` stand in for values that were not given."""

    def __init__(
        self,
        domains: Mapping[sp.Symbol, Domain] | None = None,
        values: Mapping[sp.Symbol, sp.Expr] | None = None,
        hints: Mapping[sp.Symbol, float] | None = None,
    ) -> None:
        self.domains = dict(domains or {})
        self.values = dict(values or {})
        self.hints = dict(hints or {})
        self.memo: dict[tuple[str, sp.Basic], Any] = {}
        self._samples: dict[tuple[int, float], Evaluator] = {}

    def domain(self, symbol: sp.Symbol) -> Domain:
        return self.domains.get(symbol, POSITIVE)

    @cached_property
    def given(self) -> Evaluator:
        """At the values given; raises `NoValue` for a symbol that has none."""
        return Evaluator(self.values)

    @cached_property
    def nominal(self) -> Evaluator:
        """At the values given, with stand-ins for the rest."""
        return Evaluator(_Point(self._stand_in, self.values))

    @cached_property
    def generic(self) -> Evaluator:
        """Next to the nominal point, but off every end of a domain and every coincidence."""
        return self.sample(0, spread=1.001)

    def _stand_in(self, symbol: sp.Symbol) -> float:
        if symbol in self.hints:
            return self.hints[symbol]
        # Small enough that 1 - p - q is positive, as its author will have meant.
        return self.domain(symbol).inside(random.Random(symbol.name).uniform(0.1, 0.3))

    def sample(self, seed: int, spread: float = 2.0) -> Evaluator:
        """The nominal point with each coordinate scaled by up to `spread` either way, within its domain."""
        if (seed, spread) in self._samples:
            return self._samples[seed, spread]

        def draw(symbol: sp.Symbol) -> float:
            domain = self.domain(symbol)
            generator = random.Random(f"{seed} {symbol.name}")
            centre = self.nominal.real(symbol)
            if centre == 0 or not float(domain.low) < centre < float(domain.high):
                inward = domain.inside(0.5) - centre
                centre += inward * min(1.0, spread - 1) * generator.uniform(0.2, 0.4)
            return domain.clamp(centre * spread ** generator.uniform(-1, 1), centre)

        return self._samples.setdefault((seed, spread), Evaluator(_Point(draw)))

    def samples(self, count: int, spread: float = 2.0) -> Iterator[Evaluator]:
        return (self.sample(seed, spread) for seed in range(1, count + 1))

    def hinted(self, hints: Mapping[sp.Symbol, float]) -> Space:
        return Space(self.domains, self.values, {**self.hints, **hints})
