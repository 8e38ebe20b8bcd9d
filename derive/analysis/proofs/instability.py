"""The search for an unstable endemic equilibrium, and for the Hopf point on the way to it.

Parameters and equilibrium move together, on the surface where the rates vanish, so no equilibrium has to be solved
for. The search climbs the least damping of any eigenvalue, which leads it into narrow regions that sampling misses.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator
from derive.algebra.floating import Floating
from derive.analysis.proofs.examples import of_symbols, rounded, solved_for
from derive.analysis.proofs.positive_points import Terms, projected
from derive.checker.formulas import Table, put, require, symbols
from derive.checker.local import equilibrium
from derive.checker.matrices import Matrix
from derive.checker.polynomials import ZERO
from derive.checker.threshold import Threshold

_GENERATIONS, _POPULATION, _PARENTS = 24, 70, 10
_WIDEST = 9.0  # of any logarithm
_CLEARLY = 1e-3


class Instability:
    def __init__(self, threshold: Threshold) -> None:
        system = self._system = threshold.system
        self._side, (point, self._facts) = threshold.side, equilibrium(system, system.facts)
        jacobian = system.jacobian(system.rates, point)
        held = [x for matrix in (jacobian, threshold.linear) for row in matrix.values() for x in row.values()]
        ring = self._facts.ring(*held, *point.values())
        require(all(x.is_Symbol or x.is_Add for x in ring.variables), "the rates are rational")
        chart = self._facts.chart(ring)[0]
        self._variables, self._order = ring.variables, len(ring.generators)
        self._flipped = np.array([x.is_Add for x in ring.variables])
        self._names = [1 - x if x.is_Add else x for x in ring.variables]
        self._rows = [Terms(chart.row(k)) for k in range(chart.size) if chart.row(k) != 0]
        self._jacobian, self._linear = self._floating(jacobian), self._floating(threshold.linear)

    def _floating(self, matrix: Matrix) -> Floating:
        place = {x: k for k, x in enumerate(matrix)}
        entries = {(place[x], place[y]): entry for x, row in matrix.items() for y, entry in row.items()}
        return Floating((len(place), len(place)), entries, self._names, Evaluator({}))

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        values = np.exp(points[..., : len(self._names)])
        return np.where(self._flipped, 1 - values, values)

    def _lift(self, points: np.ndarray) -> np.ndarray:
        """The largest Re z/|z| of the eigenvalues; -2 at a point that does not count."""
        found = np.full(len(points), -2.0)
        usable = np.flatnonzero((abs(points[:, : len(self._names)]) < _WIDEST).all(axis=1))
        values = self._numbers(points[usable]).T
        spectra, at_dfe = (
            np.linalg.eigvals(np.nan_to_num(f(*values))) for f in (self._jacobian, self._linear)
        )
        sizes = abs(spectra)
        lift = (spectra.real / (sizes + 1e-9 * sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=1)
        found[usable] = np.where(np.isin(np.sign(at_dfe.real.max(axis=1)), list(self._side)), lift, -2.0)
        return found

    @cached_property
    def _ends(self) -> tuple[np.ndarray | None, np.ndarray] | None:
        """A stable point, if one was met, and an unstable one."""
        rng, stable = np.random.default_rng(0), None
        points = projected(self._rows, 2 * rng.normal(size=(3 * _POPULATION, self._order)))
        for generation in range(_GENERATIONS):
            lift = self._lift(points)
            ranked = [k for k in np.argsort(-lift) if lift[k] > -2]
            stable = next((points[k] for k in ranked if lift[k] < -_CLEARLY), stable)
            if not ranked or lift[ranked[0]] > _CLEARLY:
                return (stable, points[ranked[0]]) if ranked else None
            parents = points[ranked[:_PARENTS]]
            steps = rng.normal(size=(_POPULATION, self._order)) * rng.uniform(
                0.1, 1.2 - generation / 40, (_POPULATION, 1)
            )
            children = parents[rng.integers(len(parents), size=_POPULATION)] + steps
            points = np.vstack([parents, projected(self._rows, children)])
        return None

    def _spectrum(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(self._jacobian(*self._numbers(point)))

    def _values(self, point: np.ndarray) -> dict[sp.Symbol, float]:
        return of_symbols(self._variables, np.exp(point))

    def unstable(self) -> tuple[dict[sp.Symbol, float], complex] | None:
        """Parameters with their equilibrium, and its leading eigenvalue."""
        if self._ends is None:
            return None
        values = self._values(self._ends[1])
        return values, complex(max(self._spectrum(self._ends[1]), key=lambda z: (z.real, z.imag)))

    def crossing(self) -> tuple[dict[sp.Symbol, float], float] | None:
        """Where a pair of eigenvalues is imaginary, and the period that it gives."""
        if self._ends is None or self._ends[0] is None:
            return None
        low, high = self._ends
        for _ in range(45):
            middle = projected(self._rows, (low + high)[None] / 2)
            if (lift := self._lift(middle)[0]) == -2:
                return None
            low, high = (middle[0], high) if lift < 0 else (low, middle[0])
        values = self._values(high)
        leading = max(self._spectrum(high), key=lambda z: z.real / abs(z))
        return (
            (values, 2 * np.pi / abs(leading.imag)) if abs(leading.real) < 1e-6 * abs(leading.imag) else None
        )

    def paths(self, values: dict[sp.Symbol, float], along: sp.Symbol) -> Iterator[Table]:
        """Short exact paths through a crossing, from the stable side to the other."""
        near = rounded(values, 8)
        solved = solved_for(
            [x for x, signs in self._facts.known.items() if signs == ZERO], near, self._system
        )
        for x in (x for x in near if x not in solved):
            for side in (1, -1):
                path = near | {x: near[x] * (1 + side * (2 * along - 1) / sp.Integer(10_000))}
                path |= {y: put(formula, path) for y, formula in solved.items()}
                ends = np.array(
                    [
                        [float(put(put(y, path), {along: sp.Integer(s)})) for y in self._variables]
                        for s in (0, 1)
                    ]
                )
                if (ends > 0).all() and all(symbols(y) <= {along} for y in path.values()):
                    before, after = self._lift(np.log(ends))
                    if -2 < before < 0 < after:
                        yield path
