"""The parts of a draft that describe the disease-free equilibrium and the split."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.evaluate import defined
from derive.algebra.graphs import reachable
from derive.algebra.linear import Sparse, cyclic_blocks, graph_of
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, nodes
from derive.analysis.proofs.drafts import Draft, Prover
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split


def is_rational(formula: sp.Expr) -> bool:
    return all(
        x.is_Add or x.is_Mul or x.is_Symbol or x.is_Rational or (x.is_Pow and x.exp.is_Integer)
        for x in nodes(formula, into_named=False)
    )


def fresh_names(prover: Prover, states: Iterable[sp.Symbol], suffix: str) -> dict[sp.Symbol, sp.Symbol]:
    model, states = prover.system.model, list(states)
    while any(f"{x}{suffix}" in table for x in states for table in (model.details, model.definitions)):
        suffix += "_"
    return {x: sp.Symbol(f"{x}{suffix}") for x in states}


def transmitting(split: Split, infected: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    """The infected states but for the dead ends, from which infection never comes round again."""
    links = {**split.V, **split.F}
    loops = [
        i
        for block in cyclic_blocks(len(infected), links)
        for i in block
        if any(a in block and b in block for a, b in split.F)
    ]
    upstream = reachable(graph_of(len(infected), links), loops)
    return [x for i, x in enumerate(infected) if i in upstream]


def _routes(prover: Prover, F: Sparse, numbers: Sparse, infected: Mapping[int, sp.Symbol]) -> list[Draft]:
    """F as a sum of products of a column and a row. Rows in proportion share one, which shortens R0's conditions."""
    space = prover.system.space
    routes: list[tuple[np.ndarray, int, dict[sp.Symbol, sp.Expr]]] = []
    for i, x in infected.items():
        row = np.array(defined(space.generic, [numbers.get((i, j), sp.S.Zero) for j in infected]) or [np.nan])
        if not any((i, j) in F for j in infected):
            continue
        with np.errstate(all="ignore"):
            shares = row / abs(row).sum()
        for other, first, into in routes:
            if np.allclose(shares, other, rtol=1e-11, atol=0):
                j = next(j for j in infected if (first, j) in F)
                into[x] = tidy(F[i, j] / F[first, j], space)
                break
        else:
            routes.append((shares, i, {x: sp.S.One}))
    return [
        {
            "into": {x: prover.fix(share) for x, share in into.items()},
            "from": {
                y: rate for j, y in infected.items() if (rate := prover.fix(F.get((i, j), sp.S.Zero))) != 0
            },
        }
        for _, i, into in routes
    ]


def threshold_parts(
    prover: Prover,
    dfe: DiseaseFree,
    split: Split,
    left_out: Sequence[sp.Symbol],
    eliminated: Mapping[sp.Symbol, sp.Expr],
    infected: Sequence[sp.Symbol],
) -> Draft:
    """A state of the DFE that has no rational formula gets a name, and is known only by its equation."""
    states = [x for x in prover.system.rates if x not in left_out and x not in eliminated]
    unknowns = fresh_names(prover, (x for x in states if not is_rational(dfe.values[x])), "_0")
    values = {x: unknowns.get(x, prover.fix(dfe.values[x])) for x in states}
    F = split.F
    if unknowns:
        at, given = Substitution(values), Substitution(eliminated)
        slopes = jacobian_entries([given(split.new_infections[x]) for x in dfe.infected], dfe.infected)
        F = {index: at(slopes[index]) for index in split.F}
    chosen = {i: x for i, x in enumerate(dfe.infected) if x in infected and x in states}
    parts = {
        "left_out": list(left_out),
        "eliminated": {x: prover.fix(value) for x, value in eliminated.items()},
        "unknowns": list(unknowns.values()),
        "dfe": values,
        "infected": list(chosen.values()),
    }
    return {
        **{key: part for key, part in parts.items() if part},
        "routes": _routes(prover, F, split.F, chosen),
    }
