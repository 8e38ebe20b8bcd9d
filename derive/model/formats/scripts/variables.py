"""A script's variables: finding, naming and changing them, and counting the steps that it takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.ledger import TIME
from derive.model.formats.scripts.values import (
    Array,
    Builtin,
    Function,
    Items,
    Language,
    Scope,
    Unknown,
    Untranslatable,
    Value,
)

MAX_STEPS = 400_000

CONSTANTS: dict[Language, dict[str, sp.Basic]] = {
    "python": {"pi": sp.pi, "numpy.e": sp.E, "inf": sp.oo},
    "r": {"pi": sp.pi, "T": sp.true, "F": sp.false},
    "matlab": {
        "pi": sp.pi,
        "true": sp.true,
        "false": sp.false,
        "Inf": sp.oo,
        "inf": sp.oo,
        "eps": sp.Rational(1, 2**52),
    },
}

State = dict[Scope, dict[str, Value]]


class Stop(Exception):
    """The tracing cannot go on at all."""

    def __init__(self, code: str, why: str, line: int) -> None:
        super().__init__(why)
        self.code, self.why, self.line = code, why, line


class Variables(Indexing):
    def __init__(self, language: Language) -> None:
        super().__init__(language)
        self.top = Scope(values={"__name__": "__main__"})
        self.shared = self.top if language != "matlab" else Scope()  # what `global` names
        self.frames: list[Scope] = []  # of the calls in progress
        self.overwritten: dict[
            sp.Symbol, int
        ] = {}  # what the right-hand side changes outside itself, by line
        self._steps = 0

    def step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise Stop("E104", f"following the script takes more than {MAX_STEPS:,} steps", self.line)

    def unknown(self, error: Untranslatable, name: str = "") -> Unknown:
        return Unknown(name, error.why, error.line or self.line, not self.in_rates, error.of_size)

    def look_up(self, name: str, scope: Scope, is_called: bool = False) -> Value:
        for holder in scope.chain():
            holder = holder.outer.get(name, holder)
            value = holder.values.get(name, holder)
            # R passes over a variable c, and still finds the function.
            if not isinstance(value, Scope) and not (
                is_called and self.language == "r" and not isinstance(value, Function | Unknown)
            ):
                return value
            if holder.open and not is_called and name not in CONSTANTS[self.language]:
                return replace(holder.open, name=name)
        if name in CONSTANTS[self.language]:
            return CONSTANTS[self.language][name]
        return self.not_assigned(name, is_called)

    def not_assigned(self, name: str, is_called: bool) -> Value:
        return Builtin(name) if is_called else Unknown(name, f"the script gives {name} no value", 0, True)

    def named(self, name: str, value: Value) -> Value:
        """The value as that of a variable or a field, whose name its numbers then carry."""
        if isinstance(value, Unknown):
            return (
                value
                if value.name and not value.name[-1].isdigit() and self.in_rates
                else replace(value, name=name)
            )
        if isinstance(value, sp.Expr):
            return self.ledger.named(name, value, self.line, self.in_rates)
        if not isinstance(value, Array | Items) or (self.in_rates and isinstance(value, Items)):
            return value
        if isinstance(value, Items):
            names = value.names or [f"{name}_{k}" for k in range(self.base, len(value.values) + self.base)]
            values = tuple(
                self._entry(key, x, bool(value.names)) for key, x in zip(names, value.values, strict=False)
            )
            return value if values == value.values else replace(value, values=values)
        entries = value.entries.copy()
        for place, entry in zip(np.ndindex(*entries.shape), value.entries.flat, strict=True):
            position = [k + self.base for k, size in zip(place, entries.shape, strict=True) if size > 1]
            entries[place] = self._entry("_".join(map(str, [name, *position])), entry, False)
        return value if (entries == value.entries).all() else replace(value, entries=entries)

    def _entry(self, name: str, value: Value, has_own_name: bool) -> Value:
        if isinstance(value, Items | Array):
            return value  # naming its entries would make it another object
        if has_own_name or (isinstance(value, Unknown) and not value.name):
            return self.named(name, value)
        if not isinstance(value, sp.Expr) or value in (0, sp.nan, TIME) or value in self.ledger.quantities:
            return value
        return self.ledger.named(name, value, self.line, self.in_rates, invented=True)

    def _set(self, name: str, value: Value, scope: Scope) -> None:
        holder = scope.outer.get(name, scope)
        is_nested = self.language == "matlab" and scope.parent in self.frames and name not in scope.values
        holder = scope.parent if is_nested and scope.parent and name in scope.parent.values else holder
        if (
            self.in_rates
            and holder is not scope
            and isinstance(old := holder.values.get(name), sp.Symbol)
            and old != value
        ):
            self.overwritten[old] = self.line
        holder.values[name] = value

    def _change(self, old: Value, new: Value, scope: Scope) -> None:
        """Python changes the object, under every name that it has."""
        if isinstance(old, Array) and old.view_of:
            raise Untranslatable("a slice of another array is changed in place")
        self._replace_everywhere(old, new, scope)

    def _replace_everywhere(self, old: Value, new: Value, scope: Scope) -> None:
        done: dict[int, Value] = {id(old): new}

        def replaced(value: Value) -> Value:
            if id(value) not in done and isinstance(value, Items):
                values = tuple(map(replaced, value.values))
                is_same = all(a is b for a, b in zip(values, value.values, strict=True))
                done[id(value)] = value if is_same else replace(value, values=values)
            elif id(value) not in done and isinstance(value, Function) and value.bound:
                done[id(value)] = replace(value, bound=tuple(map(replaced, value.bound)))
            elif isinstance(value, Array) and value.view_of is old:
                return self.unknown(Untranslatable("it is a slice of an array that is changed in place"))
            return done.get(id(value), value)

        for holder, values in self._state(scope).items():
            holder.values = {name: replaced(x) for name, x in values.items()}

    def _state(self, scope: Scope) -> State:
        scopes = (x for start in (scope, self.top, self.shared, *self.frames) for x in start.chain())
        return {x: dict(x.values) for x in scopes}

    @staticmethod
    def _restore(state: State) -> None:
        for scope, values in state.items():
            scope.values = dict(values)
