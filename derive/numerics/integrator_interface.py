"""One stretch of a run between two switches, as every integrator sees it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

ARRIVED, PAUSED, STIFF, FAILED = range(4)
PEAK, NEGATIVE_AT, LAST_TIME, LAST_VALUE = range(4)  # the rows of a record
VANISHING = 1e-280  # the absolute tolerance of a state that is followed into its troughs


class Leg(NamedTuple):
    """The rates are read only at times in [earliest, latest], just inside the leg, so a switch is never seen.

    An integrator advances `y` in place, and fills the rows of `out` whose `times` it passes. A state
    counts as negative once it is below zero by `noise[0]` plus `noise[1]` times its peak. `watched` is 0, or
    the address of a routine whose `peaks` the implicit method follows.
    """

    end: float
    earliest: float
    latest: float
    y: np.ndarray
    p: np.ndarray
    rtol: float
    atol: np.ndarray
    times: np.ndarray
    out: np.ndarray
    noise: np.ndarray
    record: np.ndarray
    watched: int
    peaks: np.ndarray


def watch(t: float, y: np.ndarray, noise: np.ndarray, record: np.ndarray) -> None:
    """Updates the rows of `Leg.record` after a step."""
    for i in range(y.size):
        record[PEAK, i] = max(record[PEAK, i], y[i])
        if y[i] < -noise[0] - noise[1] * record[PEAK, i] and record[NEGATIVE_AT, i] < 0:
            record[NEGATIVE_AT, i] = t - (t - record[LAST_TIME, i]) * y[i] / (
                y[i] - max(record[LAST_VALUE, i], 0.0)
            )
        record[LAST_TIME, i], record[LAST_VALUE, i] = t, y[i]
