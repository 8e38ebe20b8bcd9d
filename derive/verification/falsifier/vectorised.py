"""Formulas as functions of many points at once, those with Perron roots and implicit equilibria included."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.evaluate import Evaluator
from derive.algebra.floating import Floating
from derive.algebra.named_roots import Implicit, PerronRoot, Root, unpacked
from derive.algebra.trees import Substitution, nodes

_NEWTON_STEPS = 40


def _usable(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which matrices are finite, and all of them with the others replaced by the identity."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    return finite, np.where(finite[..., None, None], matrices, np.eye(matrices.shape[-1]))


def solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Each system's solution, or NaN where it has none."""
    finite, matrices = _usable(matrices)
    try:
        found = np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        finite &= np.linalg.slogdet(matrices)[0] != 0
        found = np.linalg.solve(
            np.where(finite[..., None, None], matrices, np.eye(matrices.shape[-1])), sides
        )
    return np.where(finite[..., None, None], found, np.nan)


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    finite, matrices = _usable(matrices)
    return np.where(finite[..., None], np.linalg.eigvals(matrices), np.nan)


def leading_vector(matrices: np.ndarray) -> np.ndarray:
    """Of matrices with no negative entry off the diagonal."""
    values, vectors = np.linalg.eig(_usable(matrices)[1])
    return abs(vectors[np.arange(len(matrices)), :, values.real.argmax(axis=1)].real)


class Vectorised:
    """Called with a row of the variables for each point, gives an array of `shape` for each."""

    def __init__(
        self, shape: tuple[int, ...], entries: Mapping[Any, sp.Basic], variables: Sequence[sp.Symbol]
    ) -> None:
        implicit = [x for x in nodes(*entries.values(), into_named=False) if isinstance(x, Implicit)]
        names = [sp.Dummy() for _ in implicit]
        hide = Substitution(dict(zip(implicit, names, strict=True)))
        self._shape, self._parts = shape, [_implicit(x, variables) for x in implicit]
        self._plain = Floating(
            shape, {k: hide(x) for k, x in entries.items()}, [*variables, *names], Evaluator({})
        )

    @classmethod
    def vector(cls, formulas: Sequence[sp.Basic], variables: Sequence[sp.Symbol]) -> Vectorised:
        return cls((len(formulas),), dict(enumerate(formulas)), variables)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        found = self._plain(*np.ascontiguousarray(points.T), *(part(points) for part in self._parts))
        return found if points.shape[1] else np.tile(found, (len(points), *[1] * len(self._shape)))


def _implicit(node: Implicit, variables: Sequence[sp.Symbol]) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(node, PerronRoot):
        order = int(node.args[1])
        top, bottom = (Vectorised((order, order), unpacked(x), variables) for x in node.args[2:])
        return lambda points: abs(eigenvalues(solved(bottom(points), top(points)))).max(axis=1)
    if not isinstance(node, Root):
        return lambda points: np.full(len(points), np.nan)
    equations, unknowns, guess = node.args[1][:3]
    both, order = [*unknowns, *variables], len(unknowns)
    misses = Vectorised.vector(equations, both)
    slopes = Vectorised((order, order), jacobian_entries(equations, unknowns), both)

    def root(points: np.ndarray) -> np.ndarray:
        x = np.tile(np.array(guess, float), (len(points), 1))
        for _ in range(_NEWTON_STEPS):
            at = np.hstack([x, points])
            step = solved(slopes(at), misses(at)[..., None])[..., 0]
            x -= step
            if not (abs(step) > 1e-12 * abs(x)).any():
                break
        return np.where((abs(step) <= 1e-9 * abs(x)).all(axis=1), x[:, int(node.args[2])], np.nan)

    return root
