"""What results can do in a notebook. They know only this interface; the package gives it a presenter as it loads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from sympy import Symbol

Names: TypeAlias = "str | Symbol | Sequence[str | Symbol] | None"


class Presenter(Protocol):
    def markdown(self, result: Shown) -> str: ...

    def latex(self, result: Shown) -> str: ...

    def frame(self, result: Tabular) -> DataFrame: ...

    def plot(self, result: Plotted, of: Names | Axes, ax: Axes | None) -> Axes: ...


presenter = cast(Presenter, None)  # until the package, which always loads first, sets it


class Shown:
    """Displays as mathematics in Jupyter."""

    def _repr_markdown_(self) -> str:
        return presenter.markdown(self)

    def _repr_latex_(self) -> str | None:
        return presenter.latex(self) or None


class Tabular:
    def to_frame(self) -> DataFrame:
        """As a pandas data frame."""
        return presenter.frame(self)


class Plotted(Tabular):
    def plot(self, of: Names | Axes = None, *, ax: Axes | None = None) -> Axes:
        """Draw on these matplotlib axes, or on new ones, and give them back. `of` is a name or a list of names."""
        return presenter.plot(self, of, ax)
