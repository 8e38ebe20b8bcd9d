"""Models from a .tex or .txt file: a whole manuscript, or only its equations."""

from __future__ import annotations

import logging
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

import sympy as sp

from derive.algebra.trees import Substitution, by_name, nodes, symbols_in
from derive.errors import DeriveError, DeriveWarning, listed
from derive.model.formats.choices import chosen
from derive.model.formats.limits import read_in_time
from derive.model.formats.manuscript import read_manuscript
from derive.model.formats.papers.mathematics import Found, Mathematics
from derive.model.formats.papers.printed_values import printed_values
from derive.model.formats.papers.systems import JOINING, Paper, System, systems_in
from derive.model.formats.tables.grids import latex_tables, text_tables
from derive.model.formats.tables.layout import symbols_of
from derive.model.model import Model, model_from, model_with
from derive.model.notation.doubts import has_pi_as_a_rate
from derive.model.notation.equations import duplicate_equation, unread
from derive.model.notation.spelling import name_for

_LOG = logging.getLogger(__name__)
_PAGE_BREAK = 120  # letters of a running head and a footer


def read_paper_model(path: Path, choice: str = "", given: Iterable[str] = ()) -> Model:
    """`given` are names that the user has values for, which help to tell βc from β times c."""
    return read_in_time(path, lambda: _read(path, choice, given))


def _read(path: Path, choice: str, given: Iterable[str]) -> Model:
    source, text = read_manuscript(path)
    tables = latex_tables(text) if "\\begin{" in text else []
    tables += text_tables(text) if path.suffix.lower() != ".tex" else []
    paper = Paper(
        source,
        Mathematics(text),
        {*map(name_for, given), *(x for rows in tables if rows[2:] for x in symbols_of(rows))},
    )
    systems = systems_in(paper)
    if not systems:
        for found in paper.mathematics.found:
            if found.statement.kind == "unhandled":
                raise unread(found.statement, paper.place(found))
        remedy = "Write each equation as dS/dt = ..., or in LaTeX as \\frac{dS}{dt} = ..."
        raise DeriveError("E151", "the text holds no differential equations", remedy, str(path))
    system = _chosen(systems, path, choice)
    _refuse_what_is_unread(system)
    model = model_from(_fields(system) | {"name": path.stem}, source, names_must_be_declared=True)
    if values := printed_values(model, system, tables):
        model = model_with(model, values, source, names_must_be_declared=True)
    _warn_of_slips(model, system)
    return model


def _chosen(systems: list[System], path: Path, choice: str) -> System:
    """With no choice, the only one that is whole. Adjoints and linearisations use the states of an earlier one."""
    paper = systems[0].paper
    options = [
        (
            next(filter(None, (paper.mathematics.labels.get(x.display or 0) for x in system.rates)), ""),
            f"{listed(system.states)}, at {_line(paper, system.rates[0])}",
        )
        for system in systems
    ]
    whole = [k for k, x in enumerate(systems) if not any(x.free & {*y.states} for y in systems[:k])]
    k = whole[0] if len(whole) == 1 and not choice else chosen(path, choice, options, "systems of equations")
    if len(systems) > 1 and not choice:
        others = "; ".join(f"#{j} ({text})" for j, (_, text) in enumerate(options, 1) if j != k + 1)
        _LOG.info("took the system in %s. The others need its states: %s", options[k][1], others)
    return systems[k]


def _line(paper: Paper, found: Found) -> str:
    return paper.place(found).partition("\n")[0]


def _refuse_what_is_unread(system: System) -> None:
    """Whatever stands among the equations, and may be one of them or part of one, must have been read."""
    paper, first, last = system.paper, system.rates[0], system.rates[-1]
    for found in paper.mathematics.found if first.display else ():
        statement = found.statement
        if statement.kind in ("unhandled", "other") and found.display:
            before, after = (
                paper.mathematics.prose_parting(found, first),
                paper.mathematics.prose_parting(last, found),
            )
            distance = before if found.line < first.line else after if found.line > last.line else 0
            is_part = "=" not in statement.text and statement.text[:1] in "+-−"
            is_rate = statement.kind == "unhandled" or re.search(r"\bdt\b", statement.text[:200])
            is_debris = not found.is_latex and first.line < found.line < last.line
            if is_debris or distance <= (_PAGE_BREAK if is_part else JOINING if is_rate else -1):
                raise unread(statement, paper.place(found))
    system.refuse_faulty_formulas()
    seen = set()
    for state, found in zip(system.states, system.rates, strict=True):
        if state in seen:
            raise duplicate_equation(state, paper.place(found))
        seen.add(state)
    for doubt in dict.fromkeys(doubt for x in system.rates for doubt in x.doubts):
        warnings.warn(doubt, DeriveWarning, stacklevel=2)


def _formulas(system: System, quiet: bool, constants: Collection[str]) -> dict[str, dict[sp.Symbol, sp.Expr]]:
    reader = system.reader(system.definitions, quiet, constants)
    reader.definitions = {reader.symbol(name): system.formula(x) for name, x in system.definitions.items()}
    rates = {
        reader.symbol(x): system.formula(found) for x, found in zip(system.states, system.rates, strict=True)
    }
    return {
        section: {x: reader.expression(text, section, x) for x, text in table.items()}
        for section, table in (("equations", rates), ("definitions", reader.definitions))
    }


def _fields(system: System) -> dict[str, object]:
    """Each name is spelt in plain letters. A π that stands for a rate is a parameter like any other."""
    fields = _formulas(system, True, ())
    varying = {*fields["equations"], *fields["definitions"]}
    has_rate_pi = any(
        has_pi_as_a_rate(x) and symbols_in(x) & varying for table in fields.values() for x in table.values()
    )
    fields = _formulas(system, False, ["pi"] * has_rate_pi)
    formulas = [x for table in fields.values() for x in table.values()]
    waves = (node for x in formulas for node in nodes(x) if isinstance(node, sp.sin | sp.cos))
    if sp.Symbol("pi") in symbols_in(*waves):
        message = "pi may be 3.14159... or a parameter: the equations use it both ways"
        raise DeriveError("E110", message, "Rename the parameter.", system.paper.place(system.rates[0]))
    plain = Substitution({x: sp.Symbol(name_for(x.name)) for x in symbols_in(*formulas)})
    for name, found in system.definitions.items():
        _LOG.info("took the definition of %s from %s", name, _line(system.paper, found))
    used = symbols_in(*map(plain, formulas)) - varying - {sp.Symbol("t")}
    tables = {
        section: {x: plain(formula) for x, formula in table.items()} for section, table in fields.items()
    }
    return {**tables, "parameters": by_name(used)}


def _warn_of_slips(model: Model, system: System) -> None:
    alike = defaultdict(list)
    for x in [*model.states, *model.definitions, *model.parameters]:
        head, _, subscript = x.name.partition("_")
        alike[head, subscript.lower()].append(x.name)
    slips = [
        f"{' and '.join(names)} are taken as different names." for names in alike.values() if len(names) > 1
    ]
    if lacking := sorted(system.free & {*system.others}):
        slips.append(f"This system has no equation for {listed(lacking)}, which it takes as constant.")
    if earlier := [x for x in system.paper.other_derivatives if x.line < system.first]:
        slips.append(
            f"The equation at {_line(system.paper, earlier[0])} is not of the first order, and is passed over."
        )
    for slip in slips:
        warnings.warn(slip, DeriveWarning, stacklevel=2)
