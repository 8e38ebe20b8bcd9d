"""Reads SBML's events. What they set becomes a state, unless it is a parameter whose course time alone decides."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.algebra.trees import by_name, substitute, symbols_in
from derive.errors import listed
from derive.model.events import Event
from derive.model.sbml.formulas import condition, number
from derive.model.sbml.network import Network
from derive.model.sbml.timeline import Timed, firing

Timing = tuple[sp.Expr, bool, sp.Basic]  # as in `Timed`

# A timeline writes out every order in which its events could come, so past these a parameter is a state.
_MOST_READERS, _MOST_UNORDERED = 4, 16


def read_events(net: Network) -> tuple[list[Timed], list[Event]]:
    """The events that set parameters on a timeline, and those that make states jump."""
    items = [x for x in net.model.getListOfEvents() if x.isSetTrigger() and x.getTrigger().isSetMath()]
    events = [_event(net, item) for item in items]
    setters = Counter(x for event in events for x in event.set)
    events = [_with_dilution(net, event, item, setters) for event, item in zip(events, items, strict=True)]
    setters = Counter(x for event in events for x in event.set)
    changing = {*net.rates, *setters}
    events = [_plainest(event, setters) for event in events]
    timings = [_timing(event, net.time, changing) for event in events]
    scheduled = _scheduled(events, timings, setters.keys() - net.rates.keys(), changing)
    timed, jumps = [], []
    for event, timing, item in zip(events, timings, items, strict=True):
        if timing and (sets := {x: value for x, value in event.set.items() if x in scheduled}):
            timed.append(Timed(item, *timing, sets, event.priority or sp.S.Zero))
        if sets := {x: value for x, value in event.set.items() if x not in scheduled}:
            jumps.append((replace(event, set=sets), timing))
    return timed, _in_order(jumps)


def _event(net: Network, item: Any) -> Event:
    def read(part: Any) -> sp.Basic:
        return net.written_out(net.without_rate_of(net.math(part)))

    sets = {
        net.symbol(part.getVariable(), part): number(read(part))
        for part in item.getListOfEventAssignments()
        if part.isSetMath()
    }
    if ruled := sets.keys() & net.rules.keys():
        raise net.refuse.invalid(
            f"{_label(item)} sets {listed(by_name(ruled))}, which has an assignment rule", item
        )
    delay, priority = (
        number(read(part)) if part is not None and part.isSetMath() else None
        for part in (item.getDelay(), item.getPriority())
    )
    trigger, is_level_2 = item.getTrigger(), item.getLevel() < 3
    return Event(
        sets,
        when=condition(read(trigger)),
        delay=None if delay == 0 else delay,
        priority=priority,
        at_start=not (is_level_2 or trigger.getInitialValue()),
        persistent=is_level_2 or trigger.getPersistent(),
        values_from_trigger=item.getUseValuesFromTriggerTime(),
    )


def _label(item: Any) -> str:
    return f"an event, {item.getId() or item.getName() or 'unnamed'},"


def _with_dilution(net: Network, event: Event, item: Any, setters: Counter[sp.Symbol]) -> Event:
    """A compartment that is resized keeps its amounts, so its concentrations change, even one that is being set."""
    sets = dict(event.set)
    for x in net.species:
        volume = net.written_out(net.volume(x))
        if x in net.rules or symbols_in(volume).isdisjoint(event.set):
            continue
        is_shared = any(setters[y] > (y in event.set) for y in {x, *symbols_in(volume)})
        if event.values_from_trigger and (event.delay is not None or is_shared):
            what = f"{_label(item)} that resizes a compartment while {x} or its size may change"
            raise net.refuse.unhandled(what, item, f"Give {x} as an amount.")
        sets[x] = sets.get(x, x) * volume / substitute(volume, event.set)
    return replace(event, set=sets)


def _plainest(event: Event, setters: Counter[sp.Symbol]) -> Event:
    """Without the options that can make no difference to it."""

    def others_move(*formulas: sp.Basic) -> bool:
        return any(setters[x] > (x in event.set) for x in symbols_in(*formulas))

    is_delayed = event.delay is not None
    return replace(
        event,
        persistent=event.persistent or not (is_delayed or others_move(event.when)),
        values_from_trigger=event.values_from_trigger
        and (bool(symbols_in(*event.set.values())) if is_delayed else others_move(*event.set.values())),
    )


def _timing(event: Event, time: sp.Symbol, changing: set[sp.Symbol]) -> Timing | None:
    """When it is carried out, if that is once and at a time that the parameters fix."""
    if symbols_in(event.when) & changing or not (event.priority is None or event.priority.is_Number):
        return None
    if event.delay is not None:
        read = symbols_in(event.delay, *(event.set.values() if event.values_from_trigger else ()))
        if not event.persistent or read & {time, *changing} or event.delay.is_negative:
            return None
    found = firing(event.when, time, not event.at_start)
    return found and (found[0] + (event.delay or 0), found[1], found[2])


def _scheduled(
    events: Sequence[Event],
    timings: Sequence[Timing | None],
    candidates: set[sp.Symbol],
    changing: set[sp.Symbol],
) -> set[sp.Symbol]:
    """The parameters that are set at fixed times, from each other alone, and that no other event reads."""
    reads = [(x, symbols_in(value) & changing) for event in events for x, value in event.set.items()]
    unordered: Counter[sp.Symbol] = Counter()
    for event, timing in zip(events, timings, strict=True):
        candidates -= symbols_in(*(f for f in (event.when, event.delay, event.priority) if f is not None))
        if timing is None:
            candidates -= event.set.keys()
        elif not timing[0].is_Number:
            unordered.update(event.set.keys())
    candidates -= {x for x, count in unordered.items() if count > _MOST_UNORDERED}
    if len(readers := [x for x, read in reads if read and x in candidates]) > _MOST_READERS:
        candidates -= set(readers)
    while lost := {y for x, read in reads if not {x, *read} <= candidates for y in {x, *read}} & candidates:
        candidates -= lost
    return candidates


def _in_order(jumps: list[tuple[Event, Timing | None]]) -> list[Event]:
    """Priorities that are distinct numbers become the order of the events."""
    priorities = {event.priority for event, _ in jumps}
    if len(priorities) == len(jumps) and all(x is not None and x.is_Number for x in priorities):
        ranked = sorted(jumps, key=lambda jump: -jump[0].priority)
        jumps = [(replace(event, priority=None), timing) for event, timing in ranked]
    return [_timed(event, timing) if timing else event for event, timing in jumps]


def _timed(event: Event, timing: Timing) -> Event:
    """With `at` or `after`, if those can say it. One that does not happen is put before the start."""
    if event.priority is not None or (event.values_from_trigger and event.delay is None):
        return event
    time, strict, happens = timing
    when = sp.Piecewise((time, happens), (-1, True))
    return Event(event.set, after=when) if strict else Event(event.set, at=when)
