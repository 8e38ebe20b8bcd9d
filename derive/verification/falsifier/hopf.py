"""Finds where a pair of eigenvalues at an endemic point crosses the imaginary axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.evaluate import mp
from derive.verification.context import is_met
from derive.verification.falsifier.attack import Example, witness_of
from derive.verification.falsifier.candidates import Candidates
from derive.verification.falsifier.portrait import Portrait, Rest
from derive.verification.falsifier.vectorised import eigenvalues
from derive.verification.sampling import Precise

_STRIDE = 0.1  # in the logarithm of the parameter
_STRIDES = 70
_HALVINGS = 22
_WIDTH = 1e-5  # of the bracket that is confirmed, relative to the parameter


def _growing_waves(values: Any) -> np.ndarray:
    values = np.asarray(values, complex)
    return ((values.real > 0) & (values.imag > 1e-9 * abs(values))).sum(axis=-1)


def _brackets(
    candidates: Candidates, portrait: Portrait, rest: Rest, columns: list[int]
) -> list[tuple[int, float, np.ndarray]]:
    """Follows the point along each parameter, both ways.

    Wherever a wave starts or stops growing, gives the parameter's column, its value and the state.
    """
    equilibria, rows = portrait.equilibria, np.arange(2 * len(columns))
    moved, strides = np.repeat(columns, 2), np.tile([_STRIDE, -_STRIDE], len(columns))
    points, x = np.repeat(portrait.point, rows.size, axis=0), np.tile(rest.x, (rows.size, 1))
    waves, turns = _growing_waves(rest.eigenvalues), np.zeros(rows.size, int)
    turned = np.zeros(rows.size, bool)
    for _ in range(_STRIDES + 2 * _HALVINGS):
        ahead = points.copy()
        ahead[rows, moved] *= np.exp(strides / 2**turns)
        y = equilibria.settled(x, candidates.followed(ahead), steps=8)
        usable = np.isclose(y, x, 3, 0).all(axis=1) & candidates.meets(ahead) & equilibria.is_within(y, ahead)
        changed = _growing_waves(eigenvalues(equilibria.slopes(np.hstack([y, ahead])))) != waves
        onward = usable & ~changed & (turns < _HALVINGS)
        points[onward], x[onward] = ahead[onward], y[onward]
        turned = np.where(onward | (turns >= _HALVINGS), turned, usable)
        turns += ~onward & (turns < _HALVINGS)
        if (turns == _HALVINGS).all():
            break
    return [(moved[k], points[k, moved[k]], x[k]) for k in rows[turned & (turns == _HALVINGS)]]


def crossing(
    candidates: Candidates,
    portrait: Portrait,
    portrait_at: Callable[[Precise], Portrait | None],
    against: sp.Symbol | None,
) -> Example | None:
    """One that is reached from these values by moving one parameter. It refutes that there is none."""
    symbols = candidates.symbols
    columns = [
        k
        for k, x in enumerate(symbols)
        if x == (against or x) and candidates.is_free(x) and portrait.point[0, k]
    ]
    for rest in portrait.endemic if columns else ():
        for column, value, state in _brackets(candidates, portrait, rest, columns):
            parameter, sides = symbols[column], list[Rest]()
            for offset in (-_WIDTH, 0, _WIDTH):
                here = candidates.at(
                    {**portrait.here.point, parameter: sp.Rational(f"{value * (1 + offset):.9g}")}
                )
                there = portrait_at(here) if all(is_met(x, here) for x in candidates.conditions) else None
                sides += filter(None, [there.refined(state) if there else None])
            if len(sides) < 3:
                continue
            waves = [[z for z in side.eigenvalues if z.imag > 0] for side in sides]
            if not waves[1]:
                continue
            middle = min(waves[1], key=lambda z: abs(z.real / z.imag))
            ends = [min(side, key=lambda z: abs(z - middle), default=middle) for side in waves[::2]]
            if ends[0].real * ends[1].real < 0 and abs(middle.real) < 1e-3 * middle.imag:
                reason = (
                    f"a pair of eigenvalues at the endemic point crosses the imaginary axis at {parameter} = "
                    f"{value:.5g}, with the period {float(2 * mp.pi / middle.imag):.4g}"
                )
                return Example(False, reason, witness_of(sides[1].there))
    return None
