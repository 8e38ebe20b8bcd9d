"""The cycle that the uninfected states follow when the rates repeat, by Newton's method on the map over one period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.calculus import jacobian_entries
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import defined, spectral_radius
from derive.algebra.floating import Floating
from derive.algebra.monodromy import gauss_mesh, monodromy
from derive.algebra.switch_times import just_inside
from derive.algebra.trees import symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.closed_populations import Undoing, infection_routes
from derive.analysis.threshold.disease_free import (
    DiseaseFree,
    equilibrium_without,
    fed_without_disease,
)
from derive.analysis.threshold.shares import in_shares
from derive.analysis.threshold.siphons import Siphons
from derive.errors import DeriveError
from derive.inner import inner

Curve = Callable[[np.ndarray], np.ndarray]

_SECONDS = 60
_NEUTRAL = 1e-6  # a multiplier this near to 1 belongs to a total that the start fixes


@dataclass(frozen=True)
class Orbit:
    """`at` gives the `states` along a last axis. `system` is in shares if the population grows."""

    system: System
    states: list[sp.Symbol]
    at: Curve


class _NoCycle(Exception):
    """The message says what happens instead."""


class _PeriodMap:
    def __init__(self, system: System, infected: tuple[sp.Symbol, ...], stops: np.ndarray) -> None:
        self._system, self._infected, self._stops = system, infected, stops
        healthy = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)
        self._resting = {x: healthy(rate) for x, rate in system.rates.items() if x not in infected}
        self.states = [x for x in self._resting if x not in system.flows.sinks]
        self._hosts = np.isin(self.states, [*infection_routes(system.flows, infected)])
        rates, here = [self._resting[x] for x in self.states], system.space.nominal
        variables = [system.model.time, *self.states]
        self._rates = Floating.vector(rates, variables, here)
        self._slopes = Floating((len(rates),) * 2, jacobian_entries(rates, self.states), variables, here)

    def start(self, frozen: DiseaseFree | None) -> np.ndarray:
        """The frozen DFE, or else the initial state with the epidemic undone; and a few of what could never appear."""
        system, undoing = self._system, Undoing(self._system, self._infected, self._resting)
        given = {x: system.written_out(value) for x, value in system.model.dfe.items()}
        hosts = [x for x in frozen.susceptible if x not in undoing.aftermath] if frozen else []
        is_populated = frozen and all(system.number(frozen.values[x]) for x in hosts)
        values = frozen.values if frozen and is_populated else undoing.start() | given
        if lacking := system.lacking(values[x] for x in self.states):
            raise inner(system.model).missing_value(lacking)
        y = np.array(
            defined(system.space.nominal, [values[x] for x in self.states]) or [1.0] * len(self.states)
        )
        y /= y.sum() if system.dilution and y.sum() else 1
        empty = (
            {x for x, value in zip(self.states, y, strict=True) if value == 0}
            - undoing.aftermath
            - given.keys()
        )
        absent = Siphons(system.flows, system.flows.routes, frozenset(self._infected)).largest(empty)
        entered = [x for x in absent if any(route.source is None for route in system.flows.into[x])]
        return np.where(np.isin(self.states, entered), 1e-3 * y.max() or 1.0, y)

    def _run(self, start: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, Curve]:
        from scipy.integrate import solve_ivp

        pieces = []
        for a, b in pairwise(self._stops):
            rates = partial(self._rates_within, *just_inside(a, b))
            run = solve_ivp(
                rates, (a, b), start, method="LSODA", rtol=1e-10, atol=1e-13 * size, dense_output=True
            )
            if not (run.success and np.isfinite(start := run.y[:, -1]).all()):
                raise _NoCycle("the run fails")
            pieces.append(run.sol)
        return start, partial(self._along, pieces)

    def _rates_within(self, first: float, last: float, time: float, y: np.ndarray) -> np.ndarray:
        return self._rates(min(max(time, first), last), *y)

    def _along(self, pieces: list[Curve], times: np.ndarray) -> np.ndarray:
        which, out = np.searchsorted(self._stops, times) - 1, np.empty((*times.shape, len(self.states)))
        for k in np.unique(which):
            out[which == k] = pieces[k](times[which == k]).T
        return out

    def _slope(self, curve: Curve, size: np.ndarray) -> np.ndarray:
        times, h = gauss_mesh(self._stops, 1024)
        matrix, scale = monodromy(np.nan_to_num(self._slopes(times, *np.moveaxis(curve(times), -1, 0))), h)
        return np.nan_to_num(matrix * np.exp(min(scale, 300)) * size / size[:, None])

    def cycle(self, start: np.ndarray) -> tuple[Curve, bool]:
        """The one that a run from here settles on, and whether it attracts."""
        scale, found = abs(start).max() or 1.0, None
        for periods in (2, 40):
            for _ in range(periods):
                before, start = start, self._run(start, abs(start) + 1e-3 * scale)[0]
                if abs(start).max() > 1e12 * scale:
                    raise _NoCycle("the population grows without bound")
            found = self._newton(start, scale) or found
            if found and found[1]:
                break
        if found:
            return found
        if self._hosts.any() and start[self._hosts].sum() > before[self._hosts].sum() > scale:
            raise _NoCycle("the population grows without bound")
        raise _NoCycle("the model settles on no cycle of the rates' period at which hosts are present")

    def _newton(self, y: np.ndarray, scale: float) -> tuple[Curve, bool] | None:
        for _ in range(15):
            size = abs(y) + 1e-3 * abs(y).max() + 1e-12 * scale
            end, curve = self._run(y, size)
            slope = self._slope(curve, size)
            # Steps stay in the range of this matrix, which leaves every conserved total as the start has it.
            u, lengths, _ = np.linalg.svd(gap := np.eye(y.size) - slope)
            free = u[:, lengths > _NEUTRAL]
            step = size * (free @ np.linalg.lstsq(gap @ free, (end - y) / size)[0])
            if (abs(end - y) <= 1e-8 * size).all() and (abs(step) <= 1e-6 * size).all():
                has_hosts = not self._hosts.any() or (y[self._hosts] > 1e-9 * scale).any()
                is_feasible = has_hosts and (y >= -1e-8 * size).all()
                curve = partial(_without_traces, curve, 1e-9 * scale)
                return (curve, spectral_radius(slope) < 1 + _NEUTRAL) if is_feasible else None
            y = np.maximum(y + step, y / 10)
        return None


def _without_traces(curve: Curve, least: float, times: np.ndarray) -> np.ndarray:
    """What Newton's method leaves of a population that dies out is none of it."""
    y = curve(times)
    return y * (abs(y).reshape(-1, y.shape[-1]).max(axis=0) > least)


