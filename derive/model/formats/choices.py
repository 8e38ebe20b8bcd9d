"""Choosing among the models in one file, as FILE#2 or FILE#NAME."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from derive.errors import DeriveError

_MOST_LISTED = 30


def split_choice(path: Path) -> tuple[Path, str]:
    """A file whose own name holds # is taken whole."""
    name, mark, choice = str(path).rpartition("#")
    return (Path(name), choice) if mark and not path.exists() and Path(name).is_file() else (path, "")


def chosen(path: Path, choice: str, options: Sequence[tuple[str, str]], what: str) -> int:
    """The position of the one that was chosen, or of the only one. Each has a name, if any, and a description."""
    for k, (name, _) in enumerate(options):
        if choice in (str(k + 1), name or None) or (not choice and len(options) == 1):
            return k
    lines = [
        f"  #{k}  {': '.join(filter(None, option))}" for k, option in enumerate(options[:_MOST_LISTED], 1)
    ]
    problem = (
        f"'{choice}' is none of the file's {what}" if choice else f"the file holds {len(options)} {what}"
    )
    raise DeriveError("E150", problem, "\n  ".join([f"Choose one, as in {path.name}#1:", *lines]), str(path))
