"""Names the sums that recur and the parts that would not fit on a line, as a careful author does."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import sympy as sp

from derive.algebra.polynomial import is_square_root
from derive.algebra.printing import all_negative
from derive.algebra.trees import nodes, size, symbols_in
from derive.model import Model
from derive.report.document import Block, Formula, Matrix, Section, Table, shortened
from derive.report.typesetting import LINE, Widths

_LEAST_USES = 3
_LONGEST_RECURRING = 40
_MOST_RECURRING = 60
_MOST_PARTS = 30  # of one block
_CELL = 0.6 * LINE


def formulas_in(block: Block) -> list[sp.Basic]:
    if isinstance(block, Table):
        return [cell for row in block.rows for cell in row if isinstance(cell, sp.Basic)]
    return (
        [block.right]
        if isinstance(block, Formula)
        else list(block.entries.values())
        if isinstance(block, Matrix)
        else []
    )


def _shown_parts(formulas: Iterable[sp.Basic], names: Mapping[sp.Basic, sp.Symbol]) -> list[sp.Basic]:
    """What a reader sees of them, inner parts first: nothing within what has a name. -a - b counts as a + b."""
    found: dict[sp.Basic, None] = {}

    def visit(expr: sp.Basic) -> None:
        expr = -expr if all_negative(expr) else expr
        if expr not in found:
            for argument in () if expr in names or getattr(expr, "prints_as_name", False) else expr.args:
                visit(argument)
            found[expr] = None

    for formula in formulas:
        visit(formula)
    return list(found)


class Shorthand:
    """The model's own section stays as it was declared."""

    def __init__(self, model: Model, sections: Sequence[Section]) -> None:
        self._sections = [replace(section, blocks=shortened(section.blocks)) for section in sections]
        blocks = [block for section in self._sections for block in section.blocks if formulas_in(block)]
        lefts = [
            block.left for block in blocks if isinstance(block, Formula) and isinstance(block.left, sp.Basic)
        ]
        taken = {
            x.name.replace("_", "").rstrip("0123456789")
            for x in {*model.details, *symbols_in(*lefts, *(f for x in blocks for f in formulas_in(x)))}
        }
        self._fresh = {
            kind: self._series(letters, taken) for kind, letters in (("recurring", "kmqz"), ("part", "BGMZ"))
        }
        moving = {*model.states, model.time}
        uses = Counter(
            part
            for section in self._sections
            for block in section.blocks
            for formula in formulas_in(block) * (section.key != "model")
            for part in _shown_parts([formula], block.names)  # type: ignore[union-attr]
            if (part.is_Add or is_square_root(part)) and part not in block.names  # type: ignore[union-attr]
        )
        constants = {*model.details, *model.definitions} - moving
        worthy = [
            part
            for part, times in uses.most_common()
            if times >= _LEAST_USES
            and 2 + (not part.is_Add or any(x.is_Number for x in part.args))
            <= size(part)
            <= _LONGEST_RECURRING
            and symbols_in(part) <= constants
            and not (part.is_Add and any(x.could_extract_minus_sign() for x in part.args) and size(part) < 4)
            and not any(node.is_Function for node in nodes(part))
        ]
        self._recurring = set(worthy[:_MOST_RECURRING])
        self._names: dict[sp.Basic, sp.Symbol] = {}

    @staticmethod
    def _series(letters: str, taken: set[str]) -> Iterator[sp.Symbol]:
        letter = next(x * k for k in count(1) for x in letters if x * k not in taken)
        return (sp.Symbol(f"{letter}_{k}") for k in count(1))

    def sections(self) -> list[Section]:
        return [replace(section, blocks=list(self._blocks(section))) for section in self._sections]

    def _blocks(self, section: Section) -> Iterator[Block]:
        """Each name is defined after the run of formulas that first uses it."""
        new: list[sp.Basic] = []
        for block in [*section.blocks, ""]:
            if new and not isinstance(block, Formula):
                yield "where"
                for part in new:  # it grows as long parts are split in turn
                    new += self._fit([part], {}, own=part)
                    yield Formula(
                        self._names[part],
                        part,
                        names={x: name for x, name in self._names.items() if x != part},
                    )
                new = []
            if isinstance(block, Formula | Matrix | Table) and formulas_in(block):
                for part in _shown_parts(formulas_in(block), {**self._names, **block.names}) * (
                    section.key != "model"
                ):
                    if part in self._recurring and part not in self._names and part not in block.names:
                        self._names[part] = next(self._fresh["recurring"])
                        new.append(part)
                new += self._fit(formulas_in(block), block.names, block=block)
                yield replace(block, names={**self._names, **block.names})
            elif block != "":
                yield block

    def _fit(
        self,
        formulas: list[sp.Basic],
        names: Mapping[sp.Basic, sp.Symbol],
        block: Block = "",
        own: sp.Basic | None = None,
    ) -> list[sp.Basic]:
        """Name the widest parts until the rest fits. A sum at the top needs no name: it breaks between terms."""
        named: list[sp.Basic] = []
        while len(named) < _MOST_PARTS:
            known = {x: name for x, name in {**self._names, **names}.items() if x != own}
            width = Widths(known)
            if isinstance(block, Matrix):
                if width.of_matrix(block) <= LINE:
                    break
                candidates = [-x if all_negative(x) else x for x in formulas if width(x) > 4]
            else:
                room = _CELL if isinstance(block, Table) else LINE
                terms = [
                    term
                    for x in formulas
                    if x not in known
                    for term in sp.Add.make_args(x)
                    if width(term) > room
                ]
                candidates = [
                    x for x in _shown_parts(terms, known) if x.is_Add and x not in known and width(x) > 10
                ]
            candidates = [x for x in candidates if x not in known and x != own]
            if not candidates:
                break
            named.append(max(candidates, key=width))
            self._names[named[-1]] = next(self._fresh["part"])
        return named
