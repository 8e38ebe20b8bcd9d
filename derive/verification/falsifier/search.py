"""The search for an example: the model's own values, then wide samples, then the offspring of the most promising."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from derive.algebra.evaluate import Undefined
from derive.verification.falsifier.at_rest import AtRest
from derive.verification.falsifier.attack import Attack, Example, Ground, witness_of
from derive.verification.falsifier.on_states import ATTACKS
from derive.verification.falsifier.scope import Scope
from derive.verification.wording import Statement

_POINTS = 1500
_GENERATIONS = 7
_PARENTS = 20
_SUSPECTS = 16
_EXAMINED = 2  # in each generation
_LAST_RESORTS = 6


class Search:
    """`tried` counts the admissible points that were screened. `effort` scales their number.

    Witnesses keep to the model's provisos, such as a feasible DFE, if those are `granted`.
    """

    def __init__(
        self, statement: Statement, seconds: float, effort: float = 1.0, granted: bool = True
    ) -> None:
        self._statement, self._effort, self._seconds = statement, effort, seconds
        self._rng, self.tried = np.random.default_rng(0), 0
        self._attack = self._prepared(granted)
        # A proviso that the claim's own condition rules out is no excuse for it.
        if granted and statement.conditions and not self.can_be_met():
            self._attack = self._prepared(granted=False)

    @np.errstate(all="ignore")
    def _prepared(self, granted: bool) -> Attack:
        statement = self._statement
        return ATTACKS.get(statement.kind, AtRest)(statement, Scope(statement, granted))

    def _admissible(self, count: int, ground: Ground, parents: np.ndarray | None = None) -> np.ndarray:
        candidates, found = self._attack.candidates, []
        for _ in range(6):
            points = candidates.draw(self._rng, count, self._attack.gaps, parents)
            if ground.on is not None:
                points = candidates.onto(self._rng, points, ground.on, False, ground.along)
            found.append(points[candidates.meets(points)])
            if sum(map(len, found)) >= count / 2:
                break
        return np.vstack(found)

    @np.errstate(all="ignore")
    def any_point(self) -> Example | None:
        """Values that meet the conditions, the model's own if they do."""
        candidates = self._attack.candidates
        found = candidates.exactly(candidates.own)
        if not found and len(points := self._admissible(_POINTS, Ground())):
            nearest = points[np.argsort(candidates.distance(points))[:_SUSPECTS]]
            found = next(filter(None, map(candidates.exactly, nearest)), [])
        return Example(True, "", witness_of(found[0]), candidates.is_own(found[0])) if found else None

    def can_be_met(self) -> bool:
        return self.any_point() is not None

    def _examined(self, point: np.ndarray, ground: Ground) -> Example | None:
        """In the shortest decimals at which it is false; failing that, what the last of them shows."""
        candidates, found = self._attack.candidates, None
        for here in candidates.exactly(point, ground.on, ground.along):
            try:
                found = self._attack.examine(here, ground)
            except (Undefined, ZeroDivisionError):
                continue
            if found is not None:
                own = candidates.is_own(here) and all(
                    found.witness.get(x.name) == here.real(x) for x in here.point
                )
                found = replace(found, own=own)
                if not found.true:
                    break
        return found

    @np.errstate(all="ignore")
    def at(self, values: Mapping[str, float] | None = None) -> Example | None:
        """What is so at the model's values, or at these in their place."""
        candidates = self._attack.candidates
        if not (values or candidates.has_values):
            return None
        point = np.array(
            [[(values or {}).get(x.name, v) for x, v in zip(candidates.symbols, candidates.own, strict=True)]]
        )
        for ground in (x for x in self._attack.grounds if x.share == 1):
            moved = (
                point
                if ground.on is None
                else candidates.onto(self._rng, point.repeat(8, 0), ground.on, False, ground.along)
            )
            for start in moved[np.argsort(candidates.distance(moved))][:1]:
                if found := self._examined(start, ground):
                    return found
        return None

    def _generations(self, ground: Ground, deadline: float) -> Iterator[Example | np.ndarray]:
        """Each counter-example as it is found, and at the end the most promising points."""
        attack = self._attack
        count = max(24, int(_POINTS * self._effort * ground.share / attack.cost))
        parents, merits = np.empty((0, len(attack.candidates.symbols))), np.empty(0)
        generations = max(2, round(_GENERATIONS * self._effort**0.5)) if ground.share == 1 else 1
        for generation in range(generations):
            fresh = generation < 2 or not len(parents)
            points = self._admissible(count // (1 if generation else 2), ground, None if fresh else parents)
            if time.monotonic() > deadline or not len(points):
                break
            scores = attack.screen(points, ground, False)
            self.tried += int(np.isfinite(scores).sum())
            suspects = np.flatnonzero(scores > 0)
            # The clearest first, and among those the nearest to the model's values.
            suspects = suspects[
                np.lexsort([attack.candidates.distance(points[suspects]), -scores[suspects].round(1)])
            ]
            kept = points[suspects[:_SUSPECTS]]
            for point in kept[attack.screen(kept, ground, True) > 0][:_EXAMINED] if len(kept) else ():
                if (
                    time.monotonic() < deadline
                    and (found := self._examined(point, ground))
                    and not found.true
                ):
                    yield found
            promising = np.isfinite(scores) & (scores <= 0)
            parents, merits = np.vstack([parents, points[promising]]), np.append(merits, scores[promising])
            best = np.argsort(-merits, kind="stable")[:_PARENTS]
            parents, merits = parents[best], merits[best]
        yield parents

    def counterexamples(self) -> Iterator[Example]:
        """Away from the model's own values."""
        attack, deadline, promising = self._attack, time.monotonic() + self._seconds, []
        candidates = attack.candidates
        with np.errstate(all="ignore"):
            for ground in attack.grounds if candidates.can_move else ():
                for found in self._generations(ground, deadline):
                    if isinstance(found, Example):
                        yield found
                    elif ground.on is None:
                        promising.append(found[: max(1, int(_LAST_RESORTS * self._effort))])
            points = np.vstack([candidates.own[None][: int(candidates.has_values)], *promising])
            if not promising or not len(promising[0]):
                points = (
                    np.vstack([points, self._admissible(24, Ground())[:2]]) if candidates.can_move else points
                )
            deadline = max(deadline, time.monotonic() + self._seconds / 2)
            for point in points:
                if time.monotonic() < deadline:
                    yield from attack.last_resort(point[None])
