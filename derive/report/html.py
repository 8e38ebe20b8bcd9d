"""Sections as one HTML page that needs nothing else: browsers set MathML themselves, and plots are inline."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from latex2mathml.converter import convert
from markupsafe import Markup

from derive.algebra.latex import LatexPrinter
from derive.codegen.templates import render
from derive.model import Model
from derive.report.document import (
    Block,
    Cell,
    Figure,
    Formula,
    Matrix,
    Rate,
    Section,
    Table,
    adds_to,
    number_text,
    shortened,
)
from derive.report.plots import svg
from derive.report.terminal import Plain

_LONGEST_TO_SET = 6000  # characters of LaTeX; beyond this a formula is shown as text
_RELATIONS = {"<=": "\\le", ">=": "\\ge"}


class _Setter:
    def __init__(self, model: Model) -> None:
        self._states = model.states
        self._latex = LatexPrinter(model.states)
        self._plain = Plain(model.states)

    def latex(self, expr: sp.Basic, names: Mapping[sp.Basic, sp.Symbol] | None = None) -> str:
        if names:
            return LatexPrinter(self._states, {x: self._latex(name) for x, name in names.items()})(expr)
        return self._latex(expr)

    @staticmethod
    def math(latex: str, otherwise: str) -> str:
        # Safe as markup: LatexPrinter lets only letters and digits of a user's names through.
        return Markup(convert(f"\\displaystyle {latex}")) if len(latex) <= _LONGEST_TO_SET else otherwise

    def cell(self, cell: Cell, names: Mapping[sp.Basic, sp.Symbol]) -> str:
        text = self._plain.cell(cell, names)
        return self.math(self.latex(cell, names), text) if isinstance(cell, sp.Basic) else text

    def block(self, block: Block) -> dict[str, Any]:
        if isinstance(block, Formula):
            left = block.left
            start = (
                ""
                if left is None
                else f"\\frac{{d{self.latex(left.of)}}}{{dt}}"
                if isinstance(left, Rate)
                else self.latex(left)
            )
            start += f" {_RELATIONS.get(block.relation, block.relation)} " * bool(start)
            math = self.math(start + self.latex(block.right, block.names), self._plain.formula(block))
            return {
                "kind": "formula",
                "math": math,
                "value": number_text(block.value) * adds_to(block.right, block.value),
            }
        if isinstance(block, Matrix):
            name = self.latex(block.name) if block.name.is_Symbol else f"{self.latex(block.name.base)}^{{-1}}"
            rows = " \\\\ ".join(" & ".join(map(self.latex, row)) for row in block.rows())
            math = self.math(
                f"{name} = \\begin{{bmatrix}}{rows}\\end{{bmatrix}}", "\n".join(self._plain.matrix(block))
            )
            return {"kind": "formula", "math": math, "value": ""}
        if isinstance(block, Table):
            cells = [[self.cell(cell, block.names) for cell in row] for row in [block.header, *block.rows]]
            return {"kind": "table", "header": cells[0], "rows": cells[1:]}
        if isinstance(block, Figure):
            return {"kind": "figure", "svg": Markup(svg(block.draw())), "caption": block.caption}
        return {"kind": "text", "text": block}


def html_page(model: Model, sections: Iterable[Section]) -> str:
    setter = _Setter(model)
    parts = [(section, [setter.block(block) for block in shortened(section.blocks)]) for section in sections]
    return render("report.html.j2", title=model.name, sections=parts)
