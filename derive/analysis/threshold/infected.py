"""Which states are infected: of the things in the model that multiply, the one reading that is left, or a question.

Hosts and what they live on are left out, and so is whatever the infection itself keeps up, such as immune cells.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from operator import or_

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.graphs import connected_components
from derive.algebra.trees import symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.checks import linearisation
from derive.analysis.threshold.contagions import Contagion, find_contagions
from derive.analysis.threshold.disease_free import equilibrium_without
from derive.analysis.threshold.new_infections import find_split
from derive.analysis.threshold.siphons import Siphons, States, with_feeders
from derive.errors import DeriveError, NotApplicable, listed
from derive.model.flows.network import Flows

Infected = tuple[sp.Symbol, ...]

_SECONDS_TO_SEARCH = 30  # no budget shortens it, since no number could stand in for the answer
_SECONDS_FOR_A_NUMBER = 2
_MOST_READINGS = 6
_MOST_STATES = 2500  # F and V are checked as dense matrices


def find_infected(system: System) -> Infected:
    if len(system.rates) > _MOST_STATES:
        message = f"the model has {len(system.rates):,} states, and R0 is derived for up to {_MOST_STATES:,}"
        raise system.error("E104", message, "Use fewer stages or groups. The model can still be simulated.")
    if system.model.infected is not None:
        return system.model.infected
    try:
        found = within(_SECONDS_TO_SEARCH, lambda: find_contagions(system))
    except GaveUp:
        raise _unknown(system, "there are too many sets of states to search") from None
    infected = _whole(system.flows, _chosen(system, found))
    text = f"The infected states were inferred from the flows: {listed(infected, 40)}."
    system.notes.add("dfe", f"{text} Declare infected to choose others.")
    return infected


def _unknown(system: System, reason: str, kind: type[DeriveError] = DeriveError) -> DeriveError:
    remedy = 'Name them, with infected = ["E", "I"] in the model or --infected E,I.'
    error = system.error("E201", f"cannot tell which states are infected: {reason}", remedy)
    return kind(*error.args)


def _chosen(system: System, found: list[Contagion]) -> list[Contagion]:
    if marked := [x for x in found if any(route.infection for route in x.routes)]:
        return marked
    lasting = [x for x in found if not x.takes_its_hosts]
    found = lasting or [x for x in found if x.caught_from]
    caught = [x for x in found if x.caught_from]
    sick = _states_of(caught)
    sources = with_feeders(system.flows, sick, frozenset().union(*(x.after for x in caught)))
    others = [
        x
        for x in found
        if not x.caught_from
        and not x.is_linear
        and not any(x is not y and (_is_host(x, y) or _is_response(x, y)) for y in found)
        and not any(x.states & y.supports for y in caught)
        and x.multiplies_without(sick)
        and not x.states <= sources  # a reservoir
    ]
    readings = _linked(system.flows, caught) + [[x] for x in others]
    if not readings:
        raise _unknown(system, "no state multiplies by contact with another", NotApplicable)
    if len(readings) == 1:
        return readings[0]
    if not others and _are_strains(system.flows, readings, found):
        return caught
    raise _question(system, readings)


def _is_host(x: Contagion, of: Contagion) -> bool:
    return bool(x.states & of.supports) and not of.states & x.supports


def _is_response(x: Contagion, to: Contagion) -> bool:
    """Whether it needs the other, takes nothing from it, and acts back on its spread: as a habit of caution does."""
    acts_back = any(x.states & symbols_in(route.rate) for route in to.gains)
    is_kept_up = not x.multiplies_without(to.states) and to.multiplies_without(x.states)
    return acts_back and is_kept_up and not to.states & x.supports


def _states_of(contagions: Sequence[Contagion]) -> States:
    return frozenset().union(*(x.states for x in contagions))


def _linked(flows: Flows, contagions: list[Contagion]) -> list[list[Contagion]]:
    """Those that share a state or give rise to each other are one infection: co-infection, mutation, spillover."""
    whole = [with_feeders(flows, x.states, x.after) for x in contagions]
    graph = {i: [j for j, other in enumerate(whole) if states & other] for i, states in enumerate(whole)}
    return [[contagions[i] for i in members] for members in connected_components(graph)]


def _are_strains(flows: Flows, readings: list[list[Contagion]], found: list[Contagion]) -> bool:
    """A predator that turns one prey into one predator has the equation of a strain, so strains must be alike.

    None is caught from another. Each shows that it is still a host, unless none lives as one and no host breeds.
    """
    for reading in readings:
        rest = _states_of([x for other in readings if other is not reading for x in other])
        if any(x.caught_from & rest for x in reading):
            return False
    breed = any(x.states & y.supports for x in found if not x.caught_from for y in found if y.caught_from)
    kin = [any(_lives_as_its_hosts(flows, x) for x in reading) for reading in readings]
    moves_on = [
        any(flows.graph[y] or len(x.states) > 1 for x in reading for y in x.states) for reading in readings
    ]
    return all(map(or_, kin, moves_on)) or not (breed or any(kin))


def _lives_as_its_hosts(flows: Flows, contagion: Contagion) -> bool:
    """Whether it dies at a rate that they do, gives birth to them, or is counted with them."""
    states = contagion.states

    def deaths(of: set[sp.Symbol] | States) -> set[sp.Expr]:
        exits = (route for x in of for route in flows.out_of[x] if route.target is None and route.shape == x)
        return {route.terms[route.shape] for route in exits}

    births = (route for x in contagion.caught_from for route in flows.into[x] if route.source is None)
    return (
        bool(deaths(states) & deaths(contagion.caught_from))
        or any(states & symbols_in(route.rate) for route in births)
        or any(_counts_together(route.shape, states, contagion.caught_from) for route in contagion.gains)
    )


def _counts_together(shape: sp.Expr, states: States, hosts: set[sp.Symbol]) -> bool:
    return any(states & {*total.args} and hosts & {*total.args} for total in shape.atoms(sp.Add))


def _whole(flows: Flows, contagions: Sequence[Contagion]) -> Infected:
    """With what feeds them, and with the first infected state of any population that passes nothing on."""
    states = with_feeders(flows, _states_of(contagions), frozenset().union(*(x.after for x in contagions)))
    hosts = {route.source for route in flows.routes if route.is_move and len(flows.drivers(route)) > 1}
    needed = set[sp.Symbol]().union(*(x.needs for x in contagions))
    absent = Siphons(flows, flows.routes, states).largest({*flows.states} - hosts - needed)
    dead_ends = [
        x
        for members in flows.populations
        if states.isdisjoint(members)
        for x in members
        if x in absent and flows.into[x] and any(route.shape == x for route in flows.out_of[x])
        if all(route.source in hosts and not flows.stops(route, {x}) for route in flows.into[x])
    ]
    fed = (with_feeders(flows, {*states, x}, absent) for x in dead_ends)
    # A state that only infection keeps empty is a dead end; one that would need other states to be is not.
    states = states.union(*(whole for whole in fed if all(flows.into[x] for x in whole - states)))
    return tuple(x for x in flows.states if x in states)


def _invasion_number(system: System, infected: Infected) -> str:
    try:
        dfe = equilibrium_without(system.quiet(_SECONDS_FOR_A_NUMBER), infected)
        split = find_split(dfe)
        if dfe.system.lacking([*split.F.values(), *split.V.values()]):
            return "its invasion number needs values"
        number = linearisation(dfe, split, dfe.system.space.nominal).r0
    except DeriveError as error:
        return f"it has no invasion number ({error.code})"
    frozen = "" if system.frozen_at is None else f", with the rates frozen at time {system.frozen_at:g}"
    return f"its invasion number is {number:.6g}{frozen}"


def _question(system: System, readings: list[list[Contagion]]) -> DeriveError:
    choices = sorted(
        (_whole(system.flows, reading) for reading in readings),
        key=lambda states: system.model.states.index(states[0]),
    )
    together = _whole(system.flows, [x for reading in readings for x in reading])

    def line(infected: Infected) -> str:
        return f"infected = {json.dumps([x.name for x in infected], ensure_ascii=False)}"

    lines = [f"{line(choice)}  # {_invasion_number(system, choice)}" for choice in choices[:_MOST_READINGS]]
    if len(together) < len(system.rates):
        lines.append(f"{line(together)}  # all of them, as strains of one disease")
    names = "; ".join(listed(choice, 6) for choice in choices[:_MOST_READINGS])
    message = f"cannot tell which states are infected: each of these multiplies, and could be the infection: {names}"
    remedy = "\n    ".join(
        ["Put one of these lines at the top of the model, or give its states to --infected:", *lines]
    )
    return system.error("E201", message, remedy)
