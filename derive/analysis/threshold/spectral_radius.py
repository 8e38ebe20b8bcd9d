"""The spectral radius of a non-negative symbolic matrix, from its structure."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy as sp

from derive.algebra.evaluate import Undefined
from derive.algebra.graphs import cyclic_classes
from derive.algebra.linear import Sparse, cyclic_blocks, graph_of, multiply, part
from derive.algebra.named_roots import PerronRoot
from derive.algebra.parameter_space import Space
from derive.algebra.signs import is_nonnegative
from derive.algebra.tidy import half_sum, product, root_of_discriminant, square_root, tidy
from derive.algebra.trees import extremum, size
from derive.algebra.zero import loose_samples, vanishes

_LONGEST_QUADRATIC = 1500
_LARGEST_RANK_TWO = 8
_MOST_TO_COMPARE = 6


@dataclass(frozen=True)
class Radius:
    """The radius of one irreducible block. `at_one` has no root sign and is zero where the radius is 1."""

    rows: list[int]
    value: sp.Expr
    at_one: sp.Expr | None


def block_radii(order: int, matrix: Sparse, space: Space, label: str = "rho") -> list[Radius]:
    found = []
    cyclic = cyclic_blocks(order, matrix)
    for number, rows in enumerate(cyclic, 1):
        block = part(matrix, rows)
        name = label if len(cyclic) == 1 else f"{label}{number}"
        value, at_one = _closed_form(len(rows), block, space) or (PerronRoot.of(name, len(rows), block), None)
        found.append(Radius(rows, value, at_one))
    return found


def largest(values: list[sp.Expr], space: Space) -> sp.Expr:
    """`Max`, without those that are proved never to be the largest."""
    kept = list(dict.fromkeys(values))
    for value in list(kept) if len(kept) <= _MOST_TO_COMPARE else ():
        if any(other is not value and is_nonnegative(other - value, space) for other in kept):
            kept.remove(value)
    return extremum(sp.Max, kept) if kept else sp.S.Zero


def _closed_form(order: int, block: Sparse, space: Space) -> tuple[sp.Expr, sp.Expr] | None:
    def entry(i: int, j: int) -> sp.Expr:
        return block.get((i, j), sp.S.Zero)

    classes = cyclic_classes(graph_of(order, block))
    if len(classes) > 1:
        return _of_cycle(block, classes, space)
    trace = sp.Add(*(entry(i, i) for i in range(order)))
    rank = _rank(order, block, space)
    if rank == 1:
        return tidy(trace, space), trace - 1
    for line in (lambda i, j: entry(i, j), lambda i, j: entry(j, i)):
        first = sp.Add(*(line(0, j) for j in range(order)))
        if all(vanishes(sp.Add(*(line(i, j) for j in range(order))) - first, space) for i in range(1, order)):
            return tidy(first, space), first - 1
    if rank > 2 or sum(map(size, block.values())) > _LONGEST_QUADRATIC:
        return None
    pairs = list(combinations(range(order), 2))
    crossed = sp.Add(*(entry(i, j) * entry(j, i) for i, j in pairs))
    minors = sp.Add(*(entry(i, i) * entry(j, j) for i, j in pairs)) - crossed
    if order == 2:
        spread, coupling = entry(0, 0) - entry(1, 1), crossed
    else:
        spread, coupling = trace, -minors
    discriminant = tidy(spread, space) ** 2 + product([sp.Integer(4), tidy(coupling, space)])
    return half_sum(trace, root_of_discriminant(discriminant, space), space), 1 - trace + minors


def _of_cycle(block: Sparse, classes: list[list[int]], space: Space) -> tuple[sp.Expr, sp.Expr] | None:
    """Where infection alternates among d classes, as between hosts and vectors, take the d-th root of a lap."""
    first = min(range(len(classes)), key=lambda k: len(classes[k]))
    route = classes[first:] + classes[: first + 1]
    if len(route[0]) > _LARGEST_RANK_TWO and len(block) > 400:
        return None
    lap = part(block, route[0], route[1])
    for rows, columns in zip(route[1:], route[2:], strict=False):
        lap = multiply(lap, part(block, rows, columns))
    inner = _closed_form(len(route[0]), lap, space)
    if inner is None:
        return None
    if len(classes) == 2:
        return square_root(inner[0], space), inner[1]
    return sp.Pow(inner[0], sp.Rational(1, len(classes)), evaluate=inner[0].is_Number), inner[1]


def _rank(order: int, block: Sparse, space: Space) -> int:
    """The rank for general parameters, at 50 digits; 3 stands for anything above 2."""
    if order == 1:
        return 1
    ranks = []
    for here in loose_samples(block.values(), space, 8):
        try:
            rows = [[here(block.get((i, j), sp.S.Zero)) for j in range(order)] for i in range(order)]
        except Undefined:
            continue
        ranks.append(_small_rank(rows))
        if len(ranks) == 2 or ranks[-1] > 2:
            break
    rank = max(ranks, default=min(order, 3))
    return 3 if rank == 2 and order > _LARGEST_RANK_TWO else rank


def _small_rank(rows: list[list[Any]]) -> int:
    for rank in range(3):
        pivot = next(((row, j) for row in rows for j, value in enumerate(row) if value != 0), None)
        if pivot is None:
            return rank
        top, j = pivot
        rows = [[_difference(a, b * row[j] / top[j]) for a, b in zip(row, top, strict=True)] for row in rows]
    return 3


def _difference(a: Any, b: Any) -> Any:
    return 0 if abs(a - b) <= 1e-35 * (abs(a) + abs(b)) else a - b
