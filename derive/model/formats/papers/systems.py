"""Gathers a manuscript's differential equations into systems, each with the definitions that it needs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.trees import symbols_in
from derive.errors import DeriveError
from derive.model.formats.papers.mathematics import Found, Mathematics
from derive.model.notation.equations import Pasted, is_number, pasted, typeset_text
from derive.model.notation.spelling import name_for
from derive.model.notation.statements import OTHER_DERIVATIVE
from derive.model.reading import Reader
from derive.model.source import Source

MAX_SYSTEMS = 200

# Letters of prose: within one system; before an equation that is added to it; and as far as "where" reaches.
JOINING, _ADDING, _NEARBY = 12, 400, 800


@dataclass
class Paper:
    source: Source
    mathematics: Mathematics
    symbols: Collection[str]  # that its tables, or the user, give values for

    @cached_property
    def lines(self) -> list[str]:
        return self.source.text.split("\n")

    @cached_property
    def stated(self) -> dict[str, list[Found]]:
        """Whatever it sets equal to each name."""
        table = defaultdict(list)
        for found in self.mathematics.found:
            if found.statement.kind == "definition":
                table[name_for(found.statement.name)].append(found)
        return dict(table)

    @cached_property
    def other_derivatives(self) -> list[Found]:
        return [x for x in self.mathematics.found if x.display and x.statement.name == OTHER_DERIVATIVE]

    def place(self, found: Found) -> str:
        return self.source.line(found.line + 1)


class System:
    """`others` are names that are states elsewhere in the paper, and so are not cut into letters."""

    def __init__(self, paper: Paper, rates: list[Found], others: Collection[str] = ()) -> None:
        self.paper, self.rates, self.others = paper, rates, others
        self.states = [name_for(x.statement.name) for x in rates]
        self.first, self.last = rates[0].line, rates[-1].line
        self.span = 0, len(paper.lines)  # between the systems on either side
        self._typeset = typeset_text(x.statement for x in rates)

    def formula(self, found: Found) -> Pasted:
        is_plain = len(self.paper.mathematics.found) == len(self.rates) and found.statement.text.startswith(
            "d"
        )
        typeset = self._typeset * ("*" not in found.statement.formula)
        return pasted(found.statement, self.paper.lines, found.is_latex, typeset, not is_plain)

    def is_near(self, found: Found) -> bool:
        mathematics = self.paper.mathematics
        edge = min(max(found.line, self.first), self.last)
        return (
            self.span[0] <= found.line <= self.span[1]
            and mathematics.section_of(found.line) == mathematics.section_of(edge)
            and mathematics.prose_between(edge, found.line) <= _NEARBY
        )

    def reader(self, defined: Iterable[str], quiet: bool, constants: Iterable[str] = ()) -> Reader:
        reader = Reader(self.paper.source)
        reader.varying = {*self.states, *self.others, *defined}
        reader.declared = {"t", *reader.varying, *self.paper.symbols, *constants}
        reader.quiet = quiet
        return reader

    @cached_property
    def _first_reader(self) -> Reader:
        """Until the definitions are chosen, any that the paper has may be the one."""
        reader = self.reader((x for x in self.paper.stated if self._formulas_for(x)), quiet=True)
        reader.definitions = {
            reader.symbol(name): self.formula(found[0])
            for name in self.paper.stated
            if name not in self.states and (found := self._formulas_for(name))
        }
        return reader

    def _formulas_for(self, name: str) -> list[Found]:
        """The nearest first, and those that follow the system before those that precede it."""
        found = [x for x in self.paper.stated.get(name, ()) if not is_number(x.statement.formula)]
        return sorted(
            found, key=lambda x: (not self.is_near(x), x.line < self.first, abs(x.line - self.first))
        )

    def _parsed(self, found: Found) -> sp.Expr | None:
        """Nothing for text that cannot be read. It is refused later if it is needed."""
        try:
            return self._first_reader.expression(self.formula(found), "definitions", found.statement.name)
        except DeriveError:
            return None

    def refuse_faulty_formulas(self) -> None:
        for found in [*self.definitions.values(), *self.rates]:
            section = "equations" if found.statement.kind == "rate" else "definitions"
            self._first_reader.expression(self.formula(found), section, found.statement.name)

    def definition_of(self, name: str) -> Found | None:
        """One that stands by the system; a function, or one in terms of the states, before it; or a sum of states."""
        for found in self._formulas_for(name):
            formula = self._parsed(found)
            names = {name_for(x.name) for x in symbols_in(formula)} if formula is not None else set()
            is_total = formula is not None and formula.is_Add and all(x.is_Symbol for x in formula.args)
            is_of_another = bool(names & {*self.others} - {*self.states})
            if name in names or (is_total and is_of_another):
                continue
            is_function = "(" in found.statement.text.partition("=")[0]
            if self.is_near(found) or (is_function and found.line < self.first):
                return found
            if names & {*self.states} and not is_of_another and (is_total or found.line < self.first):
                return found
        return None

    @cached_property
    def _needs(self) -> tuple[dict[str, Found], set[str]]:
        definitions: dict[str, Found] = {}
        seen, pending = set(self.states), list(self.rates)
        while pending:
            formula = self._parsed(pending.pop())
            for name in sorted(
                {name_for(x.name) for x in symbols_in(formula)} - seen if formula is not None else ()
            ):
                seen.add(name)
                if found := self.definition_of(name):
                    definitions[name] = found
                    pending.append(found)
        return definitions, seen - {*self.states, *definitions}

    @property
    def definitions(self) -> dict[str, Found]:
        return self._needs[0]

    @property
    def free(self) -> set[str]:
        """The names that it neither defines nor has an equation for."""
        return self._needs[1]

    @cached_property
    def key(self) -> frozenset[object]:
        """The same for a system that is printed twice."""
        parsed = (self._parsed(x) or re.sub(r"\s", "", x.statement.formula) for x in self.rates)
        return frozenset(zip(self.states, parsed, strict=True))


def systems_in(paper: Paper) -> list[System]:
    runs = _runs(paper)
    if len(runs) > MAX_SYSTEMS:
        message = f"the text has more than {MAX_SYSTEMS} systems of equations"
        raise DeriveError("E104", message, "Give the part that holds the model.", paper.source.path)
    states = {name_for(x.statement.name) for run in runs for x in run}
    systems: list[System] = []
    for run in runs:
        system = System(paper, run, states)
        if systems and _belong_together(systems[-1], system):
            system = System(paper, [*systems.pop().rates, *run], states)
        systems.append(system)
    # A lone equation is a step in a proof, if the paper has any more than that.
    unread = {x.display for x in paper.other_derivatives}
    systems = [x for x in systems if len(x.rates) > 1 or x.rates[0].display in unread] or systems
    systems = [System(paper, x.rates, states) for x in systems]
    for k, system in enumerate(systems):
        ends = (
            [x.last + 1 for x in systems[:k][-1:]] or [0],
            [x.first - 1 for x in systems[k + 1 :][:1]] or [len(paper.lines)],
        )
        system.span = ends[0][0], ends[1][0]
    if len(systems) == 1:
        return systems
    return [
        x
        for k, x in enumerate(systems)
        if not any(x.key < y.key or (x.key == y.key and j < k) for j, y in enumerate(systems))
    ]


def _runs(paper: Paper) -> list[list[Found]]:
    """Equations for different states, with no more than a word between them."""
    rates = [x for x in paper.mathematics.found if x.statement.kind == "rate"]
    rates = [x for x in rates if x.display] or [x for x in rates if x.statement.formula.strip() != "0"]
    runs: list[list[Found]] = []
    names: set[str] = set()
    for found in rates:
        last = runs[-1][-1] if runs else found
        is_new = found.display != last.display
        # A plain text may hold two systems with only an empty line between them.
        is_repeated = found.statement.name in names and (
            is_new or (not found.is_latex and found.line > last.line + 1)
        )
        is_apart = is_new and paper.mathematics.prose_parting(last, found) > JOINING
        if not runs or is_repeated or is_apart:
            runs.append([])
            names = set()
        runs[-1].append(found)
        names.add(found.statement.name)
    return runs


def _belong_together(earlier: System, later: System) -> bool:
    """As the hosts' equations and the vectors' do, or equations that the text derives one at a time."""
    mathematics = earlier.paper.mathematics
    if {*earlier.states} & {*later.states} or any(
        x in earlier.paper.stated and earlier.definition_of(x) for x in later.states
    ):
        return False
    needs, is_needed = bool(later.free & {*earlier.states}), bool(earlier.free & {*later.states})
    in_one_section = mathematics.section_of(earlier.last) == mathematics.section_of(later.first)
    is_close = in_one_section and mathematics.prose_between(earlier.last, later.first) <= _ADDING
    return (
        (needs and is_needed)
        or (is_needed and in_one_section)
        or (needs and is_close and len(later.rates) == 1)
    )