def _frozen(system: System, infected: tuple[sp.Symbol, ...]) -> DiseaseFree | None:
    try:
        found = equilibrium_without(system.quiet(), infected)
    except DeriveError as error:
        if error.code in ("E204", "E205", "E206") and not _varies_at_rest(system, infected):
            raise
        return None
    return None if found.system.dilution else found


def _varies_at_rest(system: System, infected: tuple[sp.Symbol, ...]) -> bool:
    healthy = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)
    return system.model.time in symbols_in(*map(healthy, system.rates.values()))


def find_orbit(system: System, infected: tuple[sp.Symbol, ...], stops: np.ndarray) -> Orbit:
    frozen, here = _frozen(system, infected), system.space.nominal
    states = [x for x in system.rates if x not in infected and x not in system.flows.sinks]
    if frozen and not _varies_at_rest(system, infected):
        y = np.array([here.real(frozen.values[x]) for x in states])
        return Orbit(system, states, lambda times: np.tile(y, (*times.shape, 1)))
    if not states:
        return _checked(Orbit(system, states, lambda times: np.empty((*times.shape, 0))), infected, stops)
    try:
        return _checked(within(_SECONDS, lambda: _search(system, infected, stops, frozen)), infected, stops)
    except (_NoCycle, GaveUp) as reason:
        message = f"there is no periodic threshold: without disease {reason}"
        if isinstance(reason, GaveUp):
            message = f"the cycle that the model follows without disease was not found in {_SECONDS} seconds"
        raise system.error("E202", message, "Simulate the model with --reproduction for R(t).") from None


def _search(
    system: System, infected: tuple[sp.Symbol, ...], stops: np.ndarray, frozen: DiseaseFree | None
) -> Orbit:
    period_map = _PeriodMap(system, infected, stops)
    try:
        curve, attracts = period_map.cycle(period_map.start(frozen))
    except _NoCycle as reason:
        if "grows" not in str(reason) or (shares := in_shares(system, infected)) is None:
            raise
        system, period_map = shares, _PeriodMap(shares, infected, stops)
        curve, attracts = period_map.cycle(period_map.start(None))
        text = "Without disease the population grows, so the periodic threshold is that of its shares."
        system.notes.add("periodic", text, caution=True)
    if not attracts:
        text = (
            "The disease-free cycle is unstable even without disease, so the threshold holds only along it."
        )
        system.notes.add("periodic", text, caution=True)
    return Orbit(system, period_map.states, curve)


def _checked(orbit: Orbit, infected: tuple[sp.Symbol, ...], stops: np.ndarray) -> Orbit:
    """Nothing may feed an infected state along it, nor next to it."""
    system, times = orbit.system, gauss_mesh(stops, 256)[0].ravel()
    healthy, along = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space), orbit.at(times).T
    rates = [healthy(system.rates[x]) for x in infected]
    inflow = Floating.vector(rates, [system.model.time, *orbit.states], system.space.nominal)
    for x, values in zip(infected, inflow(times, *(abs(along) + 1e-3)).T, strict=True):
        if values.any():
            raise fed_without_disease(system, infected, x)
    return orbit
