"""Events: at a time, or when a condition turns true, some states jump to new values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.algebra.trees import Substitution
from derive.errors import DeriveError, suggestion
from derive.inner import inner
from derive.model.reading import Reader
from derive.model.symbols import SymbolMap

if TYPE_CHECKING:
    from derive.model.model import Model

SAME_TIME = sp.Rational(1, 10**12)


_NUMBERS, _FLAGS = ("delay", "priority"), ("at_start", "persistent", "values_from_trigger")


@dataclass(frozen=True)
class Event:
    """A run reports the new values from `at` on; with `after`, it still reports the old ones at that time.

    With `when`, it fires each time that the condition turns true. The other fields go with that; see docs/events.md.
    """

    set: Any = None
    at: Any = None
    after: Any = None
    when: Any = None
    delay: Any = None
    priority: Any = None
    at_start: bool = False
    persistent: bool = True
    values_from_trigger: bool = False

    @property
    def time(self) -> sp.Basic:
        """Its time, or its condition."""
        return next(x for x in (self.at, self.after, self.when) if x is not None)

    def stated(self) -> dict[str, Any]:
        """The fields that are not left at their defaults, with `set` last."""
        stated = {key: x for key, x in vars(self).items() if key != "set" and x is not getattr(Event, key)}
        return stated | {"set": self.set}

    def formulas(self) -> Iterator[tuple[object, sp.Basic]]:
        yield from ((key, x) for key, x in vars(self).items() if isinstance(x, sp.Basic))
        yield from self.set.items()


def with_condition(event: Event, time: sp.Symbol) -> Event:
    """The same event, written with `when`. One whose time is before the start does not happen."""
    if event.when is not None:
        return event
    due = (time > event.time if event.at is None else time >= event.time) & (event.time >= 0)
    return Event(event.set, when=due, at_start=True)


def read_events(given: Any, read: Reader, states: Mapping[sp.Symbol, Any]) -> tuple[Event, ...]:
    remedy = 'Write each as { at = 30, set = { S = "S - 10" } } or { when = "I > 100", set = { L = 1 } }.'
    if not isinstance(given, list | tuple | None):
        raise read.wrong_type("events must be a list", remedy, "events")
    events = []
    for item in given or ():
        event = read.record(Event, item, "events", "an event")
        if sum(x is not None for x in (event.at, event.after, event.when)) != 1 or not event.set:
            raise read.wrong_type("an event needs set, and one of at, after and when", remedy, "events")
        events.append(_read_event(event, read, states))
    return tuple(events)


def _read_event(event: Event, read: Reader, states: Mapping[sp.Symbol, Any]) -> Event:
    stated = event.stated()
    for key in (*_NUMBERS, *_FLAGS):
        if key in stated and event.when is None:
            raise read.wrong_type(
                f"{key} goes with when", 'Write the time as when = "t >= 30".', "events", key
            )
        if key in _FLAGS and not isinstance(getattr(event, key), bool):
            raise read.wrong_type(f"{key} is {stated[key]!r}", "Write true or false.", "events", key)
    changes = {read.known(x): value for x, value in read.table(event.set, "events").items()}
    for x in changes:
        if x not in states:
            hint = f"{suggestion(x.name, states)}To switch a rate, multiply it by a state L with dL/dt = 0."
            raise DeriveError(
                "E120", f"an event sets {x}, which is not a state", hint, read.source.place("events", x)
            )
    formulas = {
        key: read.expression(stated[key], "events", key)
        for key in ("at", "after", *_NUMBERS)
        if key in stated
    }
    if event.when is not None:
        formulas["when"] = _read_condition(event.when, read)
    values = SymbolMap({x: read.expression(value, "events", x) for x, value in changes.items()})
    return replace(event, set=values, **formulas)


def _read_condition(given: Any, read: Reader) -> sp.Basic:
    """As the condition of a Piecewise, so that it is read as any other is."""
    found = None
    if isinstance(given, str):
        found = read.expression(f"Piecewise((1, {given}\n), (0, True))", "events", "when")
    elif isinstance(given, sp.logic.boolalg.Boolean) and not given.is_Symbol:
        found = read.expression(sp.Piecewise((1, given), (0, True)), "events", "when")
    if found in (0, 1):
        return sp.true if found else sp.false
    if not isinstance(found, sp.Piecewise) or [x.expr for x in found.args] != [1, 0]:
        raise read.wrong_type(f"{given!r} is not a condition", 'Write it as "I > 100".', "events", "when")
    return found.args[0].cond


def timed_events(model: Model) -> list[Event]:
    return [event for event in model.events if event.when is None]


def after_events(model: Model) -> list[sp.Expr]:
    """Each state once the timed events of this moment, if any, have happened in the order declared."""
    now = {x: x for x in model.states}
    for event in timed_events(model):
        when, so_far = inner(model).expand(event.time), Substitution(now)
        due = sp.Le(sp.Abs(model.time - when, evaluate=False), SAME_TIME * model.time, evaluate=False)
        now = now | {
            x: sp.Piecewise((so_far(inner(model).expand(value)), due), (now[x], True), evaluate=False)
            for x, value in event.set.items()
        }
    return list(now.values())


def event_formulas(model: Model) -> list[sp.Expr]:
    return [inner(model).expand(x) for event in model.events for _, x in event.formulas()]
