"""What results can do in a notebook. The work is in `report`, which is looked up only when it is wanted."""

from __future__ import annotations

from importlib import import_module
from typing import Any


class Shown:
    """Displays as mathematics in Jupyter."""

    def _repr_markdown_(self) -> str:
        return str(import_module("derive.report.notebook").as_markdown(self))

    def _repr_latex_(self) -> str | None:
        return import_module("derive.report.notebook").as_latex(self) or None


class Tabular:
    def to_frame(self) -> Any:
        """As a pandas data frame."""
        return import_module("derive.report.frames").frame(self)


class Plotted(Tabular):
    def plot(self, of: Any = None, *, ax: Any = None) -> Any:
        """Draw on these matplotlib axes, or on new ones, and give them back. `of` is a name or a list of names."""
        return import_module("derive.report.axes").plot(self, of, ax)
