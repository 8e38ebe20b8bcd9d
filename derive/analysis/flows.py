"""The flows between compartments, found by matching each gain with a loss of the same form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.evaluate import Undefined
from derive.algebra.graphs import connected_components
from derive.algebra.parameter_space import Space
from derive.algebra.trees import symbols_in
from derive.analysis.terms import Cutter, Term, divides


@dataclass(frozen=True)
class Origin:
    """A state that loses what a term gains: term for term (`exact`), or of which the gain is a share."""

    state: sp.Symbol
    exact: bool


class Flows:
    def __init__(self, rates: Mapping[sp.Symbol, sp.Expr], space: Space) -> None:
        self.states = list(rates)
        self._rates = rates
        self._space = space
        self._cutter = Cutter(self.states, space)
        self.terms = {x: self._cutter.terms(x, rate) for x, rate in rates.items()}
        self.gains = [term for terms in self.terms.values() for term in terms if term.sign > 0]
        self._losses: dict[sp.Expr, list[Term]] = {}
        for term in (term for terms in self.terms.values() for term in terms if term.sign < 0):
            self._losses.setdefault(term.shape, []).append(term)
        self._origins: dict[Term, list[Origin]] = {}

    def drivers(self, term: Term) -> list[sp.Symbol]:
        return self._cutter.roles(term.shape)[0]

    def limiters(self, term: Term) -> list[sp.Symbol]:
        return self._cutter.roles(term.shape)[1]

    def origins(self, gain: Term) -> list[Origin]:
        """Where the gain comes from. Births and shedding come from nowhere."""
        if gain not in self._origins:
            losses = [loss for loss in self._losses.get(gain.shape, ()) if loss.state != gain.state]
            exact = [loss for loss in losses if gain.monomials.items() <= loss.monomials.items()]
            shares = [] if exact else [loss for loss in losses if self.is_share(gain, loss)]
            self._origins[gain] = [Origin(loss.state, bool(exact)) for loss in exact or shares]
        return self._origins[gain]

    def is_share(self, gain: Term, loss: Term) -> bool:
        """Whether the gain is part of the loss, as p*sigma*E is of sigma*E."""
        only_numbers = list(loss.monomials) == [1]
        if not all(
            any(divides(part, whole) and (part != 1 or whole == 1 or only_numbers) for part in loss.monomials)
            for whole in gain.monomials
        ):
            return False
        try:
            return self._space.generic.real(gain.coefficient / -loss.coefficient) <= 1.01
        except Undefined:
            return True

    def depletion(self, gain: Term) -> list[Term]:
        """The losses that belong with a linear gain, as -b*I*x does with b*I when b*I*(1 - x) is multiplied out."""
        if not gain.shape.is_Symbol:
            return []
        return [
            loss
            for loss in self.terms[gain.state]
            if loss.sign < 0
            and (loss.shape / gain.shape).is_Symbol
            and not symbols_in(loss.coefficient).isdisjoint(symbols_in(gain.coefficient))
        ]

    @cached_property
    def graph(self) -> dict[sp.Symbol, list[sp.Symbol]]:
        """Each state leads to those that its members move to."""
        targets: dict[sp.Symbol, dict[sp.Symbol, None]] = {x: {} for x in self.states}
        for gain in self.gains:
            for origin in self.origins(gain):
                if origin.state in self.drivers(gain) or not self.drivers(gain) or not gain.shape.is_Symbol:
                    targets[origin.state][gain.state] = None
        return {x: list(found) for x, found in targets.items()}

    @cached_property
    def populations(self) -> list[list[sp.Symbol]]:
        return connected_components(self.graph)

    @cached_property
    def sinks(self) -> list[sp.Symbol]:
        """The states that no equation mentions."""
        mentioned = symbols_in(*self._rates.values())
        return [x for x in self.states if x not in mentioned]

    def without_counters(self, members: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        """Leave out each sink that counts a flow for the second time, as cumulative cases do."""
        members = list(members)
        kept = [x for x in members if x not in self.sinks]
        for sink in (x for x in members if x in self.sinks):
            if all(self._is_unclaimed(term, kept) for term in self.terms[sink] if term.sign > 0):
                kept.append(sink)
        return [x for x in members if x in kept]

    def _is_unclaimed(self, gain: Term, members: list[sp.Symbol]) -> bool:
        alike = [term.coefficient for x in members for term in self.terms[x] if term.shape == gain.shape]
        try:
            return self._space.generic.real(sp.Add(*alike) / gain.coefficient) <= -1 + 1e-9
        except Undefined:
            return True
