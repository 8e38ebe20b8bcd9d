"""Linear algebra on sparse symbolic matrices, block by block. A matrix is `{(row, column): entry}`.

Exact linear systems are solved here alone: by `Inverse` if the entries are formulas, which must stay short enough
to read, and by `row_reduced` if they are rational numbers, in a matrix of any shape and rank.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from derive.algebra.budget import GaveUp
from derive.algebra.graphs import has_cycle, strong_components
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Poly, Ring, irreducible
from derive.algebra.tidy import tidy, written
from derive.algebra.trees import Substitution, size

Sparse = Mapping[tuple[int, int], sp.Expr]
Column = TypeVar("Column", bound=Hashable)

_MOST_TERMS = 400
_LARGEST_BLOCK = 12
_LONGEST_ENTRY = 20_000


def graph_of(order: int, matrix: Sparse) -> dict[int, list[int]]:
    """Row i leads to column j where the entry is nonzero."""
    graph: dict[int, list[int]] = {i: [] for i in range(order)}
    for i, j in sorted(matrix):
        graph[i].append(j)
    return graph


def blocks(order: int, matrix: Sparse) -> list[list[int]]:
    """The diagonal blocks of the block-triangular form, each after those that its rows refer to."""
    return strong_components(graph_of(order, matrix))


def cyclic_blocks(order: int, matrix: Sparse) -> list[list[int]]:
    """The diagonal blocks that are not a lone zero, in the matrix's own order."""
    graph = graph_of(order, matrix)
    return sorted(block for block in strong_components(graph) if has_cycle(graph, block))


def part(
    matrix: Sparse, rows: Sequence[int], columns: Sequence[int] | None = None
) -> dict[tuple[int, int], sp.Expr]:
    """A submatrix, numbered from zero."""
    row = {i: k for k, i in enumerate(rows)}
    column = row if columns is None else {j: k for k, j in enumerate(columns)}
    return {(row[i], column[j]): entry for (i, j), entry in matrix.items() if i in row and j in column}


def multiply(left: Sparse, right: Sparse) -> dict[tuple[int, int], sp.Expr]:
    rows: dict[int, list[tuple[int, sp.Expr]]] = {}
    for (k, j), entry in right.items():
        rows.setdefault(k, []).append((j, entry))
    terms: dict[tuple[int, int], list[sp.Expr]] = {}
    for (i, k), a in left.items():
        for j, b in rows.get(k, ()):
            terms.setdefault((i, j), []).append(a * b)
    return {index: total for index in sorted(terms) if (total := sp.Add(*terms[index])) != 0}


def row_reduced(
    rows: Iterable[Mapping[Column, sp.Rational | int]], columns: Sequence[Column]
) -> dict[Column, dict[Column, sp.Rational]]:
    """The reduced row echelon form: each nonzero row, under its pivot. Earlier columns become pivots first."""
    place = {column: k for k, column in enumerate(columns)}
    sparse = [{place[column]: sp.QQ.convert(x) for column, x in row.items() if x != 0} for row in rows]
    table = dict(enumerate(filter(None, sparse)))
    reduced, pivots = DomainMatrix(table, (len(table), len(columns)), sp.QQ).rref()
    return {
        columns[pivots[i]]: {columns[k]: sp.QQ.to_sympy(row[k]) for k in sorted(row)}
        for i, row in sorted(reduced.to_dod().items())
    }


def null_space(
    rows: Iterable[Mapping[Column, sp.Rational | int]], columns: Sequence[Column]
) -> dict[Column, dict[Column, sp.Rational]]:
    """A basis of the vectors that all rows send to zero, each under its last column, which only it holds, as 1."""
    reduced = row_reduced(rows, columns)
    return {
        free: {**{pivot: -row[free] for pivot, row in reduced.items() if free in row}, free: sp.S.One}
        for free in columns
        if free not in reduced
    }


def _cleared(ring: Ring, order: int, matrix: Sparse) -> tuple[list[list[Poly]], list[Poly]]:
    """Each row times its common denominator, and those denominators."""
    rows, scales = [], []
    for i in range(order):
        fractions = [ring.fraction(matrix.get((i, j), sp.S.Zero)) for j in range(order)]
        scale = ring.one
        for _, bottom in fractions:
            scale = ring.times(scale, bottom / bottom.gcd(scale))
        rows.append([ring.times(top, scale / bottom) for top, bottom in fractions])
        scales.append(scale)
    return rows, scales


