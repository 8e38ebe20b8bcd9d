"""Where a system of equations goes in the long run, by integrating it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.evaluate import Evaluator
from derive.algebra.floating import Floating

Ending = Literal["rests", "escapes", "circles", "fails"]

ESCAPED = 1e9  # times the start
_FOR_EVER = 1e12
_MOST_STEPS = 2500


@np.errstate(all="ignore")
def long_run(
    rates: Sequence[sp.Expr],
    states: Sequence[sp.Symbol],
    here: Evaluator,
    start: np.ndarray,
    counters: int = 0,
) -> tuple[Ending, np.ndarray]:
    """How the run ends, and where; for one that circles, at the equilibrium inside its path.

    The last states, so many `counters`, may grow for ever.
    """
    from scipy.integrate import BDF
    from scipy.optimize import root

    order, scale = len(states), abs(start).max(initial=0) or 1.0
    f = Floating.vector(rates, states, here)
    slopes = Floating((order, order), jacobian_entries(rates, states), states, here)
    path, times = [start], [0.0]
    try:
        run = BDF(
            lambda _, y: f(*y),
            0,
            start,
            _FOR_EVER,
            jac=lambda _, y: slopes(*y),
            rtol=1e-5,
            atol=1e-14 * scale,
        )
        while run.status == "running" and len(path) < _MOST_STEPS:
            run.step()
            path.append(run.y)
            times.append(run.t)
            if abs(run.y[: order - counters]).max(initial=0) > ESCAPED * scale:
                return "escapes", run.y
    except ValueError:  # scipy's word for a rate that is not finite
        return "fails", path[-1]
    if run.status != "running":
        return "rests" if run.status == "finished" else "fails", run.y
    half = len(path) // 2
    mean = np.average(path[half + 1 :], axis=0, weights=np.diff(times[half:]))
    found = root(lambda y: f(*y), mean, jac=lambda y: slopes(*y))
    return ("circles", found.x) if found.success and found.x.min() > -1e-9 * scale else ("fails", run.y)
