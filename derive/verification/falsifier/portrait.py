"""The equilibria at one set of values, and their stability, at 50 digits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, Undefined, mp
from derive.algebra.linear import blocks
from derive.algebra.zero import negligible
from derive.analysis.dynamics.forces_of_infection import Forces
from derive.verification.context import is_met
from derive.verification.falsifier.equilibria import Equilibria

_STARTS = 180
_MOST_POINTS = 8
_LARGEST_PRECISE = 16


def precise_eigenvalues(matrix: np.ndarray) -> list[Any]:
    """Block by block. A real part that is within rounding of 0 is made 0."""
    found = []
    for rows in blocks(len(matrix), {index: x for index, x in np.ndenumerate(matrix) if x != 0}):
        block = matrix[np.ix_(rows, rows)]
        if len(rows) == 1:
            values, noise = [block[0, 0]], 1e-30
        elif len(rows) <= _LARGEST_PRECISE:
            values, noise = mp.eig(mp.matrix(block.tolist()), right=False), 1e-22
        else:
            values, noise = list(map(mp.mpc, np.linalg.eigvals(block.astype(float)))), 1e-9
        size = abs(matrix.diagonal()).max() if len(rows) == 1 else max(map(abs, values))
        found += [mp.mpc(mp.chop(mp.re(z), noise * size), mp.chop(mp.im(z), noise * size)) for z in values]
    return found


@dataclass(frozen=True)
class Rest:
    """An equilibrium. `there` has its states and the parameters."""

    there: Evaluator
    x: np.ndarray
    slopes: np.ndarray
    is_endemic: bool

    @cached_property
    def eigenvalues(self) -> list[Any]:
        return precise_eigenvalues(self.slopes)

    @property
    def growth(self) -> float:
        return float(max(z.real for z in self.eigenvalues))

    @property
    def is_positive(self) -> bool:
        return bool(self.x.all())


class Portrait:
    def __init__(
        self,
        equilibria: Equilibria,
        symbols: Sequence[sp.Symbol],
        region: Sequence[sp.Basic],
        here: Evaluator,
    ) -> None:
        self.equilibria, self._reduced, self._region, self.here = equilibria, equilibria.reduced, region, here
        self.point = np.array([[here.real(x) for x in symbols]])

    def at(self, state: Iterable[Any]) -> Evaluator:
        there = self.here.moved(dict(zip(self._reduced.states, state, strict=True)))
        return there.moved({x: there(formula) for x, formula in self._reduced.eliminated.items()})

    def _rest(self, there: Evaluator) -> Rest:
        states = self._reduced.states
        slopes = np.full((len(states), len(states)), mp.zero)
        for index, slope in self._reduced.jacobian.items():
            slopes[index] = mp.zero if negligible(slope, there) else there(slope)
        x = np.array([there.real(y) for y in states])
        return Rest(there, x, slopes, bool(x[self.equilibria.sick].any()))

    def admits(self, start: np.ndarray) -> bool:
        return all(is_met(x, self.at(start)) for x in self._region)

    def is_within(self, rest: Rest) -> bool:
        return all(is_met(x, rest.there) for x in self._region)

    @cached_property
    def dfe(self) -> Rest:
        return self._rest(self.at(self.here(self._reduced.analysis.dfe[x]) for x in self._reduced.states))

    @property
    def dfe_if_within(self) -> list[Rest]:
        return [self.dfe] if self._reduced.dfe and self.is_within(self.dfe) else []

    def refined(self, start: np.ndarray) -> Rest | None:
        """The equilibrium beside this state, with the same states at zero. It may be one of a continuum."""
        rates, live = list(self._reduced.rates.values()), start != 0
        x = start * mp.one
        try:
            for _ in range(12):
                there = self.at(x)
                if all(negligible(rate, there, 1e-42) for rate in rates):
                    return self._rest(there) if np.allclose(x.astype(float), start, 1e-3, 0) else None
                slopes = (self.equilibria.slopes(np.hstack([x.astype(float)[None], self.point]))[0] * start)[
                    :, live
                ]
                sizes = abs(slopes).max(axis=1, initial=1e-300)
                misses = np.array([there.real(rate) for rate in rates])
                x[live] -= start[live] * np.linalg.lstsq(slopes / sizes[:, None], misses / sizes, 1e-13)[0]
        except (Undefined, np.linalg.LinAlgError):
            pass
        return None

    def _added(self, known: list[Rest], starts: Sequence[np.ndarray]) -> list[Rest]:
        """Floating point can miss one equilibrium by enough to find it twice, so they are compared once refined."""
        found, dfe = list(known), self.dfe_if_within
        for rest in filter(None, map(self.refined, starts)):
            if not any(np.allclose(rest.x, x.x, 1e-9, 0) for x in [*found, *dfe]) and self.is_within(rest):
                found.append(rest)
        return found

    @cached_property
    def _searched(self) -> list[Rest]:
        rests = self.equilibria.search(np.random.default_rng(0), self.point, _STARTS)
        endemic, free = (rests.x[x] for x in (rests.endemic, rests.found & ~rests.endemic))
        endemic = sorted(endemic, key=lambda x: -np.count_nonzero(x))
        return self._added([], [*endemic[:_MOST_POINTS], *free[:_MOST_POINTS]])

    @property
    def disease_free(self) -> list[Rest]:
        """Those other than the DFE."""
        return [x for x in self._searched if not x.is_endemic]

    @property
    def endemic(self) -> list[Rest]:
        """Those that Newton's method finds."""
        return [x for x in self._searched if x.is_endemic]

    def _by_elimination(self) -> list[np.ndarray]:
        reduced, here = self._reduced, self.here
        forces = Forces(reduced)
        if not all(reduced.system.space.domain(x).low >= 0 for x in forces.states):
            raise GaveUp("a state may be negative")
        exact = {
            x: v if isinstance(v, sp.Rational) else sp.Rational(str(here(x))) for x, v in here.point.items()
        }
        elimination = forces.elimination(exact)
        if any(len(chain) != len(elimination.unknowns) for chain in elimination.chains):
            raise GaveUp("the equilibria may not be isolated")
        found = []
        for point in (x for chain in elimination.chains for x in elimination.solutions(chain, here)):
            there = self.at(point[x] for x in reduced.states)
            with suppress(Undefined):  # a root of the chain need not be one of the equations
                if all(negligible(rate, there, 1e-15) for rate in reduced.rates.values()):
                    found.append(np.array([there.real(x) for x in reduced.states]))
        # On a threshold, the rounding of the values leaves a trace of what should be 0.
        found = [np.where(abs(x) > 1e-25 * self.equilibria.sizes(self.point)[0], x, 0) for x in found]
        return [x for x in found if x[self.equilibria.sick].any() and self.admits(x)]

    @cached_property
    def census(self) -> tuple[list[Rest], bool]:
        """The endemic points, with those that exact elimination adds; and whether that shows them to be all."""
        try:
            points = within(self._reduced.system.seconds, self._by_elimination)
        except (GaveUp, Undefined):
            return self.endemic, False
        found = self._added(self.endemic, points)
        alike = np.array([[np.allclose(x, rest.x, 1e-9, 0) for x in points] for rest in found], bool)
        alike = alike.reshape(len(found), len(points))
        return found, bool(alike.any(axis=0).all() and alike.any(axis=1).all())

    def coefficient_a(self) -> Any:
        """Castillo-Chavez and Song's, where R0 = 1. None unless 0 is a simple eigenvalue and the others are stable."""
        dfe, sick = self.dfe, np.flatnonzero(self.equilibria.sick)
        well = np.flatnonzero(~self.equilibria.sick)
        if [z.real >= 0 for z in dfe.eigenvalues].count(True) != 1 or dfe.growth != 0:
            return None
        w, v = np.full((2, len(dfe.x)), mp.zero)
        block = mp.matrix(dfe.slopes[np.ix_(sick, sick)].tolist())
        shifted = 1e-28 * (mp.mnorm(block) or 1) * mp.eye(sick.size) - block
        for vector, matrix in ((w, shifted), (v, shifted.T)):
            found = mp.lu_solve(matrix, mp.ones(sick.size, 1))
            vector[sick] = [mp.chop(x / max(found), 1e-20) for x in found]
        if well.size:
            resting = mp.matrix(dfe.slopes[np.ix_(well, well)].tolist())
            w[well] = list(mp.lu_solve(resting, mp.matrix(list(-dfe.slopes[well] @ w))))
        terms = [v[i] * w[j] * w[k] * dfe.there(x) for (i, j, k), x in self.equilibria.bends.items()]
        return mp.fsum(terms) if abs(mp.fsum(terms)) > 1e-15 * sum(map(abs, terms)) else None
