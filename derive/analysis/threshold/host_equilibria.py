"""Equilibria of the system without disease, solved block by block and ranked by the convention."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.calculus import jacobian_entries
from derive.algebra.cases import by_cases
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import Evaluator, Undefined, defined
from derive.algebra.graphs import reachable, strong_components
from derive.algebra.named_roots import Root
from derive.algebra.parameter_space import Space
from derive.algebra.printing import Printer
from derive.algebra.settling import long_run
from derive.algebra.signs import settle_branches
from derive.algebra.solve import Solution, solve_nonnegative
from derive.algebra.trees import Substitution, by_name, substitute, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.system import System
from derive.errors import listed

_SETTLING_SECONDS = 20


@dataclass(frozen=True)
class Standing:
    """How one block's solution looks at one set of values."""

    numbers: list[float]
    stable: bool
    singular: bool


class Equilibria:
    """`dynamics` decides stability. `equations` are what is solved: the same, but for values the user gave."""

    def __init__(
        self,
        system: System,
        dynamics: Mapping[sp.Symbol, sp.Expr],
        equations: Mapping[sp.Symbol, sp.Expr],
        susceptible: Sequence[sp.Symbol],
    ) -> None:
        self._system = system
        self._dynamics = dynamics
        self._equations = equations
        self._susceptible = set(susceptible)
        self._uses = {x: by_name(symbols_in(f) & equations.keys()) for x, f in equations.items()}
        self._blocks = strong_components(self._uses)
        self.space: Space = system.space
        self.singular = False
        self.has_rivals = False
        self.conditions: list[
            sp.Basic
        ] = []  # on the parameters: the cases of the switches that the DFE lies in
        self._cases: dict[tuple[sp.Expr, ...], list[sp.Basic]] = {}

    def _is_vital(self, block: Sequence[sp.Symbol]) -> bool:
        """Whether a susceptible state would have no births or recruits, however indirect, if these were empty."""
        flows, empty = self._system.flows, {*block, *(self._system.rates.keys() - self._equations.keys())}
        sources = {
            x: [r.source for r in routes if r.source in self._equations] for x, routes in flows.into.items()
        }
        for x in self._susceptible:
            entries = [r for y in reachable(sources, [x]) for r in flows.into[y] if r.source is None]
            if any(flows.stops(r, block) for r in entries) and all(flows.stops(r, empty) for r in entries):
                return True
        return False

    def default(self) -> Solution:
        step = self._system.step("dfe")
        known: Solution = {}
        for block in self._blocks:
            equations = self._given(known, block)
            goal = f"a formula for {listed(block)} at the DFE"
            solutions = step.attempt(
                partial(self._solutions, equations, block),
                goal,
                "each stands as its name with _dfe, and is computed numerically",
            )
            self.has_rivals |= solutions is None or len(solutions) > 1
            was_singular, self.singular = self.singular, False
            chosen = self._choose(
                block, [self._numeric(block, equations)] if solutions is None else solutions, known
            )
            if solutions is None and self.singular:
                raise self._none(block, [{}])
            self.singular |= was_singular
            self.conditions += self._cases.get(tuple(chosen.values()), ())
            known |= chosen
        return known

    def _solutions(self, equations: list[sp.Expr], block: list[sp.Symbol]) -> list[Solution]:
        """Those of each case of the switches that lie in their case at the model's values."""
        found = []
        for case, conditions in by_cases(equations, block):
            for solution in solve_nonnegative(case, block, self.space):
                tests = [settle_branches(substitute(test, solution), self.space) for test in conditions]
                with suppress(Undefined):
                    if solution not in found and (
                        len(solution) < len(block) or all(map(self.space.nominal, tests))
                    ):
                        found.append(solution)
                        self._cases[tuple(solution.values())] = [test for test in tests if test != sp.true]
        return found

    def every(self, known: Solution | None = None, depth: int = 0) -> Iterator[Solution]:
        """All the equilibria with formulas. Raises `GaveUp` where there are none."""
        known = known or {}
        if depth == len(self._blocks):
            yield known
            return
        block = self._blocks[depth]
        for solution in self._solutions(self._given(known, block), block):
            if len(solution) == len(block):
                yield from self.every(known | solution, depth + 1)

    def _given(self, known: Solution, block: list[sp.Symbol]) -> list[sp.Expr]:
        at_known = AtPoint(known, self.space)
        return [at_known(self._equations[x]) for x in block]

    def standing(self, states: Sequence[sp.Symbol], values: Solution, here: Evaluator) -> Standing | None:
        """None if the point is negative or undefined at these values."""
        numbers = defined(here, [values[x] for x in states])
        if numbers is None or min(numbers, default=0) < -1e-40:
            return None
        slopes = jacobian_entries([self._dynamics[x] for x in states], states)
        try:
            needed = symbols_in(*slopes.values()) & values.keys()
            matrix = here.moved({x: here(values[x]) for x in needed}).array(len(states), slopes)
        except Undefined:
            return Standing(numbers, stable=False, singular=False)
        eigenvalues = np.linalg.eigvals(matrix)
        noise = 1e-13 * np.abs(eigenvalues).max(initial=0)
        return Standing(
            numbers, bool((eigenvalues.real < -noise).all()), bool((abs(eigenvalues) <= noise).any())
        )

    def _rank(self, block: list[sp.Symbol], standing: Standing) -> tuple[bool, bool, int, int]:
        present = {x for x, number in zip(block, standing.numbers, strict=True) if number > 1e-40}
        hosts = self._susceptible.intersection(block) or (set(block) if self._is_vital(block) else set())
        # Of unstable points the fullest is the one that runs circle. Two stable ones have an equal claim.
        return (
            not hosts or bool(present & hosts),
            standing.stable,
            len(present & self._susceptible),
            0 if standing.stable else len(present),
        )

    def _choose(self, block: list[sp.Symbol], solutions: list[Solution], known: Solution) -> Solution:
        isolated = [solution for solution in solutions if len(solution) == len(block)]
        lacking = self._system.lacking([value for solution in isolated for value in solution.values()])
        lacking |= self._system.lacking(self._equations[x] for x in block)
        # Without values, look for some at which the hosts can live.
        points = [
            self.space.nominal,
            *(self.space.samples(60, spread=30) if lacking and len(solutions) > 1 else ()),
        ]
        ranked, alone = [], len(solutions) == 1
        for number, sample in enumerate(points):
            hints = {x: sample.real(x) for x in lacking} if number else {}
            here = self.space.nominal.moved(hints) if hints else sample
            for solution in isolated:
                if standing := self.standing(block, known | solution, here):
                    ranked.append(
                        (
                            (True, True, 0, 0) if alone else self._rank(block, standing),
                            -number,
                            solution,
                            standing,
                            hints,
                        )
                    )
        if not ranked and lacking and len(isolated) == 1 == len(solutions):
            return isolated[0]
        if not ranked:
            raise self._none(block, solutions)
        ranked.sort(key=lambda entry: entry[:2], reverse=True)
        rank, point, best, standing, hints = ranked[0]
        if len(isolated) < len(solutions) and not (rank[0] and rank[1]):
            raise self._none(block, solutions)
        for other_rank, other_point, other, other_standing, _ in ranked[1:]:
            tied = (other_rank, other_point) == (rank, point)
            if tied and not np.allclose(other_standing.numbers, standing.numbers, rtol=1e-9, atol=0):
                message = (
                    f"two disease-free equilibria have an equal claim: {_spelt(best)}; and {_spelt(other)}"
                )
                lines = [
                    _line_for({x: json.dumps(Printer()(value)) for x, value in solution.items()})
                    for solution in (best, other)
                ]
                remedy = "\n    ".join(["Put one of these lines at the top of the model:", *lines])
                raise self._system.error("E205", message, remedy, name=block[0])
        is_absent = self._susceptible.intersection(block) and max(standing.numbers) <= 1e-40
        if is_absent and not standing.stable and not standing.singular and not lacking:
            raise self._none(block, [])  # they would grow from any start
        if hints:
            self.space = self.space.hinted(hints)
        self.singular |= standing.singular
        return best

    def _none(self, block: list[sp.Symbol], solutions: list[Solution]) -> Exception:
        if free := next(([x for x in block if x not in s] for s in solutions if len(s) < len(block)), None):
            message = (
                "the equations without disease do not fix the size of "
                f"{listed(free)}: there is a continuum of equilibria"
            )
            remedy = f"Choose one at the top of the model: {_line_for(dict.fromkeys(free, '...'))}"
            return self._system.error("E205", message, remedy, name=free[0])
        found = f": {_spelt(solutions[0])} is negative or undefined at these values" if solutions else ""
        message = f"there is no disease-free equilibrium, as {listed(block)} cannot come to rest{found}"
        return self._system.error("E202", message, "", name=block[0])

    def _numeric(self, block: list[sp.Symbol], equations: list[sp.Expr]) -> Solution:
        """Let the block settle from a populated start, and name the point that it reaches."""
        start = defined(self.space.nominal, [self._system.model.initial[x] for x in block]) or [0.0]
        for scale in (max(start) or 1.0, 1e3 * (max(start) or 1e3)):
            run = partial(long_run, equations, block, self.space.nominal, np.full(len(block), scale))
            try:
                ending, point = within(_SETTLING_SECONDS, run)
            except GaveUp:
                ending = "fails"
            if ending == "escapes":
                raise self._none(block, [])
            if ending == "fails":
                message = f"no disease-free equilibrium was found for {listed(block)}, by formula or by a run"
                remedy = f"If there is one, give it at the top of the model: {_line_for({block[0]: '...'})}"
                raise self._system.error("E205", message, remedy, name=block[0])
            if point.max() > 1e-9 * scale:
                break
        zeros = {
            x: sp.S.Zero
            for x, value in zip(block, point, strict=True)
            if abs(value) <= 1e-9 * max(scale * (point.max() <= 1e-9 * scale), point.max())
        }
        at_zeros = AtPoint(zeros, self.space)
        while alive := [
            x
            for x, f in zip(block, equations, strict=True)
            if x in zeros and not vanishes(at_zeros(f), self.space)
        ]:
            zeros = {x: zero for x, zero in zeros.items() if x not in alive}
            at_zeros = AtPoint(zeros, self.space)
        rest = [i for i, x in enumerate(block) if x not in zeros]
        unknowns = {block[i]: sp.Dummy(block[i].name) for i in rest}
        hidden = Substitution(unknowns)
        roots = Root.all_of(
            [self._system.fresh(f"{x}_dfe").name for x in unknowns],
            [hidden(at_zeros(equations[i])) for i in rest],
            list(unknowns.values()),
            [float(f"{point[i]:.4g}") for i in rest],
        )
        return zeros | dict(zip(unknowns, roots, strict=True))


def _line_for(values: Mapping[sp.Symbol, str]) -> str:
    entries = (f"{x if x.name.isascii() else json.dumps(x.name)} = {text}" for x, text in values.items())
    return f"dfe = {{ {', '.join(entries)} }}"


def _spelt(solution: Solution) -> str:
    return listed((f"{x} = {value}" for x, value in solution.items()), 6)
