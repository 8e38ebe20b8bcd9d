"""The largest value of each watched formula, found on the series of each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from derive.numerics.stepping import work_array as at
from derive.numerics.stepping.interface import Code, call, portable, state_at

HEIGHT, WHEN = range(2)
GOLDEN = (5**0.5 - 1) / 2
NUDGE = 1e-6

_PROBED = (0.0, NUDGE, 1 - NUDGE, 1.0)


class Peaks(NamedTuple):
    """`best` is by member, HEIGHT or WHEN, and formula. `y` and the six rows of `found` are scratch."""

    watched: Code
    best: np.ndarray
    y: np.ndarray
    found: np.ndarray


@portable
def _may_peak_within(start: float, after: float, before: float, end: float, best: float) -> bool:
    """From the values at each end of a step, and a millionth of the step inside each."""
    return after > start and before > end and max(start, end) + (after - start + before - end) / NUDGE > best


@portable
def _note(best: np.ndarray, member: int, j: int, value: float, time: float) -> None:
    if value > best[member, HEIGHT, j]:
        best[member, HEIGHT, j], best[member, WHEN, j] = value, time


@portable
def note_probes(best: np.ndarray, member: int, work: np.ndarray, lane: int, first_row: int) -> bool:
    """Takes the ends of the step from a method's probes, and tells whether a peak may lie between them."""
    count, between = best.shape[2], False
    for j in range(count):
        row = first_row + j
        start, end = work[row, lane], work[row + 3 * count, lane]
        after, before = work[row + count, lane], work[row + 2 * count, lane]
        between |= _may_peak_within(start, after, before, end, best[member, HEIGHT, j])
        _note(best, member, j, start, work[at.TIME, lane])
        _note(best, member, j, end, work[at.REACHED, lane])
    return between


@portable
def _evaluate(
    peaks: Peaks, work: np.ndarray, lane: int, terms: int, p: np.ndarray, share: float, row: int
) -> None:
    state_at(work, lane, peaks.y.size, terms, share, peaks.y)
    t = work[at.TIME, lane] + share * work[at.STEP, lane]
    t = min(max(t, work[at.EARLIEST, lane]), work[at.LATEST, lane])
    call(peaks.watched, t, (peaks.y, p, peaks.found[row]))


@portable
def follow_peaks(peaks: Peaks, member: int, work: np.ndarray, lane: int, terms: int, p: np.ndarray) -> None:
    found, best, t, h = peaks.found, peaks.best, work[at.TIME, lane], work[at.STEP, lane]
    for row in range(4):
        _evaluate(peaks, work, lane, terms, p, _PROBED[row], row)
    for j in range(best.shape[2]):
        _note(best, member, j, found[0, j], t)
        if _may_peak_within(found[0, j], found[1, j], found[2, j], found[3, j], best[member, HEIGHT, j]):
            low, high = 0.0, 1.0
            for _ in range(36):
                left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
                for row in range(4, 6):
                    _evaluate(peaks, work, lane, terms, p, left if row == 4 else right, row)
                low, high = (left, high) if found[4, j] < found[5, j] else (low, right)
            _note(best, member, j, found[4, j], t + low * h)
        _note(best, member, j, found[3, j], t + h)
