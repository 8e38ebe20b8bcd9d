"""Attacks on statements about every state: positivity, boundedness, invariance, conservation and inequalities."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Undefined, mp
from derive.algebra.monomials import monomials
from derive.algebra.printing import Printer
from derive.algebra.trees import symbols_in
from derive.algebra.zero import negligible
from derive.inner import inner
from derive.verification.context import is_met, rate_of
from derive.verification.falsifier import runs
from derive.verification.falsifier.attack import Attack, Example, Ground, witness_of
from derive.verification.falsifier.candidates import Candidates, gaps_in
from derive.verification.falsifier.scope import Scope
from derive.verification.falsifier.vectorised import Vectorised
from derive.verification.sampling import Precise
from derive.verification.wording import Kind, Statement


def faces_of(region: sp.Basic) -> list[sp.Expr]:
    """Formulas that are not negative within it."""
    faces = []
    for part in sp.And.make_args(region):
        faces += (
            [part.lhs - part.rhs, part.rhs - part.lhs] if isinstance(part, sp.Eq) else [part.gts - part.lts]
        )
    return faces


class _OnStates(Attack):
    """A point holds the states too. `within` are conditions on them beside the claim's own."""

    def __init__(
        self, statement: Statement, scope: Scope, formulas: list[sp.Basic], within: list[sp.Basic]
    ) -> None:
        self._statement, self._system = statement, inner(statement.analysis).reduced.system
        self._text, self._within = Printer(statement.analysis.model.states), within
        conditions = [*scope.on_parameters, *scope.on_states]
        moving = [*self._system.rates, self._system.model.time] if statement.at_values else None
        self.candidates = Candidates(
            self._system, [*formulas, *within], conditions, scope.ties, moving, states=True
        )
        self.gaps = [x for x in gaps_in(*scope.claimed, *scope.on_states, *within) if x.is_Add][:6]
        self._inside = Vectorised.vector(within, self.candidates.symbols)
        self.cost = 0.2

    def _rate(self, formula: sp.Expr) -> sp.Expr:
        return rate_of(self._system.written_out(formula), self._system.rates, self._system.model.time)

    def _relative(self, formula: sp.Expr, points: np.ndarray) -> np.ndarray:
        """Its value over the sum of its terms' sizes; NaN outside the region."""
        terms = [number * x for x, number in monomials(formula, self._system.space).items()]
        values = Vectorised.vector(terms, self.candidates.symbols)(points)
        share = values.sum(axis=1) / (abs(values).sum(axis=1) + 1e-300)
        return np.where((self._inside(points) == 1).all(axis=1), share, np.nan)

    def _is_inside(self, here: Precise) -> bool:
        return all(is_met(x, here) for x in self._within)


class Inequality(_OnStates):
    def __init__(self, statement: Statement, scope: Scope) -> None:
        mentioned = symbols_in(statement.subject)
        within = [x for x in scope.rooms if symbols_in(x) & mentioned & set(statement.analysis.model.states)]
        super().__init__(statement, scope, [statement.subject], within)
        self.gaps = [*gaps_in(statement.subject), *self.gaps]
        self._truth = Vectorised.vector([statement.subject], self.candidates.symbols)
        strict = isinstance(statement.subject, sp.Lt | sp.Gt)
        edges = [x.lhs - x.rhs for x in scope.claimed if strict and isinstance(x, sp.Le | sp.Ge)]
        self.grounds = [Ground(), *(Ground(x, share=0.1) for x in edges)]

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        claim = self._statement.subject
        if isinstance(claim, sp.Lt | sp.Gt | sp.Le | sp.Ge):
            return 1e-9 * (ground.on is not None) - self._relative(claim.gts - claim.lts, points)
        return np.where(self._truth(points)[:, 0] == 1, -1.0, 1.0)

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        claim = self._statement.subject
        if not self._is_inside(here):
            return None
        true = is_met(claim, here)
        sides = (
            f": the two sides are {here.real(claim.lhs):.7g} and {here.real(claim.rhs):.7g}"
            if claim.is_Relational
            else ""
        )
        if true and symbols_in(claim) & {*self._system.rates, self._system.model.time}:
            return None
        return Example(true, f"it is {str(true).lower()}{sides}", witness_of(here))


class Conserved(_OnStates):
    def __init__(self, statement: Statement, scope: Scope) -> None:
        self._system = inner(statement.analysis).reduced.system
        self._change = self._rate(statement.subject)
        super().__init__(statement, scope, [self._change, statement.subject], scope.rooms)

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        return abs(self._relative(self._change, points)) - 1e-12

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        if not self._is_inside(here) or negligible(self._change, here, 1e-30):
            return None
        return Example(False, f"it changes at the rate {here.real(self._change):.7g}", witness_of(here))


