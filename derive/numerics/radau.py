"""The Radau IIA method of order 5 (Hairer and Wanner 1996, section IV.8), with the analytic Jacobian."""

from __future__ import annotations

import numpy as np

from derive.numerics.integrator_interface import ARRIVED, FAILED, PAUSED, Leg
from derive.numerics.lu import factor, substitute
from derive.numerics.native import call, compiled, watch
from derive.numerics.peaks import follow_peaks

_ROOT = np.sqrt(6)
_NODES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1])
_ERROR = np.array([-13 - 7 * _ROOT, -13 + 7 * _ROOT, -1]) / 3
_POWERS = np.arange(1, 4)
_DENSE = np.linalg.inv(_NODES[:, None] ** _POWERS)  # from the stages to the collocation cubic
_NEWTON_STEPS = 7


def _decoupled() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inverse of the method's matrix has a real eigenvalue and a complex pair: two systems, not three."""
    method = (_NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))
    values, vectors = np.linalg.eig(np.linalg.inv(method))
    order = np.argsort(values.imag)[[1, 2, 0]]
    back = vectors[:, order]
    return values[order][:2].copy(), np.linalg.inv(back)[:2].copy(), (back[:, :2] * [1, 2]).copy()


_SHIFTS, _FORTH, _BACK = _decoupled()


@compiled
def _factor(shift: complex, jacobian: np.ndarray, lu: np.ndarray, pivots: np.ndarray) -> None:
    """The LU factors of shift*I - jacobian."""
    n = pivots.size
    for i in range(n):
        for j in range(n):
            lu[i, j] = -jacobian[i, j]
        lu[i, i] += shift
    factor(lu, pivots)


@compiled
def _cubic(z: np.ndarray, i: int, s: float) -> float:
    """State i's rise at the fraction s of the step whose stages were z."""
    rise = 0.0
    for power in range(2, -1, -1):
        rise = s * (
            rise + _DENSE[power, 0] * z[0, i] + _DENSE[power, 1] * z[1, i] + _DENSE[power, 2] * z[2, i]
        )
    return rise


@compiled
def _nested(y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The same cubic, as `follow_peaks` takes it."""
    nested = np.empty((4, y.size))
    for i in range(y.size):
        nested[0, i], nested[1, i] = y[i], z[2, i]
        nested[2, i] = _DENSE[0, 0] * z[0, i] + _DENSE[0, 1] * z[1, i] + (_DENSE[0, 2] - 1) * z[2, i]
        nested[3, i] = -(_DENSE[2, 0] * z[0, i] + _DENSE[2, 1] * z[1, i] + _DENSE[2, 2] * z[2, i])
    return nested


@compiled
def _collocate(
    rhs: int, leg: Leg, t: float, h: float, z: np.ndarray, lu: np.ndarray, pivots: np.ndarray
) -> int:
    """Improves the stages z by simplified Newton steps; gives how many it took, or 0 if they diverge."""
    y, n = leg.y, leg.y.size
    f, point, change = np.zeros((3, n)), np.empty(n), np.empty((2, n), np.complex128)
    previous = np.inf
    for iteration in range(1, _NEWTON_STEPS + 1):
        for stage in range(3):
            for i in range(n):
                point[i] = y[i] + z[stage, i]
            call(rhs, min(max(t + _NODES[stage] * h, leg.earliest), leg.latest), (point, leg.p, f[stage]))
        for mode in range(2):
            for i in range(n):
                change[mode, i] = 0
                for stage in range(3):
                    change[mode, i] += _FORTH[mode, stage] * (f[stage, i] - _SHIFTS[mode] * (z[stage, i] / h))
            substitute(lu[mode], pivots[mode], change[mode])
        size = 0.0
        for i in range(n):
            for stage in range(3):
                move = (_BACK[stage, 0] * change[0, i] + _BACK[stage, 1] * change[1, i]).real
                z[stage, i] += move
                size += (move / (leg.atol[i] + leg.rtol * max(abs(y[i]), abs(y[i] + z[stage, i])))) ** 2
        size = np.sqrt(size / (3 * n))
        if size < 1e-3 or (iteration > 1 and size < previous and size * size / (previous - size) < 1e-3):
            return iteration
        if not size < previous:
            break
        previous = size
    return 0


@compiled
def advance(
    rhs: int, jacobian: int, leg: Leg, t: float, h: float, row: int, most_steps: int
) -> tuple[int, float, float, int, int]:
    """The outcome, the time reached, the next step size, the next row of `leg.out`, and the steps taken."""
    y, n = leg.y, leg.y.size
    slopes, f = np.zeros((n, n)), np.zeros(n)
    z, accepted = np.zeros((3, n)), np.zeros((3, n))
    lu, pivots = np.empty((2, n, n), np.complex128), np.empty((2, n), np.int64)
    estimate = np.empty(n, np.complex128)
    accepted_h, factored_h, refresh = h, 0.0, True
    for step in range(most_steps):
        last = t + 1.01 * h >= leg.end
        if last:
            h = leg.end - t
        elif t + 0.1 * h == t:
            return FAILED, t, h, row, step
        now = min(max(t, leg.earliest), leg.latest)
        if refresh or h != factored_h:
            call(jacobian, now, (y, leg.p, slopes))
            for i in range(n):
                for j in range(n):
                    slopes[i, j] = slopes[i, j] if np.isfinite(slopes[i, j]) else 0.0  # as for sqrt(I) at 0
            for mode in range(2):
                _factor(_SHIFTS[mode] * (1 / h), slopes, lu[mode], pivots[mode])
            factored_h = h
        for stage in range(3):
            for i in range(n):
                z[stage, i] = _cubic(accepted, i, 1 + _NODES[stage] * h / accepted_h) - accepted[2, i]
        iterations = _collocate(rhs, leg, t, h, z, lu, pivots)
        if iterations == 0:
            h *= 0.5
            continue
        call(rhs, now, (y, leg.p, f))
        for i in range(n):
            estimate[i] = f[i] + (_ERROR[0] * z[0, i] + _ERROR[1] * z[1, i] + _ERROR[2] * z[2, i]) / h
        substitute(lu[0], pivots[0], estimate)
        error = 0.0
        for i in range(n):
            error += (estimate[i].real / (leg.atol[i] + leg.rtol * max(abs(y[i]), abs(y[i] + z[2, i])))) ** 2
        error = np.sqrt(error / n)
        if not error <= 1:
            h *= max(0.1, 0.8 * error**-0.25) if np.isfinite(error) else 0.1
            continue
        reached = leg.end if last else t + h
        while row < leg.times.size and leg.times[row] <= reached:
            for i in range(n):
                leg.out[row, i] = y[i] + _cubic(z, i, (leg.times[row] - t) / h)
            row += 1
        if leg.watched:
            follow_peaks(
                leg.watched, (t, h, leg.earliest, leg.latest, np.bool_(1)), _nested(y, z), leg.p, leg.peaks
            )
        t, accepted_h, refresh = reached, h, iterations > 2
        for i in range(n):
            y[i] += z[2, i]
            for stage in range(3):
                accepted[stage, i] = z[stage, i]
        watch(t, y, leg.noise, leg.record)
        if last:
            return ARRIVED, t, h, row, step + 1
        growth = min(5.0, 0.85 * max(error, 1e-10) ** -0.25)
        h *= 1.0 if 0.95 < growth < 1.2 else growth  # an unchanged step reuses the factors
    return PAUSED, t, h, row, most_steps
