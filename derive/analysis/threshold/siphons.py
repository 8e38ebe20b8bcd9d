"""Siphons: sets of states that stay empty once they are empty (Angeli, De Leenheer and Sontag 2007)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator

import sympy as sp

from derive.algebra.trees import symbols_in
from derive.model.flows.network import Flows
from derive.model.flows.routes import Route

States = frozenset[sp.Symbol]


class Siphons:
    """Of the network with only these routes, given that the states in `empty` are and stay so."""

    def __init__(self, flows: Flows, routes: Iterable[Route], empty: States = frozenset()) -> None:
        self._flows, self._empty = flows, empty
        self._routes = [
            route for route in routes if route.target is not None and not flows.stops(route, empty)
        ]
        self._needing: dict[sp.Symbol, list[Route]] = defaultdict(list)
        for route in self._routes:
            for x in flows.drivers(route) if route.is_plain else symbols_in(route.rate):
                self._needing[x].append(route)

    def largest(self, states: Iterable[sp.Symbol]) -> States:
        """The union of all siphons among these states."""
        return self._pruned({*states} - self._empty, list(self._routes))

    def _without(self, siphon: States, x: sp.Symbol, required: Container[sp.Symbol]) -> States:
        """The largest siphon in it that lacks x; empty if that also lacks one of those `required`."""
        return self._pruned({*siphon} - {x}, list(self._needing[x]), required)

    def _pruned(
        self, states: set[sp.Symbol], suspects: list[Route], required: Container[sp.Symbol] = ()
    ) -> States:
        empty = states | self._empty
        for route in suspects:  # it grows as states are removed
            if route.target in states and not self._flows.stops(route, empty):
                if route.target in required:
                    return frozenset()
                states.remove(route.target)
                empty.remove(route.target)
                suspects += self._needing[route.target]
        return frozenset(states)

    def _upstream(self, siphon: States) -> list[sp.Symbol]:
        """Its first state, and then the others against the flow, so that each soon meets one already tried."""
        order = [next(x for x in self._flows.states if x in siphon)]
        seen = set(order)
        for x in order:
            for y in (y for route in self._flows.into[x] for y in self._flows.drivers(route)):
                if y in siphon and y not in seen:
                    seen.add(y)
                    order.append(y)
        return order + [x for x in self._flows.states if x in siphon and x not in seen]

    def _smallest_in(self, siphon: States) -> States:
        in_every_one: set[sp.Symbol] = set()
        for x in self._upstream(siphon):
            if x in siphon and (smaller := self._without(siphon, x, in_every_one)):
                siphon = smaller
            elif x in siphon:
                in_every_one.add(x)
        return siphon

    def minimal(self) -> Iterator[States]:
        """Those with no other inside. Any further one lacks a state of one already found, which splits the search."""
        fed = {route.target for route in self._routes if not self._flows.stops(route, {route.target})}
        yield from (frozenset({x}) for x in self._flows.states if x not in fed and x not in self._empty)
        found, whole = set(), self.largest(fed)
        waiting = [(whole, frozenset[sp.Symbol]())] if whole else []
        while waiting:
            within, required = waiting.pop()
            if (siphon := self._smallest_in(within)) not in found:
                found.add(siphon)
                yield siphon
            kept = set(required)
            for x in (x for x in self._upstream(siphon) if x not in required):
                if rest := self._without(within, x, kept):
                    waiting.append((rest, frozenset(kept)))
                kept.add(x)


def with_feeders(flows: Flows, states: Iterable[sp.Symbol], among: Iterable[sp.Symbol]) -> States:
    """The states, and those `among` the others that must be empty too if they are to stay so."""
    found, among = set(states), set(among)
    waiting = [x for x in flows.states if x in found]
    while waiting:
        for route in flows.into[waiting.pop()]:
            if not flows.stops(route, found):
                drivers = [x for x in flows.drivers(route) if x in among and x not in found]
                # Of a contact, it is the one who infects that must be gone, and not the one who is infected.
                waiting += (feeders := [x for x in drivers if x != route.source] or drivers)
                found.update(feeders)
    return frozenset(found)
