"""derive show"""

from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import print_json, raise_errors, say, shown


def show(
    model: options.ModelName,
    topics: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TOPIC...]",
            help="model, dfe, split, conditions, r0, types, critical, sensitivity, jacobian, eigenvalues, control.",
        ),
    ] = None,
    critical: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Give this parameter's value at R0 = 1. Repeatable."),
    ] = None,
    as_json: options.Json = False,
    settings: options.Settings = None,
    infected: options.Infected = None,
    parameter_set: options.ParameterSet = None,
    budget: options.Budget = options.DEFAULT_BUDGET,
) -> None:
    """Print a model's derivations."""
    from derive.analysis import analyse
    from derive.report.quantities import Quantities
    from derive.report.topics import chosen_topics, sections

    analysis = analyse(options.chosen_model(model, settings, infected, parameter_set), budget=budget)
    quantities = Quantities(analysis, critical or ())
    names = chosen_topics(analysis.model, [*(topics or ()), *(["critical"] if critical else [])])
    done = shown(analysis, sections(analysis, names, quantities), quiet=as_json)
    if quantities.lacking:
        missing = analysis.model._missing_value(quantities.lacking)
        say(f"note: some numbers are left out: {missing.message}. {missing.remedy}")
    if as_json:
        data = {"model": analysis.model.name, "states": [x.name for x in analysis.model.states]}
        errors = [{"code": s.error.code, "message": s.error.message} for s in done if s.error]
        found = {key: value for section in done for key, value in section.data.items()}
        print_json({**data, **found, "notes": analysis.notes, "errors": errors})
    raise_errors(done)
