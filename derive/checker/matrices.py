"""Where a matrix's eigenvalues lie: by Gaussian pivots if it is cooperative, and else by Routh and Hurwitz."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from derive.checker.facts import Facts, sign_of_number
from derive.checker.formulas import require
from derive.checker.polynomials import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONPOSITIVE,
    NONZERO,
    POSITIVE,
    Poly,
    Ring,
    Signs,
    factors,
    product,
    times,
)

Matrix = Mapping[Any, Mapping[Any, sp.Expr]]  # every row, with its entries that are not 0

_LARGEST_TO_EXPAND = 8
_LONGEST_TO_FACTOR = 10_000


def part(matrix: Matrix, rows: Sequence[Hashable]) -> Matrix:
    return {i: {j: x for j, x in matrix[i].items() if j in rows} for i in rows}


def blocks(matrix: Matrix) -> list[list[Any]]:
    """The strongly connected sets of rows, each after those that feed it."""
    sources = {}
    for i in matrix:
        found, frontier = {i}, [i]
        while frontier:
            new = matrix[frontier.pop()].keys() - found
            found |= new
            frontier += new
        sources[i] = frozenset(found)
    distinct = sorted(dict.fromkeys(sources.values()), key=len)
    return [[i for i in matrix if sources[i] == group] for group in distinct]


def eliminated(matrix: Matrix, k: Hashable) -> Matrix:
    """The Schur complement of one diagonal entry."""
    found = {i: {j: x for j, x in row.items() if j != k} for i, row in matrix.items() if i != k}
    for i in (i for i in found if k in matrix[i]):
        for j in (j for j in matrix[k] if j != k):
            found[i][j] = found[i].get(j, 0) - matrix[i][k] * matrix[k][j] / matrix[k][k]
    return found


def pivots(matrix: Matrix) -> Iterator[sp.Expr]:
    """Of Gaussian elimination. Take the next only once the last is known not to be 0."""
    for k in list(matrix):
        yield matrix[k].get(k, sp.S.Zero)
        matrix = eliminated(matrix, k)


def is_cooperative(facts: Facts, matrix: Matrix, signs: Signs = NONNEGATIVE) -> bool:
    return all(facts.show(x, signs) for i, row in matrix.items() for j, x in row.items() if i != j)


def growth(facts: Facts, matrix: Matrix, wanted: Signs) -> Signs:
    """The signs that the leading eigenvalue of a cooperative matrix may have.

    In a block, the first pivot that is not negative decides (Berman and Plemmons 1994, chapter 6).
    """
    found = NEGATIVE
    for block in blocks(matrix):
        for k, pivot in enumerate(pivots(part(matrix, block)), 1):
            aim = wanted if k == len(block) and wanted != POSITIVE else NONZERO
            signs = sign_of_number(pivot) if pivot.is_number else facts.sign(pivot, aim)
            if signs != NEGATIVE:
                signs = signs if k == len(block) or signs == POSITIVE else ANY
                break
        found = frozenset(max(x, y) for x in found for y in signs)
    return found


def determinant(ring: Ring, rows: Sequence[Sequence[Poly]]) -> Poly:
    """By minors, each found once."""
    minors = {frozenset[int](): ring.one}
    for row in rows:
        larger: dict[frozenset[int], Poly] = {}
        for used, minor in minors.items():
            for j in (j for j, entry in enumerate(row) if j not in used and entry != 0):
                term = product(minor, row[j]) * (-1) ** sum(k > j for k in used)
                larger[used | {j}] = larger.get(used | {j}, 0) + term
        minors = larger
    return next(iter(minors.values()), 0 * ring.one)


def characteristic(facts: Facts, matrix: Matrix) -> tuple[Ring, Poly]:
    """det(z - A) in the ring's scratch variable z, times a positive quantity."""
    require(len(matrix) <= _LARGEST_TO_EXPAND, "the Jacobian is small enough to expand")
    ring, rows = facts.ring(*(x for row in matrix.values() for x in row.values())), []
    for i in matrix:
        row = [ring.fraction(matrix[i].get(j, sp.S.Zero)) for j in matrix]
        scale = reduce(lambda a, b: product(a, b / a.gcd(b)), (bottom for _, bottom in row))
        side = facts.of_polynomial(ring, scale, NONZERO)
        require(side in (POSITIVE, NEGATIVE), "the Jacobian is defined")
        scale *= min(side)
        diagonal = [scale * ring.generators[-1] * int(i == j) for j in matrix]
        rows.append(
            [z - product(top, scale / bottom) for z, (top, bottom) in zip(diagonal, row, strict=True)]
        )
    return ring, determinant(ring, rows)


def hurwitz_minor(ring: Ring, coefficients: Sequence[Poly], order: int) -> Poly:
    """For coefficients that run from the highest power down."""
    padded = dict(enumerate(coefficients))
    return determinant(ring, [[padded.get(2 * j - i + 1, 0) for j in range(order)] for i in range(order)])


def _by_hurwitz(facts: Facts, matrix: Matrix) -> bool:
    """Lienard and Chipart's form of the criterion, on each factor."""
    ring, polynomial = characteristic(facts, matrix)
    for factor, _ in factors(polynomial, longest=_LONGEST_TO_FACTOR)[1]:
        coefficients = ring.coefficients(factor, -1)[::-1]
        if len(coefficients) > 1:
            side = facts.of_polynomial(ring, coefficients[0], NONZERO)
            if side not in (POSITIVE, NEGATIVE):
                return False
            coefficients = [min(side) * c for c in coefficients]
            minors = (hurwitz_minor(ring, coefficients, k) for k in range(len(coefficients) - 2, 1, -2))
            for quantities in (coefficients[1:], minors):
                if not all(facts.of_polynomial(ring, x, POSITIVE) <= POSITIVE for x in quantities):
                    return False
    return True


def _leaks(facts: Facts, matrix: Matrix) -> bool:
    """An irreducible cooperative matrix is stable if no column gains and one loses."""
    sums = [sp.Add(*(row.get(j, 0) for row in matrix.values())) for j in matrix]
    return all(facts.show(x, NONPOSITIVE) for x in sums) and any(facts.show(x, NEGATIVE) for x in sums)


def is_stable(facts: Facts, matrix: Matrix) -> bool:
    """Whether every eigenvalue has a negative real part."""

    def of_block(block: Matrix) -> bool:
        if not is_cooperative(facts, block):
            return _by_hurwitz(facts, block)
        if is_cooperative(facts, block, POSITIVE) and _leaks(facts, block):
            return True
        return len(block) > 1 and growth(facts, block, NEGATIVE) <= NEGATIVE

    return all(of_block(part(matrix, block)) for block in blocks(matrix))


def determinant_sign(facts: Facts, matrix: Matrix) -> Signs:
    """Of det(-A)."""
    found = POSITIVE
    for block in blocks(matrix):
        ring, polynomial = characteristic(facts, part(matrix, block))
        found = times(found, facts.of_polynomial(ring, ring.coefficients(polynomial, -1)[0], NONZERO))
    return found
