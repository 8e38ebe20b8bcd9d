"""First guesses for the controls, since the optimum that a descent finds depends on where it starts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from derive.numerics.control.problem import Problem, Trial

_LEVELS = 0.65 ** np.arange(16)  # shares of a control's range
_UNBOUNDED_LEVELS = 0.5 ** np.arange(-6, 10)
_WINDOWS = ((0, 1), (0, 0.05), (0, 0.12), (0, 0.25), (0, 0.5), (0.3, 0.7), (0.6, 1))  # shares of the horizon
_MOST_ALONE = 6
_KEPT = 3
_CREEPS = 30


def ends(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each control's bounds, with a finite stand-in for one that is infinite."""
    low, high = problem.low, problem.high
    first = np.where(np.isfinite(low), low, np.minimum(high, 0))
    return first, np.where(np.isfinite(high), high, np.maximum(first, 0) + np.isfinite(low))


def _ladders(problem: Problem, rest: np.ndarray) -> Iterator[np.ndarray]:
    """Departures from rest, large to small, to either side: of all controls together, and of each alone."""
    free = problem.low < problem.high
    alone = np.eye(free.size, dtype=bool)[free] if 1 < free.sum() <= _MOST_ALONE else ()
    for end in (problem.high, problem.low):
        room = end - rest
        sizes = np.where(
            np.isfinite(room), np.outer(_LEVELS, room), np.outer(_UNBOUNDED_LEVELS, np.sign(room))
        )
        yield from (sizes * chosen for chosen in (free, *alone) if (sizes * chosen).any())


def best_pulses(problem: Problem, mesh: np.ndarray) -> list[Trial]:
    """The best pulses that beat both a smaller and a larger one, each over its own part of the horizon.

    Where a state must be carried past a threshold, a small push only costs, and a large one is wasteful.
    """
    rest = np.zeros(problem.low.size).clip(problem.low, problem.high)
    when = (mesh[:-1] + mesh[1:])[:, None] / (2 * mesh[-1])
    found = []
    for start, end in _WINDOWS:
        during, dips = (start <= when) & (when <= end), []
        for ladder in _ladders(problem, rest):
            trials = [problem.trial(mesh, rest + during * push) for push in ladder]
            losses = [np.inf, *(trial.loss for trial in trials)]
            dips += [x for k, x in enumerate(trials[:-1]) if losses[k] > x.loss < losses[k + 2]]
        found += sorted(dips, key=lambda x: x.loss)[:1]
    return sorted(found, key=lambda x: x.loss)[:_KEPT]


def crept(trial: Trial) -> Trial:
    """Downhill in short steps. A full one can lower the loss by leaving for a shallower valley."""
    reach = 0.1 * np.ptp(np.append(trial.u, 0))
    for _ in range(_CREEPS):
        pull = trial.proposal[0] - trial.u
        if not 0 < abs(pull).max() < np.inf:
            break
        guess = trial.moved(trial.u + pull * min(1, reach / abs(pull).max()))
        trial, reach = (guess, reach) if guess.loss < trial.loss else (trial, reach / 2)
    return trial
