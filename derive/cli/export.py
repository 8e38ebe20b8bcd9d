"""derive export"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derive.cli import options
from derive.cli.output import say

if TYPE_CHECKING:
    from derive.model import Model


def export(
    model: options.ModelName,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, standard output.")] = None,
    format: Annotated[
        str | None, typer.Option(metavar="sbml|toml|python", help="By default as FILE ends, or else toml.")
    ] = None,
    settings: options.Settings = None,
    table: options.Table = None,
    infected: options.Infected = None,
    parameter_set: options.ParameterSet = None,
) -> None:
    """Write a model as SBML, TOML or a Python file."""
    write_model(options.chosen_model(model, settings, infected, parameter_set, table), out, format)


def write_model(model: Model, out: Path | None, format: str | None) -> None:
    from derive import exporting

    if out is None:
        text = exporting.exported(model, None, format)
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())  # these formats are UTF-8, whatever the console's code page
    else:
        say(f"wrote {exporting.export(model, out, format=format)}")
