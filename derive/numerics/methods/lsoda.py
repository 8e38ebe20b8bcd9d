"""scipy's LSODA on the numpy kernel, for runs that compile nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA

from derive.numerics.stepping import work_array as at

Routine = Callable[[float, np.ndarray, np.ndarray], np.ndarray]

TERMS = 13  # its order is at most 12
_SHARES = (1 - np.cos(np.linspace(0, np.pi, TERMS)[1:])) / 2
_POWERS = _SHARES[:, None] ** np.arange(1, TERMS)


class Lsoda:
    """It chooses its own steps, and so starts afresh on each leg."""

    def __init__(self, rates: Routine, jacobian: Routine, states: int, parameters: int) -> None:
        self._rates, self._jacobian, self._n, self._parameters = rates, jacobian, states, parameters

    def _blocks(self, work: np.ndarray) -> np.ndarray:
        return work[at.HEADER : at.HEADER + at.BLOCKS * self._n, 0].reshape(at.BLOCKS, self._n)

    def _start(self, work: np.ndarray) -> LSODA:
        t, earliest, latest, end, rtol = work[[at.TIME, at.EARLIEST, at.LATEST, at.END, at.RTOL], 0].tolist()
        blocks, p = self._blocks(work), work[at.HEADER + at.BLOCKS * self._n :, 0][: self._parameters]

        def jacobian(time: float, y: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self._jacobian(min(max(time, earliest), latest), y, p), posinf=0, neginf=0)

        def rates(time: float, y: np.ndarray) -> np.ndarray:
            return self._rates(min(max(time, earliest), latest), y, p)

        return LSODA(
            rates, t, blocks[at.OLD].copy(), end, rtol=rtol, atol=blocks[at.ATOL].copy(), jac=jacobian
        )

    def attempt(self, work: np.ndarray, _: np.ndarray) -> None:
        if work[at.FRESH, 0]:
            self._solver, work[at.FRESH, 0] = self._start(work), 0
        solver = self._solver
        solver.step()
        step = solver.t - work[at.TIME, 0]
        if solver.status == "failed" or not (np.isfinite(solver.y).all() and step > 0):
            work[at.ERROR, 0], work[at.GROWTH, 0] = np.inf, 0
        else:
            work[at.ERROR, 0], work[at.GROWTH, 0], work[at.STEP, 0] = 0, np.inf, step
            self._blocks(work)[at.NEW] = solver.y

    def prepare(self, work: np.ndarray, _: np.ndarray) -> None:
        if work[at.ERROR, 0] == 0:
            blocks = self._blocks(work)
            y = self._solver.dense_output()(work[at.TIME, 0] + work[at.STEP, 0] * np.append(0, _SHARES)).T
            blocks[at.SERIES : TERMS] = np.linalg.solve(_POWERS, y[1:] - y[0])
