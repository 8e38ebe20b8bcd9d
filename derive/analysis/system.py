"""What every derivation works from: the equations with definitions written out, and where to say things."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from derive.algebra.budget import Step
from derive.algebra.evaluate import Undefined
from derive.algebra.parameter_space import Space
from derive.algebra.trees import Substitution, symbols_in
from derive.errors import DeriveError, DeriveWarning, NotApplicable
from derive.inner import inner
from derive.model import Model
from derive.model.flows.network import Flows
from derive.model.flows.routes import Route

_NOT_APPLICABLE = ("E202", "E203", "E211", "E214", "E215", "E216", "E217", "E218", "E219", "E220")


class Notes:
    """What the engine chose, assumed or gave up, by topic. A caution is also a `DeriveWarning`."""

    def __init__(self, warn: bool = True) -> None:
        self.entries: dict[tuple[str, str], bool] = {}
        self._warn = warn

    def add(self, topic: str, text: str, caution: bool = False) -> None:
        if (topic, text) not in self.entries:
            self.entries[topic, text] = caution
            if caution and self._warn:
                warnings.warn(text, DeriveWarning, stacklevel=2)

    def extend(self, other: Notes) -> None:
        for (topic, text), caution in other.entries.items():
            self.add(topic, text, caution)

    def on(self, topic: str) -> list[str]:
        return [text for about, text in self.entries if about == topic]


@dataclass(frozen=True)
class System:
    """`fixed` holds the values written into the rates when the general formulas do not apply at them.

    `dilution` holds the exits that turn a growing population into its shares.
    """

    model: Model
    space: Space
    seconds: float
    notes: Notes
    fixed: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    dilution: tuple[Route, ...] = ()

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        rates = inner(self.model).rates
        if self.fixed or self.dilution:
            rates = {x: self._fix(rate) for x, rate in rates.items()}
        for route in self.dilution:
            rates[route.source] -= route.rate
        return rates

    @cached_property
    def _fix(self) -> Substitution:
        return Substitution(self.fixed)

    @cached_property
    def flows(self) -> Flows:
        flows = inner(self.model).flows
        return flows.rewritten(self._fix, self.dilution) if self.fixed or self.dilution else flows

    @property
    def frozen_at(self) -> float | None:
        """The time at which the numbers are taken, if the model's rates vary in time."""
        varies = self.model.time in symbols_in(*inner(self.model).rates.values())
        return float(self.space.values[self.model.time]) if varies else None

    @property
    def pinned(self) -> list[sp.Symbol]:
        """The parameters whose numbers were written in, so that no formula shows what they do."""
        return [
            x for x, value in self.fixed.items() if value.is_number and value != 0 and x != self.model.time
        ]

    def fresh(self, name: str) -> sp.Symbol:
        """A symbol of this name, or of a longer one if the model has it already."""
        while name in self.model.details or name in self.model.definitions:
            name += "_0"
        return sp.Symbol(name)

    def quiet(self, seconds: float = math.inf) -> System:
        """For a trial whose notes are not to be kept."""
        return replace(self, notes=Notes(warn=False), seconds=min(seconds, self.seconds))

    def written_out(self, formula: sp.Expr) -> sp.Expr:
        return self._fix(inner(self.model).expand(formula))

    def with_space(self, space: Space) -> System:
        return self if space is self.space else replace(self, space=space)

    def step(self, topic: str) -> Step:
        return Step(self.seconds, lambda text: self.notes.add(topic, text, caution=True))

    def error(
        self, code: str, message: str, remedy: str, section: str = "equations", name: object = ""
    ) -> DeriveError:
        kind = NotApplicable if code in _NOT_APPLICABLE else DeriveError
        return kind(code, message, remedy, inner(self.model).place(section, name))

    def lacking(self, expressions: Iterable[sp.Expr]) -> set[sp.Symbol]:
        """The symbols in them, states aside, that have no value."""
        return symbols_in(*expressions) - self.space.values.keys() - self.rates.keys()

    def require_values(self) -> None:
        if lacking := self.lacking(self.rates.values()):
            raise inner(self.model).missing_value(lacking)

    def number(self, expr: sp.Expr) -> float | None:
        """The value at the model's values, if it has one."""
        if symbols_in(expr) - self.space.values.keys():
            return None
        try:
            return self.space.given.real(expr)
        except Undefined:
            return None
