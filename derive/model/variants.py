"""Merges changes into a model's fields, so that a model built on another repeats nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from derive.algebra.trees import Substitution, symbols_in
from derive.errors import DeriveError, listed, suggestion
from derive.model.declaration import equation_pairs
from derive.model.flows.arrows import Flow, is_removal, net_rates, read_arrows, with_rate_read
from derive.model.notation.equations import with_equations_read
from derive.model.reading import Reader, refuse_unknown_keys
from derive.model.records import Control, Parameter
from derive.model.source import Source

_TABLES = ("equations", "definitions", "parameters", "initial", "new_infections", "dfe", "states")


def varied(
    base: Mapping[str, Any], time: sp.Symbol, changes: Mapping[str, Any], source: Source
) -> tuple[dict[str, Any], list[str]]:
    """The merged fields, and the names of the parameters that are new."""
    refuse_unknown_keys(changes, [*base, "flows", "parameter_set", "substitute"], "a model", source)
    read = Reader(source, time)
    changes = with_equations_read(changes, source)
    if changes.get("equations") is not None:
        changes["equations"] = dict(equation_pairs(changes["equations"], source)[0])
    read.adopt([base, changes])
    new = {table: read.table(changes.get(table), table) for table in _TABLES}
    fields = {**base, **{key: value for key, value in changes.items() if key in base}}
    fields |= {table: dict(base[table]) for table in _TABLES}
    fields["flows"] = list(base.get("flows", ()))
    arrows = read_arrows(changes.get("flows"), read)
    states = list(base["states"])
    if not new["equations"].keys().isdisjoint(moved := net_rates(fields["flows"])):
        # An equation says nothing of where its terms go, so all the flows are recovered anew.
        fields["flows"], fields["equations"] = [], {x: (moved | base["equations"])[x] for x in states}
    added = [x for flow in arrows for x in [*flow.sources, *flow.targets]]

    if (chosen := changes.get("parameter_set")) is not None:
        for symbol, value in _parameter_set(base, str(chosen), source).items():
            table = "initial" if symbol in states else "parameters"
            new[table] = {symbol: value} | new[table]
    if changes.get("parameter_sets") is not None:
        sets = read.table(changes["parameter_sets"], "parameter_sets")
        fields["parameter_sets"] = {
            **base["parameter_sets"],
            **{key.name: value for key, value in sets.items()},
        }
    new_controls = []
    if changes.get("control") is not None:
        fields["control"] = _merged_control(base["control"] or {}, changes["control"], read)
        old = (base["control"] or {}).get("bounds", {})
        new_controls = [u for u in fields["control"]["bounds"] if u not in old]

    # A name that takes a new role gives up its old one.
    for symbol in [*new["definitions"], *new["equations"], *added, *new_controls]:
        fields["parameters"].pop(symbol, None)
    for symbol in [*new["parameters"], *new["equations"], *new_controls]:
        fields["definitions"].pop(symbol, None)
    if changes.get("substitute") is not None:
        _substitute(fields, new, read.table(changes["substitute"], "substitute"), read)
    for table in _TABLES:
        for symbol, value in new[table].items():
            if value is None and symbol in fields[table] and table != "parameters":
                del fields[table][symbol]
            elif table == "parameters" and symbol in fields[table]:
                fields[table][symbol] = _merged_parameter(fields[table][symbol], value, symbol, read)
            else:
                fields[table][symbol] = value
    if arrows:
        _add_flows(fields, arrows, read)
    _forget_what_is_gone(base, fields, changes)
    if time.name != "t":
        fields["equations"] = {sp.Function(x.name)(time): rate for x, rate in fields["equations"].items()}
    return fields, [x.name for x in new["parameters"] if x not in base["parameters"]]


def _parameter_set(base: Mapping[str, Any], name: str, source: Source) -> Mapping[sp.Symbol, sp.Expr]:
    sets = base["parameter_sets"]
    if name not in sets:
        remedy = f"{suggestion(name, sets)}It has {listed(sets) or 'none'}."
        message = f"{base['name']} has no parameter set '{name}'"
        raise DeriveError("E120", message, remedy, source.place("parameter_set"))
    return dict(sets[name])


def _merged_parameter(old: Parameter, given: Any, symbol: sp.Symbol, read: Reader) -> Parameter:
    if isinstance(given, Parameter):
        return given
    given = given if isinstance(given, Mapping) else {"value": given}
    kept = {**vars(old), "source": ""} if "value" in given else vars(old)  # the source was the old value's
    return read.record(Parameter, {**kept, **given}, "parameters", str(symbol))


def _merged_control(old: Mapping[str, Any], given: Any, read: Reader) -> dict[str, Any]:
    record = read.record(Control, given, "control", "control")
    stated = {
        field.name: value
        for field in dataclasses.fields(Control)
        if (value := getattr(record, field.name)) != getattr(Control(), field.name)
        or (isinstance(given, Mapping) and field.name in given)
    }
    if stated.keys() & {"minimise", "maximise"}:
        stated = {"minimise": None, "maximise": None} | stated
    return {**old, **stated, "bounds": {**old.get("bounds", {}), **read.table(record.bounds, "bounds")}}


def _substitute(
    fields: dict[str, Any],
    new: Mapping[str, Mapping[sp.Symbol, Any]],
    given: Mapping[sp.Symbol, Any],
    read: Reader,
) -> None:
    tables = [fields[table] for table in ("equations", "definitions", "new_infections", "dfe")]
    present = symbols_in(*(f for table in tables for f in table.values()), *(f.rate for f in fields["flows"]))
    for symbol in given:
        if symbol not in present:
            remedy = f"{suggestion(symbol.name, present)}Substitute for a name that the equations use."
            raise DeriveError(
                "E120", f"{symbol} is in no equation", remedy, read.source.place("substitute", symbol)
            )
    read.declared = {x.name for table in _TABLES for x in [*fields[table], *new[table]]}
    read.varying = read.declared | {u.name for u in (fields["control"] or {}).get("bounds", ())}
    rewrite = Substitution({x: read.expression(value, "substitute", x) for x, value in given.items()})
    for table in tables:
        table.update({name: rewrite(formula) for name, formula in table.items()})
    fields["flows"] = [dataclasses.replace(flow, rate=rewrite(flow.rate)) for flow in fields["flows"]]


def _add_flows(fields: dict[str, Any], arrows: Sequence[Flow], read: Reader) -> None:
    """A flow replaces the declared ones with the same two sides. To a state with an equation it adds a term."""
    sides = [(flow.sources, flow.targets) for flow in arrows]
    flows = [flow for flow in fields["flows"] if (flow.sources, flow.targets) not in sides]
    states = dict.fromkeys([*fields["states"], *(x for pair in sides for side in pair for x in side)])
    read.declared = {x.name for x in [*states, *(x for table in _TABLES for x in fields[table])]}
    read.varying = read.declared - {x.name for x in fields["parameters"]}
    flows += [with_rate_read(flow, read, states) for flow in arrows if not is_removal(flow)]
    moved, equations = net_rates(flows), fields["equations"]
    if not moved.keys().isdisjoint(equations):
        for x, rate in moved.items():
            equations[x] = rate + read.expression(equations.get(x, 0), "equations", x)
        flows, fields["equations"] = [], {x: equations[x] for x in [*states, *equations] if x in equations}
    fields["flows"] = flows


def _forget_what_is_gone(base: Mapping[str, Any], fields: dict[str, Any], changes: Mapping[str, Any]) -> None:
    states = [*net_rates(fields["flows"]), *fields["equations"]]
    removed = base["states"].keys() - states
    if fields["flows"]:  # the table of states then gives their order
        fields["states"] |= {x: None for x in states if x not in fields["states"]}
    for table in ("initial", "new_infections", "dfe", "states"):
        fields[table] = {x: value for x, value in fields[table].items() if x not in removed}
    if "infected" not in changes and base["infected"]:
        fields["infected"] = [x for x in base["infected"] if x not in removed]
    gone = removed | (base["parameters"].keys() - fields["parameters"].keys())
    fields["parameter_sets"] = {
        name: {x: value for x, value in values.items() if x not in gone}
        if name in base["parameter_sets"]
        else values
        for name, values in (fields["parameter_sets"] or {}).items()
    }
