"""derive import"""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.export import write_model


def import_model(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A scipy, deSolve or MATLAB script; a .tex or .txt paper; a Petri net; a COMBINE archive; or SBML.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="MODEL.toml", help="By default, standard output.")
    ] = None,
    settings: options.Settings = None,
    table: options.Table = None,
    infected: options.Infected = None,
) -> None:
    """Write the model in a script or a paper as a model file, with its values. A script is never run."""
    from derive.loading import load_as_data

    model = load_as_data(Path(file), options.given_names(settings, table))
    write_model(options.with_options(model, settings, infected, None, table), out, None)
