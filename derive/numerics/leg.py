"""One stretch of a run between two switches, as every integrator sees it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

ARRIVED, PAUSED, STIFF, FAILED = range(4)


class Leg(NamedTuple):
    """The rates are read only at times in [earliest, latest], just inside the leg, so a switch is never seen.

    An integrator advances `y` in place, and fills the rows of `out` whose `times` it passes.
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
