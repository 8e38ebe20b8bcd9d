"""Models from ASKEM's Petri nets, in JSON."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path
from typing import Any

import sympy as sp

from derive.errors import DeriveError, suggestion
from derive.files import read_text
from derive.model.model import Model, model_from
from derive.model.notation.parser import parse
from derive.model.notation.tokens import ParseError
from derive.model.source import Source

Record = dict[str, Any]  # a JSON object


def read_petri_net(path: Path) -> Model:
    source = Source(str(path), read_text(path))
    try:
        data = json.loads(source.text)
    except RecursionError:
        raise DeriveError(
            "E104", "the JSON is nested too deeply", "Check that it is the right file.", str(path)
        ) from None
    except ValueError as error:
        message, line = f"this is not valid JSON: {getattr(error, 'msg', error)}", getattr(error, "lineno", 1)
        raise DeriveError("E103", message, "Check that the file is whole.", source.line(line)) from None
    return model_from(_Net(data, source).fields(path.stem), source, names_must_be_declared=True)


def _part(record: object, *keys: str) -> Any:
    """Nothing if a key is missing."""
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record


def _text(record: object, *keys: str) -> str:
    return found if isinstance(found := _part(record, *keys), str) else ""


class _Net:
    def __init__(self, data: object, source: Source) -> None:
        self._source = source
        if _part(data, "model", "states") is None or _part(data, "model", "transitions") is None:
            kind = _part(data, "header", "schema_name") or _part(data, "schema_name")
            message = (
                f"this is an ASKEM {kind} model, and no Petri net"
                if kind
                else "this JSON is no ASKEM Petri net"
            )
            raise DeriveError(
                "E151", message, "A Petri net has model.states and model.transitions.", source.path
            )
        self._header = _part(data, "header") or data
        self._states = self._by("id", _part(data, "model", "states"), "states")
        self._transitions = self._by("id", _part(data, "model", "transitions"), "transitions")
        ode = _part(data, "semantics", "ode")
        self._rates = self._by("target", _part(ode, "rates"), "rates")
        self._initials = self._by("target", _part(ode, "initials"), "initials")
        self._parameters = self._by("id", _part(ode, "parameters"), "parameters")
        self._observables = self._by("id", _part(ode, "observables"), "observables")
        self._time = _text(ode, "time", "id") or "t"

    def _error(self, code: str, message: str, remedy: str, near: str) -> DeriveError:
        return DeriveError(
            code, message, remedy, self._source.line_with(json.dumps(near, ensure_ascii=False)[:100], "")
        )

    def _by(self, key: str, records: object, what: str) -> dict[str, Record]:
        records = [] if records is None else records
        if not isinstance(records, list) or not all(_text(x, key) for x in records):
            raise self._error(
                "E112", f"{what} must be a list of objects, each with its {key}", "Correct it.", what
            )
        if twice := [name for name, count in Counter(x[key] for x in records).items() if count > 1]:
            raise self._error("E122", f"{twice[0]} is in {what} twice", "Remove one of the two.", twice[0])
        return {x[key]: x for x in records}

    def _formula(self, record: object, of: str) -> sp.Expr:
        text = _part(record, "expression")
        if not isinstance(text, str | int | float):
            raise self._error("E112", f"{of} has no expression", "Give it one under semantics.ode.", of)

        def meaning(name: str) -> sp.Expr:
            name = name.replace("XXlambdaXX", "lambda")  # how MIRA gets Python's keyword past sympy
            is_constant = name == "pi" and name not in self._parameters
            return sp.pi if is_constant else sp.Symbol("t" if name == self._time else name)

        try:
            return parse(str(text), meaning)
        except ParseError as error:
            raise self._error(
                error.code, f"in the formula for {of}, {error.message}", error.remedy, str(text)
            ) from None

    def _side(self, name: str, side: str) -> Counter[str]:
        states = self._transitions[name].get(side) or []
        if not isinstance(states, list):
            raise self._error("E112", f"the {side} of {name} is not a list", "List its states.", name)
        for state in states:
            if not isinstance(state, str) or state not in self._states:
                remedy = f"{suggestion(str(state), self._states)}Add it to the states."
                raise self._error("E120", f"{state}, in the transition {name}, is not a state", remedy, name)
        return Counter(states)

    def _flows(self) -> list[Record]:
        for name in self._rates.keys() - self._transitions.keys():
            raise self._error(
                "E120",
                f"there is a rate for {name}, which is no transition",
                "Add it, or remove the rate.",
                name,
            )
        flows = []
        for name, transition in self._transitions.items():
            rate = self._formula(self._rates.get(name) or _part(transition, "properties", "rate"), name)
            taken, given = self._side(name, "input"), self._side(name, "output")
            if taken != given:  # a state on both sides, as I is in S + I -> 2 I, only takes part
                flows.append({"sources": taken - given, "targets": given - taken, "rate": rate})
        return flows

    @staticmethod
    def _details(record: Record) -> Record:
        description = _text(record, "description") or _text(record, "name")
        return {
            "description": description * (description != record["id"]),
            "unit": _text(record, "units", "expression"),
        }

    def _parameter(self, record: Record) -> Record:
        value, details = record.get("value"), self._details(record)
        low, high = (_part(record, "distribution", "parameters", end) for end in ("minimum", "maximum"))
        if isinstance(low, int | float) and isinstance(high, int | float) and low < high:
            details["range"] = [low, high]
        is_negative = isinstance(value, int | float) and value < 0
        return {"value": value, **details, **({"domain": "real"} if is_negative else {})}

    def fields(self, name: str) -> Record:
        flows = self._flows()
        moved = {state for flow in flows for state in (*flow["sources"], *flow["targets"])}
        return {
            "name": name,
            "description": _text(self._header, "description") or _text(self._header, "name"),
            "flows": flows,
            "equations": {x: 0 for x in self._states if x not in moved},
            "states": {x: self._details(record) for x, record in self._states.items()},
            "parameters": {x: self._parameter(record) for x, record in self._parameters.items()},
            "initial": {x: self._formula(record, x) for x, record in self._initials.items()},
            "definitions": {
                x: self._formula(record, x)
                for x, record in self._observables.items()
                if x not in self._states and x not in self._parameters
            },
        }
