"""The split of the infected equations into new infections and transitions, and its linearisation F - V.

Infection of the uninfected and vertical transmission are new infections. Progression, relapse, mutation,
movement and shedding are transitions. docs/methods.md lists the rules.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.graphs import reachable
from derive.algebra.linear import Sparse
from derive.algebra.tidy import tidy
from derive.algebra.trees import is_undefined, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.flows import Flows
from derive.analysis.system import System
from derive.analysis.terms import Term, monomials
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.errors import listed

_MOST_ENTRIES_TO_TIDY = 600


@dataclass(frozen=True)
class Split:
    """Each infected state's rate is `new_infections - transitions`."""

    new_infections: dict[sp.Symbol, sp.Expr]
    transitions: dict[sp.Symbol, sp.Expr]
    F: Sparse
    V: Sparse


class _Classifier:
    def __init__(self, system: System, infected: Sequence[sp.Symbol]) -> None:
        self._system = system
        self._flows: Flows = system.flows
        self._sick = set(infected)
        gains = [term for term in self._flows.gains if term.state in self._sick]
        self._by_contact = {term for term in gains if self._is_by_contact(term)}
        self._entries = {term.state for term in self._by_contact}
        self._infectious = {x for term in self._by_contact for x in self._flows.drivers(term)}
        births = [
            term.coefficient
            for term in self._flows.gains
            if term.state not in self._sick
            and term.state not in self._flows.sinks
            and self._sick.isdisjoint(self._flows.drivers(term))
            and len(self._flows.drivers(term)) <= 1
            and not self._flows.origins(term)
        ]
        self._birth_rates = symbols_in(*(m for m, number in monomials(sp.Add(*births)).items() if number > 0))
        self._birth_rates.discard(system.model.time)

    def _from_infected(self, term: Term, exactly: bool = False) -> bool:
        return any(o.state in self._sick and (o.exact or not exactly) for o in self._flows.origins(term))

    def _from_uninfected(self, term: Term) -> bool:
        return any(origin.state not in self._sick for origin in self._flows.origins(term))

    def _is_by_contact(self, term: Term) -> bool:
        drivers = self._flows.drivers(term)
        if self._sick.isdisjoint(drivers):
            return False
        if not self._sick.issuperset(drivers):
            return self._from_uninfected(term) or not self._from_infected(term)
        limited = self._flows.limiters(term) or self._flows.depletion(term)
        if not limited or self._from_infected(term, exactly=True):
            return False
        return drivers != [term.state] or not self._is_shed(term.state)

    def _is_shed(self, state: sp.Symbol) -> bool:
        """Whether it is pathogen: made by other infected states, and by no flow of hosts."""
        gains = [term for term in self._flows.terms[state] if term.sign > 0]
        is_host = any(origin.exact for term in gains for origin in self._flows.origins(term))
        return not is_host and any(
            term.shape in self._sick - {state} and not self._flows.depletion(term) for term in gains
        )

    def _is_birth(self, coefficient: sp.Expr) -> bool:
        factors = (factor for monomial in monomials(coefficient) for factor in sp.Mul.make_args(monomial))
        return not self._birth_rates.isdisjoint(factors)

    def _is_vertical(self, term: Term) -> bool:
        """For a gain that involves no contact: whether it is a new infection all the same."""
        drivers = self._flows.drivers(term)
        if len(drivers) != 1 or drivers[0] not in self._sick or self._from_infected(term, exactly=True):
            return False
        if self._is_birth(term.coefficient):
            return True
        if drivers[0] == term.state:
            losses = [t for t in self._flows.terms[term.state] if t.sign < 0 and t.shape == term.shape]
            lessens_a_loss = any(
                self._flows.is_share(term, loss) and list(loss.monomials) != [1] for loss in losses
            )
            return not (lessens_a_loss and self._entries) and not self._is_shed(term.state)
        if self._from_infected(term):
            return False
        if self._from_uninfected(term) or not self._entries or term.state in self._entries:
            return True
        # Infected eggs: they infect nobody, but grow into a state that infection also enters.
        matures = not self._entries.isdisjoint(reachable(self._flows.graph, [term.state]))
        return matures and term.state not in self._infectious

    def _hidden_births(self, loss: Term) -> list[sp.Expr]:
        """The p*b*I within -(gamma + (1 - p)*b)*I, where the uninfected births are short by as much."""
        if loss.shape != loss.state:
            return []
        short = {
            monomial
            for x in self._flows.states
            if x not in self._sick
            for term in self._flows.terms[x]
            if term.shape == loss.shape
            for monomial, number in term.monomials.items()
            if number * term.sign < 0
        }
        return [
            -number * monomial * loss.shape
            for monomial, number in loss.monomials.items()
            if number < 0 and monomial in short and self._is_birth(monomial)
        ]

    def _refuse_reversed(self, loss: Term) -> None:
        """(1 - p)*beta*S*I with p above 1 would pass for a loss, and drop out of F."""
        if self._sick.issuperset(self._flows.drivers(loss)) or loss.coefficient.could_extract_minus_sign():
            return
        for factor in sp.Mul.make_args(loss.coefficient):
            if factor.is_Add and factor.as_coeff_Add()[0] > 0 and (self._system.number(factor) or 0) < 0:
                message = f"{factor} is negative at these values, which reverses a flow into {loss.state}"
                raise self._system.error("E213", message, "Check that shares are below 1.", name=loss.state)

    def split(self, state: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        terms = self._flows.terms[state]
        chosen, births = set(), []
        for term in terms:
            if term in self._by_contact:
                chosen |= {term, *self._flows.depletion(term)}
            elif term.sign > 0 and self._is_vertical(term):
                chosen.add(term)
                if self._entries:
                    text = f"{term.expr} in the equation for {state} is read as vertical transmission, in F."
                    self._system.notes.add("split", f"{text} Declare new_infections to choose otherwise.")
            elif term.sign < 0:
                self._refuse_reversed(term)
                births += self._hidden_births(term)
        new = sp.Add(*(term.expr for term in terms if term in chosen), *births)
        return new, sp.Add(*(-term.expr for term in terms if term not in chosen), *births)


def _declared(system: System, infected: Sequence[sp.Symbol]) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
    """The user's split. A state that it leaves out has no new infections."""
    given = {x: system.written_out(term) for x, term in system.model.new_infections.items()}
    for x, term in given.items():
        if x not in infected and term != 0:
            message = f"{x} has new infections but is not among the infected states, {listed(infected)}"
            raise system.error(
                "E210", message, f"Add {x} to infected, or remove its entry.", "new_infections", x
            )
    return {x: (given.get(x, sp.S.Zero), given.get(x, sp.S.Zero) - system.rates[x]) for x in infected}


def new_infections_of(system: System, infected: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """For a model that need have no DFE."""
    if system.model.new_infections:
        return {x: new for x, (new, _) in _declared(system, infected).items()}
    classifier = _Classifier(system, infected)
    return {x: classifier.split(x)[0] for x in infected}


def _linearised(dfe: DiseaseFree, functions: Mapping[sp.Symbol, sp.Expr]) -> dict[tuple[int, int], sp.Expr]:
    system = dfe.system
    found = {}
    for (i, j), slope in jacobian_entries(functions.values(), dfe.infected).items():
        entry = dfe.at(slope)
        if is_undefined(entry):
            raise not_differentiable(system, dfe.infected[i])
        if not vanishes(entry, system.space):
            found[i, j] = entry
    if len(found) > _MOST_ENTRIES_TO_TIDY:
        return found
    tidied = system.step("split").attempt(
        lambda: {index: tidy(entry, system.space) for index, entry in found.items()},
        "tidying F and V",
        "they stand as derived",
    )
    return found if tidied is None else tidied


def not_differentiable(system: System, state: sp.Symbol) -> Exception:
    message = f"the equation for {state} has no derivative at the DFE, so F and V do not exist"
    remedy = "Look for a root, a jump or a 0/0 in the infected states. The model can still be simulated."
    return system.error("E211", message, remedy, name=state)


def find_split(dfe: DiseaseFree) -> Split:
    system = dfe.system
    if system.model.new_infections:
        parts = _declared(system, dfe.infected)
        for x, (new, _) in parts.items():
            if not vanishes(dfe.at(new), system.space):
                message = f"the new infections of {x} are not zero when nobody is infected"
                raise system.error(
                    "E210", message, "Give only terms that the infected drive.", "new_infections", x
                )
        system.notes.add("split", "The split is the one declared under new_infections.")
    else:
        classifier = _Classifier(system, dfe.infected)
        parts = {x: classifier.split(x) for x in dfe.infected}
    new, moving = ({x: pair[k] for x, pair in parts.items()} for k in (0, 1))
    return Split(new, moving, _linearised(dfe, new), _linearised(dfe, moving))
