"""Thresholds when the rates vary in time: over one period (Wang and Zhao 2008), and along a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.calculus import derivative, jacobian_entries
from derive.algebra.evaluate import defined, spectral_radius
from derive.algebra.floating import Floating
from derive.algebra.switch_times import find_stops, just_inside
from derive.algebra.trees import nodes, symbols_in
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.flows import Flows
from derive.analysis.system import AtPoint
from derive.analysis.threshold.new_infections import new_infections_of
from derive.errors import DeriveError
from derive.inner import inner
from derive.model.switches import switching_functions

_GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MOST_NUMBERS = 4e6


@dataclass(frozen=True)
class Periodic:
    """`r0` is the threshold: the infection grows over a period, by `multiplier`, exactly when it is above 1.

    `averaged_r0` is the spectral radius for the time averages of F and V, which is no threshold in general.
    """

    period: float
    r0: float
    averaged_r0: float
    multiplier: float


def _require_values(reduced: ReducedSystem) -> None:
    system = inner(reduced.analysis).system
    if lacking := system.lacking(system.rates.values()):
        raise inner(reduced.model).missing_value(lacking)


def period_of_rates(reduced: ReducedSystem) -> float | None:
    """The least common period of the waves and saw teeth in the rates, if the rates do repeat with it."""
    system, t = inner(reduced.analysis).system, reduced.model.time
    here, periods = system.space.nominal, []
    for node in nodes(*system.rates.values()):
        lengths = {sp.sin: 2 * sp.pi, sp.cos: 2 * sp.pi, sp.tan: sp.pi, sp.floor: 1, sp.ceiling: 1}
        length = node.args[1] if isinstance(node, sp.Mod) else lengths.get(node.func)
        if length is not None and (pace := derivative(node.args[0], t)) != 0 and t not in symbols_in(pace):
            periods += [abs(x) for x in defined(here, [length / pace]) or ()]
    if not periods:
        return None
    ratios = [Fraction(x / periods[0]).limit_denominator(400) for x in periods]
    period = (
        periods[0] * math.lcm(*(x.numerator for x in ratios)) / math.gcd(*(x.denominator for x in ratios))
    )
    rates = Floating.vector(list(system.rates.values()), [t], here)
    stops = _stops(reduced, 50 * period) if period <= 400 * max(periods) else np.zeros(1)
    times = np.concatenate([stops[:-1] + share * np.diff(stops) for share in (0.137, 0.61)])
    repeats = times.size and np.allclose(
        rates(times), rates(times % period), rtol=1e-7, atol=1e-9 * abs(rates(times)).max()
    )
    return period if repeats else None


def _stops(reduced: ReducedSystem, end: float) -> np.ndarray:
    model = reduced.model
    switching = switching_functions(model, list(model.equations.values()))
    levels = Floating.vector(
        [g for g, _ in switching], [model.time], inner(reduced.analysis).system.space.nominal
    )
    return find_stops(lambda t: levels(t).T, [whole for _, whole in switching], end)


def _disease_free_cycle(
    reduced: ReducedSystem, stops: np.ndarray
) -> tuple[list[sp.Symbol], Callable[[np.ndarray], np.ndarray]]:
    """The uninfected states over one period, by Newton's method on the map from its start to its end."""
    from scipy.integrate import solve_ivp

    dfe, t = inner(reduced.analysis).disease_free, reduced.model.time
    here, states = dfe.system.space.nominal, list(dfe.dynamics)
    y = np.array([here.real(dfe.values[x]) for x in states])
    if t not in symbols_in(*dfe.values.values()):
        return states, lambda times: np.tile(y, (*times.shape, 1))
    rates = Floating.vector(list(dfe.dynamics.values()), [t, *states], here)
    size = abs(y) + 1e-3 * abs(y).max()

    def legs(start: np.ndarray) -> list[object]:
        found = []
        for a, b in pairwise(stops):
            first, last = just_inside(a, b)
            run = solve_ivp(
                lambda time, z: rates(min(max(time, first), last), *z),  # noqa: B023
                (a, b), start, method="LSODA", rtol=1e-10, atol=1e-13 * size, dense_output=True,
            )  # fmt: skip
            found.append(run.sol)
            start = run.y[:, -1]
        return found

    def end_of(start: np.ndarray) -> np.ndarray:
        return np.asarray(legs(start)[-1](stops[-1]))  # type: ignore[operator]

    def cycle(pieces: list[Any], times: np.ndarray) -> np.ndarray:
        which, out = np.searchsorted(stops, times) - 1, np.empty((*times.shape, len(states)))
        for k in np.unique(which):
            out[which == k] = pieces[k](times[which == k]).T
        return out

    for _ in range(3):
        y = end_of(y)
    for _ in range(15):
        end = end_of(y)
        if (abs(end - y) <= 1e-8 * size).all() and (y >= -1e-8 * size).all():
            return states, partial(cycle, legs(y))
        monodromy = np.column_stack([(end_of(y + h) - end) / h.sum() for h in np.diag(1e-5 * size)])
        y = np.maximum(y + np.linalg.lstsq(np.eye(y.size) - monodromy, end - y)[0], y / 10)
    raise dfe.system.error(
        "E202", "without disease the model settles on no cycle of the rates' period", "Simulate it instead."
    )


