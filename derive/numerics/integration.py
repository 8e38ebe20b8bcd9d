"""Takes a run from switch to switch, on the compiled integrators or on scipy's."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from types import ModuleType
from typing import Protocol

import numpy as np

from derive.algebra.switch_times import just_inside
from derive.model.events import SAME_TIME
from derive.numerics.integrator_interface import ARRIVED, FAILED, NEGATIVE_AT, PAUSED, VANISHING, Leg, watch
from derive.silence import silenced

_ROUND = 20_000  # steps between returns to Python, where Ctrl-C is heard
_MOST_STEPS_AHEAD = {"explicit": 2e6, "implicit": 2e7, "plain": 2e6}
_SLOW_ROUNDS = 3
_SAME_TIME = float(SAME_TIME)


def default_floor(rtol: float, start: np.ndarray) -> np.ndarray:
    """The absolute tolerance of a state that starts at zero: well below the smallest that does not."""
    return 1e-3 * rtol * np.where(start != 0, abs(start), 1).min(axis=-1, initial=1)


class Stuck(Exception):
    """The integrator cannot get past `time`: its steps vanish, or (`crawling`) it would need too many."""

    def __init__(self, time: float, y: np.ndarray, crawling: bool) -> None:
        super().__init__(time)
        self.time, self.y, self.crawling = time, y, crawling


class Runnable(Protocol):
    """A `Runtime`, or one member of an ensemble. `rhs` and `jacobian` are the addresses of compiled routines."""

    kernel: ModuleType
    p: np.ndarray
    start: np.ndarray
    reported_late: tuple[bool, ...]

    @property
    def rhs(self) -> int: ...

    @property
    def jacobian(self) -> int: ...

    def stops(self, end: float) -> np.ndarray: ...


@dataclass
class Integration:
    """With `follow_troughs`, a state that is positive keeps its relative accuracy however small it gets.

    Between outbreaks the infected can fall to 1e-100, and their depth there sets the time of the next one.
    """

    runtime: Runnable
    times: np.ndarray
    rtol: float
    atol: float
    compiled: bool
    follow_troughs: bool
    first_method: str = "explicit"
    watched: int = 0
    peaks: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    steps: int = 0
    methods: dict[str, None] = field(default_factory=dict)

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """The states at `times`, and for each state the time at which it turned negative, or -1."""
        y = self.runtime.start.copy()
        out = np.empty((self.times.size, y.size))
        record = np.array([abs(y), np.full(y.size, -1.0), np.zeros(y.size), y])
        noise = np.array([100 * self.atol, 100 * self.rtol])
        self._row = int(np.searchsorted(self.times, 0, side="right"))
        out[: self._row] = y
        stops, events = self.runtime.stops(self.times[-1]) if self.times[-1] else np.zeros(1), self._events()
        self._jump(0.0, events, y, out)
        for start, end in pairwise(sorted({*stops.tolist(), *events})):
            atol = np.where((y > 0) & self.follow_troughs, VANISHING, self.atol)
            leg = Leg(
                end,
                *just_inside(start, end),
                y,
                self.runtime.p,
                self.rtol,
                atol,
                self.times,
                out,
                noise,
                record,
                self.watched,
                self.peaks,
            )
            (self._compiled_leg if self.compiled else self._plain_leg)(leg, start)
            self._jump(end, events, y, out)
        return out, record[NEGATIVE_AT]

    def _events(self) -> dict[float, bool]:
        """Each distinct time within the run, and whether the old state is the one reported at it."""
        runtime, found = self.runtime, {}
        times = runtime.kernel.event_times(runtime.p).tolist() if runtime.reported_late else ()
        latest = -1.0
        for time, late in sorted(zip(times, runtime.reported_late, strict=True)):
            if 0 <= time <= self.times[-1] and time - latest > _SAME_TIME * time:
                found[time], latest = late, time
        return found

    def _jump(self, time: float, events: dict[float, bool], y: np.ndarray, out: np.ndarray) -> None:
        if time in events:
            own = y[: len(self.runtime.kernel.STATES)]  # an ensemble's integrals follow them
            own[:] = self.runtime.kernel.after_events(time, own, self.runtime.p)
            if not np.isfinite(y).all():
                raise Stuck(time, y, crawling=False)
            if not events[time]:
                out[abs(self.times - time) <= _SAME_TIME * time] = y

    def _compiled_leg(self, leg: Leg, t: float) -> None:
        from derive.numerics import dormand_prince

        method, h, slow_rounds = self.first_method, max((leg.end - t) * 1e-4, leg.end * 1e-12), 0
        while True:
            before = t
            if method == "explicit":
                self.methods["Dormand-Prince"] = None
                outcome, t, h, self._row, steps = dormand_prince.advance(
                    self.runtime.rhs, leg, t, h, self._row, _ROUND
                )
            else:
                from derive.numerics import radau

                self.methods["Radau"] = None
                routines = self.runtime.rhs, self.runtime.jacobian
                outcome, t, h, self._row, steps = radau.advance(*routines, leg, t, h, self._row, _ROUND)
            self.steps += steps
            if outcome == ARRIVED:
                return
            slow = _ROUND * (leg.end - t) > _MOST_STEPS_AHEAD[method] * (t - before)
            if method == "explicit" and (outcome != PAUSED or slow):
                method, h = "implicit", max(h, (leg.end - t) * 1e-9)
            elif method == "implicit":
                slow_rounds += slow
                if outcome == FAILED or slow_rounds == _SLOW_ROUNDS:
                    raise Stuck(t, leg.y, crawling=outcome != FAILED)

    def _plain_leg(self, leg: Leg, start: float) -> None:
        from scipy.integrate import LSODA

        kernel, t = self.runtime.kernel, start
        self.methods["LSODA"] = None

        def inside(time: float) -> float:
            return min(max(time, leg.earliest), leg.latest)

        solver = LSODA(
            lambda time, y: kernel.rhs(inside(time), y, leg.p),
            start,
            leg.y.copy(),
            leg.end,
            rtol=leg.rtol,
            atol=leg.atol,
            jac=lambda time, y: np.nan_to_num(kernel.jacobian(inside(time), y, leg.p), posinf=0, neginf=0),
        )
        checked = start
        with np.errstate(all="ignore"), silenced():  # failure is raised below
            while solver.status == "running":
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t == t:
                    raise Stuck(t, leg.y, crawling=False)
                t, leg.y[:] = solver.t, solver.y
                passed = int(np.searchsorted(leg.times, t, side="right"))
                if passed > self._row:
                    leg.out[self._row : passed] = solver.dense_output()(leg.times[self._row : passed]).T
                    self._row = passed
                watch(t, leg.y, leg.noise, leg.record)
                self.steps += 1
                if self.steps % _ROUND == 0:
                    if (
                        _ROUND * (leg.end - t) > _MOST_STEPS_AHEAD["plain"] * (t - checked)
                        and checked > start
                    ):
                        raise Stuck(t, leg.y, crawling=True)
                    checked = t
