"""Reads SBML's events, and refuses those that time alone does not trigger."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from derive.algebra.trees import by_name, symbols_in
from derive.errors import listed
from derive.model.sbml.formulas import condition, number
from derive.model.sbml.network import Network
from derive.model.sbml.timeline import Timed, firing


def timed_events(net: Network, warn: Callable[[str], None]) -> list[Timed]:
    def read(item: Any) -> sp.Basic:
        return net.written_out(net.without_rate_of(net.math(item)))

    events = [
        event
        for event in net.model.getListOfEvents()
        if event.isSetTrigger() and event.getTrigger().isSetMath()
    ]
    sets = [
        {
            net.symbol(item.getVariable(), item): number(read(item))
            for item in event.getListOfEventAssignments()
            if item.isSetMath()
        }
        for event in events
    ]
    changing = set(net.rates).union(*sets)
    volumes = symbols_in(*(net.written_out(net.volume(x)) for x in net.species))
    found, untimed = [], []
    for event, assigned in zip(events, sets, strict=True):
        label, trigger = (
            f"an event, {event.getId() or event.getName() or 'unnamed'},",
            condition(read(event.getTrigger())),
        )
        if not volumes.isdisjoint(assigned):
            raise net.refuse.unhandled(f"{label} that resizes a compartment", event)
        if ruled := assigned.keys() & net.rules.keys():
            raise net.refuse.invalid(
                f"{label} sets {listed(by_name(ruled))}, which has an assignment rule", event
            )
        if moving := symbols_in(trigger) & changing:
            untimed.append(
                (
                    event,
                    assigned,
                    f"{label} that is triggered by {listed(by_name(moving))} and not by time alone",
                )
            )
            continue
        when = firing(trigger, net.time, event.getLevel() < 3 or event.getTrigger().getInitialValue())
        if when is None:
            raise net.refuse.unhandled(
                f"{label} whose trigger is not one stretch of time", event, "Write one event for each time."
            )
        delay, priority = (
            number(read(item)) if item is not None and item.isSetMath() else sp.S.Zero
            for item in (event.getDelay(), event.getPriority())
        )
        if not priority.is_Number:
            raise net.refuse.unhandled(f"{label} whose priority is not a number", event)
        varying = {*changing, net.time}
        stale = event.getUseValuesFromTriggerTime() and symbols_in(*assigned.values()) & varying
        may_lapse = (
            event.getLevel() > 2
            and not event.getTrigger().getPersistent()
            and isinstance(trigger, sp.And | sp.Eq)
        )
        if delay != 0 and (stale or may_lapse or symbols_in(delay) & varying):
            raise net.refuse.unhandled(
                f"{label} with a delay during which its values or its trigger may change", event
            )
        found.append(Timed(event, when[0] + delay, when[1], when[2], assigned, priority))
    for event, assigned, what in untimed:
        _leave_out(net, event, set(assigned), what, found, warn)
    return found


def _leave_out(
    net: Network,
    event: Any,
    targets: set[sp.Symbol],
    what: str,
    timed: list[Timed],
    warn: Callable[[str], None],
) -> None:
    """An event that only takes a reading, such as the time of a peak, is left out together with that reading."""
    lost = targets | {x for x in net.rules if symbols_in(net.written_out(x)) & targets}
    needed = symbols_in(
        *net.rates.values(),
        *net.start.values(),
        *(x for other in timed for pair in other.sets.items() for x in pair),
    )
    if lost & {*needed, *net.rates, *net.species}:
        raise net.refuse.unhandled(what, event, "Write a switch on a state as a piecewise in the rate.")
    for table in (net.items, net.rules, net.start):
        for x in lost:
            table.pop(x, None)
    if lost:
        warn(
            f"it has {what}. No equation needs what that sets, so the model is read without {listed(by_name(lost))}"
        )
