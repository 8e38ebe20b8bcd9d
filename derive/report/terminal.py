"""Sections as plain text, whose formulas can be pasted into a model file."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

import sympy as sp

from derive.algebra.printing import Printer
from derive.report.document import (
    Block,
    Cell,
    Formula,
    Matrix,
    Rate,
    Section,
    Table,
    adds_to,
    number_text,
    shortened,
)

_WIDTH = 110


def printable(text: str) -> str:
    """One line, with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


class Plain:
    def __init__(self, states: Sequence[sp.Symbol]) -> None:
        self._states = states
        self._printer = Printer(states)

    def cell(self, cell: Cell, names: Mapping[sp.Basic, sp.Symbol] | None = None) -> str:
        if isinstance(cell, sp.Basic):
            printer = (
                Printer(self._states, {x: name.name for x, name in names.items()}) if names else self._printer
            )
            return printable(printer(cell))
        return printable(cell) if isinstance(cell, str) else number_text(cell)

    def formula(self, block: Formula) -> str:
        left = f"d{self.cell(block.left.of)}/dt" if isinstance(block.left, Rate) else self.cell(block.left)
        text = f"{left} {block.relation} " * bool(left) + self.cell(block.right, block.names)
        number = number_text(block.value)
        return (
            f"{text} = {number}"
            if adds_to(block.right, block.value) and not text.endswith(f" {number}")
            else text
        )

    def matrix(self, block: Matrix) -> list[str]:
        name = self.cell(block.name) if block.name.is_Symbol else f"{block.name.base}^-1"
        grid = _aligned([[self.cell(entry) for entry in row] for row in block.rows()], pad_last=True)
        if len(grid[0]) + len(name) <= _WIDTH - 10:
            return [
                f"{f'{name} =' if i == 0 else '':{len(name) + 2}} [ {row} ]" for i, row in enumerate(grid)
            ]
        labels = [self.cell(label) for label in block.labels]
        return [
            f"{name}[{labels[i]}, {labels[j]}] = {self.cell(entry)}"
            for (i, j), entry in block.entries.items()
        ]

    def lines(self, block: Block) -> list[str]:
        if isinstance(block, str):
            return textwrap.wrap(printable(block), _WIDTH, break_long_words=False, break_on_hyphens=False)
        if isinstance(block, Formula):
            return [f"  {self.formula(block)}"]
        if isinstance(block, Matrix):
            return ["", *(f"  {line}" for line in self.matrix(block))]
        if isinstance(block, Table):
            rows = [[self.cell(cell, block.names) for cell in row] for row in [block.header, *block.rows]]
            return ["", *(f"  {line}" for line in _aligned(rows)), ""]
        return []

    def body(self, section: Section) -> str:
        lines = [line for block in shortened(section.blocks) for line in self.lines(block)]
        return "\n".join(line for i, line in enumerate(lines) if line or (i and lines[i - 1])).rstrip()


def _aligned(rows: list[list[str]], pad_last: bool = False) -> list[str]:
    widths = [min(60, max(map(len, column))) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    longest = max(map(len, lines))
    return [line.ljust(longest) if pad_last else line.rstrip() for line in lines]
