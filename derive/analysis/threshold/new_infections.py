"""The split of the infected equations into new infections and transitions, and its linearisation F - V.

A route is a new infection if it makes a host infected who was not: by contact, or at birth. Progression, relapse,
mutation, movement and shedding are transitions.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.graphs import reachable
from derive.algebra.linear import Sparse, cyclic_blocks
from derive.algebra.monomials import Expander, Monomial, as_written, netted
from derive.algebra.tidy import tidy
from derive.algebra.trees import is_undefined, size, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.system import System
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.errors import listed
from derive.model.flows.arrows import Flow
from derive.model.flows.routes import Route, total_rate

_MOST_ENTRIES_TO_TIDY = 600
_LONGEST_TO_COMPARE = 40


@dataclass(frozen=True)
class Split:
    """Each infected state's rate is `new_infections - transitions`."""

    new_infections: dict[sp.Symbol, sp.Expr]
    transitions: dict[sp.Symbol, sp.Expr]
    F: Sparse
    V: Sparse


class _Routes:
    """`new` has the routes that are new infections."""

    def __init__(self, system: System, infected: Sequence[sp.Symbol]) -> None:
        self._system, self._flows, self._sick = system, system.flows, set(infected)
        gains = [
            route
            for x in infected
            for route in self._flows.into[x]
            if route.source not in self._sick and self._flows.stops(route, self._sick)
        ]
        if any(route.infection for route in self._flows.routes):
            self.new = {route for x in infected for route in self._flows.into[x] if route.infection}
            return
        contacts = [route for route in gains if self._is_by_contact(route)]
        self._entered = {route.target for route in contacts}
        self._infectious = {x for route in contacts for x in self._flows.drivers(route)}
        self.new = set(contacts)
        rest = [route for route in gains if route not in self.new]
        if not contacts:
            self._require_one_reading(rest)
        for route in filter(self._is_birth, rest):
            self.new.add(route)
            if contacts:
                text = (
                    f"{route.rate} in the equation for {route.target} is read as vertical transmission, in F."
                )
                system.notes.add("split", f"{text} Declare flows or new_infections to choose otherwise.")

    def _is_by_contact(self, route: Route) -> bool:
        """Whether it draws on the uninfected: as a state, or as the room that is left, 1 - I."""
        drivers = self._flows.drivers(route)
        if route.source is not None:
            return True
        if not self._sick.issuperset(drivers):
            return route.share_of not in self._sick
        return len(route.terms) > 1 and not (drivers == [route.target] and self._is_pathogen(route.target))

    def _is_pathogen(self, state: sp.Symbol) -> bool:
        """Whether it is given off by other infected states, and no host ever moves into it."""
        routes = self._flows.into[state]
        return all(route.source is None and not route.born for route in routes) and any(
            route.shape in self._sick - {state} and len(route.terms) == 1 for route in routes
        )

    def _is_birth(self, route: Route) -> bool:
        """For an entry that needs no contact: whether it is a newborn host, and not progression or shedding."""
        is_apart = self._is_pathogen(route.target) and not self._flows.graph[route.target]
        factors = {*sp.Mul.make_args(route.terms[route.shape])}
        if route.born or (not is_apart and any(rate <= factors for rate in self._birth_rates)):
            return True
        if self._flows.drivers(route) == [route.target]:
            return not self._is_pathogen(route.target)
        if route.share_of in self._sick:
            return False
        if not self._entered or route.target in self._entered:
            return True
        # Infected eggs: they infect nobody, but grow into a state that infection also enters.
        matures = not self._entered.isdisjoint(reachable(self._flows.graph, [route.target]))
        return matures and route.target not in self._infectious

    @cached_property
    def _birth_rates(self) -> list[set[sp.Symbol]]:
        """The parameters in each rate at which the uninfected are born."""
        flows = self._flows
        births = [
            min(sp.Add.make_args(route.terms[route.shape]), key=size)
            for route in flows.routes
            if route.source is None and route.target not in self._sick and route.target not in flows.sinks
            if len(flows.drivers(route)) <= 1 and not flows.stops(route, self._sick)
        ]
        return [names for rate in births if (names := symbols_in(rate))]

    def _require_one_reading(self, entries: list[Route]) -> None:
        """Equations that are already linear do not show which gain is contact, if another could be progression."""
        system, here = self._system, self._system.space.generic
        for route in entries if len({route.target for route in entries}) > 1 else ():
            origin = route.shape
            if origin in self._sick - {route.target} and route.share_of is None:
                exits = [
                    r.terms[origin] for r in self._flows.out_of[origin] if r.shape == origin and not r.target
                ]
                loss, gain = sp.Add(*exits), route.terms[origin]
                if system.lacking([loss, gain]) or here.real(gain) <= 1.01 * here.real(loss):
                    message = (
                        f"cannot tell whether {route.rate} is new infection, or {origin} moving on to {route.target}: "
                        "the equations show no contact, and R0 differs between the two"
                    )
                    remedy = "Declare flows, with => for each new infection; or give those terms under new_infections."
                    raise system.error("E210", message, remedy, name=route.target)

    def split(self, state: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        into, space = self._flows.into[state], self._system.space
        moving = [*self._flows.out_of[state], *(route for route in into if route not in self.new)]
        new = total_rate((route for route in into if route in self.new), space)
        if new != 0 and size(new) <= _LONGEST_TO_COMPARE:
            written = as_written(new, self._system.rates[state], Expander(self._system.rates, space))
            new = new if written is None else min(written, new, key=size)
        return new, total_rate(moving, space, leaving=state)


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
    routes = _Routes(system, infected)
    return {x: routes.split(x)[0] for x in infected}


def are_new_infections(system: System, infected: Sequence[sp.Symbol], flows: Iterable[Flow]) -> list[bool]:
    """For each of these flows, whether it brings a term of the new infections."""
    expand = Expander(system.rates, system.space)

    def gains(rate: sp.Expr) -> set[Monomial]:
        return {monomial for monomial, number in netted(expand(rate)).items() if number > 0}

    new = {x: gains(rate) for x, rate in new_infections_of(system, infected).items()}
    return [
        flow.infection
        or any(
            new.get(x, set()) & gains(system.written_out(flow.rate))
            for x in flow.targets
            if flow.targets[x] > flow.sources.get(x, 0)
        )
        for flow in flows
    ]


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
        routes = _Routes(system, dfe.infected)
        parts = {x: routes.split(x) for x in dfe.infected}
    new, moving = ({x: pair[k] for x, pair in parts.items()} for k in (0, 1))
    return Split(new, moving, _linearised(dfe, new), _linearised(dfe, moving))


def require_reproduction(dfe: DiseaseFree, split: Split) -> None:
    """Refuses unless some new infection lies on a loop, and so leads to another."""
    system = dfe.system
    loops = cyclic_blocks(len(dfe.infected), {**split.V, **split.F})
    loop_of = {i: k for k, loop in enumerate(loops) for i in loop}
    if any(i in loop_of and loop_of[i] == loop_of.get(j) for i, j in split.F):
        return
    if absent := [x for x in dfe.susceptible if dfe.values[x] == 0]:
        message = f"infection cannot spread at the disease-free equilibrium, where {listed(absent)} = 0"
        raise system.error("E203", message, "", name=absent[0])
    if any(term != 0 for term in split.new_infections.values()) and not split.F:
        message = "new infections vanish faster than linearly near the DFE, so R0 would be 0 and say nothing"
        raise system.error("E215", message, "Simulate the model: an outbreak needs a large enough start.")
    message = f"no new infection among {listed(dfe.infected)} leads to another, so R0 would be 0"
    raise system.error("E215", message, "Check infected, or declare new_infections.", "infected")
