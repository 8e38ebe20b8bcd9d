"""The threshold when the rates repeat in time (Wang and Zhao 2008), taken along the disease-free orbit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from derive.algebra.calculus import derivative, jacobian_entries
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import defined, spectral_radius
from derive.algebra.floating import Floating
from derive.algebra.functions import BY_KIND
from derive.algebra.monodromy import gauss_mesh, log_multiplier
from derive.algebra.switch_times import find_stops
from derive.algebra.trees import nodes, symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.closed_populations import infection_routes
from derive.analysis.threshold.disease_free_orbit import find_orbit
from derive.analysis.threshold.new_infections import new_infections_of
from derive.errors import DeriveError, listed
from derive.model.switches import switching_functions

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


def period_of_rates(system: System) -> float | None:
    """The least common period of the waves and saw teeth in the rates, if the rates do repeat with it."""
    t = system.model.time
    here, periods = system.space.nominal, []
    for node in nodes(*system.rates.values()):
        length = row.period(*node.args) if (row := BY_KIND.get(node.func)) and row.period else None
        if length is not None and (pace := derivative(node.args[0], t)) != 0 and t not in symbols_in(pace):
            periods += [abs(x) for x in defined(here, [length / pace]) or ()]
    if not periods:
        return None
    ratios = [Fraction(x / periods[0]).limit_denominator(400) for x in periods]
    period = (
        periods[0] * math.lcm(*(x.numerator for x in ratios)) / math.gcd(*(x.denominator for x in ratios))
    )
    rates = Floating.vector(list(system.rates.values()), [t], here)
    stops = _stops(system, 50 * period) if period <= 400 * max(periods) else np.zeros(1)
    times = np.concatenate([stops[:-1] + share * np.diff(stops) for share in (0.137, 0.61)])
    repeats = times.size and np.allclose(
        rates(times), rates(times % period), rtol=1e-7, atol=1e-9 * abs(rates(times)).max()
    )
    return period if repeats else None


def _stops(system: System, end: float) -> np.ndarray:
    model = system.model
    switching = switching_functions(model, list(model.equations.values()))
    levels = Floating.vector([g for g, _ in switching], [model.time], system.space.nominal)
    return find_stops(lambda t: levels(t).T, [whole for _, whole in switching], end)


def find_periodic(system: System, infected: tuple[sp.Symbol, ...]) -> Periodic:
    from scipy.optimize import brentq

    system.require_values()
    period, t, order = period_of_rates(system), system.model.time, len(infected)
    if period is None:
        remedy = "Give --time for R0 with the rates frozen then, or simulate with --reproduction for R(t)."
        raise system.error("E220", f"the rates of {system.model.name} are not periodic", remedy)
    stops = _stops(system, period)
    orbit = find_orbit(system, infected, stops)
    system, hosts = orbit.system, infection_routes(system.flows, infected)
    healthy, gains = (
        AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space),
        new_infections_of(system, infected),
    )
    new, moving = (
        Floating(
            (order, order),
            {k: healthy(x) for k, x in jacobian_entries(part, infected).items()},
            [t, *orbit.states],
            system.space.nominal,
        )
        for part in (gains.values(), [gain - system.rates[x] for x, gain in gains.items()])
    )
    steps, before = 128, None
    while steps * order**2 < _MOST_NUMBERS or before is None:
        times, h = gauss_mesh(stops, steps)
        along = orbit.at(times)
        F, V = (matrix(times, *np.moveaxis(along, -1, 0)) for matrix in (new, moving))
        if not ((-1e-12 * abs(F).max() <= F).all() and np.isfinite(V).all() and log_multiplier(-V, h) < 0):
            message = (
                "at some time of the period new infections are negative, or the infected grow without them"
            )
            raise system.error("E213", message, "Check that no seasonal swing is above 1.")
        mean_new, mean_moving = (np.einsum("k,kij->ij", h, matrix.mean(axis=1)) for matrix in (F, V))
        averaged = spectral_radius(np.linalg.solve(mean_moving, mean_new))

        absent = [x for k, x in enumerate(orbit.states) if x in hosts and not along[..., k].any()]
        if absent and not averaged:
            message = (
                f"there is no periodic threshold: without disease {listed(absent)} dies out over the seasons"
            )
            raise system.error("E203", message, "The model can still be simulated.", name=absent[0])

        def growth(log_r0: float) -> float:
            return log_multiplier(F * np.exp(-log_r0) - V, h)  # noqa: B023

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
