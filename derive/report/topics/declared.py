"""The model as it was declared."""

from __future__ import annotations

from derive.report.document import Cell, Formula, Rate, Section, Table
from derive.report.quantities import Quantities


def _filled_columns(header: list[Cell], rows: list[list[Cell]]) -> Table:
    kept = [k for k in range(len(header)) if any(row[k] not in ("", None) for row in rows)]
    return Table([header[k] for k in kept], [[row[k] for k in kept] for row in rows])


def model(section: Section, q: Quantities) -> None:
    declared = q.model
    section.blocks += [
        text for text in (declared.description, declared.source and f"Source: {declared.source}") if text
    ]
    section.blocks += [Formula(Rate(x), rate) for x, rate in declared.equations.items()]
    section.blocks += [Formula(x, formula) for x, formula in declared.definitions.items()]
    for event in declared.events:
        section.blocks.append(f"At {declared.time} = {q.text(event.time)}, these states are set:")
        section.blocks += [Formula(x, value) for x, value in event.set.items()]
    details = declared.details
    states: list[list[Cell]] = [
        [x, q.value(start), details[x].unit, details[x].description] for x, start in declared.initial.items()
    ]
    section.blocks.append(_filled_columns(["state", "initial", "unit", "meaning"], states))
    parameters: list[list[Cell]] = [
        [x, q.value(x), None if value == x or value.is_Number else value]
        + [details[x].unit, details[x].description, details[x].source]
        for x, value in declared.parameters.items()
    ]
    if parameters:
        header: list[Cell] = ["parameter", "value", "formula", "unit", "meaning", "source"]
        section.blocks.append(_filled_columns(header, parameters))
    section.data = {
        "equations": q.json_table(declared.equations),
        "definitions": q.json_table(declared.definitions),
        "parameters": q.json_table(
            {**declared.parameters, **{u: declared.values.get(u, u) for u in declared.controls}}
        ),
        "initial": q.json_table(declared.initial),
    }
