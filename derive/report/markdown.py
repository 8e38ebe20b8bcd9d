"""Sections as Markdown, with one formula to a line so that an edit to a model shows in a diff."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import groupby

import sympy as sp

from derive.codegen.kernel import fingerprint
from derive.codegen.templates import render
from derive.model import Model
from derive.report.document import Cell, Figure, Formula, Matrix, Section, Table, shortened
from derive.report.terminal import Plain, printable


def escaped(text: str) -> str:
    """A _ inside a word is not markup, so names stay readable."""
    marked = re.sub(
        r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", lambda mark: f"\\{mark[0]}", printable(text).strip()
    )
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", marked)


def _table(block: Table, plain: Plain) -> str:
    def cell(value: Cell) -> str:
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


def _paragraphs(section: Section, plain: Plain) -> list[str]:
    found = []
    for kind, run in groupby(shortened(section.blocks), key=type):
        blocks = list(run)
        if kind in (Formula, Matrix):
            lines = [line[2:] for block in blocks for line in plain.lines(block)]
            found.append("\n".join(f"    {line}".rstrip() for line in lines).strip("\n"))
        elif kind is not Figure:
            found += [
                _table(block, plain) if isinstance(block, Table) else escaped(str(block)) for block in blocks
            ]
    if section.error:
        found.append(
            escaped(f"Not derived: {section.error.message} ({section.error.code}). {section.error.remedy}")
        )
    return found + [f"> {escaped(note)}" for note in section.notes]


def markdown(model: Model, sections: Iterable[Section]) -> str:
    plain = Plain(model.states)
    return render(
        "derivations.md.j2",
        title=escaped(model.name),
        fingerprint=fingerprint(model),
        sections=[(section.title, _paragraphs(section, plain)) for section in sections],
    )
