"""derive simulate"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from derive.cli import options
from derive.cli.output import say
from derive.errors import DeriveError

if TYPE_CHECKING:
    import numpy as np

    from derive.model import Model

_DEFAULT_UNTIL = 365.0


def times_for(model: Model, until: float | None, points: int) -> np.ndarray:
    import numpy as np

    from derive.numerics.outputs import final_time
    from derive.numerics.simulation import check_size

    until = final_time(model) if until is None else until
    if until is None:
        say(f"note: running to t = {_DEFAULT_UNTIL:g}; choose another end with --until.")
        until = _DEFAULT_UNTIL
    if not 0 < until < float("inf"):
        raise DeriveError("E140", f"the final time is {until:g}", "Give a positive, finite time.", "--until")
    check_size(points, len(model.states))
    return np.linspace(0, until, points)


def simulate(
    model: options.ModelName,
    until: options.Until = None,
    points: options.Points = 201,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="By default, standard output.")] = None,
    rtol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-9,
    atol: Annotated[
        float | None, typer.Option(help="An absolute tolerance. By default none is needed.")
    ] = None,
    compiled: Annotated[
        bool, typer.Option("--compiled/--no-compile", help="Use numba, or numpy alone.")
    ] = True,
    reproduction: Annotated[bool, typer.Option("--reproduction", help="Add a column R(t).")] = False,
    sensitivity: Annotated[
        str | None, typer.Option(metavar="p,q", help="Add columns dy/dp for these parameters, or for all.")
    ] = None,
    settings: options.Settings = None,
    table: options.Table = None,
    infected: options.Infected = None,
    parameter_set: options.ParameterSet = None,
) -> None:
    """Integrate a model, and write t, the states and the definitions as CSV."""
    from derive.analysis import analyse
    from derive.files import refuse_to_replace_input, write_atomically
    from derive.numerics import simulation
    from derive.report.tables import run_csv

    chosen = options.chosen_model(model, settings, infected, parameter_set, table)
    if out is not None:
        refuse_to_replace_input(out)
    run = simulation.simulate(
        chosen, times_for(chosen, until, points), rtol=rtol, atol=atol, compiled=compiled
    )
    more = {"R(t)": analyse(chosen).effective_reproduction(run)} if reproduction else {}
    if sensitivity is not None:
        from derive.numerics.ensemble.variational import sensitivities

        found = sensitivities(chosen, run.t, None if sensitivity == "all" else sensitivity, rtol=rtol)
        more |= {f"d{x}/d{p}": found[x, p] for p in found.parameters for x in found.states}
    text = run_csv(run, more)
    if out is None:
        sys.stdout.write(text)
    else:
        write_atomically(out, text)
        say(f"wrote {out} ({run.method}, {run.steps} steps)")
