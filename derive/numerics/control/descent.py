"""Improves the controls on one mesh. Every step that is kept lowers the loss."""

from __future__ import annotations

import numpy as np

from derive.numerics.control.problem import Trial

_MOST_SWEEPS = 60
_MEMORY = 6
_SMALLEST_DAMPING = 1e-3
_ROUNDS = 4
_ROUND_STEPS = 200


def sweep(trial: Trial, tolerance: float) -> Trial:
    """The forward-backward sweep, damped as far as it must be, with Anderson's acceleration."""
    weights = np.sqrt(np.diff(trial.mesh))[:, None]
    points: list[np.ndarray] = []
    pulls: list[np.ndarray] = []
    damping = 1.0
    for _ in range(_MOST_SWEEPS):
        target, gain = trial.proposal
        if not gain > tolerance:
            break
        pull = target - trial.u
        points, pulls = [*points[-_MEMORY:], trial.u], [*pulls[-_MEMORY:], pull]
        if len(points) > 1:
            changes = np.diff(pulls, axis=0)
            flat = (changes * weights).reshape(len(changes), -1)
            gram = flat @ flat.T
            gram[np.diag_indices_from(gram)] += 1e-10 * gram.diagonal() + 1e-300
            mix = np.linalg.solve(gram, flat @ (pull * weights).ravel())
            history = (np.diff(points, axis=0) + damping * changes).reshape(len(mix), -1)
            guess = trial.moved(trial.u + damping * pull - (mix @ history).reshape(pull.shape))
            if guess.loss < trial.loss:
                trial = guess
                continue
            points, pulls = points[-1:], pulls[-1:]
        damping = min(1.0, 2 * damping)
        while not (guess := trial.moved(trial.u + damping * pull)).loss < (
            trial.loss - 0.1 * damping * gain * trial.scale
        ):
            damping /= 2.5
            if damping < _SMALLEST_DAMPING:
                return trial
        trial = guess
    return trial


def descend(trial: Trial, tolerance: float) -> Trial:
    """L-BFGS-B on the same adjoints, rescaled and restarted while it still gains."""
    for _ in range(_ROUNDS):
        if not trial.proposal[1] > tolerance:
            break
        before, trial = trial, _quasi_newton(trial, tolerance)
        if before.loss - trial.loss <= max(1e-13, tolerance) * trial.scale:
            break
    return trial


def _quasi_newton(start: Trial, tolerance: float) -> Trial:
    from scipy.optimize import Bounds, minimize

    problem, units = start.problem, np.sqrt(start.stiffness / start.scale)
    best = start

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        trial = start.moved(start.u + z.reshape(units.shape) / units)
        if not (np.isfinite(trial.loss) and np.isfinite(trial.gradient).all()):
            return 10.0, np.zeros_like(z)
        best = trial if trial.loss < best.loss else best
        return (trial.loss - start.loss) / start.scale, (trial.gradient / (units * start.scale)).ravel()

    def stop_early(intermediate_result: object) -> None:
        if best.proposal[1] <= tolerance or best.scale < 1e-3 * start.scale:
            raise StopIteration

    bounds = Bounds(*(((end - start.u) * units).ravel() for end in (problem.low, problem.high)))
    options = {"maxiter": _ROUND_STEPS, "ftol": 1e-16, "gtol": 0, "maxcor": 15, "maxls": 40}
    minimize(
        objective,
        np.zeros(units.size),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_early,
        options=options,
    )
    return best


def jump(trial: Trial, target: np.ndarray, gains: np.ndarray) -> Trial:
    """Moves whole steps to `target`, the most promising first: where H has two dips, small moves only climb."""
    order = np.argsort(-gains / np.diff(trial.mesh))[: np.count_nonzero(gains > 1e-14 * trial.scale)]
    while order.size:
        u = trial.u.copy()
        u[order] = target[order]
        if (guess := trial.moved(u)).loss < trial.loss - 1e-14 * trial.scale:
            return guess
        order = order[: order.size // 2]
    return trial
