"""What the engine needs of a model beyond its public fields. `inner(model)` gives it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from derive.algebra.parameter_space import Space
from derive.algebra.trees import Substitution, symbols_in
from derive.errors import DeriveError, listed, suggestion
from derive.model.declaration import Declaration
from derive.model.flows.arrows import Flow
from derive.model.flows.network import Flows, flows_of
from derive.model.records import Control
from derive.model.symbols import name_of

if TYPE_CHECKING:
    from derive.model.model import Model

T = TypeVar("T")


class Core:
    def __init__(self, model: Model, declaration: Declaration, field_names: Iterable[str]) -> None:
        self._model = model
        self._field_names = tuple(field_names)
        self._made: dict[Callable[[Model], Any], Any] = {}
        self.declaration = declaration

    def __getstate__(self) -> dict[str, object]:
        worked_out = ("flows", "listed_flows")
        return {key: value for key, value in vars(self).items() if key not in worked_out} | {"_made": {}}

    @cached_property
    def expand(self) -> Substitution:
        """Writes definitions out."""
        return Substitution(self.declaration.expanded)

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """The equations, with definitions written out."""
        return {x: self.expand(rate) for x, rate in self._model.equations.items()}

    @cached_property
    def flows(self) -> Flows:
        return flows_of(self.declaration, self.expand, self.space(), self.declaration.flows)

    @cached_property
    def listed_flows(self) -> tuple[Flow, ...]:
        """The declared flows as they were written, and then those of the equations."""
        declared = self.declaration
        recovered = flows_of(declared, self.expand, self.space(), ()) if declared.flows else self.flows
        return (*declared.flows, *recovered.gathered(declared))

    def fields(self) -> dict[str, Any]:
        """What would declare this model again."""
        model, declared = self._model, self.declaration
        return {
            **{field: getattr(model, field) for field in self._field_names if field != "flows"},
            **({"flows": declared.flows} if declared.flows else {}),
            "equations": {x: rate for x, rate in model.equations.items() if x not in declared.moved},
            "parameters": {x: model.details[x] for x in [*model.parameters, *model.controls]},
            "states": {x: model.details[x] for x in model.states},
            "initial": declared.initial,
            "control": model.control
            and {field.name: getattr(model.control, field.name) for field in dataclasses.fields(Control)},
        }

    def kept(self, make: Callable[[Model], T]) -> T:
        """What `make` gives for this model, made once and dropped with it."""
        if make not in self._made:
            self._made[make] = make(self._model)
        return self._made[make]

    def space(self, time: sp.Expr = sp.S.Zero) -> Space:
        return Space(self.declaration.domains, {**self._model.values, self._model.time: time})

    def place(self, section: str = "", name: object = "") -> str:
        declared = self.declaration
        if section == "equations" and declared.flows and (name == "" or name in declared.moved):
            return declared.source.place("flows", mention=name)
        return declared.source.place(section, name)

    def settable(self, key: object) -> sp.Symbol:
        """The parameter, control or state of this name."""
        model, name = self._model, name_of(key) or str(key)
        if name in model.definitions:
            message = f"{name} is a definition, {model.definitions[name]}, and has no value of its own"
            raise DeriveError("E120", message, "Set the parameters that it is made of.")
        if name not in model.details:
            remedy = f"{suggestion(name, model.details)}The parameters are {listed(model.parameters, 30)}."
            raise DeriveError("E120", f"{name} is not a parameter or a state of {model.name}", remedy)
        return model.details.symbol(name)

    def missing_value(self, symbols: Iterable[sp.Symbol]) -> DeriveError:
        """The error for a number that was asked for without these symbols' values."""
        model, declared = self._model, self.declaration
        missing = set(symbols)
        while missing & declared.formula_of.keys():
            missing = symbols_in(*(declared.formula_of.get(x, x) for x in missing)) - model.values.keys()
        names = sorted(map(str, missing))
        if names[0] not in model.details:
            message = f"{names[0]}, the size of a closed population, is not known"
            return DeriveError("E124", message, "Give the initial state.", self.place("initial"))
        spare = [x for x in model.values if x not in declared.used]
        hint = suggestion(names[0], spare) or suggestion(names[0], [*model.values, *model.states])
        remedy = f"Give it one under parameters, or with --set {names[0]}=VALUE. {hint}".strip()
        place = self.place("parameters", names[0])
        if names[0] not in place.partition("\n")[2]:
            place = declared.source.place("flows" if declared.flows else "equations", mention=names[0])
        return DeriveError("E124", f"no value for {listed(names)}", remedy, place)
