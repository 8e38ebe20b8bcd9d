"""Eigenvalues of a Jacobian, block by block: formulas for linear and quadratic factors, else implicit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Undefined
from derive.algebra.linear import Sparse, blocks, characteristic_factors, part
from derive.algebra.named_roots import Eigenvalue
from derive.algebra.parameter_space import Space
from derive.algebra.tidy import half_sum, product, root_of_discriminant, tidy
from derive.analysis.system import System
from derive.analysis.threshold.checks import failed_check

_LARGEST_TO_FACTOR = 5


def _pair(trace: sp.Expr, discriminant: sp.Expr, space: Space) -> list[sp.Expr]:
    root = root_of_discriminant(discriminant, space)
    return [half_sum(trace, side * root, space) for side in (1, -1)]


def _implicit(order: int, matrix: Sparse, numbers: Iterator[int]) -> list[sp.Expr]:
    return [*Eigenvalue.all_of([f"xi_{next(numbers)}" for _ in range(order)], matrix)]


def _of_block(order: int, block: Sparse, space: Space, numbers: Iterator[int]) -> list[sp.Expr]:
    if order == 2:
        a, b, c, d = (block.get(index, sp.S.Zero) for index in np.ndindex(2, 2))
        return _pair(a + d, tidy(a - d, space) ** 2 + product([sp.Integer(4), tidy(b * c, space)]), space)
    found = []
    for factor in characteristic_factors(order, block, space):
        degree = len(factor) - 1
        if degree == 1:
            found.append(-factor[1])
        elif degree == 2:
            found += _pair(-factor[1], factor[1] ** 2 - 4 * factor[2], space)
        elif degree == order:
            found += _implicit(order, block, numbers)
        else:
            companion = {(0, j): -c for j, c in enumerate(factor[1:])}
            found += _implicit(degree, companion | {(i + 1, i): sp.S.One for i in range(degree - 1)}, numbers)
    return found


def find_eigenvalues(system: System, order: int, matrix: Sparse) -> list[sp.Expr]:
    """With multiplicity; in order of falling real part where the model has values."""
    space, step, numbers = system.space, system.step("eigenvalues"), count(1)
    found: list[sp.Expr] = []
    for rows in blocks(order, matrix):
        block = part(matrix, rows)
        values = [block.get((0, 0), sp.S.Zero)] if len(rows) == 1 else None
        if 1 < len(rows) <= _LARGEST_TO_FACTOR:
            try:
                values = step.run(partial(_of_block, len(rows), block, space, numbers))
            except GaveUp as reason:
                text = f"Gave up on formulas for some eigenvalues because {reason}; they are computed numerically."
                system.notes.add("eigenvalues", text)
        found += values or _implicit(len(rows), block, numbers)
    if any(isinstance(value, Eigenvalue) for value in found):
        text = "Each xi is a root of a factor of the characteristic polynomial that has no short formula."
        system.notes.add("eigenvalues", text)
    try:
        numeric = [complex(space.nominal(value)) for value in found]
        array = space.nominal.array(order, matrix)
    except Undefined:
        return found
    # Traces of powers compare the whole spectrum, and stay accurate where eigenvalues repeat.
    for k in (1, 2, 3):
        power = np.linalg.matrix_power(array, k)
        scale = np.trace(np.linalg.matrix_power(abs(array), k)) + sum(abs(z) ** k for z in numeric)
        if abs(sum(z**k for z in numeric) - np.trace(power)) > 1e-7 * scale:
            raise failed_check("the eigenvalues are not those of the Jacobian")
    if system.lacking(found):
        return found
    return [found[i] for i in sorted(range(order), key=lambda i: (-numeric[i].real, -numeric[i].imag))]
