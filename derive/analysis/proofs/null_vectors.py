"""The eigenvectors of the Jacobian at the DFE when R0 = 1, built from the routes so that their signs show."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import sympy as sp

from derive.algebra.linear import Inverse, multiply
from derive.algebra.parameter_space import Space
from derive.algebra.tidy import tidy
from derive.checker.formulas import Table
from derive.checker.matrices import Matrix, blocks, part
from derive.checker.threshold import Threshold

Vector = Mapping[Hashable, sp.Expr]


def _transposed(matrix: Matrix) -> Matrix:
    return {j: {i: row[j] for i, row in matrix.items() if j in row} for j in matrix}


def _balancing(matrix: Matrix, push: Vector, space: Space) -> dict[Hashable, sp.Expr]:
    """The x with A x + push = 0."""
    place = {name: k for k, name in enumerate(matrix)}
    entries = {(place[i], place[j]): -x for i, row in matrix.items() for j, x in row.items()}
    column = {(place[i], 0): x for i, x in push.items() if x != 0}
    found = multiply(Inverse(len(place), entries, space).columns([k for k, _ in column]), column)
    return {name: tidy(found.get((k, 0), sp.S.Zero), space) for name, k in place.items()}


def _through_routes(
    excess: Matrix, last: Hashable, ends: list[Table], transitions: Matrix, space: Space
) -> Table:
    others = [k for k in excess if k != last]
    shares = {
        last: sp.S.One,
        **_balancing(part(excess, others), {k: excess[k].get(last, 0) for k in others}, space),
    }
    push = {x: sp.Add(*(shares[k] * end.get(x, 0) for k, end in enumerate(ends))) for x in transitions}
    return _balancing(transitions, push, space)


def null_vectors(threshold: Threshold, strain: int, space: Space) -> tuple[Table, Table]:
    """On the right and on the left, when this strain is at its threshold."""
    excess, transitions, jacobian = threshold.excess, threshold.transitions, threshold.jacobian
    last = [block for block in blocks(excess) if part(excess, block) != {block[0]: {block[0]: -1}}][strain][
        -1
    ]
    into, sources = (list(side) for side in zip(*threshold.routes, strict=True))
    w = _through_routes(excess, last, into, transitions, space)
    v = _through_routes(_transposed(excess), last, sources, _transposed(transitions), space)
    resting = [x for x in jacobian if x not in w]
    push = {x: sp.Add(*(entry * w[y] for y, entry in jacobian[x].items() if y in w)) for x in resting}
    return w | _balancing(part(jacobian, resting), push, space), v


def route_weights(threshold: Threshold, space: Space) -> list[sp.Expr]:
    """The linear Lyapunov function whose weights are the left vector, if there is only one strain."""
    if len(threshold.strains()) != 1:
        return []
    return [sp.Add(*(weight * x for x, weight in null_vectors(threshold, 0, space)[1].items()))]
