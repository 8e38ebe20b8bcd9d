"""A model: equations and values, checked once and never changed. Everything else is derived from it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import sympy as sp

from derive.display import Shown
from derive.errors import DeriveError, listed, suggestion
from derive.inner import HasInner, inner
from derive.model.control import check_control
from derive.model.core import Core
from derive.model.declaration import Declaration
from derive.model.events import Event
from derive.model.flows.arrows import Flow
from derive.model.reading import Reader
from derive.model.records import Control, Parameter
from derive.model.source import Source
from derive.model.symbols import SymbolMap
from derive.model.variants import varied

Table = Mapping[Any, Any]


class Model(Shown, HasInner[Core]):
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

    def __init__(
        self,
        name: str = "model",
        equations: Table | Sequence[Any] | str = (),
        *,
        flows: Table | Sequence[Any] | str | None = None,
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
            _inner=Core(self, read, FIELDS),
        )

    @property
    def flows(self) -> tuple[Flow, ...]:
        """The flows as declared, with those recovered from any equations. They sum to the equations."""
        return self._inner.listed_flows

    def variant(
        self, *, parameter_set: str | None = None, substitute: Table | None = None, **changes: Any
    ) -> Model:
        """A model like this one. Tables in `changes` are merged into its own, and None removes an entry.

        `substitute` rewrites symbols throughout the equations, as in `{beta: (1 - u)*beta}`.
        """
        changes |= {"parameter_set": parameter_set, "substitute": substitute}
        return model_with(self, changes, Source.of_caller(self._inner.declaration.source), False)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model does not change: make another with model.variant(...)")

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {listed(self.states)}; parameters {listed(self.parameters)}>"


FIELDS: dict[str, Any] = {"name": "model", "equations": (), **(Model.__init__.__kwdefaults__ or {})}


def model_from(fields: Mapping[str, Any], origin: Source, names_must_be_declared: bool) -> Model:
    """For readers, which know where the fields came from."""
    model = Model.__new__(Model)
    model._declare(FIELDS | dict(fields), origin, names_must_be_declared)
    return model


def model_with(
    base: Model, changes: Mapping[str, Any], origin: Source, names_must_be_declared: bool
) -> Model:
    """As `Model.variant`, for changes that came from `origin`."""
    fields, added = varied(inner(base).fields(), base.time, changes, origin)
    model = model_from(fields, origin, names_must_be_declared)
    for name in added:
        if name not in map(str, inner(model).declaration.used):
            remedy = f"{suggestion(name, base.details)}The parameters are {listed(base.parameters, 30)}."
            message = f"{name} is not a parameter of {base.name}"
            raise DeriveError("E120", message, remedy, origin.place("parameters", name))
    return model
