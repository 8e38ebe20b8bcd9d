"""Attacks on statements about equilibria: their number, their stability, and how they branch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from derive.analysis.threshold.checks import linearisation
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.falsifier import runs
from derive.verification.falsifier.attack import Attack, Example, Ground, witness_of
from derive.verification.falsifier.candidates import Candidates, gaps_in
from derive.verification.falsifier.equilibria import Equilibria, Rests
from derive.verification.falsifier.hopf import crossing
from derive.verification.falsifier.portrait import Portrait, Rest, precise_eigenvalues
from derive.verification.falsifier.scope import Scope
from derive.verification.falsifier.vectorised import Vectorised, eigenvalues
from derive.verification.sampling import Precise
from derive.verification.wording import DIRECTIONS, Kind, Statement

_STARTS = (6, 48)
_COUNTS = {
    Kind.NO_ENDEMIC: (0, 0),
    Kind.ENDEMIC_EXISTS: (1, np.inf),
    Kind.ENDEMIC_UNIQUE: (1, 1),
    Kind.TWO_ENDEMIC: (2, np.inf),
}
_BY_RUNS = {Kind.ENDEMIC_ATTRACTS: runs.cycle, Kind.PERSISTS: runs.extinction}
_OF_THE_ENDEMIC_POINT = (Kind.ENDEMIC_STABLE, Kind.ENDEMIC_UNSTABLE, Kind.ENDEMIC_ATTRACTS)


def _at(rest: Rest, true: bool, reason: str) -> Example:
    return Example(true, reason, witness_of(rest.there))


class AtRest(Attack):
    def __init__(self, statement: Statement, scope: Scope) -> None:
        self._statement, self._kind = statement, statement.kind
        self._reduced = reduced = inner(statement.analysis).reduced
        reduced.require_constant_rates()
        if self._kind not in (*_COUNTS, *_OF_THE_ENDEMIC_POINT, Kind.NO_HOPF):
            _ = statement.analysis.r0 if self._kind in DIRECTIONS else statement.analysis.dfe
        self._within = [*scope.on_states, *scope.domains, *scope.rooms]
        start = reduced.dfe.values if reduced.dfe else reduced.model.initial
        formulas = [*reduced.system.rates.values(), *start.values(), *self._within]
        moving = None if not statement.at_values else [statement.against] if statement.against else []
        if self._kind in DIRECTIONS and moving == []:
            moving = [inner(statement.analysis).transmission]
        elif self._kind is Kind.NO_HOPF and moving == []:
            moving = None
        self.candidates = Candidates(reduced.system, formulas, scope.on_parameters, scope.ties, moving)
        self._equilibria = Equilibria(reduced, self.candidates.symbols, self._within)
        threshold = [] if reduced.r0 is None else [reduced.r0 - 1]
        self.gaps = list(dict.fromkeys([*threshold, *gaps_in(*scope.claimed)]))
        self.cost = 1 + (len(reduced.states) / 7) ** 2
        self._has_met_an_endemic_point = False
        if self._kind in DIRECTIONS:
            self.grounds, self.gaps = [Ground(threshold[0])], [x for x in self.gaps if x != threshold[0]]
        else:
            # Some statements are false only where two strains are equal, or where a comparison just holds.
            edges = [x.lhs - x.rhs for x in scope.claimed if isinstance(x, sp.Le | sp.Ge)]
            self.grounds = [Ground(), *(Ground(x, share=0.1) for x in [*edges, *gaps_in(*threshold)][:3])]

    @cached_property
    def _split(self) -> list[Vectorised]:
        split, order = inner(self._statement.analysis).split, len(self._statement.analysis.infected)
        return [Vectorised((order, order), x, self.candidates.symbols) for x in (split.F, split.V)]

    def _has_r0(self, points: np.ndarray) -> np.ndarray:
        if self._reduced.r0 is None:
            return np.ones(len(points), bool)
        new, moving = (matrix(points) for matrix in self._split)
        signs = (new >= 0).all(axis=(1, 2)) & (moving * (1 - np.eye(new.shape[1])) <= 0).all(axis=(1, 2))
        return (
            signs
            & (self._equilibria.dfe(points) >= 0).all(axis=1)
            & (eigenvalues(moving).real > 0).all(axis=1)
        )

    def _holding(self, rests: Rests) -> np.ndarray:
        """The equilibria at which some positive start ends."""
        return rests.found & ((rests.growth < -1e-8) | rests.x.all(axis=2))

    def _scores(self, points: np.ndarray, thorough: bool) -> np.ndarray:
        kind, equilibria = self._kind, self._equilibria
        if kind in DIRECTIONS:
            return equilibria.backwardness(points) * (1 if kind is Kind.FORWARD else -1)
        if kind in (Kind.DFE_STABLE, Kind.DFE_UNSTABLE):
            growth = equilibria.dfe_growth(points)
            return np.where(abs(growth) > 1e-8, growth * (1 if kind is Kind.DFE_STABLE else -1), -1)
        rests = equilibria.search(np.random.default_rng(len(points)), points, _STARTS[thorough])
        count = rests.endemic.sum(axis=1)
        self._has_met_an_endemic_point |= bool(count.any())
        growth = np.where(rests.endemic, rests.growth, np.nan)
        if kind is Kind.NO_HOPF:
            return np.where(rests.endemic, rests.wave, -1).max(axis=1)
        if kind is Kind.ENDEMIC_STABLE:
            return np.fmin.reduce(growth, axis=1)
        if kind is Kind.ENDEMIC_UNSTABLE:
            return -np.fmax.reduce(growth, axis=1)
        if kind is Kind.ENDEMIC_ATTRACTS:
            return np.where(
                (self._holding(rests).sum(axis=1) > 1) & (count > 0), 1, np.fmin.reduce(growth, axis=1)
            )
        guide = (
            np.nan_to_num(equilibria.backwardness(points), nan=-1) - 1 if self._reduced.r0 is not None else -1
        )
        if kind in _COUNTS:
            least, most = _COUNTS[kind]
            return np.select([count > most, count < least], [1, 0.5], guide)
        dfe, free = equilibria.dfe_growth(points), rests.found & ~rests.endemic
        if kind is Kind.PERSISTS:
            return np.select(
                [dfe < -1e-8, (free & (rests.growth < 0)).any(axis=1)], [1, 0.5], -1.0 - (count > 0)
            )
        alike = ((rests.x != 0) | (equilibria.dfe(points) == 0)[:, None]).all(axis=2)
        rival = (free & (alike | (rests.growth < 0))).any(axis=1) & (kind is Kind.DFE_ATTRACTS)
        return np.where((dfe > 0) | (count > 0) | rival, 1, guide)

    def screen(self, points: np.ndarray, ground: Ground, thorough: bool) -> np.ndarray:
        scores, admissible = np.full(len(points), np.nan), self._has_r0(points)
        if admissible.any():
            scores[admissible] = self._scores(points[admissible], thorough)
        return scores

    def _portrait(self, here: Precise) -> Portrait | None:
        """None where R0 does not exist, since no theorem about equilibria is meant to hold there."""
        analysis = self._statement.analysis
        if self._reduced.r0 is not None:
            try:
                linearisation(inner(analysis).disease_free, inner(analysis).split, here)
            except DeriveError:
                return None
        return Portrait(self._equilibria, self.candidates.symbols, self._within, here)

    def examine(self, here: Precise, ground: Ground) -> Example | None:
        kind, portrait = self._kind, self._portrait(here)
        if portrait is None:
            return None
        if kind in _COUNTS:
            return self._count(portrait)
        if kind in _OF_THE_ENDEMIC_POINT:
            return self._endemic_stability(portrait, self._statement.at_values)
        if kind is Kind.NO_HOPF:
            return crossing(self.candidates, portrait, self._portrait, self._statement.against)
        if not portrait.is_within(portrait.dfe):
            return self._rival(portrait) if kind in (Kind.DFE_ATTRACTS, Kind.DIES_OUT) else None
        if kind in DIRECTIONS:
            if (a := portrait.coefficient_a()) is None:
                return None
            reason = f"with R0 = 1, the coefficient a is {float(a):.4g}"
            return Example((a > 0) == (kind is Kind.BACKWARD), reason, witness_of(here))
        growth = portrait.dfe.growth
        said = f"the leading eigenvalue at the DFE has real part {growth:.7g}"
        if kind in (Kind.DFE_STABLE, Kind.DFE_UNSTABLE):
            return (
                Example((growth < 0) == (kind is Kind.DFE_STABLE), said, witness_of(here)) if growth else None
            )
        if kind is Kind.PERSISTS:
            return Example(False, said, witness_of(here)) if growth < 0 else self._refuge(portrait)
        if kind is Kind.DFE_ATTRACTS and growth > 0:
            return Example(False, said, witness_of(here))
        return self._rival(portrait)

    def _invasion(self, rest: Rest) -> float:
        sick = np.flatnonzero(self._equilibria.sick)
        return float(max(z.real for z in precise_eigenvalues(rest.slopes[np.ix_(sick, sick)])))

    def _rival(self, portrait: Portrait) -> Example | None:
        """An equilibrium other than the DFE. One at which a population has died out counts only if it attracts."""
        if portrait.endemic:
            return _at(portrait.endemic[0], False, "an endemic equilibrium exists")
        for rest in portrait.disease_free if self._kind is Kind.DFE_ATTRACTS else ():
            if rest.growth < 0 or rest.x[portrait.dfe.x != 0].all():
                return _at(rest, False, "there is another equilibrium without disease")
        return None

    def _refuge(self, portrait: Portrait) -> Example | None:
        """A disease-free equilibrium that attracts starts with infection; or one of a continuum that does."""
        for rest in portrait.disease_free:
            neutral = sum(z == 0 for z in rest.eigenvalues)
            in_continuum = (
                neutral and neutral == sum(z == 0 for z in portrait.dfe.eigenvalues) and rest.x.any()
            )
            if rest.growth < 0 or (rest.growth == 0 and in_continuum and self._invasion(rest) < 0):
                return _at(rest, False, "infection dies out near another equilibrium without disease")
        return None

    def _count(self, portrait: Portrait) -> Example | None:
        least, most = _COUNTS[self._kind]
        found, complete = portrait.endemic, False
        if len(found) <= most and not (len(found) >= least and most == np.inf):
            found, complete = portrait.census
        true = least <= len(found) <= most
        if not (complete or len(found) > most or (true and most == np.inf)):
            return None
        number = {0: "is no endemic equilibrium", 1: "is one endemic equilibrium"}.get(len(found))
        reason = f"there {number or f'are {len(found)} endemic equilibria'}"
        return Example(true, reason, witness_of(found[0].there if found else portrait.here))

    def _endemic_stability(self, portrait: Portrait, must_exist: bool) -> Example | None:
        kind, found = self._kind, portrait.endemic
        if not found:
            found, complete = portrait.census if must_exist else ([], False)
            if not found:
                return (
                    Example(False, "there is no endemic equilibrium", witness_of(portrait.here))
                    if complete
                    else None
                )
        if kind is Kind.ENDEMIC_ATTRACTS:
            rests = [*found, *portrait.disease_free, *portrait.dfe_if_within]
            holding = [x for x in rests if x.growth < 0 or (x.is_positive and x.is_endemic)]
            if len(holding) > 1:
                return _at(
                    holding[-1], False, "starts with every state positive end at more than one equilibrium"
                )
        wanted = 1 if kind is Kind.ENDEMIC_UNSTABLE else -1
        if all(x.growth * wanted < 0 for x in found):
            found = portrait.census[0]
        best = max(found, key=lambda x: x.growth * wanted)
        if best.growth == 0 or (kind is Kind.ENDEMIC_ATTRACTS and best.growth < 0):
            return None
        return _at(best, best.growth * wanted > 0, f"its leading eigenvalue has real part {best.growth:.7g}")

    def last_resort(self, points: np.ndarray) -> Iterator[Example]:
        if self._kind not in (*_BY_RUNS, *_OF_THE_ENDEMIC_POINT):
            return
        portraits = (self._portrait(here) for point in points for here in self.candidates.exactly(point)[:1])
        for portrait in filter(None, portraits):
            found = None
            if self._kind in _OF_THE_ENDEMIC_POINT and not self._has_met_an_endemic_point:
                found = self._endemic_stability(portrait, must_exist=True)
            if found is None and self._kind in _BY_RUNS:
                found = _BY_RUNS[self._kind](portrait)
            if found and not found.true:
                yield replace(found, own=self.candidates.is_own(portrait.here))
