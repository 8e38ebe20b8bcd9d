"""derive run"""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import raise_errors, say, shown
from derive.cli.simulate import times_for
from derive.errors import DeriveError


def run(
    model: options.ModelName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, out/NAME.")] = None,
    until: options.Until = None,
    points: options.Points = 501,
    settings: options.Settings = None,
    table: options.Table = None,
    infected: options.Infected = None,
    parameter_set: options.ParameterSet = None,
    budget: options.Budget = options.DEFAULT_BUDGET,
) -> None:
    """Derive, generate the kernel, simulate, and write report.html."""
    from derive.analysis import analyse
    from derive.codegen.names import module_name
    from derive.files import write_atomically
    from derive.generation import generated_files, write_files
    from derive.report.document import Section
    from derive.report.html import html_page
    from derive.report.runs import simulated
    from derive.report.tables import run_csv
    from derive.report.topics import chosen_topics, sections

    chosen = options.chosen_model(model, settings, infected, parameter_set, table)
    times = times_for(chosen, until, points)
    folder = out or Path("out", module_name(chosen.name))
    analysis = analyse(chosen, budget=budget)
    derived = shown(analysis, sections(analysis, chosen_topics(chosen)))
    kernel, _ = write_files(generated_files(analysis, derived), folder / "generated")
    say(f"wrote the kernel, {kernel}")
    say("integrating; the first run of a model compiles it")
    try:
        result, section = simulated(chosen, times)
    except DeriveError as error:
        section = Section("Simulation", error=error)
    else:
        write_atomically(folder / "simulation.csv", run_csv(result))
    everything = [derived[0], *shown(analysis, [section]), *derived[1:]]
    write_files({"report.html": html_page(chosen, everything)}, folder)
    say(f"wrote the report, {folder / 'report.html'}")
    raise_errors(everything)
