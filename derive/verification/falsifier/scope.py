"""Where a counter-example may lie: within the claim's own conditions, and within what the model takes for granted."""

from __future__ import annotations

from functools import cached_property
from itertools import permutations

import sympy as sp

from derive.algebra.monomials import monomials
from derive.algebra.trees import nodes, substitute, symbols_in
from derive.analysis.dynamics.invariant_regions import Bound, Regions
from derive.analysis.system import System
from derive.analysis.threshold.sensitivity import indirect_values
from derive.inner import inner
from derive.verification.wording import ON_STATES, Statement


def _at_least(formula: sp.Expr, level: sp.Expr = sp.S.Zero) -> sp.Basic:
    return sp.Ge(formula, level, evaluate=False)


def _tacit_shares(system: System) -> list[sp.Expr]:
    """1 - p for each p below 1 that takes its part out of another term, as in mu*N - p*mu*I."""
    found = []
    for rate in system.rates.values():
        terms = [
            (x.as_independent(*system.rates, as_Add=False)[0], k > 0)
            for x, k in monomials(rate, system.space).items()
        ]
        for (whole, side), (part, other) in permutations(dict.fromkeys(terms), 2):
            if side != other and whole != 1 and (p := part / whole).is_Symbol and p != system.model.time:
                found += [1 - p] * (0 <= system.space.nominal.real(p) < 1)
    return found


class Scope:
    """The provisos, such as a feasible DFE, are left out if not `granted`. Shares such as 1 - p never are."""

    def __init__(self, statement: Statement, granted: bool = True) -> None:
        self._reduced = reduced = inner(statement.analysis).reduced
        system, states = reduced.system, reduced.system.rates.keys()
        conditions, self.ties = statement.conditions, dict(system.fixed)
        named = symbols_in(statement.subject, *conditions) - symbols_in(*system.rates.values())
        self.ties |= {x: f for x, f in indirect_values(system).items() if x in named or symbols_in(f) & named}
        for x, value in statement.equalities.items():
            if statement.kind in ON_STATES or symbols_in(x, value).isdisjoint(states):
                self.ties = {y: substitute(f, {x: value}) for y, f in self.ties.items()} | {x: value}
            else:
                conditions.append(sp.Eq(x, value, evaluate=False))
        self.claimed = [x for x in conditions if symbols_in(x).isdisjoint(states)]
        self.on_states = [x for x in conditions if x not in self.claimed]
        standing = [*reduced.shares, *([*reduced.regime.provided, *_tacit_shares(system)] if granted else ())]
        self.on_parameters = [*self.claimed, *map(_at_least, dict.fromkeys(standing))]

    @cached_property
    def domains(self) -> list[sp.Basic]:
        reduced = self._reduced
        domains = {
            x: reduced.system.space.domain(x) for x in reduced.system.rates if x not in reduced.counters
        }
        return [_at_least(x, domain.low) for x, domain in domains.items() if domain.low.is_finite]

    @cached_property
    def rooms(self) -> list[sp.Basic]:
        """The bounds that the equations presume, as 1 - I does."""
        counters = set(self._reduced.counters)
        return [
            _at_least(x.limit, x.total)
            for x in Regions(self._reduced).rooms()
            if counters.isdisjoint(x.states)
        ]

    @cached_property
    def vacancies(self) -> list[sp.Basic]:
        """That the factors such as 1 - N/K, which are 1 in an empty population, are not negative."""
        rates = self._reduced.system.rates
        factors = {x: None for node in nodes(*rates.values()) if node.is_Mul for x in node.args if x.is_Add}
        empty = dict.fromkeys(rates, 0)
        return [_at_least(x) for x in factors if symbols_in(x) & rates.keys() and substitute(x, empty) == 1]

    def bounds(self, apart_from: set[sp.Symbol]) -> list[Bound]:
        """The proved ones on the populations that have none of these states: the region that a paper works in."""
        found = (x.bound for x in self._reduced.analysis.region.populations if x.bound)
        return [x for x in found if apart_from.isdisjoint(x.states)]

    def populations(self, apart_from: set[sp.Symbol]) -> list[sp.Basic]:
        """That those bounds are kept, wherever they leave any room."""
        return [
            sp.Or(_at_least(x.limit, x.total), _at_least(-x.limit), evaluate=False)
            for x in self.bounds(apart_from)
        ]
