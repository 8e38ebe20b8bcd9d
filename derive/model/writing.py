"""A model as plain data, and that data as TOML or as a Python file. Each reads back as the same model."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from derive.algebra.printing import Printer, decimal_of
from derive.algebra.trees import Substitution
from derive.inner import inner
from derive.model.formats.toml_file import FORMAT
from derive.model.model import Model
from derive.model.reading import exact
from derive.model.records import Control, Parameter


def _details(record: Parameter) -> Any:
    stated = {key: value for key, value in vars(record).items() if value != getattr(Parameter(), key)}
    return stated["value"] if list(stated) == ["value"] else stated


def stated_fields(model: Model, rename: Mapping[sp.Symbol, sp.Symbol] | None = None) -> dict[str, Any]:
    """Dicts, lists, text and sympy, without the fields that are left at their defaults."""
    fields, renamed = inner(model).fields(), Substitution(rename or {})
    fields["parameters"] = {
        x: _details(record)
        for x, record in fields["parameters"].items()
        if x in model.parameters or _details(record) != {}
    }
    is_reordered = [*inner(model).declaration.moved, *fields["equations"]] != list(model.states)
    fields["states"] = {
        x: _details(record) for x, record in fields["states"].items() if _details(record) or is_reordered
    }
    fields["flows"] = [[flow.arrow(lambda x: str(renamed(x))), flow.rate] for flow in fields.get("flows", ())]
    fields["control"] = {
        key: value for key, value in (fields["control"] or {}).items() if value != getattr(Control(), key)
    }
    fields["events"] = [event.stated() for event in model.events]

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {plain(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return renamed(value) if isinstance(value, sp.Basic) else value

    return {key: plain(value) for key, value in fields.items() if value or isinstance(value, sp.Basic)}


def literal(value: sp.Basic) -> int | float | None:
    """The number that reads back as exactly this, if there is one."""
    if value.is_Integer and abs(value) < 2**53:
        return int(value)
    return (
        float(value)
        if value.is_Rational and (decimal_of(value) or value.q in (2, 4)) and exact(float(value)) == value
        else None
    )


class TextPrinter(Printer):
    """For the model reader, in which pi may be a user's name."""

    def constant(self, expr: sp.Basic) -> str:
        return "acos(-1)" if expr is sp.pi and "pi" in self.names.values() else super().constant(expr)


def text_printer(model: Model, rename: Mapping[sp.Symbol, sp.Symbol]) -> Printer:
    symbols = [rename.get(x, x) for x in [*model.details, *model.definitions]]
    return TextPrinter([rename.get(x, x) for x in model.states], {x: x.name for x in symbols})


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()


def toml_text(model: Model, rename: Mapping[sp.Symbol, sp.Symbol]) -> str:
    fields, text = stated_fields(model, rename), text_printer(model, rename)

    def entry(key: object, value: Any) -> str:
        return f"{key if re.fullmatch('[A-Za-z0-9_]+', str(key)) else _quoted(str(key))} = {written(value)}"

    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(entry(*pair) for pair in value.items())} }}" if value else "{}"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        if isinstance(value, str):
            return _quoted(value)
        if isinstance(value, bool):
            return str(value).lower()
        if value.is_infinite:
            return str(float(value))
        return _quoted(text(value).replace("**", "^")) if literal(value) is None else repr(literal(value))

    blocks = {
        "flows": [f"{arrow} : {text(rate)}" for arrow, rate in fields.pop("flows", ())],
        "equations": [f"d{x}/dt = {text(rate)}" for x, rate in fields.pop("equations", {}).items()],
    }
    events, fields = fields.pop("events", []), {"parameters": {}} | fields
    tables = [key for key in ("definitions", *fields) if isinstance(fields.get(key), dict)]
    lines = [f"format = {FORMAT}", *(entry(key, value) for key, value in fields.items() if key not in tables)]
    for key, rows in blocks.items():
        lines += [f'{key} = """', *(row.replace("**", "^") for row in rows), '"""'] if rows else []
    for header, table in [
        *((f"[{key}]", fields[key]) for key in dict.fromkeys(tables)),
        *(("[[events]]", x) for x in events),
    ]:
        lines += ["", header, *(entry(*pair) for pair in table.items())]
    return "\n".join([*lines, ""])


class _SympyPrinter(Printer):
    def numerals(self, number: sp.Expr) -> tuple[str, str]:
        return (str(number) if number.is_Integer else f"sp.Rational({number.p}, {number.q})"), "1"

    def constant(self, expr: sp.Basic) -> str:
        return str(expr) if expr in (sp.true, sp.false) else "-sp.oo" if expr is -sp.oo else f"sp.{expr}"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        return self.call("Pow", [base, exponent]) if base.is_Number else super().power(base, exponent)

    def call(self, function: str, arguments: Any) -> tuple[str, int]:
        return super().call(f"sp.{function}", arguments)

    def cases(self, pairs: Any) -> tuple[str, int]:
        text, binding = super().cases(pairs)
        return f"sp.{text}", binding


def python_text(model: Model, variable: Callable[[sp.Symbol], str]) -> str:
    symbols = [*model.states, *model.definitions, *model.parameters, *model.controls, model.time]
    fields, text = stated_fields(model), _SympyPrinter(model.states, {x: variable(x) for x in symbols})

    def written(value: Any, indent: str = "") -> str:
        if isinstance(value, dict):
            entries = [f"{written(key)}: {written(item)}" for key, item in value.items()]
            return (
                "{\n" + "".join(f"{indent}    {x},\n" for x in entries) + f"{indent}}}"
                if indent
                else f"{{{', '.join(entries)}}}"
            )
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        if isinstance(value, sp.Basic):
            return text(value) if literal(value) is None else repr(literal(value))
        return ascii(value)

    if model.time.name != "t":
        text.names |= {
            sp.Function(x.name)(model.time): f"sp.Function({x.name!a})({text(model.time)})"
            for x in model.states
        }
        fields["equations"] = {
            sp.Function(x.name)(model.time): rate for x, rate in fields["equations"].items()
        }
    lines = ["import sympy as sp", "", "from derive import Model", ""]
    lines += [f"{variable(x)} = sp.Symbol({x.name!a})" for x in symbols]
    lines += [
        "",
        "model = Model(",
        *(f"    {key}={written(value, '    ')}," for key, value in fields.items()),
        ")",
        "",
    ]
    return "\n".join(lines)
