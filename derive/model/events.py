"""Events: at a time that the parameters fix, some states jump to new values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Event:
    """A run reports the new values from `at` on; with `after`, it still reports the old ones at that time."""

    set: Any = None
    at: Any = None
    after: Any = None

    @property
    def time(self) -> sp.Expr:
        return self.after if self.at is None else self.at


def read_events(given: Any, read: Reader, states: Mapping[sp.Symbol, Any]) -> tuple[Event, ...]:
    remedy = 'Write each as { at = 30, set = { S = "S - 10", I = "I + 10" } }.'
    if not isinstance(given, list | tuple | None):
        raise read.wrong_type("events must be a list", remedy, "events")
    events = []
    for item in given or ():
        event = read.record(Event, item, "events", "an event")
        if (event.at is None) == (event.after is None) or not event.set:
            raise read.wrong_type("an event needs set, and one of at and after", remedy, "events")
        changes = {read.known(x): value for x, value in read.table(event.set, "events").items()}
        for x in changes:
            if x not in states:
                hint = f"{suggestion(x.name, states)}A rate that changes is a definition with Piecewise."
                raise DeriveError(
                    "E120", f"an event sets {x}, which is not a state", hint, read.source.place("events", x)
                )
        times = {
            key: read.expression(value, "events", key)
            for key in ("at", "after")
            if (value := getattr(event, key)) is not None
        }
        events.append(
            Event(
                SymbolMap({x: read.expression(value, "events", x) for x, value in changes.items()}), **times
            )
        )
    return tuple(events)


def after_events(model: Model) -> list[sp.Expr]:
    """Each state once the events of this moment, if any, have happened in the order declared."""
    now = {x: x for x in model.states}
    for event in model.events:
        when, so_far = inner(model).expand(event.time), Substitution(now)
        due = sp.Le(sp.Abs(model.time - when, evaluate=False), SAME_TIME * model.time, evaluate=False)
        now = now | {
            x: sp.Piecewise((so_far(inner(model).expand(value)), due), (now[x], True), evaluate=False)
            for x, value in event.set.items()
        }
    return list(now.values())


def event_formulas(model: Model) -> list[sp.Expr]:
    return [inner(model).expand(x) for event in model.events for x in (event.time, *event.set.values())]
