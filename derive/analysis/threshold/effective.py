"""The effective reproduction number R(t) along a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from derive.algebra.floating import Floating
from derive.algebra.monomials import Expander
from derive.analysis.system import System
from derive.analysis.threshold.new_infections import new_infections_of
from derive.model.flows.network import entries_and_exits


def effective_reproduction(
    system: System, infected: Sequence[sp.Symbol], t: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The spectral radius of F V^-1 with the rates per infected individual as they stand at each time."""
    system.require_values()
    model, order, expand = system.model, len(infected), Expander(system.rates, system.space)
    states = np.where(np.isin(model.states, infected) & (y <= 0), 1e-9, y)

    def per_head(rates: Mapping[sp.Symbol, sp.Expr], are_losses: bool) -> np.ndarray:
        found: dict[tuple[int, int], sp.Expr] = {}
        for i, x in enumerate(infected):
            for route in entries_and_exits(rates[x], expand, system.space):
                if drivers := [z for z in system.flows.drivers(route) if z in infected]:
                    is_gain = route.source is None
                    z = x if x in drivers and is_gain and are_losses else drivers[-1]
                    term = (1 if is_gain else -1) * route.rate / z
                    found[i, infected.index(z)] = found.get((i, infected.index(z)), 0) + term
        return Floating((order, order), found, [model.time, *model.states], system.space.nominal)(
            t, *states.T
        )

    new = new_infections_of(system, infected)
    F, V = per_head(new, False), per_head({x: new[x] - system.rates[x] for x in infected}, True)
    usable = np.isfinite(F + V).all(axis=(1, 2))
    usable[usable] = np.linalg.eigvals(V[usable]).real.min(axis=1) > 0
    found = np.full(len(t), np.nan)
    found[usable] = abs(np.linalg.eigvals(np.linalg.solve(V[usable], F[usable]))).max(axis=1)
    return found
