"""Points with positive coordinates at which some polynomials are 0, by Newton's method in logarithms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from derive.checker.polynomials import Poly

_STEPS = 40


class Terms:
    """A polynomial's gains and losses, to be evaluated at many points given by their logarithms."""

    def __init__(self, poly: Poly) -> None:
        self.powers = np.array(poly.monoms(), dtype=float).reshape(len(poly), poly.context().nvars())
        numbers = poly.coeffs()
        self.gains = np.array([number > 0 for number in numbers], dtype=bool)
        self.logs = np.array([_log(abs(number)) for number in numbers])

    def _side(self, points: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = points @ self.powers[chosen].T + self.logs[chosen]
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - top)
        total = shares.sum(axis=1, keepdims=True)
        return (top + np.log(total))[:, 0], shares / total @ self.powers[chosen]

    @property
    def has_both_signs(self) -> bool:
        return bool(self.gains.any() and not self.gains.all())

    def balance(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log(gains/losses), which has the polynomial's sign, and its gradient."""
        if not self.has_both_signs:
            return np.full(len(points), np.sign(self.gains.sum() - (~self.gains).sum()), float), 0 * points
        (gain, up), (loss, down) = self._side(points, self.gains), self._side(points, ~self.gains)
        return gain - loss, up - down

    def value(self, point: np.ndarray) -> float:
        return float(np.exp(self.powers @ point + self.logs) @ np.where(self.gains, 1, -1))


def _log(number: Poly) -> float:

    return math.log(int(number.numerator)) - math.log(int(number.denominator))


def projected(rows: Sequence[Terms], starts: np.ndarray) -> np.ndarray:
    """The points near these starts at which every row is 0; NaN where none was found."""
    points = starts.copy()
    if not all(row.has_both_signs for row in rows):
        return points * np.nan
    for _ in range(_STEPS if rows else 0):
        errors, slopes = (
            np.stack(part, axis=1) for part in zip(*(row.balance(points) for row in rows), strict=True)
        )
        if (settled := abs(errors).max(axis=1) < 1e-12).all():
            break
        gram = slopes @ slopes.transpose(0, 2, 1) + 1e-13 * np.eye(len(rows))
        step = (slopes.transpose(0, 2, 1) @ np.linalg.solve(gram, errors[:, :, None]))[:, :, 0]
        points -= step / np.maximum(1, abs(step).max(axis=1, keepdims=True) / 3)
    if rows:  # a coordinate that has run far off is on its way to 0, and no longer counts in any row
        points[~settled | (abs(points - starts).max(axis=1) > 20)] = np.nan
    return points


def positive_points(rows: Sequence[Poly], order: int, spreads: Sequence[float]) -> np.ndarray:
    """The logarithms of up to one point for each spread, the same on every run."""
    starts = np.random.default_rng(0).normal(size=(len(spreads), order)) * np.array(spreads)[:, None]
    points = projected([Terms(row) for row in rows if not row.is_zero()], starts)
    return points[~np.isnan(points).any(axis=1)]
