"""The equilibria at many parameter values at once, in floating point. Nothing here is a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.linear import cyclic_blocks
from derive.algebra.trees import substitute
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.inner import inner
from derive.verification.falsifier.vectorised import Vectorised, eigenvalues, leading_vector, solved

_STEPS = 60
_UNCLEAR = 1e-9
_VANISHED = 1e-22  # as a share of its population


@dataclass(frozen=True)
class Rests:
    """By point and start: the state that was reached, and whether it is an equilibrium that no earlier start found.

    `growth` is the largest real part among its eigenvalues, each over its size; `wave` is that of the complex ones.
    """

    x: np.ndarray
    found: np.ndarray
    endemic: np.ndarray
    growth: np.ndarray
    wave: np.ndarray


def relative_growth(values: np.ndarray) -> np.ndarray:
    """For each eigenvalue, between -1 and 1. One that rounding cannot tell from 0 counts as damped."""
    sizes = abs(values)
    clear = abs(values.real) > 1e-12 * sizes.max(axis=-1, keepdims=True)
    return np.where(clear & (abs(values.real) > 1e-7 * sizes), values.real / sizes, -_UNCLEAR)


class Equilibria:
    """`within` are the conditions on the states that an equilibrium must meet to count."""

    def __init__(
        self, reduced: ReducedSystem, symbols: Sequence[sp.Symbol], within: Sequence[sp.Basic]
    ) -> None:
        self.reduced, self._symbols, states = reduced, symbols, reduced.states
        self._both, order = [*states, *symbols], len(states)
        self.rates = Vectorised.vector(list(reduced.rates.values()), self._both)
        self.slopes = Vectorised((order, order), reduced.jacobian, self._both)
        plain = [substitute(x, reduced.eliminated) for x in within if not isinstance(x, sp.Eq)]
        self._within = Vectorised.vector(plain, self._both)
        self.sick = np.array([x in reduced.analysis.infected for x in states])
        self.signed = np.array([reduced.system.space.domain(x).low >= 0 for x in states])
        values = reduced.dfe.values if reduced.dfe else reduced.model.initial
        self.dfe = Vectorised.vector([values[x] for x in states], symbols)
        group = {x: members for members in reduced.system.flows.populations for x in members}
        self._totals = Vectorised.vector(
            [sp.Add(*(values[y] for y in group.get(x, [x]))) for x in states], symbols
        )

    def sizes(self, points: np.ndarray) -> np.ndarray:
        """For each state, that of its population, or else of the largest."""
        totals = abs(self._totals(points))
        largest = totals.max(axis=1, keepdims=True)
        return np.where(totals > 0, totals, np.where(largest > 0, largest, 1))

    def is_within(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        return (self._within(np.hstack([x, points])) == 1).all(axis=1)

    @cached_property
    def _strains(self) -> list[np.ndarray]:
        if self.reduced.r0 is None:
            return []
        split, infected = inner(self.reduced.analysis).split, self.reduced.analysis.infected
        blocks = cyclic_blocks(len(infected), {**split.V, **split.F})
        strains = [
            [infected[i] for i in rows] for rows in blocks if any(i in rows and j in rows for i, j in split.F)
        ]
        return [
            np.array([x in strain for x in self.reduced.states]) for strain in strains if len(strains) > 1
        ]

    def starts(self, rng: np.random.Generator, points: np.ndarray, count: int) -> np.ndarray:
        """By point and start. The infected are from a trace to the whole; every sixth start has none."""
        shape = len(points), count, self.sick.size
        level = 10 ** (-7 * ((np.arange(count)[:, None] * 0.618 + rng.random((shape[0], 1, 1))) % 1) ** 2)
        sizes, rest = self.sizes(points)[:, None], self.dfe(points)[:, None]
        well = np.where(
            rest > 0, rest * 10 ** (-2 * level**0.3 * rng.random(shape)), sizes * level * rng.random(shape)
        )
        x = np.where(self.sick, sizes * level * rng.uniform(0.03, 0.5, shape), well)
        for strain in self._strains:
            x = np.where(strain & (rng.random((*shape[:2], 1)) < 0.3), 0, x)
        x[:, 5::6] = np.where(self.sick, 0, sizes * 10 ** rng.uniform(-2, 0, shape))[:, 5::6]
        return x

    def settled(
        self, x: np.ndarray, points: np.ndarray, patient: np.ndarray | bool = False, steps: int = _STEPS
    ) -> np.ndarray:
        """By Newton's method from each row; NaN where it fails. The `patient` first follow the flow for a while."""
        x, sizes = x.copy(), self.sizes(points)
        live, done, patience = np.arange(len(x)), np.zeros(len(x), bool), np.broadcast_to(patient, len(x))
        for k in range(steps):
            y, scale = x[live], sizes[live]
            at = np.hstack([y, points[live]])
            rates, slopes = self.rates(at), np.nan_to_num(self.slopes(at), posinf=0, neginf=0)
            # Per infected head the DFE is no root, so it cannot attract the iteration.
            heads = self.sick / scale
            slopes -= (
                np.nan_to_num(self.sick * rates / (heads * y).sum(axis=1, keepdims=True))[..., None]
                * heads[:, None]
            )
            pace = abs(np.einsum("kii->ki", slopes)).max(axis=1, initial=1e-200)
            drag = pace * np.where(patience[live] & (k < 30), 0.45**k, 1e-14)
            step = solved(drag[:, None, None] * np.eye(self.sick.size) - slopes, rates[..., None])[..., 0]
            bounded = (y + step).clip(y / (10 if k < 20 else 1e3), 10 * y + 1e-3 * scale)
            x[live] = y = np.where(self.signed, bounded, y + step)
            still = ((abs(step) <= 1e-9 * abs(y)) | (abs(y) + abs(step) < _VANISHED * scale)).all(axis=1)
            done[live] = still & (drag <= 1e-13 * pace)
            live = live[~done[live] & np.isfinite(y).all(axis=1)]
            if not live.size:
                break
        x[abs(x) < _VANISHED * sizes] = 0
        at = np.hstack([x, points])
        terms = np.nan_to_num(abs(self.slopes(at)) * abs(x)[:, None], posinf=0).sum(axis=2)
        return np.where((done & (abs(self.rates(at)) <= 1e-8 * terms).all(axis=1))[:, None], x, np.nan)

    def search(self, rng: np.random.Generator, points: np.ndarray, count: int) -> Rests:
        shape, rows = (len(points), count), np.repeat(points, count, axis=0)
        starts = self.starts(rng, points, count).reshape(len(rows), -1)
        x = self.settled(starts, rows, np.arange(len(rows)) % count % 3 == 0)
        found = (np.isfinite(x).all(axis=1) & self.is_within(x, rows)).reshape(shape)
        x = x.reshape(*shape, -1)
        for k in range(count):
            found[:, k + 1 :] &= ~(
                found[:, k, None] & np.isclose(x[:, k + 1 :], x[:, k, None], 1e-5, 0).all(axis=2)
            )
        found &= ~np.isclose(x, self.dfe(points)[:, None], 1e-5, 0).all(axis=2)
        values = eigenvalues(self.slopes(np.hstack([x[found], rows[found.ravel()]])))
        growth, wave = np.full((2, *shape), -1.0)
        growth[found] = relative_growth(values).max(axis=1)
        wave[found] = np.where(values.imag != 0, relative_growth(values), -1).max(axis=1)
        return Rests(x, found, found & x[..., self.sick].any(axis=2), growth, wave)

    def dfe_growth(self, points: np.ndarray) -> np.ndarray:
        return relative_growth(eigenvalues(self.slopes(np.hstack([self.dfe(points), points])))).max(axis=1)

    @cached_property
    def bends(self) -> dict[tuple[int, int, int], sp.Expr]:
        """The second derivatives of the infected equations."""
        rows = [index for index in self.reduced.jacobian if self.sick[index[0]]]
        second = jacobian_entries([self.reduced.jacobian[index] for index in rows], self.reduced.states)
        return {(*rows[r], k): x for (r, k), x in second.items()}

    @cached_property
    def _bends(self) -> Vectorised:
        return Vectorised.vector(list(self.bends.values()), self._both)

    def backwardness(self, points: np.ndarray) -> np.ndarray:
        """Castillo-Chavez and Song's a over the sum of its terms' sizes. Off R0 = 1 it is only a guide."""
        at, sick, well = np.hstack([self.dfe(points), points]), self.sick, ~self.sick
        slopes, (w, v) = self.slopes(at), np.zeros((2, len(points), sick.size))
        block = slopes[:, sick][:, :, sick]
        w[:, sick], v[:, sick] = leading_vector(block), leading_vector(block.transpose(0, 2, 1))
        w[:, well] = -solved(slopes[:, well][:, :, well], slopes[:, well] @ w[..., None])[..., 0]
        i, j, k = np.array(list(self.bends), int).reshape(-1, 3).T
        terms = self._bends(at) * v[:, i] * w[:, j] * w[:, k]
        return terms.sum(axis=1) / abs(terms).sum(axis=1)
