"""What every derivation works from: the equations with definitions written out, and where to say things."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from derive.algebra.budget import Step
from derive.algebra.evaluate import Undefined
from derive.algebra.parameter_space import Space
from derive.algebra.signs import leaning, settle_branches
from derive.algebra.trees import Substitution, nodes, substitute, symbols_in
from derive.analysis.flows import Flows
from derive.errors import DeriveError, DeriveWarning
from derive.inner import inner
from derive.model import Model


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
    """`fixed` holds the values written into the rates when the general formulas do not apply at them."""

    model: Model
    space: Space
    seconds: float
    notes: Notes
    fixed: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        return (
            {x: self._fix(rate) for x, rate in inner(self.model).rates.items()}
            if self.fixed
            else inner(self.model).rates
        )

    @cached_property
    def _fix(self) -> Substitution:
        return Substitution(self.fixed)

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.rates, self.space)

    def written_out(self, formula: sp.Expr) -> sp.Expr:
        return self._fix(inner(self.model).expand(formula))

    def with_space(self, space: Space) -> System:
        return self if space is self.space else replace(self, space=space)

    def step(self, topic: str) -> Step:
        return Step(self.seconds, lambda text: self.notes.add(topic, text, caution=True))

    def error(
        self, code: str, message: str, remedy: str, section: str = "equations", name: object = ""
    ) -> DeriveError:
        return DeriveError(code, message, remedy, inner(self.model).place(section, name))

    def lacking(self, expressions: Iterable[sp.Expr]) -> set[sp.Symbol]:
        """The symbols in them, states aside, that have no value."""
        return symbols_in(*expressions) - self.space.values.keys() - self.rates.keys()

    def number(self, expr: sp.Expr) -> float | None:
        """The value at the model's values, if it has one."""
        if symbols_in(expr) - self.space.values.keys():
            return None
        try:
            return self.space.given.real(expr)
        except Undefined:
            return None


class AtPoint:
    """Substitutes a point at which some states are zero, and settles the powers and branches that this decides."""

    def __init__(self, values: Mapping[sp.Symbol, sp.Expr], space: Space) -> None:
        # The zeros go first, so that 0/x is zero even where x is about to be.
        self._zeros = Substitution({x: value for x, value in values.items() if value == 0})
        self._others = Substitution({x: value for x, value in values.items() if value != 0})
        self._space = space

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        result = self._others(self._zeros(expr))
        parts = list(nodes(result))
        powers = {node: self._power_of_zero(node.exp) for node in parts if node.is_Pow and node.base == 0}
        if powers:
            result = substitute(result, powers)
        if any(node.is_Function or isinstance(node, sp.Min | sp.Max) for node in parts):
            return settle_branches(result, self._space)
        return result

    def _power_of_zero(self, exponent: sp.Expr) -> sp.Expr:
        if self._space.nominal.real(exponent) == 0:
            return sp.S.One
        return sp.S.Zero if leaning(exponent, self._space) > 0 else sp.zoo
