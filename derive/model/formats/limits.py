"""The time that reading a manuscript or a script may take, whatever is in it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from derive.algebra.budget import GaveUp, within
from derive.errors import DeriveError
from derive.model.model import Model

MAX_SECONDS = 45


def read_in_time(path: Path, read: Callable[[], Model]) -> Model:
    remedy = "Keep only the model and its values, and name the parts of its longest formulas."
    try:
        return within(MAX_SECONDS, read)
    except RecursionError:
        raise DeriveError("E104", "the file's formulas are nested too deeply", remedy, str(path)) from None
    except GaveUp:
        raise DeriveError(
            "E104", f"the file was not read within {MAX_SECONDS} seconds", remedy, str(path)
        ) from None
