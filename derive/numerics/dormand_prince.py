"""The Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980), with Hairer's test for stiffness."""

from __future__ import annotations

import numpy as np

from derive.numerics.integrator_interface import ARRIVED, FAILED, PAUSED, STIFF, Leg
from derive.numerics.native import call, compiled, watch

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DENSE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
_STABILITY_LIMIT = 2.0  # of h*lambda: below the true 3.3, as tight tolerances hold steps short of it
_WORTH_SWITCHING = 5000  # steps still to go


@compiled
def advance(
    rhs: int, leg: Leg, t: float, h: float, row: int, most_steps: int
) -> tuple[int, float, float, int, int]:
    """The outcome, the time reached, the next step size, the next row of `leg.out`, and the steps taken."""
    y, n = leg.y, leg.y.size
    k = np.zeros((7, n))
    new, before = np.empty(n), np.empty(n)
    call(rhs, min(max(t, leg.earliest), leg.latest), (y, leg.p, k[0]))
    stiff_steps = 0
    for step in range(most_steps):
        last = t + 1.01 * h >= leg.end
        if last:
            h = leg.end - t
        elif t + 0.1 * h == t:
            return FAILED, t, h, row, step
        for stage in range(1, 7):
            for i in range(n):
                slope = 0.0
                for j in range(stage):
                    slope += _STAGES[stage, j] * k[j, i]
                before[i] = new[i]
                new[i] = y[i] + h * slope
            call(rhs, min(max(t + _NODES[stage] * h, leg.earliest), leg.latest), (new, leg.p, k[stage]))
        error = change = distance = 0.0
        for i in range(n):
            estimate = 0.0
            for j in range(7):
                estimate += _ERROR[j] * k[j, i]
            scale = leg.atol[i] + leg.rtol * max(abs(y[i]), abs(new[i]))
            error += (h * estimate / scale) ** 2 + 0.0 * new[i]  # the last term makes an overflow a NaN
            change += ((k[6, i] - k[5, i]) / scale) ** 2
            distance += ((new[i] - before[i]) / scale) ** 2
        error = np.sqrt(error / n)
        if not error <= 1:
            h *= max(0.2, 0.9 * error**-0.2) if np.isfinite(error) else 0.2
            continue
        reached = leg.end if last else t + h
        while row < leg.times.size and leg.times[row] <= reached:
            s = (leg.times[row] - t) / h
            for i in range(n):
                rise = new[i] - y[i]
                bend = h * k[0, i] - rise
                quartic = 0.0
                for j in range(7):
                    quartic += _DENSE[j] * k[j, i]
                twist = rise - h * k[6, i] - bend
                leg.out[row, i] = y[i] + s * (rise + (1 - s) * (bend + s * (twist + (1 - s) * h * quartic)))
            row += 1
        t = reached
        for i in range(n):
            y[i] = new[i]
            k[0, i] = k[6, i]
        watch(t, y, leg.noise, leg.record)
        if last:
            return ARRIVED, t, h, row, step + 1
        stiff_steps = (
            stiff_steps + 1 if h * h * change > _STABILITY_LIMIT**2 * distance else max(0, stiff_steps - 1)
        )
        if stiff_steps > 15 and leg.end - t > _WORTH_SWITCHING * h:
            return STIFF, t, h, row, step + 1
        h *= min(5.0, 0.9 * max(error, 1e-10) ** -0.2)
    return PAUSED, t, h, row, most_steps