class Invariant(_OnStates):
    """A run leaves a region from any point of its boundary at which it points outward."""

    def __init__(self, statement: Statement, scope: Scope) -> None:
        self._system = system = inner(statement.analysis).reduced.system
        self._changes = {face: self._rate(face) for face in faces_of(statement.subject)}
        bounded = symbols_in(statement.subject) & system.rates.keys()
        others = [x for x in [*scope.rooms, *scope.populations(bounded)] if symbols_in(x).isdisjoint(bounded)]
        super().__init__(statement, scope, [*self._changes, *self._changes.values()], others)
        self.grounds = [Ground(x, [y for y in system.rates if y in symbols_in(x)]) for x in self._changes]

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        inside = [self._relative(face, points) > -1e-9 for face in self._changes]
        return np.where(
            np.all(inside, axis=0), -self._relative(self._changes[ground.on], points) - 1e-9, np.nan
        )

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        change = self._changes[ground.on]
        inside = all(here.real(x) > 0 or negligible(x, here) for x in self._changes) and self._is_inside(here)
        if (
            not (inside and negligible(ground.on, here))
            or here.real(change) >= 0
            or negligible(change, here, 1e-30)
        ):
            return None
        held = -sp.Add(*(x for x in sp.Add.make_args(ground.on) if symbols_in(x) & self._system.rates.keys()))
        side = -1 if held.could_extract_minus_sign() else 1
        reason = (
            f"{self._text(side * held)} is at its bound and passes it at the rate {-here.real(change):.7g}"
        )
        return Example(False, reason, witness_of(here))


class Nonnegative(_OnStates):
    """Within the region that the model presumes; and from the model's own start, wherever that is."""

    def __init__(self, statement: Statement, scope: Scope) -> None:
        system = inner(statement.analysis).reduced.system
        formulas = [*system.rates, *system.rates.values()]
        super().__init__(
            statement, scope, formulas, [*scope.rooms, *scope.vacancies, *scope.populations(set())]
        )
        self._signed = [x for x in system.rates if system.space.domain(x).low >= 0 and x not in scope.ties]

    def _emptied(self, points: np.ndarray, x: sp.Symbol) -> np.ndarray:
        points = points.copy()
        points[:, self.candidates.symbols.index(x)] = 0
        return self.candidates.followed(points)

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        scores = np.full(len(points), np.nan)
        for x in self._signed:
            there = self._emptied(points, x)
            falling = -self._relative(self._system.rates[x], there) - 1e-9
            scores = np.fmax(scores, np.where(self.candidates.meets(there), falling, np.nan))
        return scores

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        if self.candidates.is_own(here) and not self._is_inside(here):
            return runs.turning_negative(self._system, here, self._signed)
        for x in self._signed:
            try:
                there, rate = self.candidates.at(here.point | {x: sp.S.Zero}), self._system.rates[x]
                meets = self._is_inside(there) and all(is_met(c, there) for c in self.candidates.conditions)
                if meets and mp.re(there(rate)) < 0 and not negligible(rate, there, 1e-30):
                    return Example(
                        False,
                        f"{x} falls when it is empty, at the rate {-there.real(rate):.7g}",
                        witness_of(there),
                    )
            except Undefined:
                continue
        return None


class Bounded(_OnStates):
    """Counters add up a flow, and are not meant."""

    def __init__(self, statement: Statement, scope: Scope) -> None:
        reduced = inner(statement.analysis).reduced
        super().__init__(
            statement, scope, [*reduced.system.rates, *reduced.system.rates.values()], scope.rooms
        )
        self._watched = [x for x in reduced.system.rates if x not in reduced.counters]

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        """Only a guide: how fast the total grows once everything is large."""
        large = np.where([x in self._watched for x in self.candidates.symbols], 1e12 * points, points)
        total = Vectorised.vector([self._rate(sp.Add(*self._watched))], self.candidates.symbols)(large)[:, 0]
        return np.where((self._inside(points) == 1).all(axis=1), np.where(total > 0, -1.0, -2.0), np.nan)

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        return None

    def last_resort(self, points: np.ndarray) -> Iterator[Example]:
        for here in (here for point in points for here in self.candidates.exactly(point)[:1]):
            if self._is_inside(here) and (found := runs.without_bound(self._system, here, self._watched)):
                yield replace(found, own=self.candidates.is_own(here))


ATTACKS = {
    Kind.INEQUALITY: Inequality,
    Kind.CONSERVED: Conserved,
    Kind.INVARIANT: Invariant,
    Kind.NONNEGATIVE: Nonnegative,
    Kind.BOUNDED: Bounded,
}
