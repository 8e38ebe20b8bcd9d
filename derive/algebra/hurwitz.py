"""The quantities that are all positive exactly when a matrix's eigenvalues all have negative real parts."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from derive.algebra.linear import Sparse, blocks, characteristic_factors, determinant, part
from derive.algebra.parameter_space import Space
from derive.algebra.signs import is_nonnegative, is_positive
from derive.algebra.tidy import tidy


def hurwitz_minors(coefficients: Sequence[sp.Expr]) -> list[dict[tuple[int, int], sp.Expr]]:
    """The leading Hurwitz matrices that Lienard and Chipart's criterion needs beside positive coefficients."""
    degree = len(coefficients) - 1
    return [
        {
            (i, j): coefficients[2 * j - i + 1]
            for i in range(order)
            for j in range(order)
            if 0 <= 2 * j - i + 1 <= degree
        }
        for order in range(degree - 1, 1, -2)
    ]


def _of_block(order: int, block: Sparse, space: Space) -> list[sp.Expr]:
    if order == 1:
        return [tidy(-block.get((0, 0), sp.S.Zero), space)]
    if all(i == j or is_nonnegative(entry, space) for (i, j), entry in block.items()):
        # Minus such a matrix must be an M-matrix: column sums of one sign are enough, leading minors exact.
        losses = [-sp.Add(*(entry for (_, k), entry in block.items() if k == j)) for j in range(order)]
        irreducible = all(i == j or is_positive(entry, space) for (i, j), entry in block.items())
        leaks = [loss for loss in losses if is_positive(loss, space)]
        if irreducible and leaks and all(is_nonnegative(loss, space) for loss in losses):
            return [tidy(leaks[0], space)]
        negated = {index: -entry for index, entry in block.items()}
        return [determinant(k, part(negated, range(k)), space) for k in range(1, order + 1)]
    found = []
    for coefficients in characteristic_factors(order, block, space):
        found += coefficients[1:]
        found += [determinant(1 + max(minor)[0], minor, space) for minor in hurwitz_minors(coefficients)]
    return found


def stability_quantities(order: int, matrix: Sparse, space: Space) -> list[sp.Expr]:
    found = [x for block in blocks(order, matrix) for x in _of_block(len(block), part(matrix, block), space)]
    return list(dict.fromkeys(found))