def _ring_for(order: int, expressions: Sequence[sp.Expr], most_terms: int) -> Ring:
    if order > _LARGEST_BLOCK:
        raise GaveUp(f"{order} equations are coupled to each other")
    return Ring(expressions, most_terms)


def determinant(order: int, matrix: Sparse, space: Space) -> sp.Expr:
    ring = _ring_for(order, list(matrix.values()), 20 * _MOST_TERMS)
    rows, scales = _cleared(ring, order, matrix)
    bottom = ring.one
    for scale in scales:
        bottom = ring.times(bottom, scale)
    top, bottom = ring.lowest_terms(ring.determinant(rows), bottom)
    return written(ring, top, space, bottom)


def characteristic_factors(
    order: int, matrix: Sparse, space: Space, most_terms: int = 20 * _MOST_TERMS
) -> list[list[sp.Expr]]:
    """The irreducible factors of det(x - matrix), each as its coefficients from the leading 1 down."""
    x = sp.Dummy("x")
    shifted = {index: -entry for index, entry in matrix.items()}
    shifted.update({(i, i): x + shifted.get((i, i), 0) for i in range(order)})
    ring = _ring_for(order, list(shifted.values()), most_terms)
    found = []
    for factor, power in irreducible(ring.determinant(_cleared(ring, order, shifted)[0]))[1]:
        coefficients = ring.coefficients(factor, x)[::-1]
        if len(coefficients) > 1:
            ratios = [ring.lowest_terms(c, coefficients[0]) for c in coefficients]
            found += [[written(ring, top, space, bottom) for top, bottom in ratios]] * power
    return found


def characteristic_in_entries(order: int, matrix: Sparse) -> list[sp.Expr]:
    """The coefficients of det(x - matrix) from the leading 1 down, as sums of products of whole entries."""
    x, names = sp.Dummy("x"), {index: sp.Symbol(f"(entry {index})") for index in matrix}
    shifted = {**names, **{(i, i): x + names.get((i, i), 0) for i in range(order)}}
    ring = Ring([x, *names.values()], _MOST_TERMS)
    restore = Substitution({names[index]: -entry for index, entry in matrix.items()})
    coefficients = ring.coefficients(ring.determinant(_cleared(ring, order, shifted)[0]), x)
    return [restore(ring.expression(c)) for c in reversed(coefficients)]


def _block_inverse(order: int, matrix: Sparse, space: Space) -> dict[tuple[int, int], sp.Expr]:
    if order == 1:
        return {(0, 0): 1 / matrix[0, 0]}
    ring = _ring_for(order, list(matrix.values()), 20 * _MOST_TERMS)
    rows, scales = _cleared(ring, order, matrix)
    whole = ring.determinant(rows)
    if len(whole) > _MOST_TERMS:
        raise GaveUp("the expressions grew too large to read")
    found = {}
    for i in range(order):
        for j in range(order):
            minor = ring.determinant([row[:i] + row[i + 1 :] for k, row in enumerate(rows) if k != j])
            top, bottom = ring.lowest_terms(ring.times((-1) ** (i + j) * minor, scales[j]), whole)
            if not top.is_zero():
                found[i, j] = written(ring, top, space, bottom)
    return found


class Inverse:
    """Columns of a matrix's inverse by forward substitution, so that each entry is a sum over paths."""

    def __init__(self, order: int, matrix: Sparse, space: Space) -> None:
        self._matrix = matrix
        self._space = space
        self._graph = graph_of(order, matrix)
        self._blocks = strong_components(self._graph)
        self._inverses: dict[int, Sparse] = {}

    def columns(self, wanted: Sequence[int]) -> dict[tuple[int, int], sp.Expr]:
        return {(i, j): entry for j in wanted for i, entry in self._column(j).items()}

    def _column(self, j: int) -> dict[int, sp.Expr]:
        solved: dict[int, sp.Expr] = {}
        for number, block in enumerate(self._blocks):
            sources = {}
            for row, i in enumerate(block):
                terms = [
                    tidy(-self._matrix[i, k], self._space) * solved[k] for k in self._graph[i] if k in solved
                ]
                if terms or i == j:
                    total = sp.Add(int(i == j), *terms)
                    sources[row, 0] = tidy(total, self._space) if total.is_Add else total
            if not sources:
                continue
            if number not in self._inverses:
                self._inverses[number] = _block_inverse(len(block), part(self._matrix, block), self._space)
            for (row, _), entry in multiply(self._inverses[number], sources).items():
                if size(entry) > _LONGEST_ENTRY:
                    raise GaveUp("the expressions grew too large to read")
                solved[block[row]] = tidy(entry, self._space) if len(block) > 1 else entry
        return solved
