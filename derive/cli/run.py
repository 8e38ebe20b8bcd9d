"""derive run"""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import raise_errors, say, shown
from derive.cli.report import with_progress, write_report
from derive.cli.simulate import times_for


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
    from derive.files import refuse_to_replace_input, write_atomically
    from derive.generation import generated_files, write_files
    from derive.report.paper import Paper
    from derive.report.tables import run_csv
    from derive.report.topics import chosen_topics, sections

    chosen = options.chosen_model(model, settings, infected, parameter_set, table)
    times = times_for(chosen, until, points)
    folder = out or Path("out", module_name(chosen.name))
    refuse_to_replace_input(folder / "simulation.csv")
    analysis = analyse(chosen, budget=budget)
    usual = shown(analysis, sections(analysis, chosen_topics(chosen)))
    kernel, _ = write_files(generated_files(analysis, usual), folder / "generated")
    say(f"wrote the kernel, {kernel}")
    paper = Paper(analysis, times)
    whole = list(with_progress(paper))
    numeric = shown(analysis, whole[[section.key for section in whole].index("simulation") :])
    if paper.run:
        write_atomically(folder / "simulation.csv", run_csv(paper.run))
    write_report(chosen, whole, folder / "report.html")
    raise_errors([*usual, *numeric], named=())
