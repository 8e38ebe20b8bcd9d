"""derive list and derive new"""

import json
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


def new(name: Annotated[str, typer.Argument(help="Writes NAME.toml; end NAME with .py for Python.")]) -> None:
    """Write a commented model file to start from."""
    from derive.codegen.templates import render
    from derive.files import write_atomically
    from derive.report.terminal import printable

    path = Path(name if name.lower().endswith((".toml", ".py")) else f"{name}.toml")
    if not path.suffix or printable(name) != name:
        raise DeriveError("E140", f"{name!r} cannot name a file", "Give a name such as measles.")
    if path.exists():
        raise DeriveError(
            "E102", "this file exists, so it is left as it is", "Choose another name.", str(path)
        )
    quoted = json.dumps(path.stem, ensure_ascii=False)
    write_atomically(path, render(f"new_model{path.suffix.lower()}.j2", name=quoted, file=path.name))
    say(f"wrote {path}; edit it, then: derive run {path}")
