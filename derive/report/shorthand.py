"""Names the sums that recur and the parts that would not fit on a line, as a careful author does."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import sympy as sp

from derive.algebra.polynomial import is_square_root
from derive.algebra.printing import all_negative
from derive.algebra.trees import nodes, size, symbols_in
from derive.model import Model
from derive.report.document import Block, Formula, Matrix, Rate, Section, Table, shortened
from derive.report.typesetting import LINE, Names, Widths

_LEAST_USES = 3
_LONGEST_RECURRING = 40
_MOST_RECURRING = 60
_MOST_PARTS = 50  # of one block
_CELL = 0.6 * LINE


def formulas_in(block: Block) -> list[sp.Basic]:
    if isinstance(block, Table):
        return [cell for row in block.rows for cell in row if isinstance(cell, sp.Basic)]
    if isinstance(block, Matrix):
        return list(block.entries.values())
    return [block.right] if isinstance(block, Formula) else []


def _shown_parts(formulas: Iterable[sp.Basic], names: Container[sp.Basic]) -> list[sp.Basic]:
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


def names_in(model: Model, sections: Sequence[Section]) -> set[str]:
    """Of the model, and of all that the sections show."""
    blocks = [block for section in sections for block in section.blocks]
    lefts = [
        x.left.of if isinstance(x.left, Rate) else x.left
        for x in blocks
        if isinstance(x, Formula) and x.left is not None
    ]
    shown = symbols_in(*lefts, *(formula for block in blocks for formula in formulas_in(block)))
    return {x.name for x in (*model.details, *model.definitions, *shown)}


def _series(letters: str, names: set[str]) -> Iterator[sp.Symbol]:
    taken = {name.replace("_", "").rstrip("0123456789") for name in names}
    letter = next(x * k for k in count(1) for x in letters if x * k not in taken)
    return (sp.Symbol(f"{letter}_{k}") for k in count(1))


def _is_worth_a_name(part: sp.Basic, constants: set[sp.Symbol]) -> bool:
    """1 - u and a - b say more than a name would."""
    plain_sum = part.is_Add and not any(x.is_Number for x in part.args)
    if not 3 - plain_sum <= size(part) <= _LONGEST_RECURRING or not symbols_in(part) <= constants:
        return False
    difference = part.is_Add and any(x.could_extract_minus_sign() for x in part.args)
    return not (difference and size(part) < 4) and not any(node.is_Function for node in nodes(part))


def _recurring(model: Model, sections: Sequence[Section]) -> dict[sp.Basic, sp.Basic]:
    """Each sum or root that is used often, with the form in which it is defined: equal sums share one."""
    uses = Counter(
        part
        for section in sections
        if section.key != "model"
        for block in section.blocks
        if isinstance(block, Formula | Matrix | Table)
        for formula in formulas_in(block)
        for part in _shown_parts([formula], block.names)
        if (part.is_Add or is_square_root(part)) and part not in block.names
    )
    constants = {*model.details, *model.definitions} - {*model.states, model.time}
    forms: dict[sp.Basic, list[sp.Basic]] = defaultdict(list)
    for part in uses:
        if _is_worth_a_name(part, constants):
            forms[sp.expand_mul(part) if part.is_Add and size(part) <= 8 else part].append(part)
    ranked = sorted(forms.values(), key=lambda equal: -sum(uses[x] for x in equal))[:_MOST_RECURRING]
    return {x: equal[0] for equal in ranked if sum(uses[x] for x in equal) >= _LEAST_USES for x in equal}


class Shorthand:
    """A recurring sum keeps its name throughout, and a long part within its section. The model stays as declared."""

    def __init__(self, model: Model, sections: Sequence[Section]) -> None:
        self._sections = [replace(section, blocks=shortened(section.blocks)) for section in sections]
        taken = names_in(model, self._sections)
        self._fresh_sum, self._fresh_part = _series("kmqz", taken), _series("BGMZ", taken)
        self._recurring = _recurring(model, self._sections)
        self._sums: dict[sp.Basic, sp.Symbol] = {}
        self._parts: dict[sp.Basic, sp.Symbol] = {}

    def sections(self) -> list[Section]:
        return [replace(section, blocks=list(self._blocks(section))) for section in self._sections]

    def _blocks(self, section: Section) -> Iterator[Block]:
        """Each name is defined after the run of formulas that first uses it."""
        self._parts = {}
        new: list[sp.Basic] = []
        for block in section.blocks:
            if not isinstance(block, Formula):
                yield from self._definitions(new)
            if isinstance(block, Formula | Matrix | Table) and (formulas := formulas_in(block)):
                # R0 is written out: no name stands for the most of it.
                most = max(8, size(formulas[0]) // 2) if section.key == "r0" else _LONGEST_RECURRING
                new += self._name_sums(formulas, block.names, most * (section.key != "model"))
                known = {
                    x: name for x, name in self._sums.items() if size(x) <= most and section.key != "model"
                }
                new += self._fit(formulas, {**known, **block.names}, block)
                block = replace(block, names={**known, **self._parts, **block.names})
            yield block
        yield from self._definitions(new)

    def _name_sums(self, formulas: list[sp.Basic], given: Names, most: int) -> list[sp.Basic]:
        new = []
        for part in _shown_parts(
            formulas, {**{x: k for x, k in self._sums.items() if size(x) <= most}, **given}
        ):
            if (
                part in self._recurring
                and part not in self._sums
                and part not in given
                and size(part) <= most
            ):
                name, form = next(self._fresh_sum), self._recurring[part]
                self._sums |= {x: name for x, same in self._recurring.items() if same == form}
                new.append(form)
        return new

    def _definitions(self, new: list[sp.Basic]) -> Iterator[Block]:
        """Empties `new`, which grows as long parts are split in turn."""
        if new:
            yield "where"
        while new:
            part = new.pop(0)
            name = self._sums.get(part) or self._parts[part]
            new += self._fit([part], self._sums, own=name)
            yield Formula(
                name, part, names={x: k for x, k in {**self._sums, **self._parts}.items() if k != name}
            )

    def _fit(
        self, formulas: list[sp.Basic], names: Names, block: Block = "", own: sp.Symbol | None = None
    ) -> list[sp.Basic]:
        """Name the widest parts until the rest fits. A sum at the top needs no name: it breaks between terms."""
        known = {x: name for x, name in {**self._parts, **names}.items() if name != own}
        named: list[sp.Basic] = []
        while len(named) < _MOST_PARTS:
            width = Widths({**known, **dict.fromkeys(named, sp.Symbol("B_10"))})
            if isinstance(block, Matrix):
                too_wide = formulas if width.of_matrix(block) > LINE else []
                candidates = [
                    -x if all_negative(x) or x.as_coeff_Mul()[0].is_negative else x
                    for x in too_wide
                    if width(x) > 6
                ]
            else:
                room = _CELL if isinstance(block, Table) else LINE
                terms = [
                    term
                    for x in formulas
                    if x not in known
                    for term in sp.Add.make_args(x)
                    if width(term) > room
                ]
                candidates = [x for x in _shown_parts(terms, {*known, *named}) if x.is_Add and width(x) > 10]
            candidates = [
                x for x in candidates if x not in known and x not in named and not (own and x in formulas)
            ]
            if not candidates:
                break
            named.append(max(candidates, key=width))
        place = {x: k for k, x in enumerate(_shown_parts(formulas, known))} if named else {}
        named.sort(key=lambda x: place.get(x, place.get(-x, 0)))
        self._parts |= {x: next(self._fresh_part) for x in named}
        return named
