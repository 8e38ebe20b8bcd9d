"""R0 and type reproduction numbers, from the next-generation matrix on the states that infection enters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.evaluate import spectral_radius
from derive.algebra.graphs import reachable
from derive.algebra.linear import Inverse, Sparse, graph_of, multiply, part
from derive.algebra.named_roots import PerronRoot
from derive.algebra.parameter_space import Space
from derive.algebra.tidy import tidy
from derive.algebra.trees import symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.checks import (
    Linearisation,
    admissible_points,
    check_linearisation,
    check_r0,
    failed_check,
)
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split, require_reproduction
from derive.analysis.threshold.obstacles import explained
from derive.analysis.threshold.spectral_radius import Radius, block_radii, largest
from derive.errors import DeriveError, listed

_MOST_ENTRIES_TO_TIDY = 100


@dataclass(frozen=True)
class Reproduction:
    """`matrix` is F V^-1 on the rows `entries`, which has all its nonzero eigenvalues; None if given up."""

    r0: sp.Expr
    entries: list[int]
    matrix: Sparse | None
    radii: list[Radius]
    points: list[Linearisation]


def find_r0(dfe: DiseaseFree, split: Split) -> Reproduction:
    system, space, order = dfe.system, dfe.system.space, len(dfe.infected)
    entries = sorted({i for i, _ in split.F})
    try:
        require_reproduction(dfe, split)
    except DeriveError as refusal:
        raise (
            refusal
            if refusal.remedy
            else explained(replace(system, fixed={}, dilution=()), dfe.infected, refusal)
        ) from None
    points = admissible_points(dfe, split)
    check_linearisation(dfe, points[0])

    name = _perron_name(system, "rho")
    closed_form = partial(_closed_form, order, split.F, split.V, space, name)
    found = system.step("r0").attempt(
        closed_form, "a formula for R0", f"it is {name}, the Perron root of F V^-1"
    )
    matrix, radii, r0 = found or (None, [], PerronRoot.of(name, order, split.F, split.V))
    check_r0(r0, points)
    for radius in radii:
        if isinstance(radius.value, PerronRoot):
            states = listed(dfe.infected[entries[i]] for i in radius.rows)
            text = f"{radius.value} is the Perron root (largest eigenvalue) of the next-generation matrix on {states}"
            system.notes.add("r0", f"{text}; it has no readable closed form.")
    if system.frozen_at is not None:
        text = f"The rates vary in time. The DFE and R0 are for the rates frozen at time {system.model.time}"
        text += f", and their numbers for time {system.frozen_at:g}; they are not a threshold."
        system.notes.add("r0", text, caution=True)
    if system.number(r0) == 0:
        off = listed(sorted(str(x) for x in symbols_in(r0) if space.values[x] == 0))
        text = f"R0 is 0 at these values: no infection leads to another{f' while {off} = 0' if off else ''}."
        system.notes.add("r0", text, caution=True)
    return Reproduction(r0, entries, matrix, radii, points)


def radius_of(dfe: DiseaseFree, split: Split, rows: Sequence[int]) -> sp.Expr:
    """R0 of these infected states alone."""
    system, order = dfe.system, len(rows)
    new, moving, name = (
        part(split.F, rows),
        part(split.V, rows),
        _perron_name(system, f"rho_{dfe.infected[rows[0]]}"),
    )
    found = system.step("strains").attempt(
        lambda: _closed_form(order, new, moving, system.space, name),
        "a formula for a strain's R0",
        f"it is {name}",
    )
    r0, block = found[2] if found else PerronRoot.of(name, order, new, moving), np.ix_(rows, rows)
    check_r0(r0, [Linearisation(p.here, p.F[block], p.V[block]) for p in admissible_points(dfe, split)])
    return r0


def _closed_form(
    order: int, new: Sparse, moving: Sparse, space: Space, name: str
) -> tuple[Sparse, list[Radius], sp.Expr]:
    entries = sorted({i for i, _ in new})
    matrix = part(multiply(new, Inverse(order, moving, space).columns(entries)), entries)
    if len(matrix) <= _MOST_ENTRIES_TO_TIDY:
        matrix = {index: tidy(entry, space) for index, entry in matrix.items()}
    radii = block_radii(len(entries), matrix, space, name)
    return matrix, radii, largest([radius.value for radius in radii], space)


def _perron_name(system: System, name: str) -> str:
    """One that no name of the model has, even when numbered, and that gives its eigenvectors such names too."""
    taken = " ".join(x.name for x in [*system.model.details, *system.model.definitions])
    while re.search(rf"\b({name}\d*|[wv]{name.removeprefix('rho')}\d*_\d+)\b", taken):
        name += "_K"
    return name


def entry_states(
    dfe: DiseaseFree, split: Split, found: Reproduction, states: Sequence[sp.Symbol]
) -> list[int]:
    """A state that infection does not enter, such as I in SEIR, stands for the entries that lead to it."""
    earlier = graph_of(len(dfe.infected), split.V)
    onward = {i: [] if i in found.entries else sources for i, sources in earlier.items()}
    chosen = reachable(onward, map(dfe.infected.index, states))
    return [i for i in found.entries if i in chosen]


def type_reproduction(dfe: DiseaseFree, split: Split, found: Reproduction, chosen: list[int]) -> sp.Expr:
    """Cases of the chosen types from one such case, through all other types (Roberts and Heesterbeek 2003)."""
    system, space, order = dfe.system, dfe.system.space, len(dfe.infected)
    names, name = listed(dfe.infected[i] for i in chosen), _perron_name(system, "rho_T")
    target = np.isin(np.arange(order), chosen)[:, None]
    usable = [p for p in found.points if spectral_radius(np.linalg.solve(p.V, p.F * ~target)) < 1]
    if not system.lacking([found.r0]) and not (usable and usable[0] is found.points[0]):
        message = (
            f"{names} has no type reproduction number: the infection persists among the other types alone"
        )
        raise system.error(
            "E216", message, "Control must reach those too; ask for them together.", "infected"
        )

    def closed_form() -> sp.Expr:
        matrix = found.matrix or {}
        inside = [k for k, i in enumerate(found.entries) if i in chosen]
        outside = [k for k, i in enumerate(found.entries) if i not in chosen]
        escape = {index: -entry for index, entry in part(matrix, outside).items()}
        escape |= {(k, k): 1 + escape.get((k, k), sp.S.Zero) for k in range(len(outside))}
        detours = Inverse(len(outside), escape, space).columns(range(len(outside)))
        total = multiply(multiply(part(matrix, inside, outside), detours), part(matrix, outside, inside))
        for index, entry in part(matrix, inside).items():
            total[index] = entry + total.get(index, 0)
        return largest([radius.value for radius in block_radii(len(inside), total, space, name)], space)

    result = None
    if found.matrix is not None and all(radius.at_one is not None for radius in found.radii):
        goal = f"a formula for the type reproduction number of {names}"
        result = system.step("types").attempt(closed_form, goal, f"it is a Perron root, {name}")
    if result is None:
        moving = dict(split.V)
        moving |= {(i, j): moving.get((i, j), 0) - f for (i, j), f in split.F.items() if i not in chosen}
        result = PerronRoot.of(name, order, {ij: f for ij, f in split.F.items() if ij[0] in chosen}, moving)
    for point in usable:
        expected = spectral_radius(np.linalg.solve(point.V - point.F * ~target, point.F * target))
        if abs(point.here.real(result) - expected) > 1e-5 * max(expected, 1e-3):
            raise failed_check(f"the type reproduction number of {names} is not the numeric one")
    return result
