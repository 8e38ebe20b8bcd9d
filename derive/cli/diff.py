"""derive diff"""

from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import print_json, print_section


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The model before the edit.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The model after it.")],
    as_json: options.Json = False,
    settings: options.Settings = None,
    table: options.Table = None,
    infected: options.Infected = None,
    parameter_set: options.ParameterSet = None,
    budget: options.Budget = options.DEFAULT_BUDGET,
) -> None:
    """Say which derivations an edit changed, and what happened to R0. Options apply to both models."""
    from derive.analysis import analyse
    from derive.loading import load
    from derive.report.changes import Changes

    models = load(old), load(new)
    names = [set(map(str, model.details)) for model in models]
    sides = []
    for model, own, others in zip(models, names, names[::-1], strict=True):
        kept = [x for x in settings or () if x.partition("=")[0].strip() not in others - own]
        sides.append(
            analyse(options.with_options(model, kept, infected, parameter_set, table), budget=budget)
        )
    changes = Changes(*sides)
    if as_json:
        changed = {
            name: [vars(change) for change in found] for name, found in changes.topics.items() if found
        }
        print_json(
            {
                "r0": changes.r0(),
                "changed": changed,
                "unchanged": [x for x in changes.topics if x not in changed],
            }
        )
    else:
        for section in changes.sections():
            print_section(section, ())
