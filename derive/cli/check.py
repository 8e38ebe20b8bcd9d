"""derive check"""

from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import print_json


def check(
    certificates: Annotated[
        Path, typer.Argument(metavar="FILE.json", help="What derive show --certificates wrote.")
    ],
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Also require that they are for this model.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Check the certificates of proofs again, with no search."""
    from derive.checking import outcomes, refusal
    from derive.loading import load
    from derive.report.terminal import printable

    about, checked = outcomes(certificates, None if model is None else load(model))
    found = []
    for outcome in checked:
        found.append(outcome)
        if not as_json:
            verdict = f"rejected, as {outcome.objection}" if outcome.objection else "accepted"
            print(printable(f"{len(found)}. {verdict}: {outcome.statement}"))
    error = refusal(found, certificates)
    if as_json:
        listed = [
            {"statement": x.statement, "accepted": not x.objection, "reason": x.objection} for x in found
        ]
        print_json({"model": about.get("name"), "accepted": error is None, "certificates": listed})
    elif error is None:
        equations = [f"  d{x}/dt = {about['equations'][x]}" for x in about["states"]]
        print("\nAll are accepted, for these equations:", *map(printable, equations), sep="\n")
    if error:
        raise error
