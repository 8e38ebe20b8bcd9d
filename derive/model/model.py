"""A model: equations and values, checked once and never changed. Everything else is derived from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import sympy as sp

from derive.algebra.space import Space
from derive.algebra.trees import Substitution, symbols_in
from derive.display import Shown
from derive.errors import DeriveError, listed, suggestion
from derive.model.control import check_control
from derive.model.declaration import Declaration
from derive.model.events import Event
from derive.model.reading import Reader
from derive.model.records import Control, Parameter
from derive.model.source import Source
from derive.model.symbols import SymbolMap, name_of
from derive.model.variants import varied

Table = Mapping[Any, Any]
T = TypeVar("T")


class Model(Shown):
    """A system of first-order equations, with what is known of its parameters. See docs/models.md.

    Formulas are sympy objects, numbers or text; names are symbols or text. `parameters` maps each parameter
    to its value as declared, or to itself if it has none. `values` has the exact numbers, controls included.
    """

    name: str
    description: str
    source: str
    time: sp.Symbol
    states: tuple[sp.Symbol, ...]
    equations: SymbolMap[sp.Expr]
    definitions: SymbolMap[sp.Expr]
    infected: tuple[sp.Symbol, ...] | None
    parameters: SymbolMap[sp.Expr]
    values: SymbolMap[sp.Expr]
    details: SymbolMap[Parameter]
    initial: SymbolMap[sp.Expr]
    control: Control | None
    controls: tuple[sp.Symbol, ...]
    new_infections: SymbolMap[sp.Expr]
    dfe: SymbolMap[sp.Expr]
    events: tuple[Event, ...]
    parameter_sets: Mapping[str, SymbolMap[sp.Expr]]
    until: sp.Expr | None
    _declaration: Declaration

    def __init__(
        self,
        name: str = "model",
        equations: Table | Sequence[Any] | str = (),
        *,
        definitions: Table | None = None,
        infected: Iterable[Any] | None = None,
        parameters: Table | Sequence[Any] | None = None,
        initial: Table | None = None,
        control: Control | Table | None = None,
        new_infections: Table | None = None,
        dfe: Table | None = None,
        states: Table | None = None,
        events: Sequence[Table] | None = None,
        parameter_sets: Table | None = None,
        until: Any = None,
        description: str = "",
        source: str = "",
    ) -> None:
        fields = {field: value for field, value in locals().items() if field != "self"}
        self._declare(fields, Source.of_caller(), names_must_be_declared=False)

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any], origin: Source, names_must_be_declared: bool) -> Model:
        model = cls.__new__(cls)
        model._declare(FIELDS | dict(fields), origin, names_must_be_declared)
        return model

    def _declare(self, fields: Mapping[str, Any], origin: Source, names_must_be_declared: bool) -> None:
        texts = {key: Reader(origin).text(fields[key], key) for key in ("name", "description", "source")}
        if not texts["name"].strip():
            raise DeriveError("E112", "the model's name is empty", "Give it a name.", origin.place("name"))
        read = Declaration(fields, origin, names_must_be_declared)
        if read.control:
            read.domains |= check_control(read, read.control)
        declared = {x: read.details[x].value for x in read.parameters}
        vars(self).update(
            texts,
            time=read.time,
            states=tuple(read.equations),
            equations=SymbolMap(read.equations),
            definitions=SymbolMap(read.definitions),
            infected=read.infected,
            parameters=SymbolMap({x: x if value is None else value for x, value in declared.items()}),
            values=SymbolMap(
                {x: read.values[x] for x in [*read.parameters, *read.controls] if x in read.values}
            ),
            details=SymbolMap(read.details),
            initial=SymbolMap(read.start),
            control=read.control,
            controls=tuple(read.controls),
            new_infections=SymbolMap(read.new_infections),
            dfe=SymbolMap(read.dfe),
            parameter_sets={name: SymbolMap(values) for name, values in read.parameter_sets.items()},
            events=read.events,
            until=read.until,
            _declaration=read,
        )

    def variant(
        self, *, parameter_set: str | None = None, substitute: Table | None = None, **changes: Any
    ) -> Model:
        """A model like this one. Tables in `changes` are merged into its own, and None removes an entry.

        `substitute` rewrites symbols throughout the equations, as in `{beta: (1 - u)*beta}`.
        """
        changes |= {"parameter_set": parameter_set, "substitute": substitute}
        return self._varied(changes, Source.of_caller(self._declaration.source), False)

    def _varied(self, changes: Mapping[str, Any], origin: Source, names_must_be_declared: bool) -> Model:
        fields, added = varied(self._fields(), self.time, changes, origin)
        model = self._from_fields(fields, origin, names_must_be_declared)
        for name in added:
            if name not in map(str, model._declaration.used):
                remedy = f"{suggestion(name, self.details)}The parameters are {listed(self.parameters, 30)}."
                message = f"{name} is not a parameter of {self.name}"
                raise DeriveError("E120", message, remedy, origin.place("parameters", name))
        return model

    def _fields(self) -> dict[str, Any]:
        """What would declare this model again."""
        return {field: getattr(self, field) for field in FIELDS} | {
            "parameters": {x: self.details[x] for x in [*self.parameters, *self.controls]},
            "states": {x: self.details[x] for x in self.states},
            "initial": self._declaration.initial,
            "control": self.control
            and {field.name: getattr(self.control, field.name) for field in dataclasses.fields(Control)},
        }

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model does not change: make another with model.variant(...)")

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {listed(self.states)}; parameters {listed(self.parameters)}>"

    # What follows serves the rest of the engine.

    @cached_property
    def _expand(self) -> Substitution:
        """Writes definitions out."""
        return Substitution(self._declaration.expanded)

    @cached_property
    def _rates(self) -> dict[sp.Symbol, sp.Expr]:
        return {x: self._expand(rate) for x, rate in self.equations.items()}

    def _kept(self, make: Callable[[Model], T]) -> T:
        """What `make` gives for this model, made once and dropped with it."""
        kept = vars(self).setdefault("_made", {})
        if make not in kept:
            kept[make] = make(self)
        return kept[make]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_made"}

    def _space(self, time: sp.Expr = sp.S.Zero) -> Space:
        return Space(self._declaration.domains, {**self.values, self.time: time})

    def _place(self, section: str = "", name: object = "") -> str:
        return self._declaration.source.place(section, name)

    def _settable(self, key: Any) -> sp.Symbol:
        """The parameter, control or state of this name."""
        name = name_of(key) or str(key)
        if name in self.definitions:
            message = f"{name} is a definition, {self.definitions[name]}, and has no value of its own"
            raise DeriveError("E120", message, "Set the parameters that it is made of.")
        if name not in self.details:
            remedy = f"{suggestion(name, self.details)}The parameters are {listed(self.parameters, 30)}."
            raise DeriveError("E120", f"{name} is not a parameter or a state of {self.name}", remedy)
        return self.details._key(name)

    def _missing_value(self, symbols: Iterable[sp.Symbol]) -> DeriveError:
        """The error for a number that was asked for without these symbols' values."""
        formulas = self._declaration.formula_of
        missing = set(symbols)
        while missing & formulas.keys():
            missing = symbols_in(*(formulas.get(x, x) for x in missing)) - self.values.keys()
        names = sorted(map(str, missing))
        if names[0] not in self.details:
            message = f"{names[0]}, the size of a closed population, is not known"
            return DeriveError("E124", message, "Give the initial state.", self._place("initial"))
        spare = [x for x in self.values if x not in self._declaration.used]
        hint = suggestion(names[0], spare) or suggestion(names[0], [*self.values, *self.states])
        remedy = f"Give it one under parameters, or with --set {names[0]}=VALUE. {hint}".strip()
        place = self._declaration.source.place("parameters", names[0])
        if names[0] not in place.partition("\n")[2]:
            place = self._declaration.source.place("equations", mention=names[0])
        return DeriveError("E124", f"no value for {listed(names)}", remedy, place)


FIELDS: dict[str, Any] = {"name": "model", "equations": (), **(Model.__init__.__kwdefaults__ or {})}
