"""The search for a sign witness: pivots after which a polynomial's coefficients all agree.

A pivot loses nothing if the variables that it solves for become ratios of positive polynomials, so those are tried
first. The search is limited by its work, and not by time, so that it ends alike on every machine.
"""

from __future__ import annotations

import contextlib
import heapq
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from derive.analysis.proofs.positive_points import Terms, positive_points
from derive.checker import Rejected
from derive.checker.facts import Pivot
from derive.checker.polynomials import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Chart,
    Pivoted,
    Poly,
    Signs,
)

_DIVES = 8
_LONGEST_IN_A_DIVE = 2000
_MOST_PIVOTS = 120
_MOST_WORK = 100_000  # terms, summed over the pivots that are tried
_LONGEST_ROW = 600
_WIDE_SPREADS = [5.0] * 100 + [20.0] * 200
_SPREADS = [0.5] * 4 + [1.5] * 10 + [3.0] * 10


@dataclass(frozen=True)
class _Move:
    row: int
    positions: tuple[int, ...]
    lossless: bool


def _held(poly: Poly) -> frozenset[int]:
    return frozenset(k for k, degree in enumerate(poly.degrees()) if degree > 0)


def _covers(terms: list[frozenset[int]], usable: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Sets of variables of which each term has exactly one."""
    if not terms:
        yield ()
    for k in (k for k in usable if terms and k in terms[0]):
        beside = frozenset().union(*(term for term in terms if k in term))
        rest = _covers([term for term in terms if k not in term], [j for j in usable if j not in beside])
        if (found := next(rest, None)) is not None:
            yield (k, *found)


def _ways(chart: Chart, row: Poly) -> list[tuple[tuple[int, ...], bool]]:
    """The variables for which a row can be solved, and whether that loses nothing."""
    linear = [k for k, degree in enumerate(row.degrees()) if degree == 1]
    found: list[tuple[tuple[int, ...], bool]] = []
    for k in linear:
        rest, lead = chart.ring.coefficients(row, k)
        if (side := chart.evident(lead)) in (POSITIVE, NEGATIVE):
            found.append(((k,), chart.signs[k] == ANY or chart.evident(-min(side) * rest) <= NONNEGATIVE))
    if len(row) <= _LONGEST_ROW:
        terms = [
            (frozenset(k for k, power in enumerate(powers) if power), c > 0) for powers, c in row.terms()
        ]
        for gains in (True, False):
            other = frozenset().union(*(held for held, side in terms if side != gains))
            usable = [k for k in linear if k not in other and -1 not in chart.signs[k]]
            covers = _covers([held for held, side in terms if side == gains], usable)
            found += [
                (tuple(sorted(cover)), True) for cover in covers if len(cover) > 1 and len(row) > len(cover)
            ]
    return found


class SignSearch:
    """An adviser for the checker. It remembers its answers, since a draft is checked after it was explored."""

    def __init__(self) -> None:
        self._answers: dict[object, list[Pivot] | None] = {}
        self._samples: dict[object, np.ndarray] = {}
        self._ways: dict[object, list[tuple[tuple[int, ...], bool]]] = {}

    def __call__(self, chart: Chart, target: Poly, wanted: Signs) -> list[Pivot] | None:
        rows = self._relevant(chart, target, list(range(chart.size)))
        key = (self._key(chart, rows), str(target), wanted)
        if key not in self._answers:
            moves = self._search(chart, target, wanted, rows) if rows else None
            names = chart.ring.names
            self._answers[key] = [(x.row, [names[k] for k in x.positions]) for x in moves] if moves else None
        return self._answers[key]

    @staticmethod
    def _key(chart: Chart, rows: list[int]) -> object:
        return tuple(chart.ring.names), tuple(chart.signs), tuple((k, str(chart.row(k))) for k in rows)

    def _seen(self, chart: Chart, target: Terms, rows: list[int]) -> Signs:
        """The signs that the target has at points that meet these rows."""
        if (key := self._key(chart, rows)) not in self._samples:
            self._samples[key] = positive_points(
                [chart.row(k) for k in rows], len(chart.ring.generators), _SPREADS
            )
        balance = target.balance(self._samples[key])[0]
        return frozenset(np.sign(balance * (abs(balance) > 1e-7)).astype(int).tolist())

    def _moves(self, chart: Chart, k: int) -> list[_Move]:
        key = (str(chart.row(k)), tuple(chart.signs))
        if key not in self._ways:
            self._ways[key] = _ways(chart, chart.row(k))
        return [_Move(k, *way) for way in self._ways[key]]

    def _relevant(self, chart: Chart, target: Poly, rows: list[int]) -> list[int]:
        """Without the rows that only fix variables of their own, or that are not linked to the target."""
        held, linked = {k: _held(chart.row(k)) for k in rows}, _held(target)
        while more := frozenset().union(*(x for x in held.values() if x & linked)) - linked:
            linked |= more
        rows, wanted = [k for k in rows if held[k] & linked], _held(target)
        while True:
            for k in rows:
                shared = wanted.union(*(held[j] for j in rows if j != k))
                if held[k] - shared and any(
                    move.lossless and shared.isdisjoint(move.positions) and self._is_idle(chart, move)
                    for move in self._moves(chart, k)
                ):
                    rows = [j for j in rows if j != k]
                    break
            else:
                return rows

    @staticmethod
    def _is_idle(chart: Chart, move: _Move) -> bool:
        """A row that makes a positive variable equal to a sum of others still says that they are not all 0."""
        row, first = chart.row(move.row), move.positions[0]
        rest = row.subs(dict.fromkeys(move.positions, 0))
        return (
            chart.signs[first] == ANY
            or 0 not in chart.evident(rest)
            or (0 in chart.signs[first] and rest != 0)
        )

    def _search(self, chart: Chart, target: Poly, wanted: Signs, rows: list[int]) -> list[_Move] | None:
        terms = Terms(target)
        seen = self._seen(chart, terms, rows)
        strict = seen - ZERO  # a 0 among other signs may be rounding
        if not (strict or seen) <= wanted or strict == NONZERO:
            return None
        possible = strict or wanted - ZERO
        side = None if possible == NONZERO else min(possible, default=0)
        if wanted == ZERO:
            rows = [k for k in rows if max(_held(chart.row(k)), default=0) < len(chart.ring.variables)]
        if side and self._is_refuted(chart, target, rows, side):
            return None
        if found := self._best_first(chart, target, wanted, rows, side):
            return found
        needed = rows
        for k in rows if seen else ():  # facts that the samples can do without only distract the search
            if self._seen(chart, terms, fewer := [j for j in needed if j != k]) <= seen:
                needed = fewer
        found = self._best_first(chart, target, wanted, needed, side) if needed != rows else None
        for seed in range(_DIVES):
            found = found or self._dive(
                chart, target, wanted, rows if seed % 2 else needed, side, random.Random(seed)
            )
        return found

    def _is_refuted(self, chart: Chart, target: Poly, rows: list[int], side: int) -> bool:
        """Once no row is left, the variables are free, and can be sampled over far more orders of magnitude."""
        with contextlib.suppress(Rejected):
            while len(target) <= _LONGEST_IN_A_DIVE and (rows := self._relevant(chart, target, rows)):
                if not (moves := [x for k in rows for x in self._moves(chart, k) if x.lossless]):
                    return False
                move = min(moves, key=lambda x: len(chart.row(x.row)))
                chart = Pivoted(chart, move.row, move.positions)
                target, rows = chart.moved(target), [k for k in rows if k != move.row]
        points = positive_points([], len(chart.ring.generators), _WIDE_SPREADS)
        return not rows and bool((side * Terms(target).balance(points)[0] < -1e-7).any())

    def _dive(
        self, chart: Chart, target: Poly, wanted: Signs, rows: list[int], side: int | None, rng: random.Random
    ) -> list[_Move] | None:
        """Uses up every row, the short ones first, without looking at how the target fares on the way."""
        path: list[_Move] = []
        with contextlib.suppress(Rejected):
            while len(target) <= _LONGEST_IN_A_DIVE and (rows := self._relevant(chart, target, rows)):
                moves = [x for k in rows for x in self._moves(chart, k)]
                if not (moves := [x for x in moves if x.lossless or side == 0] or moves):
                    break
                costs = [len(chart.row(x.row)) * rng.uniform(1, 3) for x in moves]
                path.append(move := moves[costs.index(min(costs))])
                chart = Pivoted(chart, move.row, move.positions)
                target, rows = chart.moved(target), [k for k in rows if k != move.row]
                if _is_shown(chart, target, wanted):
                    return path
        return None

    def _best_first(
        self, chart: Chart, target: Poly, wanted: Signs, rows: list[int], side: int | None
    ) -> list[_Move] | None:
        order, tried, work = count(), set[frozenset[_Move]](), 0
        waiting: list[tuple[float, int, Chart, Poly, list[int], tuple[_Move, ...]]]
        waiting = [(0.0, next(order), chart, target, rows, ())]
        while waiting:
            _, _, chart, target, rows, path = heapq.heappop(waiting)
            try:
                moves = self._next_moves(chart, target, rows, path, side)
            except Rejected:
                continue
            for move in moves:
                if (done := frozenset((*path, move))) in tried:
                    continue
                tried.add(done)
                if len(tried) > _MOST_PIVOTS or work > _MOST_WORK:
                    return None
                try:
                    after = Pivoted(chart, move.row, move.positions) if move.positions else chart
                    moved = (
                        after.moved(target)
                        if isinstance(after, Pivoted) and move.positions
                        else target % chart.row(move.row)
                    )
                except Rejected:
                    work += _MOST_WORK // 8
                    continue
                work += len(moved)
                steps = (*path, move)
                if _is_shown(after, moved, wanted):
                    return list(steps)
                spent = move.lossless or side == 0 or any(x.row == move.row for x in path)
                left = [k for k in rows if k != move.row or not spent]
                heapq.heappush(
                    waiting, (_distance(moved, steps, side), next(order), after, moved, left, steps)
                )
        return None

    def _next_moves(
        self, chart: Chart, target: Poly, rows: list[int], path: tuple[_Move, ...], side: int | None
    ) -> list[_Move]:
        rows, wanted = self._relevant(chart, target, rows), _held(target)
        held = {k: _held(chart.row(k)) for k in rows}
        near = [k for k in rows if held[k] & wanted]

        def rank(move: _Move) -> tuple[bool, bool, int, int]:
            elsewhere = sum(not held[k].isdisjoint(move.positions) for k in rows)
            lossy = side != 0 and not move.lossless
            return wanted.isdisjoint(move.positions), lossy, elsewhere, len(chart.row(move.row))

        moves = [x for k in near for x in self._moves(chart, k) if side != 0 or len(x.positions) == 1]
        moves = sorted((x for x in moves if x.lossless or not wanted.isdisjoint(x.positions)), key=rank)
        divisions = [_Move(k, (), False) for k in near if not any(x.row == k for x in path)]
        divisions = [
            x
            for x in divisions
            if len(target % chart.row(x.row)) < len(target) or not self._moves(chart, x.row)
        ]
        far = sorted(
            (x for k in rows if k not in near for x in self._moves(chart, k) if x.lossless), key=rank
        )
        return [*divisions[:2], *moves[: 3 if side == 0 else 14], *far[: max(0, 4 - len(moves))]]


def _is_shown(chart: Chart, target: Poly, wanted: Signs) -> bool:
    return (chart.sign(target) if len(target) < 200 else chart.evident(target)) <= wanted


def _distance(target: Poly, path: tuple[_Move, ...], side: int | None) -> float:
    """How far from done it looks. Deeper is better, unless something was lost on the way."""
    if side == 0:
        return len(target) / 1000 - len(path)
    gains = sum(number > 0 for number in target.coeffs()) / max(1, len(target))
    wrong = min(gains, 1 - gains) if side is None else 1 - gains if side > 0 else gains
    return wrong + sum(-0.04 if move.lossless else 0.08 for move in path)
