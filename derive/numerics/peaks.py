"""The largest value of a formula within one step, found on the step's dense output."""

from __future__ import annotations

import numpy as np

from derive.numerics.native import call, compiled

HEIGHT, WHEN = range(2)  # the rows of `peaks`

_GOLDEN = (5**0.5 - 1) / 2


@compiled
def _values(
    watched: int, span: tuple, nested: np.ndarray, p: np.ndarray, share: float, y: np.ndarray, out: np.ndarray
) -> None:
    t, h, earliest, latest, alternating = span
    for i in range(y.size):
        value = 0.0
        for k in range(nested.shape[0] - 1, -1, -1):
            value = nested[k, i] + (1 - share if alternating and k % 2 else share) * value
        y[i] = value
    call(watched, min(max(t + share * h, earliest), latest), (y, p, out))


@compiled
def may_peak_within(start: float, after: float, before: float, end: float, best: float) -> bool:
    """From the values at each end of a step, and a millionth of the step inside each."""
    return after > start and before > end and max(start, end) + 1e6 * (after - start + before - end) > best


@compiled
def follow_peaks(watched: int, span: tuple, nested: np.ndarray, p: np.ndarray, peaks: np.ndarray) -> None:
    """`span` is (t, h, earliest, latest, alternating).

    At the share s of the step the states are nested[0] + s*(nested[1] + s*(...)),
    with 1 - s for every other s if alternating.
    """
    y, found = np.empty(nested.shape[1]), np.zeros((6, peaks.shape[1]))
    for row, share in enumerate((0.0, 1e-6, 1 - 1e-6, 1.0)):
        _values(watched, span, nested, p, share, y, found[row])
    for j in range(peaks.shape[1]):
        low, high = 0.0, 0.0
        if may_peak_within(found[0, j], found[1, j], found[2, j], found[3, j], peaks[HEIGHT, j]):
            high = 1.0
            for _ in range(36):
                left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
                _values(watched, span, nested, p, left, y, found[4])
                _values(watched, span, nested, p, right, y, found[5])
                low, high = (left, high) if found[4, j] < found[5, j] else (low, right)
        for share, value in ((0.0, found[0, j]), (low, found[4 if high else 0, j]), (1.0, found[3, j])):
            if value > peaks[HEIGHT, j]:
                peaks[HEIGHT, j], peaks[WHEN, j] = value, span[0] + share * span[1]
