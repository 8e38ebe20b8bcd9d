"""The model as it was declared."""

from __future__ import annotations

from dataclasses import replace

from derive.analysis.threshold.new_infections import are_new_infections
from derive.errors import DeriveError
from derive.inner import inner
from derive.report.document import Cell, Formula, Rate, Section, Table
from derive.report.quantities import Quantities

_MOST_DOUBTS = 12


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
        cause = (
            f"At {declared.time} = {q.text(event.time)}"
            if event.when is None
            else f"When {q.text(event.when)} turns true"
        )
        options = [
            f" ({key} = {x if isinstance(x, bool) else q.text(x)})"
            for key, x in event.stated().items()
            if key not in ("at", "after", "when", "set")
        ]
        section.blocks.append(f"{cause}{''.join(options)}, these states are set:")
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


def flows(section: Section, q: Quantities) -> None:
    model, listing = q.model, q.model.flows
    try:
        marks = are_new_infections(inner(q.analysis).system, q.analysis.infected, listing)
    except DeriveError as error:
        marks = [flow.infection for flow in listing]
        section.blocks += [] if any(marks) else [f"None is marked as a new infection: {error.message}."]
    listing = tuple(replace(flow, infection=mark) for flow, mark in zip(listing, marks, strict=True))
    if len(inner(model).declaration.moved) < len(model.states):
        section.blocks.append("Recovered from the equations, and checked by summing them back.")
    section.blocks += ["=> marks a new infection."] * any(marks)
    section.blocks.append(
        Table(["flow", "rate"], [[flow.arrow(), flow.rate] for flow in listing], q.definitions)
    )
    if doubts := inner(model).flows.doubts:
        section.blocks += [
            "The equations allow other readings here; declare flows to choose one.",
            *doubts[:_MOST_DOUBTS],
        ]
        section.blocks += [f"There are {len(doubts) - _MOST_DOUBTS} more."] * (len(doubts) > _MOST_DOUBTS)
    section.data = {
        "flows": [
            {
                **dict(zip(("from", "to"), flow.sides(), strict=True)),
                "rate": q.json(flow.rate),
                "infection": flow.infection,
                "change": {
                    x.name: flow.targets.get(x, 0) - flow.sources.get(x, 0)
                    for x in flow.sources | flow.targets
                },
            }
            for flow in listing
        ],
        "other_readings": list(doubts),
    }
