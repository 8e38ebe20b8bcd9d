"""Models from TOML files, which are data: nothing in one is run."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from derive.errors import DeriveError
from derive.files import read_text
from derive.inner import inner
from derive.model.model import FIELDS, Model, model_from, model_with
from derive.model.reading import Reader, refuse_unknown_keys
from derive.model.source import Source

FORMAT = 1


def read_toml(path: Path) -> tuple[dict[str, Any], Source]:
    """The file's tables, once its format version is known to be one that this release reads."""
    source = Source(str(path), read_text(path))
    try:
        data = tomllib.loads(source.text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        place = source.line(int(line[1]) if line else source.text.rstrip().count("\n") + 1)
        reason = re.sub(r" \(at .*\)$", "", str(error))
        if "overwrite" in reason or "twice" in reason:
            raise DeriveError(
                "E122", "this name is declared twice", "Remove one of the two.", place
            ) from None
        remedy = 'Put formulas, and names with letters beyond A to Z, in quotes: gamma = "1/7", "β" = 0.3.'
        if "```" in place:
            remedy = "Remove the Markdown fence round the file."
        elif "\u00a0" in place:
            remedy = "The line holds a no-break space; type an ordinary one."
        elif "\\" in place:
            remedy = "Put text that holds a backslash, such as LaTeX, in single quotes: '...' or '''...'''."
        raise DeriveError("E103", f"this is not valid TOML: {reason}", remedy, place) from None
    version = data.pop("format", FORMAT)
    if not isinstance(version, int) or isinstance(version, bool):
        raise DeriveError(
            "E112",
            f"format is {version!r}",
            f"Write a whole number: format = {FORMAT}.",
            source.place("format"),
        )
    if version != FORMAT:
        message = f"the file is in format {version!r}, and this release reads format {FORMAT}"
        raise DeriveError("E103", message, "Upgrade derive.", source.place("format"))
    return data, source


def read_toml_model(path: Path, load_parent: Callable[[str, Source], Model]) -> Model:
    data, source = read_toml(path)
    data.setdefault("name", path.stem)
    _refuse_misplaced_fields(data, source)
    if "extends" in data:
        parent = load_parent(Reader(source).text(data.pop("extends"), "extends"), source)
        return model_with(
            parent, data, Source(source.path, source.text, parent=inner(parent).declaration.source), True
        )
    refuse_unknown_keys(data, [*FIELDS, "extends", "format"], "a model file", source)
    return model_from(data, source, names_must_be_declared="parameters" in data)


def _refuse_misplaced_fields(data: dict[str, Any], source: Source) -> None:
    """In TOML, a key that follows a [table] belongs to that table."""
    for table in ("definitions", "parameters", "initial"):
        content = data.get(table)
        for field, kind in (("equations", str), ("infected", list)):
            if isinstance(content, dict) and isinstance(content.get(field), kind) and field not in data:
                message = f"{field} stands under [{table}], where it is read as one of that table's entries"
                raise DeriveError("E111", message, "Move it above the first [table].", source.place(field))
