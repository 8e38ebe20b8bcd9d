"""Sections as one HTML page that needs nothing else: browsers set MathML themselves, and plots are inline."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import sympy as sp
from latex2mathml.converter import convert
from markupsafe import Markup

from derive.codegen.templates import render
from derive.report.document import (
    Block,
    Cell,
    Figure,
    Formula,
    Matrix,
    Section,
    Table,
    not_derived,
    shortened,
)
from derive.report.plots import svg
from derive.report.terminal import Plain
from derive.report.typesetting import LONGEST_TO_SET, Typesetter


@lru_cache(maxsize=4096)
def _math(latex: str) -> Markup:
    # Safe as markup: LatexPrinter lets only letters and digits of a user's names through.
    text = convert(f"\\displaystyle {latex}").replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
    # Browsers no longer know mathvariant, except on one letter; a longer <mi> is upright anyway.
    return Markup(
        re.sub(
            r'(?:<mi mathvariant="normal">[^<]+</mi>){2,}',
            lambda word: f"<mi>{re.sub('<[^>]+>', '', word[0])}</mi>",
            text,
        )
    )


class _Setter:
    def __init__(self, setter: Typesetter, plain: Plain) -> None:
        self._setter, self._plain = setter, plain

    @staticmethod
    def _wrapping(pieces: Sequence[str], otherwise: str) -> str:
        """Each piece is a box of its own, so the browser breaks lines between them at any width."""
        if max(map(len, pieces)) > LONGEST_TO_SET:
            return otherwise
        return Markup(" ").join(
            _math(f"{{}}{text}" if k and text[0] in "+-=" else text) for k, text in enumerate(pieces)
        )

    def sentence(self, text: str) -> str:
        return Markup("").join(self._setter.sentence(text, str, _math))

    def _table(self, block: Table) -> dict[str, object]:
        latex = self._setter.of(block.names, block.marked)

        def cell(value: Cell) -> str:
            if not isinstance(value, sp.Basic):
                return self.sentence(self._plain.cell(value))
            return self._wrapping(
                [text for text, _ in self._setter.pieces(value, latex, block.names)], self._plain.cell(value)
            )

        header, *rows = [[*map(cell, row)] for row in [block.header, *block.rows]]
        return {"kind": "table", "header": header, "rows": rows}

    def block(self, block: Block) -> dict[str, object]:
        if isinstance(block, Formula):
            first, *rest = (text for text, _ in self._setter.formula(block))
            return {
                "kind": "formula",
                "math": self._wrapping(
                    [f"{self._setter.left(block)} {first}", *rest], self._plain.formula(block)
                ),
            }
        if isinstance(block, Matrix):
            return {
                "kind": "formula",
                "math": self._wrapping([self._setter.matrix(block)], "\n".join(self._plain.matrix(block))),
            }
        if isinstance(block, Table):
            return self._table(block)
        if isinstance(block, Figure):
            return {
                "kind": "figure",
                "svg": Markup(svg(block.draw(), block.name)),
                "caption": self.sentence(block.caption),
            }
        return {"kind": "text", "text": self.sentence(block)}


def html_page(title: str, sections: Iterable[Section], setter: Typesetter) -> str:
    parts = []
    for section in sections:
        page = _Setter(setter.within(section), Plain(setter.states))
        parts.append(
            (section, [*map(page.block, shortened(section.blocks))], [*map(page.sentence, section.notes)])
        )
    return render("report.html.j2", title=title, sections=parts, not_derived=not_derived)
