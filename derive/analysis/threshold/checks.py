"""Numeric checks of the threshold analysis, each by a route that the derivation does not take."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator, Undefined, defined, mp, spectral_radius
from derive.algebra.linear import blocks
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split, not_differentiable
from derive.errors import DeriveError, listed

_SAMPLES = 4
_MOST_FOR_EIGENVALUES = 500  # infected states; past that, a dense spectrum takes longer than all the rest


@dataclass(frozen=True)
class Linearisation:
    """F and V as numbers, at a point where they meet the hypotheses of the threshold theorem."""

    here: Evaluator
    F: np.ndarray
    V: np.ndarray

    @property
    def r0(self) -> float:
        entered = np.flatnonzero(self.F.any(axis=1))  # the other rows of F V^-1 are zero
        return spectral_radius(self.F[entered] @ np.linalg.solve(self.V, np.eye(len(self.V))[:, entered]))


def linearisation(dfe: DiseaseFree, split: Split, here: Evaluator) -> Linearisation:
    """Raises the error that says why R0 does not exist at this point."""
    system, infected = dfe.system, dfe.infected
    section = "new_infections" if system.model.new_infections else "equations"
    numbers = defined(here, dfe.values.values())
    try:
        if numbers is None or min(numbers) < -1e-40 or not all(map(here, dfe.equilibria.conditions)):
            raise Undefined
        new, moving = here.array(len(infected), split.F), here.array(len(infected), split.V)
    except Undefined:
        message = "the DFE is negative, or it or F or V is undefined, at these values"
        raise system.error(
            "E212", message, "Look for a parameter that is 0 in a divisor.", "parameters"
        ) from None
    noise = 1e-14 * np.abs(moving).max(initial=0)
    for i, j in np.argwhere(new < -noise)[:1]:
        message = (
            f"{infected[j]} causes a negative number of new infections in {infected[i]}: {split.F[i, j]}"
        )
        raise system.error(
            "E213", message, "Check the signs, and that shares are below 1.", section, infected[i]
        )
    for i, j in np.argwhere(moving - np.diag(np.diag(moving)) > noise)[:1]:
        message = f"{infected[j]} drains {infected[i]} even when that is empty, at the rate {split.V[i, j]}"
        raise system.error(
            "E213", message, "Check the signs, and that shares are below 1.", section, infected[i]
        )
    for block in blocks(len(infected), split.V):
        part = moving[np.ix_(block, block)]
        slowest = np.linalg.eigvals(part).real.min() if len(block) > 1 else part[0, 0]
        singular = abs(slowest) <= 1e-13 * np.abs(part).max()
        names = listed(infected[i] for i in block) if singular or slowest < 0 else ""
        if singular:
            message = f"V is singular: nothing ever leaves {names}, so an infection there lasts for ever"
            remedy = "Give it an outflow above 0; or, if it infects nobody, take it out of infected."
            raise system.error("E214", message, remedy, name=infected[block[0]])
        if slowest < 0:
            message = (
                f"{names} grows without any new infection, so V is not an M-matrix and R0 is no threshold"
            )
            remedy = "Check the signs, or count that growth under new_infections."
            raise system.error("E213", message, remedy, section, infected[block[0]])
    return Linearisation(here, new, moving)


def admissible_points(dfe: DiseaseFree, split: Split) -> list[Linearisation]:
    """The model's own values if it has them all, which must be admissible, and then a few samples."""
    space = dfe.system.space
    complete = not dfe.system.lacking([*split.F.values(), *split.V.values()])
    found = [linearisation(dfe, split, space.nominal)] if complete else []
    refusals: list[DeriveError] = []
    for here in _candidates(dfe):
        try:
            found.append(linearisation(dfe, split, here))
        except DeriveError as error:
            refusals.append(error)
        if len(found) > (_SAMPLES if len(split.F) < 2000 else 1):
            break
    if not found:
        raise refusals[0]
    return found


