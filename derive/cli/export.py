"""derive export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import say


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
    from derive.exporting import exported
    from derive.files import write_atomically

    options.refuse_to_overwrite(out, model)
    text = exported(options.chosen_model(model, settings, infected, parameter_set, table), out, format)
    if out is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())  # these formats are UTF-8, whatever the console's code page
    else:
        write_atomically(out, text)
        say(f"wrote {out}")
