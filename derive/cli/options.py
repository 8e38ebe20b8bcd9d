"""The arguments that every command which takes a model accepts."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derive.errors import DeriveError
from derive.files import one_job

if TYPE_CHECKING:
    from derive.model import Model

ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A catalogue name, or a file: TOML, Python, SBML, .tex, .txt, .json or .omex."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter, a control or an initial state. Repeatable."
    ),
]
Table = Annotated[
    Path | None,
    typer.Option(
        "--parameters",
        metavar="FILE.csv",
        help="A table of values, as CSV, .xlsx or .tex; --set overrides it.",
    ),
]
Infected = Annotated[str | None, typer.Option(metavar="E,I", help="The infected states.")]
ParameterSet = Annotated[str | None, typer.Option(metavar="NAME", help="One of the model's parameter sets.")]
Budget = Annotated[float, typer.Option(min=0, metavar="SECONDS", help="The time for each symbolic step.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DocumentFormat = Annotated[
    str | None, typer.Option(metavar="html|latex|markdown", help="By default as FILE ends, or else html.")
]
Until = Annotated[float | None, typer.Option(metavar="T", help="The final time. By default the model's own.")]
Points = Annotated[int, typer.Option(min=2, metavar="N", help="How many times to report, from 0 to T.")]
Force = Annotated[bool, typer.Option("--force", help="Keep no copy of a file of yours that is replaced.")]

DEFAULT_BUDGET = 10.0


def with_force(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --force to a command that writes files. `derive.files` guards them, so the command need not."""

    @functools.wraps(command)
    def guarded(force: bool = False, **arguments: object) -> None:
        with one_job(force=force):
            command(**arguments)

    own = inspect.signature(command, eval_str=True).parameters.values()
    every = [
        *own,
        inspect.Parameter("force", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Force),
    ]
    vars(guarded)["__signature__"] = inspect.Signature(every)
    guarded.__annotations__ = {x.name: x.annotation for x in every}
    return guarded


def chosen_model(
    name: str, settings: list[str] | None, infected: str | None, parameter_set: str | None, table: Path | None
) -> Model:
    from derive.loading import load_for

    return with_options(
        load_for(name, given_names(settings, table)), settings, infected, parameter_set, table
    )


def given_names(settings: list[str] | None, table: Path | None) -> Iterable[str]:
    """The names that the options give values to. They tell how to cut a paper's letters into names."""
    yield from pairs(settings, "--set")
    if table is not None:
        from derive.model.formats.tables.reading import symbols_in_file

        yield from symbols_in_file(table)


def with_options(
    model: Model,
    settings: list[str] | None,
    infected: str | None,
    parameter_set: str | None,
    table: Path | None,
) -> Model:
    from derive.loading import with_values

    for option, change in (("--parameter-set", parameter_set), ("--infected", infected)):
        if change is not None:
            try:
                changes: dict[str, Any] = {option[2:].replace("-", "_"): change}
                model = model.variant(**changes)
            except DeriveError as error:
                raise DeriveError(error.code, error.message, error.remedy, option) from None
    if table is not None:
        from derive.model.formats.tables.reading import ValueTable

        model = with_values(model, ValueTable(table, model).values(), str(table))
    values = pairs(settings, "--set")
    return with_values(model, values) if values else model


def pairs(given: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for item in given or ():
        key, equals, value = item.partition("=")
        if not (key.strip() and equals and value.strip()):
            raise DeriveError(
                "E140", f"'{item}' is not NAME=VALUE", f"Write it as {option} NAME=VALUE.", option
            )
        found[key.strip()] = value
    return found