def _log_multiplier(generators: np.ndarray, h: np.ndarray) -> float:
    """Of x' = A(t) x over the period, from A at two Gauss points in each step (Magnus, order 4)."""
    from scipy.linalg import expm

    first, second = (h[:, None, None] * generators[:, k] for k in (0, 1))
    with np.errstate(all="ignore"):
        maps, total = expm((first + second) / 2 + np.sqrt(3) / 12 * (second @ first - first @ second)), 0.0
        while True:
            sizes = abs(maps).max(axis=(1, 2))
            maps, total = maps / sizes[:, None, None], total + np.log(sizes).sum()
            if len(maps) == 1 or not np.isfinite(total):
                return (
                    float(total + np.log(spectral_radius(maps[0]) or 1e-300))
                    if np.isfinite(total)
                    else float(np.sign(np.nan_to_num(total, nan=1)) * 1e300)
                )
            maps = np.concatenate([maps[1::2] @ maps[:-1:2], maps[len(maps) // 2 * 2 :]])


def find_periodic(reduced: ReducedSystem) -> Periodic:
    from scipy.optimize import brentq

    _require_values(reduced)
    period, t = period_of_rates(reduced), reduced.model.time
    if period is None:
        remedy = "Give --time for R0 with the rates frozen then, or simulate with --reproduction for R(t)."
        raise DeriveError("E220", f"the rates of {reduced.model.name} are not periodic", remedy)
    dfe, split = inner(reduced.analysis).disease_free, inner(reduced.analysis).split
    stops, order = _stops(reduced, period), len(dfe.infected)
    states, cycle = _disease_free_cycle(reduced, stops)
    healthy, space = AtPoint(dict.fromkeys(dfe.infected, sp.S.Zero), dfe.system.space), dfe.system.space
    new, moving = (
        Floating(
            (order, order),
            {k: healthy(x) for k, x in jacobian_entries(part.values(), dfe.infected).items()},
            [t, *states],
            space.nominal,
        )
        for part in (split.new_infections, split.transitions)
    )
    steps, before = 128, None
    while steps * order**2 < _MOST_NUMBERS or before is None:
        counts = np.ceil(np.diff(stops) / period * steps).astype(int)
        mesh = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), stops)
        h = np.diff(mesh)
        times = mesh[:-1, None] + h[:, None] * _GAUSS
        F, V = (matrix(times, *np.moveaxis(cycle(times), -1, 0)) for matrix in (new, moving))
        if not ((-1e-12 * abs(F).max() <= F).all() and np.isfinite(V).all() and _log_multiplier(-V, h) < 0):
            message = (
                "at some time of the period new infections are negative, or the infected grow without them"
            )
            raise dfe.system.error("E213", message, "Check that no seasonal swing is above 1.")
        mean_new, mean_moving = (np.einsum("k,kij->ij", h, matrix.mean(axis=1)) for matrix in (F, V))
        averaged = spectral_radius(np.linalg.solve(mean_moving, mean_new))

        def growth(log_r0: float) -> float:
            return _log_multiplier(F * np.exp(-log_r0) - V, h)  # noqa: B023

        low = high = math.log(before or averaged or 1)
        for reach in 10.0 ** np.arange(-3, 2):
            low, high = low - reach * (growth(low) <= 0), high + reach * (growth(high) >= 0)
        r0 = math.exp(brentq(growth, low, high, xtol=1e-11)) if growth(low) > 0 > growth(high) else 0.0
        if before is not None and abs(r0 - before) <= 1e-7 * r0:
            return Periodic(period, r0, averaged, math.exp(min(growth(0), 700)))
        steps, before = 4 * steps, r0
    raise DeriveError(
        "E503",
        "the periodic threshold does not settle as the time steps shrink",
        "Simulate the model instead.",
    )


def effective_reproduction(reduced: ReducedSystem, t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The spectral radius of F V^-1 with the rates per infected individual as they stand at each time."""
    _require_values(reduced)
    model, system, infected = reduced.model, inner(reduced.analysis).system, reduced.analysis.infected
    new, order = new_infections_of(system, infected), len(infected)

    def per_head(rates: Mapping[sp.Symbol, sp.Expr]) -> np.ndarray:
        flows = Flows({x: rates.get(x, sp.S.Zero) for x in model.states}, system.space)
        found: dict[tuple[int, int], sp.Expr] = {}
        for i, x in enumerate(infected):
            for term in flows.terms[x]:
                if drivers := [z for z in flows.drivers(term) if z in infected]:
                    z = x if x in drivers and term.sign > 0 and rates is not new else drivers[-1]
                    found[i, infected.index(z)] = found.get((i, infected.index(z)), 0) + term.expr / z
        states = np.where(np.isin(model.states, infected) & (y <= 0), 1e-9, y)
        return Floating((order, order), found, [model.time, *model.states], system.space.nominal)(
            t, *states.T
        )

    F, V = per_head(new), per_head({x: new[x] - system.rates[x] for x in infected})
    usable = np.isfinite(F + V).all(axis=(1, 2))
    usable[usable] = np.linalg.eigvals(V[usable]).real.min(axis=1) > 0
    found = np.full(len(t), np.nan)
    found[usable] = abs(np.linalg.eigvals(np.linalg.solve(V[usable], F[usable]))).max(axis=1)
    return found
