"""A claims file to fill in, with the claims that papers make of a model like this one."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from derive.algebra.trees import symbols_in
from derive.analysis import Analysis
from derive.codegen.templates import render
from derive.errors import listed
from derive.inner import inner
from derive.model import Model

Fields = dict[str, Any]

_MOST_ALIKE = 8
_THEOREMS = (
    "the DFE is stable when R0 < 1",
    "the DFE is globally stable when R0 < 1",
    "a unique endemic equilibrium exists when R0 > 1",
    "the endemic equilibrium is stable when R0 > 1",
    "the endemic equilibrium is globally stable when R0 > 1",
    "the disease persists when R0 > 1",
    "the bifurcation is forward",
)


def _of_threshold(analysis: Analysis) -> Iterator[Fields]:
    model, infected = analysis.model, [x.name for x in analysis.infected]
    states = [x.name for x in model.states]
    yield {"of": "dfe", "order": states, "is": [""] * len(states)}
    for name in ("F", "V") if len(infected) <= _MOST_ALIKE else ():
        yield {"of": name, "order": infected, "is": [[""] * len(infected)] * len(infected)}
    yield {"of": "r0", "is": ""}
    yield {"of": "r0", "value": ""}
    for x in [x for x in model.parameters if x in symbols_in(analysis.r0)][:_MOST_ALIKE]:
        yield {"of": f"sensitivity.{x}", "value": ""}
    if model.time not in symbols_in(*inner(model).rates.values()):
        yield {"of": f"endemic.{infected[-1]}", "is": ""}
        yield {"of": f"endemic_polynomial.{infected[-1]}", "is": ""}
        yield {"of": "bifurcation.a", "is": ""}
        yield from ({"statement": text} for text in _THEOREMS)


def _claims(model: Model) -> Iterator[Fields]:
    analysis = Analysis(model)
    yield {"statement": "solutions stay non-negative"}
    yield {"statement": "solutions are bounded"}
    if inner(analysis).reduced.r0 is not None:
        yield from _of_threshold(analysis)
    if model.control:
        yield {"of": "hamiltonian", "is": ""}
        yield from ({"of": f"adjoint.{x}", "is": ""} for x in model.states[:_MOST_ALIKE])
        yield from ({"of": f"law.{u}", "is": ""} for u in model.controls)
        yield {"of": "objective", "value": ""}


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def blank_claims(model: Model, reference: str, file: str) -> str:
    """`reference` is how the file names its model. Only the first claim is left switched on."""
    claims = [
        {
            "active": k == 0,
            "lines": [
                "[[claim]]",
                f"label = {_quoted(fields.get('statement', ''))}",
                *(f"{key} = {_quoted(value)}" for key, value in fields.items()),
            ],
        }
        for k, fields in enumerate(_claims(model))
    ]
    groups = {"states": model.states, "parameters": model.parameters, "definitions": model.definitions}
    names = [
        line for kind, x in groups.items() if x for line in textwrap.wrap(f"{kind}: {listed(x, 60)}", 100)
    ]
    return render("new_claims.toml.j2", file=file, model=_quoted(reference), names=names, claims=claims)
