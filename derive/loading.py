"""Finds a model by catalogue name or by path, and applies the overrides that every command accepts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from derive import catalogue
from derive.errors import DeriveError, suggestion
from derive.inner import inner
from derive.model import Model
from derive.model.formats.python_file import read_python_model
from derive.model.formats.toml_file import read_toml_model
from derive.model.model import model_with
from derive.model.sbml.reading import read_sbml_model
from derive.model.source import Source

_SBML = (".xml", ".sbml")


def load(model: str | os.PathLike[str]) -> Model:
    """The catalogue model of this name, or the model in this .toml, .py or SBML file."""
    return _load(os.fspath(model), Path(), ())


def load_beside(name: str, folder: Path, place: str = "") -> Model:
    """As `load`, with a path taken from this folder."""
    return _load(name, folder, (), place)


def _load(name: str, folder: Path, extending: tuple[Path, ...], place: str = "") -> Model:
    if name in catalogue.NAMES:
        return catalogue.model(name)
    path = folder / Path(name).expanduser()
    suffix = path.suffix.lower()
    if not path.exists():
        neighbours = [file.name for file in path.parent.glob("*") if file.suffix in (".toml", ".py", *_SBML)]
        hint = suggestion(path.name, neighbours if suffix else [*catalogue.NAMES, *neighbours])
        remedy = f"{hint}`derive list` shows the catalogue."
        raise DeriveError("E101", f"'{name}' is neither a catalogue model nor a file", remedy, place)
    if path.resolve() in extending:
        raise DeriveError("E123", f"{name} extends itself", "Remove one of the extends lines.", place)
    if suffix == ".toml":

        def load_parent(parent: str, source: Source) -> Model:
            return _load(parent, path.parent, (*extending, path.resolve()), source.place("extends"))

        return read_toml_model(path, load_parent)
    if suffix in _SBML:
        return read_sbml_model(path)
    if suffix == ".py" and not extending:
        return read_python_model(path)
    if suffix == ".py":
        message = "a TOML file is data, so it cannot extend a Python file, which is a program"
        raise DeriveError("E101", message, "Extend a TOML file or a catalogue model.", place)
    raise DeriveError(
        "E101", "this is not a model file", "Give a .toml, .py, .xml or .sbml file.", place or str(path)
    )


def with_values(model: Model, values: Mapping[Any, Any], place: str = "--set") -> Model:
    """The model with other values for parameters, controls or the states' starting points."""
    for key in values:
        inner(model).settable(key)
    changes = {
        "parameters": {key: value for key, value in values.items() if key not in model.equations},
        "initial": {key: value for key, value in values.items() if key in model.equations},
    }
    try:
        return model_with(model, changes, inner(model).declaration.source, names_must_be_declared=True)
    except DeriveError as error:
        raise DeriveError(error.code, error.message, error.remedy, place) from None
