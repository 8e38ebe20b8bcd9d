"""What multiplies in a model, and never appears where it is absent: an infection, but also a predator or a fashion."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.graphs import reachable, strong_components
from derive.algebra.trees import symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.siphons import Siphons, States
from derive.model.flows.network import Flows
from derive.model.flows.routes import Route


@dataclass(frozen=True)
class Contagion:
    """A minimal siphon, with the routes that fill it from within or by its own doing.

    It is a siphon once the states in `after` are empty, as a mutant is once the wild type is gone.
    """

    flows: Flows
    states: States
    routes: tuple[Route, ...]
    after: States

    @cached_property
    def gains(self) -> list[Route]:
        """The routes by which it has more members."""
        return [route for route in self.routes if route.source not in self.states]

    @cached_property
    def caught_from(self) -> set[sp.Symbol]:
        """The states whose members become its own, one for one. That sets an infection apart from a predator."""
        sources = {x for route in self.gains for x in [route.source, *self.flows.room(route)]}
        return sources - {None, *self.states}

    @cached_property
    def needs(self) -> set[sp.Symbol]:
        return self.caught_from.union(*map(self.flows.drivers, self.gains)) - self.states

    @cached_property
    def hosts(self) -> set[sp.Symbol]:
        """The states that it moves members out of, or that it lives on and uses up."""
        lives_off_others = not self.multiplies_without({*self.flows.states} - self.states)
        # Its toll may read as crowding, as in x*(1 - x - y). A share such as y*(1 - y) is a habit, and eats nothing.
        crowded = {x for x in self.needs if any(self.states & symbols_in(r.rate) for r in self.flows.into[x])}
        eats = lives_off_others and all(len(route.terms) == 1 for route in self.gains)
        return (
            self.caught_from
            | (crowded if eats else set())
            | {
                route.source
                for route in self.flows.routes
                if route.source is not None
                and route.source not in self.states
                and self.flows.stops(route, self.states)
                if route.is_move or (lives_off_others and route.source in self.needs)
            }
        )

    @cached_property
    def supports(self) -> set[sp.Symbol]:
        """Its hosts, and all that they come from."""
        supplies = {
            x: [y for route in routes for y in self.flows.drivers(route) if y not in self.states]
            for x, routes in self.flows.into.items()
        }
        return reachable(supplies, self.hosts)

    @property
    def is_linear(self) -> bool:
        """Whether it grows with no contact and no limit, as two compartments of different volumes seem to."""
        return all(route.shape.is_Symbol and len(route.terms) == 1 for route in self.gains)

    def multiplies_without(self, absent: Iterable[sp.Symbol]) -> bool:
        """Whether a gain still lies on a loop when these other states are empty."""
        absent = {*absent} - self.states
        live = [route for route in self.routes if not self.flows.stops(route, absent)]
        graph: dict[sp.Symbol, list[sp.Symbol]] = {x: [] for x in self.states}
        for route in live:
            graph[route.target] += [x for x in self.flows.drivers(route) if x in self.states]
        loop_of = {x: k for k, loop in enumerate(strong_components(graph)) for x in loop}
        return any(
            loop_of.get(x) == loop_of[route.target]
            for route in live
            if route.source not in self.states
            for x in self.flows.drivers(route)
        )

    @property
    def takes_its_hosts(self) -> bool:
        """Whether all that it needs comes from it alone and dies out without it, as the males do without females."""
        flows, empty = self.flows, self.states | self.after
        spontaneous = {
            x: [r.target for r in routes if flows.drivers(r) == [x]] for x, routes in flows.out_of.items()
        }
        sources = {
            x: [r.source for r in routes if not flows.stops(r, empty)] for x, routes in flows.into.items()
        }
        return bool(self.needs) and all(
            flows.into[x] and None not in reachable(sources, [x]) and None in reachable(spontaneous, [x])
            for x in self.needs
        )


def _drains(flows: Flows, states: States) -> bool:
    """Whether members leave these states of their own accord."""
    return any(
        route.target not in states and states.issuperset(flows.drivers(route))
        for x in states
        for route in flows.out_of[x]
    )


def _contagions(flows: Flows, routes: Sequence[Route]) -> list[Contagion]:
    """The minimal siphons that multiply; then those that are left when they, and what only drains, are gone."""
    found, empty, kept = list[Contagion](), frozenset[sp.Symbol](), set(routes)
    while True:
        leaving = []
        for siphon in Siphons(flows, routes, empty).minimal():
            inward = (route for x in flows.states if x in siphon for route in flows.into[x] if route in kept)
            new = Contagion(flows, siphon, tuple(r for r in inward if not flows.stops(r, empty)), empty)
            if new.gains and all(siphon != old.states for old in found):
                found.append(new)
            if new.gains or _drains(flows, siphon):
                leaving.append(siphon)
        supports = set[sp.Symbol]().union(*(x.supports for x in found))
        caught = [x.states for x in found if x.caught_from]
        gone = [siphon for siphon in leaving if siphon in caught or supports.isdisjoint(siphon)]
        if not gone:
            return found
        empty = empty.union(*gone)


def _imports(flows: Flows) -> set[Route]:
    """The routes that would bring cases from outside: into a state that contact also fills, but with no contact."""
    found = set()
    for routes in flows.into.values():
        contacts = [r for r in routes if len(flows.drivers(r)) > 1 or (r.source is None and len(r.terms) > 1)]
        hosts = {route.source for route in contacts}
        for route in routes if contacts else ():
            drivers = flows.drivers(route)
            if not drivers or (len(drivers) == 1 and drivers[0] in hosts):
                found.add(route)
    return found


def find_contagions(system: System) -> list[Contagion]:
    """Imported cases hide an infection, so it is also looked for without them: first those that are off, then all."""
    flows = system.flows
    found = _contagions(flows, flows.routes)
    imports = _imports(flows)
    off = {route for route in imports if system.number(route.terms[route.shape]) == 0}
    for ignored in filter(None, [off, imports - off and imports]):
        for new in _contagions(flows, [route for route in flows.routes if route not in ignored]):
            overlapping = [old for old in found if not old.states.isdisjoint(new.states)]
            is_beside = not overlapping and any(
                old.caught_from and (old.caught_from & new.states or new.caught_from & old.states)
                for old in found
            )  # hosts who may adopt a habit unprompted, or a later stage
            if not is_beside and all(_holds_the_hosts_of(new, old) for old in overlapping):
                found = [old for old in found if old not in overlapping] + [new]
    return found


def _holds_the_hosts_of(new: Contagion, old: Contagion) -> bool:
    """Whether the old one is a siphon only by taking in a whole population, and not just those who may relapse."""
    swallowed = [members for members in old.flows.populations if old.states & new.caught_from & {*members}]
    return any(map(old.caught_from.isdisjoint, swallowed)) or (
        new.states < old.states and not old.caught_from
    )
