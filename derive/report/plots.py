"""Plots. They use matplotlib's objects and not pyplot, so they need no display and leave no global state."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from derive.algebra.latex import LatexPrinter
from derive.analysis.dynamics.continuation import Branch
from derive.errors import DeriveError
from derive.files import write_atomically
from derive.inner import inner
from derive.model import Model
from derive.numerics.simulation import Run
from derive.report import document
from derive.report.terminal import printable
from derive.silence import silenced

_MOST_PANELS = 12
_MOST_LABELS = 12


def panels(count: int, columns: int = 2) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(9.5, 3.1 * rows + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, axes


def draw(
    panel: Any, x: np.ndarray, curves: Mapping[str, np.ndarray], xlabel: str = "time", title: str = ""
) -> None:
    lines = [panel.plot(x, y, linewidth=1.6, label=as_label(name))[0] for name, y in curves.items()]
    label(panel, xlabel, title)
    if len(lines) <= _MOST_LABELS and list(curves) != [title]:
        legend(panel, lines, list(curves))


def label(panel: Any, xlabel: str, title: str = "", ylabel: str = "") -> None:
    panel.set_xlabel(as_label(xlabel))
    panel.set_ylabel(as_label(ylabel))
    panel.set_title(as_label(title), fontsize=10)


def as_label(text: str) -> str:
    """A name with a subscript or a Greek letter is set as mathematics; anything else stays text."""
    if re.fullmatch(r"[A-Za-z0-9_]{1,40}", text) and (
        "mathrm" not in (latex := LatexPrinter().name(text)).partition("_")[0]
    ):
        return f"${latex}$"
    return printable(text).replace("$", "\\$")


def legend(panel: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    panel.legend(handles, [*map(as_label, labels)], frameon=False, fontsize=9)


def groups_of(model: Model, peaks: Mapping[str, float]) -> list[list[str]]:
    """States by population, with those that would lie flat beside the largest in a panel of their own."""
    groups = []
    for population in inner(model).flows.populations:
        names = [x.name for x in population]
        small = [name for name in names if peaks[name] < 0.04 * max(map(peaks.__getitem__, names))]
        groups += [group for group in ([name for name in names if name not in small], small) if group]
    return groups if len(groups) <= _MOST_PANELS else [list(peaks)]


def trajectories(model: Model, run: Run) -> Figure:
    groups = groups_of(model, {name: abs(run[name]).max() for name in run.states})
    figure, axes = panels(len(groups))
    for panel, names in zip(axes, groups, strict=True):
        draw(panel, run.t, {name: run[name] for name in names})
    return figure


def diagram(branch: Branch) -> Figure:
    figure, (panel,) = panels(1)
    draw_branch(panel, branch, branch.infected)
    return figure


def draw_branch(panel: Any, branch: Branch, summed: Sequence[Any]) -> None:
    columns = [branch.states.index(x) for x in summed]
    for curve, colour in [(branch.disease_free, "0.35"), *((curve, "C0") for curve in branch.endemic)]:
        if curve is not None:
            height = curve.y[:, columns].sum(axis=1)
            # The dashes reach to the next stable point, so that the curve has no gap.
            unstable = np.convolve(~curve.stable, [1, 1, 1])[1:-1] > 0
            for shown, style in ((curve.stable, "-"), (unstable, "--")):
                panel.plot(curve.values, np.where(shown, height, np.nan), style, color=colour, linewidth=1.8)
    for turn in branch.turns:
        place = turn.value, sum(turn.state[x] for x in summed)
        panel.plot(*place, "o", color="C3")
        panel.annotate(turn.kind.replace("hopf", "Hopf"), place, xytext=(6, 6), textcoords="offset points")
    panel.set_xscale("log" if branch.logarithmic else "linear")
    label(
        panel,
        branch.parameter.name,
        ylabel="all infected",
    )
    if len(columns) < 6:
        panel.set_ylabel(" + ".join(as_label(x.name) for x in summed))


def svg(figure: Figure, name: str) -> str:
    """For use inside a page, where `name` keeps its ids apart from those of others."""
    text = image(figure, "svg").decode()
    return re.sub(
        r"<[^>]+>",
        lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]),
        text[text.index("<svg") :],
    )


def image(figure: Figure, kind: str = "png") -> bytes:
    """The same on every run."""
    buffer = io.BytesIO()
    undated = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    with matplotlib.rc_context({"svg.hashsalt": "derive"}), silenced(UserWarning):  # of missing glyphs
        figure.savefig(buffer, format=kind, dpi=130, metadata=undated.get(kind))
    return buffer.getvalue()


def figure_files(sections: Sequence[document.Section], folder: str, kind: str) -> dict[str, bytes]:
    figures = (x for section in sections for x in section.blocks if isinstance(x, document.Figure))
    return {f"{folder}/{x.name}.{kind}": image(x.draw(), kind) for x in figures}


def save(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise DeriveError(
            "E140", "a plot is written as .png, .svg or .pdf", "End the name with one of these.", str(path)
        )
    write_atomically(path, image(figure, kind))
