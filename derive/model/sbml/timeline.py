"""Parameters that events set at fixed times, each as a formula in time.

Their times stay formulas, so a lockdown still moves when its date is given another value.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.calculus import derivative
from derive.algebra.trees import extremum, substitute, symbols_in


@dataclass(frozen=True, eq=False)
class Timed:
    """It fires at `time`, or just after it if `strict`, provided that it `happens`."""

    item: Any
    time: sp.Expr
    strict: bool
    happens: sp.Basic
    sets: Mapping[sp.Symbol, sp.Expr]
    priority: sp.Expr

    @property
    def reads_before_others(self) -> bool:
        return bool(self.item.getUseValuesFromTriggerTime())


def firing(
    trigger: sp.Basic, time: sp.Symbol, true_before_start: bool
) -> tuple[sp.Expr, bool, sp.Basic] | None:
    """When a trigger turns true, whether strictly after that, and whether it does; None if that is not one time."""
    starts, ends, provided = [], [], []
    for test in sp.And.make_args(trigger.to_nnf()):
        if time not in symbols_in(test):
            provided.append(test)
            continue
        if not test.is_Relational or test.rel_op == "!=":
            return None
        gap = test.lhs - test.rhs
        slope = derivative(gap, time)
        if time in symbols_in(slope) or not gap.is_polynomial(time):
            return None
        if not slope.is_Number:
            slope_is_positive = sp.posify(slope)[0].is_positive
            if not (slope_is_positive or sp.posify(slope)[0].is_negative):
                return None
            provided += [x > 0 for x in symbols_in(slope)]
        else:
            slope_is_positive = slope > 0
        moment, strict = -substitute(gap, {time: 0}) / slope, "=" not in test.rel_op
        if test.rel_op == "==" or (">" in test.rel_op) == bool(slope_is_positive):
            starts.append((moment, strict))
        if test.rel_op == "==" or (">" in test.rel_op) != bool(slope_is_positive):
            ends.append((moment, strict))
    start = extremum(sp.Max, [moment for moment, _ in starts]) if starts else sp.S.NegativeOne
    strict = any(is_strict for moment, is_strict in starts if moment == start or not start.is_Number)
    if true_before_start:
        provided.append(start >= 0 if strict else start > 0)
    else:
        strict, start = strict and not start.is_negative, extremum(sp.Max, [sp.S.Zero, start])
    provided += [start < end if strict or open_end else start <= end for end, open_end in ends]
    return start, strict, sp.And(*provided)


class Timeline:
    def __init__(self, events: Sequence[Timed], time: sp.Symbol) -> None:
        self.events = sorted(events, key=lambda event: (event.strict, -event.priority))
        self._time, self._rank = time, {event: k for k, event in enumerate(self.events)}
        self.changed = list(dict.fromkeys(x for event in events for x in event.sets))
        self._assigned: dict[tuple[Timed, sp.Symbol, tuple[Timed, ...]], sp.Expr] = {}

    def _precedes(self, first: Timed, second: Timed, reading: bool = False) -> sp.Basic:
        wins_ties = self._rank[first] < self._rank[second]
        if reading and second.reads_before_others and first.strict == second.strict:
            wins_ties = False
        gap = second.time - first.time
        return first.happens & (gap >= 0 if wins_ties else gap > 0)

    def _value(self, x: sp.Symbol, fired: Callable[[Timed], sp.Basic], among: Sequence[Timed]) -> sp.Expr:
        """What the last of those that have fired set it to. The symbol itself is its value before any."""
        setting = [event for event in reversed(among) if x in event.sets and fired(event) != sp.false]
        if is_sorted := all(event.time.is_Number for event in setting):
            setting.sort(key=lambda event: -event.time)
        cases = []
        for k, event in enumerate(setting):
            is_last = sp.And(
                *(
                    self._precedes(other, event) | ~fired(other)
                    for other in (() if is_sorted else setting[k + 1 :])
                    if self._precedes(other, event) != other.happens
                )
            )
            cases.append((self.assigned(event, x, among), fired(event) & is_last))
            if cases[-1][1] == sp.true:
                break
        return sp.Piecewise(*cases, (x, True))

    def assigned(self, event: Timed, x: sp.Symbol, among: Sequence[Timed]) -> sp.Expr:
        read = [y for y in self.changed if y in symbols_in(event.sets[x])]
        among = among if read else ()
        earlier = tuple(
            other for other in among if other is not event and self._precedes(other, event, True) != sp.false
        )
        if (event, x, earlier) not in self._assigned:
            then = {
                y: self._value(y, lambda other: self._precedes(other, event, True), earlier) for y in read
            }
            self._assigned[event, x, earlier] = substitute(event.sets[x], {self._time: event.time, **then})
        return self._assigned[event, x, earlier]

    def course(self, x: sp.Symbol) -> sp.Expr:
        now = self._time
        return self._value(
            x,
            lambda event: event.happens & (now > event.time if event.strict else now >= event.time),
            self.events,
        )
