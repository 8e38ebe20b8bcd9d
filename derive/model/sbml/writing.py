"""A model as SBML Level 3 Version 2: a species for each state, and a reaction for each flow."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import sympy as sp

from derive.algebra.functions import BY_KIND
from derive.algebra.printing import parts_of
from derive.algebra.signs import is_nonnegative
from derive.algebra.trees import symbols_in
from derive.inner import inner
from derive.model.events import with_condition
from derive.model.model import Model
from derive.model.sbml.annotation import EXTRA_FIELDS, NAMESPACE
from derive.model.writing import literal, stated_fields, text_printer

_OPERATORS = {
    **{"Add": "plus", "Pow": "power"},
    **{"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"},
}
_CONSTANTS = {sp.pi: "pi", sp.E: "exponentiale", sp.true: "true", sp.false: "false"}


def _element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    element.extend(children)
    return element


class _MathML:
    def __init__(self, ids: Mapping[sp.Symbol, str], time: sp.Symbol) -> None:
        self._ids, self._time = ids, time

    def __call__(self, expr: sp.Basic) -> Element:
        return _element("math", self._of(expr), xmlns="http://www.w3.org/1998/Math/MathML")

    def _apply(self, operator: str, *arguments: sp.Basic | Element) -> Element:
        return _element(
            "apply", Element(operator), *(x if isinstance(x, Element) else self._of(x) for x in arguments)
        )

    def _product(self, factors: list[sp.Expr]) -> Element:
        return self._of(factors[0]) if len(factors) == 1 else self._apply("times", *factors)

    def _of(self, expr: sp.Basic) -> Element:
        if expr == self._time:
            return _element(
                "csymbol", text="time", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time"
            )
        if expr.is_Symbol:
            return _element("ci", text=self._ids[expr])
        if expr in _CONSTANTS:
            return Element(_CONSTANTS[expr])
        if expr.is_Rational and literal(expr) is None and expr.q > 1 and max(abs(expr.p), expr.q) < 2**53:
            return self._apply("divide", sp.Integer(expr.p), sp.Integer(expr.q))
        if not expr.args:
            mantissa, _, exponent = repr(literal(expr) or float(expr)).partition("e")
            number = _element("cn", text=mantissa)
            if exponent:
                number.set("type", "e-notation")
                SubElement(number, "sep").tail = str(int(exponent))
            return number
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp.is_negative):
            coefficient, above, below = parts_of(expr)
            top = self._product([coefficient] * (coefficient != 1 or not above) + above)
            return self._apply("divide", top, self._product(below)) if below else top
        if isinstance(expr, sp.Piecewise):
            pieces = [_element("piece", self._of(value), self._of(test)) for value, test in expr.args[:-1]]
            return _element("piecewise", *pieces, _element("otherwise", self._of(expr.args[-1].expr)))
        if row := BY_KIND.get(expr.func):
            if row.written_out:
                return self._of(row.written_out(*expr.args))
            return self._apply(row.called("mathml"), *expr.args)
        if isinstance(expr, sp.ITE):
            return self._of(expr.to_nnf())
        name = expr.rel_op if expr.is_Relational else expr.func.__name__
        return self._apply(_OPERATORS.get(name, name.lower()), *expr.args)


def _annotation(model: Model, ids: Mapping[sp.Symbol, str]) -> Element:
    fields, text = stated_fields(model), text_printer(model, {})

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        return text(value) if isinstance(value, sp.Basic) else value

    details = {
        x: {key: value for key, value in vars(record).items() if key != "value" and value}
        for x, record in model.details.items()
    }
    data = {key: fields[key] for key in EXTRA_FIELDS if key in fields}
    data["details"] = {
        x: {key: list(value) if isinstance(value, tuple) else value for key, value in entry.items()}
        for x, entry in details.items()
    }
    if any(flow.infection for flow in model.flows):
        data["infections"] = [flow.infection for flow in model.flows]
    data["names"] = {id_: x.name for x, id_ in ids.items() if id_ != x.name}
    # With no & or <, the text is the same however a tool escapes it.
    content = json.dumps(plain(data)).replace("&", "\\u0026").replace("<", "\\u003c")
    return _element("annotation", _element("derive:model", text=content, **{"xmlns:derive": NAMESPACE}))


def _label(text: str) -> dict[str, str]:
    return {"name": "".join(letter if letter.isprintable() else " " for letter in text)} if text else {}


def _reactions(
    model: Model, ids: Mapping[sp.Symbol, str], math: _MathML, taken: list[str]
) -> Iterator[Element]:
    prefix, core = "flow_", inner(model)
    while any(name.startswith(prefix) for name in [*ids.values(), *taken]):
        prefix += "_"
    space = core.space()
    for k, flow in enumerate(model.flows, 1):
        parts = {
            f"listOf{role}": [
                _element("speciesReference", species=ids[x], stoichiometry=str(count), constant="true")
                for x, count in side.items()
            ]
            for role, side in (("Reactants", flow.sources), ("Products", flow.targets))
        }
        named = symbols_in(flow.rate) - {*flow.sources, *flow.targets}
        parts["listOfModifiers"] = [
            _element("modifierSpeciesReference", species=ids[x]) for x in model.states if x in named
        ]
        yield _element(
            "reaction",
            *(_element(tag, *items) for tag, items in parts.items() if items),
            _element("kineticLaw", math(flow.rate)),
            id=f"{prefix}{k}",
            reversible=str(not is_nonnegative(core.expand(flow.rate), space)).lower(),
        )


def _events(model: Model, ids: Mapping[sp.Symbol, str], math: _MathML) -> Iterator[Element]:
    """SBML has no order but that of priorities, so those that have none get the lowest, in turn."""
    lowest = -(10**9) * any(event.priority is not None for event in model.events)
    for k, event in enumerate(with_condition(x, model.time) for x in model.events):
        flags = {"initialValue": str(not event.at_start).lower(), "persistent": str(event.persistent).lower()}
        sets = [_element("eventAssignment", math(value), variable=ids[x]) for x, value in event.set.items()]
        yield _element(
            "event",
            _element("trigger", math(event.when), **flags),
            _element("priority", math(sp.Integer(lowest - k) if event.priority is None else event.priority)),
            *([] if event.delay is None else [_element("delay", math(event.delay))]),
            _element("listOfEventAssignments", *sets),
            useValuesFromTriggerTime=str(event.values_from_trigger).lower(),
        )


def sbml_text(model: Model, ids: Mapping[sp.Symbol, str], model_id: str, compartment: str) -> str:
    math, declared = _MathML(ids, model.time), inner(model).declaration
    lists: dict[str, list[Element]] = {
        name: []
        for name in (
            "Compartments",
            "Species",
            "Parameters",
            "InitialAssignments",
            "Rules",
            "Reactions",
            "Events",
        )
    }

    def valued(x: sp.Symbol, attribute: str, formula: sp.Expr | None) -> dict[str, str]:
        if formula is not None and literal(formula) is None:
            lists["InitialAssignments"].append(_element("initialAssignment", math(formula), symbol=ids[x]))
        given = {} if formula is None or literal(formula) is None else {attribute: repr(literal(formula))}
        return {"id": ids[x], **_label(model.details[x].description), **given}

    lists["Compartments"].append(_element("compartment", id=compartment, size="1", constant="true"))
    kind = {
        "compartment": compartment,
        "hasOnlySubstanceUnits": "true",
        "boundaryCondition": "false",
        "constant": "false",
    }
    for x in model.states:
        lists["Species"].append(
            Element("species", valued(x, "initialAmount", declared.initial.get(x, sp.S.Zero)) | kind)
        )
    lists["Reactions"] += _reactions(model, ids, math, [model_id, compartment])
    for x in [*model.parameters, *model.controls]:
        value = declared.formula_of.get(x, sp.S.Zero if x in model.controls else None)
        lists["Parameters"].append(Element("parameter", valued(x, "value", value), constant="true"))
    for x, formula in model.definitions.items():
        lists["Parameters"].append(_element("parameter", id=ids[x], constant="false"))
        lists["Rules"].append(_element("assignmentRule", math(formula), variable=ids[x]))
    lists["Events"] += _events(model, ids, math)
    body = [_element(f"listOf{name}", *items) for name, items in lists.items() if items]
    whole = _element("model", _annotation(model, ids), *body, id=model_id, **_label(model.name))
    root = _element(
        "sbml", whole, xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2"
    )
    ElementTree.indent(root)
    text = re.sub(r"\s*(<sep />)(-?\d+)\s*", r"\1\2", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
