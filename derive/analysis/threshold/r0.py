"""R0 and type reproduction numbers, from the next-generation matrix on the states that infection enters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from derive.algebra.evaluate import spectral_radius
from derive.algebra.graphs import reachable
from derive.algebra.linear import Inverse, Sparse, cyclic_blocks, graph_of, multiply, part
from derive.algebra.named_roots import PerronRoot
from derive.algebra.tidy import tidy
from derive.algebra.trees import symbols_in
from derive.analysis.threshold.checks import (
    Linearisation,
    admissible_points,
    check_linearisation,
    check_r0,
    failed_check,
)
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split
from derive.analysis.threshold.spectral_radius import Radius, block_radii, largest
from derive.errors import DeriveError, listed
from derive.inner import inner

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
    if not _reproduces(split, order):
        raise _no_reproduction(dfe, split)
    points = admissible_points(dfe, split)
    check_linearisation(dfe, points[0])

    def closed_form() -> tuple[Sparse, list[Radius], sp.Expr]:
        inverse = Inverse(order, split.V, space).columns(entries)
        matrix = part(multiply(split.F, inverse), entries)
        if len(matrix) <= _MOST_ENTRIES_TO_TIDY:
            matrix = {index: tidy(entry, space) for index, entry in matrix.items()}
        radii = block_radii(len(entries), matrix, space)
        return matrix, radii, largest([radius.value for radius in radii], space)

    found = system.step("r0").attempt(closed_form, "a formula for R0", "it is rho, the Perron root of F V^-1")
    matrix, radii, r0 = found or (None, [], PerronRoot.of("rho", order, split.F, split.V))
    check_r0(r0, points)
    for radius in radii:
        if isinstance(radius.value, PerronRoot):
            states = listed(dfe.infected[entries[i]] for i in radius.rows)
            text = f"{radius.value} is the Perron root (largest eigenvalue) of the next-generation matrix on {states}"
            system.notes.add("r0", f"{text}; it has no readable closed form.")
    if system.model.time in symbols_in(*inner(system.model).rates.values()):
        text = f"The rates vary in time. The DFE and R0 are for the rates frozen at time {system.model.time}"
        when = f"{float(space.values[system.model.time]):g}"
        system.notes.add(
            "r0", f"{text}, and their numbers for time {when}; they are not a threshold.", caution=True
        )
    if system.number(r0) == 0:
        off = listed(sorted(str(x) for x in symbols_in(r0) if space.values[x] == 0))
        text = f"R0 is 0 at these values: no infection leads to another{f' while {off} = 0' if off else ''}."
        system.notes.add("r0", text, caution=True)
    return Reproduction(r0, entries, matrix, radii, points)


def _reproduces(split: Split, order: int) -> bool:
    """Whether some new infection lies on a loop."""
    loops = cyclic_blocks(order, {**split.V, **split.F})
    block_of = {i: k for k, block in enumerate(loops) for i in block}
    return any(i in block_of and block_of[i] == block_of.get(j) for i, j in split.F)


def _no_reproduction(dfe: DiseaseFree, split: Split) -> DeriveError:
    system = dfe.system
    if absent := [x for x in dfe.susceptible if dfe.values[x] == 0]:
        message = f"infection cannot spread at the disease-free equilibrium, where {listed(absent)} = 0"
        remedy = "At these values that population dies out even without disease; check its births and deaths."
        return system.error("E203", message, remedy, name=absent[0])
    if any(term != 0 for term in split.new_infections.values()) and not split.F:
        message = "new infections vanish faster than linearly near the DFE, so R0 would be 0 and say nothing"
        return system.error("E215", message, "Simulate the model: an outbreak needs a large enough start.")
    message = f"no new infection among {listed(dfe.infected)} leads to another, so R0 would be 0"
    return system.error("E215", message, "Check infected, or declare new_infections.", "infected")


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
    names = listed(dfe.infected[i] for i in chosen)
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
        return largest([radius.value for radius in block_radii(len(inside), total, space)], space)

    result = None
    if found.matrix is not None and all(radius.at_one is not None for radius in found.radii):
        goal = f"a formula for the type reproduction number of {names}"
        result = system.step("types").attempt(closed_form, goal, "it is a Perron root, rho_T")
    if result is None:
        moving = dict(split.V)
        moving |= {(i, j): moving.get((i, j), 0) - f for (i, j), f in split.F.items() if i not in chosen}
        result = PerronRoot.of(
            "rho_T", order, {ij: f for ij, f in split.F.items() if ij[0] in chosen}, moving
        )
    for point in usable:
        expected = spectral_radius(np.linalg.solve(point.V - point.F * ~target, point.F * target))
        if abs(point.here.real(result) - expected) > 1e-5 * max(expected, 1e-3):
            raise failed_check(f"the type reproduction number of {names} is not the numeric one")
    return result
