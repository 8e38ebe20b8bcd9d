"""Counter-examples that only a run shows: a lasting cycle, extinction, growth without bound, a negative state.

An ensemble finds the suspects. Each is then run again by another integrator, at a tight tolerance.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.evaluate import Evaluator
from derive.algebra.floating import Floating
from derive.analysis.system import System
from derive.errors import DeriveError, DeriveWarning
from derive.silence import silenced
from derive.verification.falsifier.attack import Example, witness_of
from derive.verification.falsifier.portrait import Portrait

_MEMBERS = 24
_MOST_PERIODS = 300
_MOST_CALLS = 40_000
_HUGE = 1e15  # times the largest size that the start or a ratio of two rates suggests


class _TooLong(Exception):
    pass


def _rerun(
    rates: Mapping[sp.Symbol, sp.Expr],
    here: Evaluator,
    time: sp.Symbol,
    start: np.ndarray,
    until: float,
    events: Sequence[Callable[[float, np.ndarray], float]] = (),
    floor: float = 1e-200,
) -> Any:
    """scipy's result; or None if it takes too many steps."""
    from scipy.integrate import solve_ivp

    variables, calls = [time, *rates], 0
    flow = Floating.vector(list(rates.values()), variables, here)
    slopes = Floating((len(rates),) * 2, jacobian_entries(rates.values(), variables[1:]), variables, here)

    def counted(t: float, y: np.ndarray) -> np.ndarray:
        nonlocal calls
        if (calls := calls + 1) > _MOST_CALLS:
            raise _TooLong
        return flow(t, *y)

    try:
        with silenced():
            options = {
                "rtol": 1e-11,
                "atol": floor,
                "jac": lambda t, y: slopes(t, *y),
                "events": events or None,
            }
            return solve_ivp(counted, (0, until), start, "LSODA", **options)
    except (_TooLong, ValueError):
        return None


def _stop_at(level: Callable[[np.ndarray], float]) -> Callable[[float, np.ndarray], float]:
    def event(_: float, y: np.ndarray) -> float:
        return level(y)

    event.terminal = True  # type: ignore[attr-defined]
    return event