def _candidates(dfe: DiseaseFree) -> Iterator[Evaluator]:
    yield dfe.system.space.generic
    yield from dfe.system.space.samples(12)
    yield from dfe.system.space.samples(30, spread=10)


def failed_check(what: str) -> DeriveError:
    remedy = "The result is withheld. This is a fault in derive: please report it with the model."
    return DeriveError("E501", f"a check failed: {what}", remedy)


def check_linearisation(dfe: DiseaseFree, point: Linearisation) -> None:
    """F - V against a difference quotient of the raw equations, in one direction into the infected states."""
    generator = random.Random(1)
    direction = np.array([generator.uniform(0.5, 1.5) for _ in dfe.infected])
    step = mp.mpf(10) ** -30
    state = {x: point.here(value) for x, value in dfe.values.items()}
    nearby = point.here.moved(
        state | {x: step * d for x, d in zip(dfe.infected, direction.tolist(), strict=True)}
    )
    expected = (point.F - point.V) @ direction
    scale = (abs(point.F) + abs(point.V)) @ direction
    for x, slope, size in zip(dfe.infected, expected, scale, strict=True):
        try:
            quotient = nearby.real(dfe.system.rates[x]) / float(step)
        except Undefined:
            raise not_differentiable(dfe.system, x) from None
        if abs(quotient - slope) > 1e-3 * size + 1e-20:  # loose, as I**1.2 nears its slope slowly
            raise not_differentiable(dfe.system, x)


def check_r0(r0: sp.Expr, points: list[Linearisation]) -> None:
    for point in points:
        expected = point.r0
        try:
            value = point.here.real(r0)
        except Undefined:
            raise failed_check("the formula for R0 is undefined where the spectral radius is not") from None
        # Two equal strains make the eigenvalue defective, and so less accurate.
        if abs(value - expected) > 1e-5 * max(expected, 1e-3):
            raise failed_check(
                f"the formula gives R0 = {value:.10g}, but the spectral radius is {expected:.10g}"
            )
        if len(point.V) > _MOST_FOR_EIGENVALUES:
            continue
        growth = np.linalg.eigvals(point.F - point.V).real.max()
        clear = abs(value - 1) > 1e-5 and abs(growth) > 1e-10 * np.abs(point.V).max()
        if clear and (growth > 0) != (value > 1):
            raise failed_check(f"R0 = {value:.10g}, but the infection's growth rate is {growth:.3g}")


def check_indices(quantity: sp.Expr, indices: Mapping[sp.Symbol, sp.Expr], here: Evaluator) -> None:
    """All the indices at once, against a central difference with each parameter moved by its own weight."""
    generator = random.Random(2)
    weights = {x: generator.uniform(0.5, 1.5) for x in indices}
    step = mp.mpf(10) ** -6
    try:
        up, down = (
            here.moved({x: here(x) * mp.exp(side * step * w) for x, w in weights.items()})(quantity)
            for side in (1, -1)
        )
        expected = float(mp.re(mp.log(up / down)) / (2 * step))
        parts = [w * here.real(indices[x]) for x, w in weights.items()]
    except (Undefined, ZeroDivisionError):
        return
    if abs(sum(parts) - expected) > 1e-4 * (1 + sum(map(abs, parts))):
        raise failed_check("the sensitivity indices disagree with finite differences")


def check_gradient(function: sp.Expr, slopes: Mapping[sp.Symbol, sp.Expr], here: Evaluator) -> None:
    """All the slopes at once, against a central difference at 50 digits."""
    generator = random.Random(3)
    weights = {x: generator.uniform(0.5, 1.5) for x in slopes}
    step = mp.mpf(10) ** -15
    try:
        up, down = (
            here.moved({x: here(x) + side * step * w for x, w in weights.items()})(function)
            for side in (1, -1)
        )
        parts = [w * here(slopes[x]) for x, w in weights.items()]
    except Undefined:
        return
    if abs(sum(parts) - (up - down) / (2 * step)) > 1e-12 * sum(map(abs, parts)) + 1e-30 * abs(up):
        raise failed_check("the derivatives of the Hamiltonian disagree with finite differences")
