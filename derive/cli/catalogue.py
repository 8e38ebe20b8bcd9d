"""derive list and derive new"""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options
from derive.cli.output import print_json, say
from derive.errors import DeriveError


def list_models(as_json: options.Json = False) -> None:
    """List the catalogue's models."""
    from derive import catalogue

    models = [catalogue.model(name) for name in catalogue.NAMES]
    if as_json:
        fields = ("name", "description", "source")
        rows = [
            {**{key: getattr(m, key) for key in fields}, "parameter_sets": list(m.parameter_sets)}
            for m in models
        ]
        print_json({"models": rows})
        return
    for model in models:
        print(f"{model.name:22}{model.description.split('. ')[0].rstrip('.')}")


def _claims_file(model: str, path: Path) -> str:
    from derive import catalogue
    from derive.loading import load
    from derive.verification.blank_claims import blank_claims

    if path.suffix.lower() != ".toml":
        raise DeriveError("E140", "a claims file is TOML", "End its name with .toml.", str(path))
    reference = model
    if model not in catalogue.NAMES:
        whole = Path(model).expanduser().resolve()
        same_drive = whole.anchor == path.resolve().anchor
        reference = Path(os.path.relpath(whole, path.resolve().parent) if same_drive else whole).as_posix()
    return blank_claims(load(model), reference, path.name)


def new(
    name: Annotated[
        str | None, typer.Argument(help="Writes NAME.toml; end NAME with .py for Python.", show_default=False)
    ] = None,
    claims: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="Write a claims file for this model; by default MODEL_claims.toml."
        ),
    ] = None,
) -> None:
    """Write a commented model file, or a claims file, to start from."""
    from derive.codegen.templates import render
    from derive.files import write_atomically
    from derive.report.terminal import printable

    if name is None:
        if claims is None:
            raise DeriveError(
                "E140", "the file has no name", "Give a name such as measles, or --claims MODEL."
            )
        name = f"{Path(claims).stem}_claims"
    path = Path(name if name.lower().endswith((".toml", ".py")) else f"{name}.toml")
    if not path.suffix or printable(name) != name:
        raise DeriveError("E140", f"{name!r} cannot name a file", "Give a name such as measles.")
    if path.exists():
        raise DeriveError(
            "E102", "this file exists, so it is left as it is", "Choose another name.", str(path)
        )
    if claims is not None:
        write_atomically(path, _claims_file(claims, path))
        say(f"wrote {path}; fill it in, then: derive verify {path}")
        return
    quoted = json.dumps(path.stem, ensure_ascii=False)
    write_atomically(path, render(f"new_model{path.suffix.lower()}.j2", name=quoted, file=path.name))
    say(f"wrote {path}; edit it, then: derive run {path}")
