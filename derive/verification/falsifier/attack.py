"""What the search needs of each kind of statement, and what it finds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator
from derive.algebra.trees import by_name
from derive.verification.falsifier.candidates import Candidates
from derive.verification.sampling import Precise


@dataclass(frozen=True)
class Example:
    """Values at which a statement was confirmed to be `true`, or false. They may be the model's `own`."""

    true: bool
    reason: str
    witness: Mapping[str, float] = field(default_factory=dict)
    own: bool = False


def witness_of(here: Evaluator) -> dict[str, float]:
    return {x.name: here.real(x) for x in by_name(here.point)}


@dataclass(frozen=True)
class Ground:
    """A part of the search: the points at which `on`, if given, is zero. One of `along` moves to make it so."""

    on: sp.Expr | None = None
    along: Sequence[sp.Symbol] = ()
    share: float = 1.0


class Attack:
    """`screen` is quick and may be wrong; only `examine` decides."""

    candidates: Candidates
    gaps: Sequence[sp.Expr] = ()
    grounds: Sequence[Ground] = (Ground(),)
    cost: float = 1.0  # of screening one point, against that for a model of a few states

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        """For each point, above 0 if the statement looks false there; otherwise the higher, the more promising."""
        raise NotImplementedError

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        """None where it cannot be told, or the statement does not apply."""
        raise NotImplementedError

    def last_resort(self, points: np.ndarray) -> Iterator[Example]:
        """Slower ways, from the most promising points that the search has seen."""
        return iter(())
