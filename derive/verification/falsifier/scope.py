"""Where a counter-example may lie: within the claim's own conditions, and within what the model takes for granted."""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from derive.algebra.trees import substitute, symbols_in
from derive.analysis.dynamics.invariant_regions import Bound, Regions
from derive.analysis.threshold.sensitivity import indirect_values
from derive.inner import inner
from derive.verification.wording import ON_STATES, Statement


def _at_least(formula: sp.Expr, level: sp.Expr = sp.S.Zero) -> sp.Basic:
    return sp.Ge(formula, level, evaluate=False)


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
        standing = [*reduced.shares, *(reduced.regime.provided if granted else ())]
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
