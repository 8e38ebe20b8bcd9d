"""One share of an ensemble, as a thread or a worker on another machine runs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType, SimpleNamespace

import numpy as np

from derive.algebra.switch_times import find_stops, straight_stops
from derive.numerics.ensemble import lane_driver
from derive.numerics.ensemble import work_array as at
from derive.numerics.ensemble.program import Method, Sources
from derive.numerics.integration import Integration, Stuck, default_floor
from derive.numerics.machine_code import machine_code, plain_module
from derive.numerics.peaks import HEIGHT


@dataclass(frozen=True)
class Share:
    """Members by row. `failed_at` is NaN for one that did not fail, and `negative` is by member and state."""

    y: np.ndarray
    integrals: np.ndarray
    finals: np.ndarray
    peaks: np.ndarray
    negative: np.ndarray
    status: np.ndarray
    failed_at: np.ndarray
    steps: np.ndarray


@dataclass(frozen=True)
class Job:
    sources: Sources
    method: Method
    times: np.ndarray
    rtol: float
    atol: float | None
    trajectories: bool

    def __call__(
        self,
        count: int,
        values: Mapping[str, np.ndarray],
        out: np.ndarray | None = None,
        stop: np.ndarray | None = None,
    ) -> Share:
        """A thread passes `out` to have the states written in place, and sets `stop[0]` to call the work off."""
        kernel, stop = plain_module(self.sources.numpy), np.zeros(1) if stop is None else stop
        with np.errstate(all="ignore"):
            given = kernel.parameters(**dict.fromkeys(self.sources.valueless, np.nan) | dict(values))
            p = np.broadcast_to(
                given.reshape(len(kernel.PARAMETERS), -1 if given.size else 1), (len(given), count)
            )
            n, end = len(kernel.STATES), self.times[-1]
            start = np.zeros((count, n + self.sources.integrals))
            start[:, :n] = kernel.initial(p).T
            batch = lane_driver.Batch(
                np.array(p.T, order="C"),
                start,
                self._stops(kernel, p),
                np.full(count, self.atol) if self.atol else default_floor(self.rtol, start),
                self.atol is None,
                self.times,
                np.empty((count, self.times.size * self.trajectories, n)) if out is None else out,
                start.copy(),
                np.zeros_like(start),
                np.zeros((count, 2, self.sources.watched)),
                np.full(count, at.FAILED if end else at.DONE),
                np.zeros(count, np.int64),
            )
            batch.peaks[:, HEIGHT] = kernel.watched(0.0, start[:, :n].T, p).T
            failed_at = np.full(count, np.nan)
            if not (end or self.sources.reported_late):
                batch.out[:] = start[:, None, :n]
            elif not self.method.terms:
                self._one_by_one(batch, failed_at, stop)
            else:
                self._in_lanes(batch, stop)
            finals = kernel.finals(end, batch.final[:, :n].T, p).T
        negative = batch.lowest[:, :n] < -100 * batch.floor[:, None]
        return Share(
            batch.out, batch.final[:, n:], finals, batch.peaks, negative, batch.status, failed_at, batch.steps
        )

    def _stops(self, kernel: ModuleType, p: np.ndarray) -> np.ndarray:
        sources, end = self.sources, self.times[-1]
        if not sources.whole or not end:
            return np.array([[end]])
        switches, relevant = kernel.switches, p[list(sources.switch_parameters)]
        if (relevant == relevant[:, :1]).all():
            p = p[:, :1]
        if all(sources.straight):
            return straight_stops(switches(0.0, p), switches(end, p), sources.whole, end)
        found = [find_stops(lambda t, own=own: switches(t, own), sources.whole, end) for own in p.T]  # type: ignore[misc]
        return np.array([np.pad(x, (0, max(map(len, found)) - len(x)), "edge") for x in found])

    def _in_lanes(self, batch: lane_driver.Batch, stop: np.ndarray) -> None:
        address = machine_code(self.method.llvm)
        rows = (
            at.HEADER + at.BLOCKS * batch.start.shape[1] + batch.p.shape[1] + at.PROBES * self.sources.watched
        )
        rows += self.method.matrix_rows
        spare = np.zeros(rows * at.WIDTH + 8)
        work = spare[-spare.ctypes.data % 64 // 8 :][: rows * at.WIDTH].reshape(
            rows, at.WIDTH
        )  # on a cache line
        work[at.RTOL] = self.rtol
        addresses = tuple(map(address, ("attempt", "prepare", "commit", "interpolate", "watched_once")))
        lane_driver.integrate(
            addresses, batch, work, self.method.terms, self.method.alternating, 100 * self.rtol, stop
        )

    def _one_by_one(self, batch: lane_driver.Batch, failed_at: np.ndarray, stop: np.ndarray) -> None:
        address, times = machine_code(self.method.llvm), self.times if self.trajectories else self.times[-1:]
        member = SimpleNamespace(
            rhs=address("rhs"),
            jacobian=address("jacobian"),
            kernel=plain_module(self.sources.numpy),
            reported_late=self.sources.reported_late,
        )
        watched = address("watched") if self.sources.watched else 0
        for k in range(len(batch.start)):
            stops = np.unique(np.append(batch.stops[k % len(batch.stops)], 0))
            vars(member).update(start=batch.start[k], p=batch.p[k], stops=lambda _, stops=stops: stops)
            for follow_troughs in () if stop[0] else (True, False) if batch.follow_troughs else (False,):
                run = Integration(
                    member,
                    times,
                    self.rtol,
                    batch.floor[k],
                    True,
                    follow_troughs,
                    "implicit",
                    watched,
                    batch.peaks[k].copy(),
                )
                try:
                    y, negative_at = run.run()
                except Stuck as stuck:
                    failed_at[k] = stuck.time
                    continue
                batch.out[k] = y[: batch.out.shape[1], : batch.out.shape[2]]
                batch.final[k], batch.peaks[k], batch.lowest[k] = (
                    y[-1],
                    run.peaks,
                    np.where(negative_at >= 0, -np.inf, 0),
                )
                batch.status[k], batch.steps[k], failed_at[k] = at.DONE, run.steps, np.nan
                break
