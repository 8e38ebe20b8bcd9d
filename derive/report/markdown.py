"""Sections as Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import sympy as sp

from derive.codegen.kernel import fingerprint
from derive.codegen.templates import render
from derive.model import Model
from derive.report.document import Cell, Figure, Formula, Matrix, Section, Table, not_derived, shortened
from derive.report.terminal import Plain, printable
from derive.report.typesetting import Typesetter, aligned


def escaped(text: str) -> str:
    """A _ inside a word is not markup, so names stay readable."""
    marked = re.sub(
        r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", lambda mark: f"\\{mark[0]}", printable(text).strip()
    )
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", marked)


def _table(block: Table, plain: Plain, setter: Typesetter | None) -> str:
    latex = setter and setter.of(block.names, block.marked)

    def cell(value: Cell) -> str:
        if isinstance(value, sp.Basic) and latex:
            return "${}$".format(
                latex(value).replace("|", "\\vert ").replace("<", "\\lt ").replace("\\\\", "\\cr")
            )
        text = plain.cell(value, block.names)
        if isinstance(value, sp.Basic):
            return "`{}`".format(text.replace("`", "'").replace("|", "\\|"))
        return escaped(text) if isinstance(value, str) else text

    rows = [
        [*map(cell, block.header)],
        ["---"] * len(block.header),
        *([*map(cell, row)] for row in block.rows),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def paragraphs(
    section: Section, plain: Plain, setter: Typesetter | None = None, folder: str = ""
) -> list[str]:
    """With a `setter` formulas are mathematics, and else text. Figures are linked to if they are in a `folder`."""
    found = []
    for kind, run in groupby(shortened(section.blocks), key=type):
        blocks: list[Any] = list(run)
        if kind in (Formula, Matrix) and setter:
            found += [
                f"$$\n{text}\n$$"
                for text in ([aligned(setter, blocks)] if kind is Formula else map(setter.matrix, blocks))
            ]
        elif kind in (Formula, Matrix):
            lines = [line[2:] for block in blocks for line in plain.lines(block)]
            found.append("\n".join(f"    {line}".rstrip() for line in lines).strip("\n"))
        elif kind is Figure:
            found += [f"![{escaped(block.caption)}]({folder}/{block.name}.png)" for block in blocks if folder]
        else:
            found += [_table(block, plain, setter) if kind is Table else escaped(block) for block in blocks]
    if section.error:
        found.append(escaped(not_derived(section.error)))
    return found + [f"> {escaped(note)}" for note in section.notes]


def heading(section: Section) -> str:
    return escaped(section.title) + f" ({section.status})" * bool(section.status)


def markdown(model: Model, sections: Iterable[Section]) -> str:
    """With one formula to a line, as text, so that an edit to a model shows in a diff."""
    plain = Plain(model.states)
    return render(
        "derivations.md.j2",
        title=escaped(model.name),
        origin=f" from the model with fingerprint {fingerprint(model)}",
        sections=[(section.title, paragraphs(section, plain)) for section in sections],
    )


def markdown_files(
    title: str, sections: Sequence[Section], setter: Typesetter, name: str, folder: str
) -> dict[str, str | bytes]:
    """The report, called `name`, and then its figures in `folder`."""
    from derive.report.plots import figure_files

    parts = [
        (heading(section), paragraphs(section, Plain(setter.states), setter, folder)) for section in sections
    ]
    figures = figure_files(sections, folder, "png")
    return {name: render("derivations.md.j2", title=escaped(title), origin="", sections=parts), **figures}