def _ensemble(portrait: Portrait, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs from many positive starts that meet the assumptions: the starts, and the states by member and time."""
    from derive.numerics.ensemble.runs import ensemble

    equilibria, reduced = portrait.equilibria, portrait.equilibria.reduced
    starts = equilibria.starts(np.random.default_rng(0), portrait.point, 3 * _MEMBERS)[0]
    starts = np.array([x for x in starts if x.all() and portrait.admits(x)][:_MEMBERS])
    if not len(starts):
        return starts, np.empty((0, times.size, len(reduced.states)))
    model, here = reduced.model, portrait.here
    values: dict[sp.Symbol, Any] = {x: here.real(x) for x in here.point if x in model.details}
    values |= dict.fromkeys(reduced.counters, 0.0) | dict(zip(reduced.states, starts.T, strict=True))
    values |= {
        x: Floating.vector([f], reduced.states, here)(*starts.T)[:, 0] for x, f in reduced.eliminated.items()
    }
    try:
        with silenced(DeriveWarning):
            found = ensemble(model, values, times, workers=1)
    except DeriveError:  # the ensembles do not run every model
        return starts[:0], np.empty((0, times.size, len(reduced.states)))
    return starts, found.y[..., [model.states.index(x) for x in reduced.states]]


def _from(portrait: Portrait, start: np.ndarray, reason: str) -> Example:
    return Example(False, reason, witness_of(portrait.at(start)))


def cycle(portrait: Portrait) -> Example | None:
    """A periodic orbit beside an endemic point that is stable, as a subcritical Hopf bifurcation leaves."""
    reduced = portrait.equilibria.reduced
    rest = next((x for x in portrait.endemic or portrait.census[0] if x.growth < 0 and x.is_positive), None)
    waves = [z for z in rest.eigenvalues if z.imag > -3 * z.real] if rest else []
    if rest is None or not waves:
        return None
    wave = max(waves, key=lambda z: z.real)
    period, damping = float(2 * np.pi / wave.imag), float(-wave.real)
    until = min(40 / damping, _MOST_PERIODS * period)
    times = np.concatenate([np.linspace(0.5, 0.55, 200), np.linspace(0.95, 1, 200)]) * until
    _, y = _ensemble(portrait, times)
    column = int(np.flatnonzero(portrait.equilibria.sick)[0])
    swing = np.ptp(y[..., column].reshape(len(y), 2, -1), axis=2) / rest.x[column]

    def section(_: float, x: np.ndarray) -> float:
        return float(x[column] - rest.x[column])

    section.direction = 1  # type: ignore[attr-defined]
    for end in y[(swing[:, 1] > 0.01) & (swing[:, 1] > 0.95 * swing[:, 0]), -1][:2]:
        run = _rerun(reduced.rates, portrait.here, reduced.model.time, end, 40 * period, [section])
        if run is None or len(run.t_events[0]) < 3 or (returns := run.y_events[0][-2:]).min() <= 0:
            continue
        size, drift = (abs(np.log(returns[-1] / other)).max() for other in (rest.x, returns[0]))
        if size > 1e-3 and drift < 1e-4 * size * min(damping * period, 0.01) and portrait.admits(returns[-1]):
            lap = np.diff(run.t_events[0][-2:])[0]
            return _from(
                portrait, returns[-1], f"a run is back at its start after {lap:.5g}, and so cycles for ever"
            )
    return None


def _slowest(here: Evaluator) -> float:
    """A rate below any that the values suggest."""
    sizes = [abs(here.real(x)) for x in here.point]
    return min(filter(None, sizes), default=1.0) / max(1.0, *sizes)


def extinction(portrait: Portrait) -> Example | None:
    """Infection that fades from a positive start, where there is no endemic point that it could be circling."""
    reduced, sick = portrait.equilibria.reduced, portrait.equilibria.sick
    if portrait.endemic or portrait.census != ([], True):
        return None
    until = 1e4 / _slowest(portrait.here)
    starts = portrait.equilibria.starts(np.random.default_rng(0), portrait.point, 12)[0]
    gone = _stop_at(lambda y: y[sick].sum() - 1e-50 * starts.max())
    for start in [x for x in starts if x.all() and portrait.admits(x)][:2]:
        run = _rerun(reduced.rates, portrait.here, reduced.model.time, start, until, [gone])
        if run is not None and run.status == 1:
            return _from(
                portrait,
                start,
                "there is no endemic equilibrium, and in a run the infected fall by over 40 orders of magnitude",
            )
    return None


def without_bound(system: System, here: Evaluator, watched: Sequence[sp.Symbol]) -> Example | None:
    """From the states in `here`."""
    states, slowest = list(system.rates), _slowest(here)
    start, rows = np.array([here.real(x) for x in states]), [states.index(x) for x in watched]
    level = _HUGE * max(abs(start).max(), 1) / slowest**2
    escape = _stop_at(lambda y: abs(y[rows]).max() - level)
    run = _rerun(
        system.rates,
        here,
        system.model.time,
        start,
        1e3 * level / slowest,
        [escape],
        1e-14 * abs(start).max(),
    )
    if run is None or run.status != 1 or run.y.min() < -1e-9 * level:
        return None
    state = watched[int(abs(run.y[rows, -1]).argmax())]
    return Example(False, f"in a run {state} passes {level:.0e}, and still grows", witness_of(here))


def turning_negative(system: System, here: Evaluator, watched: Sequence[sp.Symbol]) -> Example | None:
    """From the states in `here`."""
    states = list(system.rates)
    start, rows = np.array([here.real(x) for x in states]), [states.index(x) for x in watched]
    size = abs(start).max()
    below = _stop_at(lambda y: y[rows].min() + 1e-6 * size)
    for until in np.array([1e-2, 1, 1e2]) / _slowest(here) if size and rows else ():
        run = _rerun(system.rates, here, system.model.time, start, until, [below], 1e-14 * size)
        if run is not None and run.status == 1:
            state = watched[int(run.y[rows, -1].argmin())]
            return Example(False, f"in a run {state} turns negative by t = {run.t[-1]:.4g}", witness_of(here))
    return None
