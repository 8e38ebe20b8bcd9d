"""The values that a manuscript gives its model: in tables, beside the equations, or listed in a sentence."""

from __future__ import annotations

import logging
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from derive.algebra.trees import symbols_in
from derive.errors import DeriveError, DeriveWarning, listed
from derive.model.formats.papers.systems import System
from derive.model.formats.tables.cells import cleaned, without_latex
from derive.model.formats.tables.grids import Row
from derive.model.formats.tables.layout import NameFinder, holds_values
from derive.model.formats.tables.reading import Values
from derive.model.model import Model
from derive.model.notation.equations import is_number
from derive.model.reading import Reader

_LOG = logging.getLogger(__name__)
_SHORTEST_LIST = 3  # a lone "δ = 0" far from the equations is a special case, and no value


class _Given(NamedTuple):
    name: str
    value: sp.Expr
    place: str
    details: dict[str, str]


def printed_values(model: Model, system: System, tables: list[list[Row]]) -> dict[str, dict[str, object]]:
    """The changes that give the model its values. One that is unclear, or given differently twice, is left out."""
    name, stated = NameFinder(model, in_any_case=False), list(_stated(model, system))
    first: dict[str, list[_Given]] = defaultdict(list)
    for given in [*_tabled(model, system, tables, name), *(x for x, is_near in stated if is_near)]:
        first[given.name].append(given)
    listed_afar: dict[str, list[_Given]] = defaultdict(list)
    for given, is_near in stated:
        listed_afar[given.name] += [] if is_near else [given]
    changes: dict[str, dict[str, object]] = {"parameters": {}, "initial": {}, "states": {}}
    for x, found in {**listed_afar, **first}.items():
        if x in model.definitions:
            if x in first:
                _warn(f"{x} is defined by a formula, so its value at {found[0].place} is not used.")
        elif len({given.value for given in found}) > 1:
            _warn(
                f"{x} is left with no value: it has different ones at {listed(given.place for given in found)}."
            )
        elif found and x in model.equations:
            changes["initial"][x] = found[0].value
            changes["states"] |= {x: {"domain": "real"}} if found[0].value.is_negative else {}
        elif found:
            domain = {"domain": "real"} if found[0].value.is_negative else {}
            changes["parameters"][x] = {"value": found[0].value, **found[0].details, **domain}
        if x in changes["parameters"] or x in changes["initial"]:
            shown = f"{float(found[0].value):.10g}" if found[0].value.is_number else found[0].value
            _LOG.info("took %s%s = %s from %s", x, "(0)" * (x in model.equations), shown, found[0].place)
    if changes["initial"] and (unset := [x for x in model.states if x.name not in changes["initial"]]):
        _warn(f"No start was found for {listed(unset)}, which a run starts at 0.")
    return {table: entries for table, entries in changes.items() if entries}


def _warn(text: str) -> None:
    warnings.warn(text, DeriveWarning, stacklevel=3)


def _left_out(error: DeriveError, what: str) -> None:
    _warn(f"{error.place.partition(chr(10))[0]}: {what} is left out: {error.message}.")


def _constant(model: Model, system: System, text: str, name: str, line: int) -> sp.Expr:
    reader = Reader(system.paper.source)
    reader.declared, reader.open_ended, reader.quiet = {x.name for x in model.parameters}, False, True
    try:
        value = reader.expression(text, "parameters", name)
    except DeriveError as error:
        raise DeriveError(error.code, error.message, error.remedy, system.paper.source.line(line)) from None
    if not symbols_in(value) <= {x for x in model.parameters if x.name != name}:
        raise DeriveError("E110", f"'{text[:60]}' is not a number", "", system.paper.source.line(line))
    return value


def _tabled(model: Model, system: System, tables: list[list[Row]], name: NameFinder) -> Iterator[_Given]:
    source = system.paper.source
    for rows in tables:
        if not holds_values(rows, name):
            continue
        try:
            values = Values(rows, source, name, printed=True)
        except DeriveError as error:
            _left_out(error, "a table")
            continue
        layout = values.layout
        for x, cells in layout.cells.items():
            for line, cell in cells:
                try:
                    value = _constant(model, system, values.of(x, line, cell), x, line)
                except DeriveError as error:
                    _left_out(error, f"the value of {x}")
                    continue
                details = {"unit": layout.units.get(x, ""), "description": layout.descriptions.get(x, "")}
                yield _Given(x, value, source.line(line).partition("\n")[0], details)
        values.warn_of_mixed_units()


def _stated(model: Model, system: System) -> Iterator[tuple[_Given, bool]]:
    """Each "β = 0.3" and "S(0) = 990", and whether it stands by the system."""
    paper, name = system.paper, NameFinder(model, in_any_case=False)
    numbers = [
        (found, x)
        for found in paper.mathematics.found
        if found.statement.kind in ("definition", "start") and is_number(found.statement.formula)
        if (x := name(found.statement.name)) and (x in model.equations) == (found.statement.kind == "start")
    ]
    on_line = Counter(found.line for found, _ in numbers)
    for found, x in numbers:
        is_near = system.is_near(found)
        is_listed = sum(on_line[found.line + k] for k in range(-2, 3)) >= _SHORTEST_LIST
        if is_near or is_listed or found.statement.kind == "start":
            text = cleaned(without_latex(found.statement.formula))
            try:
                value = _constant(model, system, text, x, found.line + 1)
            except DeriveError as error:
                _left_out(error, f"the value of {x}")
                continue
            yield _Given(x, value, paper.place(found).partition("\n")[0], {}), is_near
