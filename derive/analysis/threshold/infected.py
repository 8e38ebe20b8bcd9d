"""Which states are infected, from the structure of the equations alone.

Infection is a loop: a state drives a flow out of another, and what flows comes to drive more. The infected
states are those on such loops, with any host that is infected but passes nothing on.
"""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from derive.algebra.graphs import has_cycle, reachable, reverse, strong_components
from derive.analysis.flows import Flows
from derive.analysis.system import System
from derive.analysis.terms import Term
from derive.errors import DeriveError, listed

Graph = dict[sp.Symbol, list[sp.Symbol]]


def find_infected(system: System) -> tuple[sp.Symbol, ...]:
    if system.model.infected is not None:
        return system.model.infected
    infected = _Inference(system).infected()
    text = f"The infected states were inferred from the equations: {listed(infected, 40)}."
    system.notes.add("dfe", f"{text} Declare infected to choose others.")
    return infected


class _Inference:
    def __init__(self, system: System) -> None:
        self._system = system
        self._flows: Flows = system.flows
        gains = self._flows.gains
        self._recruited = {term.state for term in gains if not self._flows.drivers(term)}
        self._linear: Graph = {x: [] for x in self._flows.states}
        # Of the larvae that moult, the share 1 - b*H is spared: so a contact of larvae with H draws on the larvae.
        self._spared: dict[sp.Symbol, set[sp.Symbol]] = {}
        for term in gains:
            if len(drivers := self._flows.drivers(term)) == 1:
                self._linear[drivers[0]].append(term.state)
                if term.state != drivers[0]:
                    self._spared.setdefault(drivers[0], set()).update(
                        {*self._flows.limiters(term)} - {*drivers, term.state}
                    )
        # For each flow by contact: the states that it draws on, and those that drive it.
        self._contacts = {term: self._parties(term) for term in gains if len(self._flows.drivers(term)) > 1}

    def _parties(self, term: Term) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
        drivers = self._flows.drivers(term)
        drawn = [origin.state for origin in self._flows.origins(term) if origin.state in drivers]
        drawn = drawn or [x for x in drivers if not self._spared.get(x, set()).isdisjoint(drivers)]
        if not drawn or len(drawn) == len(drivers):
            # No loss tells them apart, or both lose, as when a cell absorbs the virus that infects it.
            downstream = reachable(self._linear, [term.state])
            for is_agent in (
                lambda x: x == term.state,
                lambda x: x in downstream and x not in self._recruited,
                lambda x: x not in self._recruited,
            ):
                if 0 < len(agents := [x for x in drivers if is_agent(x)]) < len(drivers):
                    return [x for x in drivers if x not in agents], agents
            return [], drivers
        return drawn, [x for x in drivers if x not in drawn]

    @cached_property
    def _reinfected(self) -> set[sp.Symbol]:
        """Hosts that only infection supplies. If one also falls ill without contact, that is no imported case."""
        hosts = {x for drawn, _ in self._contacts.values() for x in drawn}
        supplied = reachable(self._linear, self._recruited)
        entered = {term.state for term, (drawn, _) in self._contacts.items() if drawn}
        # Only where recruits go on to: the susceptibles of another population, closed or logistic, are not among them.
        onward = reachable(self._flows.graph, hosts & supplied)
        return hosts & (onward - supplied if onward else entered)

    def _influence(self) -> Graph:
        """x leads to y where x produces y, or drives a flow into it."""
        imported = {
            (x, term.state)
            for term, (drawn, _) in self._contacts.items()
            for x in drawn
            if x not in self._reinfected
        }
        graph = {x: [y for y in targets if (x, y) not in imported] for x, targets in self._linear.items()}
        for term, (_, agents) in self._contacts.items():
            for x in agents:
                graph[x].append(term.state)
        return graph

    def _evidence(self, loop: list[sp.Symbol]) -> int:
        """3: a flow by contact; 2: growth by contact; 1: growth into limited room; 0: none of these."""
        found = 0
        for term in (term for x in loop for term in self._flows.terms[x] if term.sign > 0):
            if term in self._contacts:
                drawn, agents = self._contacts[term]
                if any(x in loop for x in agents):
                    found = max(found, 3 if drawn and self._conserves(term) else 2)
            elif any(x in loop for x in self._flows.drivers(term)) and self._is_limited(term, loop):
                found = max(found, 1)
        return found

    def _conserves(self, term: Term) -> bool:
        """Hosts move whole, to one state or shared among several; prey is only in part turned into predator."""
        origins = self._flows.origins(term)
        shared = any(other.shape == term.shape and other.state != term.state for other in self._contacts)
        return any(origin.exact or shared for origin in origins)

    def _is_limited(self, term: Term, loop: list[sp.Symbol]) -> bool:
        return any(x in loop for x in self._flows.limiters(term)) or bool(self._flows.depletion(term))

    def _ambiguous(self, reason: str) -> DeriveError:
        remedy = 'Name them, with infected = ["E", "I"] in the model or --infected E,I.'
        return self._system.error("E201", f"cannot tell which states are infected: {reason}", remedy)

    def infected(self) -> tuple[sp.Symbol, ...]:
        graph = self._influence()
        loops = [c for c in strong_components(graph) if has_cycle(graph, c)]
        evidence = [self._evidence(loop) for loop in loops]
        best = max(evidence, default=0)
        if best == 0:
            raise self._ambiguous("no state multiplies by contact with another")
        chosen = [loop for loop, weight in zip(loops, evidence, strict=True) if weight == best]
        core = {x for loop in chosen for x in loop}
        for loop in chosen:
            hosts = self._hosts(set(loop)) - set(loop)
            if other := next((other for other in chosen if not hosts.isdisjoint(other)), None):
                raise self._ambiguous(
                    f"{listed(other)} both spread and are preyed on or infected by {listed(loop)}"
                )
            contacts = [self._flows.drivers(term) for term in self._contacts if term.state in loop]
            if contacts and all(core.issuperset(drivers) for drivers in contacts):
                raise self._ambiguous(f"{listed(loop)} multiply together, with no host apart from them")
        if best < 3 and len(chosen) > 1:
            raise self._ambiguous(f"{listed(chosen[0])} and {listed(chosen[1])} each multiply on their own")
        suppliers = reachable(reverse(self._linear), self._hosts(core) - core) - core
        for loop, weight in zip(loops, evidence, strict=True):
            if 0 < weight < best and suppliers.isdisjoint(loop) and not self._lives_on(loop, core, suppliers):
                raise self._ambiguous(
                    f"{listed(chosen[0])} spread by contact, but {listed(loop)} may do so too"
                )
        infected = core | self._dead_ends(graph, core)
        infected |= self._feeders(graph, infected)
        return tuple(x for x in self._flows.states if x in infected)

    def _hosts(self, agents: set[sp.Symbol]) -> set[sp.Symbol]:
        return {x for term, (drawn, by) in self._contacts.items() if not agents.isdisjoint(by) for x in drawn}

    def _lives_on(self, loop: list[sp.Symbol], core: set[sp.Symbol], hosts: set[sp.Symbol]) -> bool:
        """Whether the loop is kept up by the infection or from outside, as immune cells are."""
        if not self._recruited.isdisjoint(loop):
            return True
        contacts = [term for term in self._contacts if term.state in loop]
        return bool(contacts) and all(not core.isdisjoint(self._flows.drivers(term)) for term in contacts)

    def _feeders(self, graph: Graph, core: set[sp.Symbol]) -> set[sp.Symbol]:
        """States that turn into infected ones and have no supply of their own."""
        supplied = reachable(graph, (self._recruited | self._hosts(core)) - core)
        return reachable(reverse(graph), core) - supplied

    def _dead_ends(self, graph: Graph, core: set[sp.Symbol]) -> set[sp.Symbol]:
        """Where infection enters a population that passes none of it on."""
        silent = {x for members in self._flows.populations if core.isdisjoint(members) for x in members}
        return {
            term.state
            for term, (drawn, agents) in self._contacts.items()
            if term.state in silent - self._recruited
            and self._flows.origins(term)
            and not core.isdisjoint(agents)
            and any(loss.sign < 0 for loss in self._flows.terms[term.state])
            and all(gain in self._contacts for gain in self._flows.terms[term.state] if gain.sign > 0)
        }
