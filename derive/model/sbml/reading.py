"""Gives each quantity of an SBML file its role in a model: a state, a definition or a parameter."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, NoValue, Undefined
from derive.algebra.trees import Substitution, substitute, symbols_in
from derive.errors import DeriveError, DeriveWarning
from derive.files import read_text
from derive.model.events import Event
from derive.model.flows.arrows import net_rates
from derive.model.model import Model, model_from
from derive.model.sbml.annotation import read_annotation, restored
from derive.model.sbml.composition import flattened
from derive.model.sbml.document import Refusals, open_document
from derive.model.source import Source

MAX_SECONDS = 120


def read_sbml_model(path: Path) -> Model:
    return read_sbml_text(Source(str(path), read_text(path)), path.stem)


def read_sbml_text(source: Source, name: str) -> Model:
    document = flattened(open_document(source), source)  # it owns the model, so it must outlive the reading
    try:
        return within(MAX_SECONDS, lambda: _Reading(document.getModel(), source).model(name))
    except GaveUp:
        message = f"the model was not read within {MAX_SECONDS} seconds"
        raise DeriveError("E104", message, "Simplify its longest formulas.", source.path) from None


class _Reading:
    def __init__(self, sbml: Any, source: Source) -> None:
        from derive.model.sbml.network import Network  # it imports libsbml

        self._sbml, self._source, self._refuse = sbml, source, Refusals(source)
        self._net = Network(sbml, self._refuse)
        self._annotation = read_annotation(sbml.getAnnotationString(), source)
        self._reported: dict[sp.Symbol, sp.Symbol] = {}

    def model(self, name: str) -> Model:
        net = self._net
        net.in_order(net.rules)
        if self._sbml.getNumConstraints():
            self._warn("its constraints are not checked; they do not change the equations")
        for table in (net.rules, net.start, net.rates, net.fluxes):
            table.update({x: net.without_rate_of(formula) for x, formula in table.items()})
        events = self._events()
        self._choose_states()
        self._settle_constants(events)
        fields = self._fields(events) | {"name": name}
        sized = [x for x, item in net.items.items() if item.getElementName() in ("species", "compartment")]
        reported = {x: x for x in sized if x in fields["parameters"]} | self._reported
        source = replace(self._source, reported=tuple((x.name, y.name) for x, y in reported.items()))
        if self._annotation:
            fields = restored(fields, self._annotation)
        return model_from(fields, source, names_must_be_declared=True)

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self._source.path}: {text}.", DeriveWarning, stacklevel=2)

    def _events(self) -> list[Event]:
        """The jumps of states. Parameters that events set at fixed times are rewritten, each as NAME_t."""
        from derive.model.sbml.events import read_events
        from derive.model.sbml.timeline import Timeline

        net = self._net
        timed, jumps = read_events(net)
        jumping = {x for event in jumps for x in event.set}
        net.rates |= {x: sp.S.Zero for x in net.items if x in jumping and x not in net.rates}
        timeline = Timeline(timed, net.time)
        varying = {x: net.fresh(f"{x}_t") for x in timeline.changed}
        self._at_start = dict(net.rules)
        rewrite = Substitution(varying)
        for table in (net.rates, net.rules, net.fluxes):
            table.update({x: rewrite(formula) for x, formula in table.items()})
        net.rules |= {y: timeline.course(x) for x, y in varying.items()}
        self._reported |= varying
        return jumps

    def _choose_states(self) -> None:
        """A model needs a state, even where nothing changes."""
        net = self._net
        free = [x for x in net.items if x in net.start and x not in net.rules and x not in self._reported]
        if not net.rates and not free:
            raise self._refuse.invalid("the model has no species or other quantity to follow", self._sbml)
        net.rates = net.rates or dict.fromkeys([x for x in free if x in net.species] or free[:1], sp.S.Zero)

    def _settle_constants(self, events: list[Event]) -> None:
        """Write every starting value in constants alone, and drop what only SBML's bookkeeping needs."""
        net = self._net
        for x in net.rates:
            if x not in net.start:
                raise DeriveError(
                    "E124",
                    f"{x} has no initial value",
                    "Give it one in the file.",
                    self._refuse.place(net.items[x]),
                )
        starts = {**net.start, **self._at_start}
        moving: dict[sp.Symbol, sp.Expr] = {net.time: sp.S.Zero}
        varying = {net.time, *net.rates, *self._reported}
        for x in net.in_order(starts):
            formula = substitute(starts[x], {y: moving[y] for y in symbols_in(starts[x]) if y in moving})
            if x in self._at_start and symbols_in(starts[x]) & varying:
                varying.add(x)
            if x in net.rates or (x in varying and x in self._at_start):
                moving[x] = formula
            if x not in self._at_start:
                net.start[x] = formula
        in_events = symbols_in(*(formula for event in events for _, formula in event.formulas()))
        kept = (
            in_events
            | symbols_in(*net.rates.values(), *net.fluxes.values())
            | {sp.Symbol(name) for name in net.math.used}
        )
        for x, item in list(net.items.items()):
            kind = item.getElementName()
            is_plain = x not in net.rates and x not in self._reported and x not in net.rules
            if kind == "compartment" and is_plain and net.start.get(x) == 1:
                net.start = {
                    y: substitute(formula, {x: 1}) if y in net.species else formula
                    for y, formula in net.start.items()
                }
                used = in_events | symbols_in(
                    *net.rates.values(),
                    *net.fluxes.values(),
                    *net.start.values(),
                    *(f for y, f in net.rules.items() if y in kept or not self._is_flux(y)),
                )
            else:
                used = kept
            is_idle = kind == "speciesReference" or (
                kind == "compartment"
                and net.start.get(x, 1) == 1
                and x not in symbols_in(*net.start.values())
            )
            if x not in used and (kind == "reaction" or (is_plain and is_idle)):
                for table in (net.items, net.rules, net.start):
                    table.pop(x, None)
        if not self._annotation:
            self._choose_parameters(varying)

    def _is_flux(self, x: sp.Symbol) -> bool:
        return x in self._net.items and self._net.items[x].getElementName() == "reaction"

    def _choose_parameters(self, varying: set[sp.Symbol]) -> None:
        """A constant with a formula is a parameter, so that R0 is written in it and it has an index.

        Where the equations also use what it is made of, it is a definition, so that those indices pass through it.
        A mere second name for a constant is one too.
        """
        net = self._net
        formulas = {
            x: f
            for x, f in (net.start | net.rules).items()
            if x not in varying - self._reported.keys()
            and x in net.items
            and symbols_in(f) <= net.items.keys() - (varying - self._reported.keys())
        }
        formulas = {x: f for x, f in formulas.items() if x not in self._reported and not self._is_flux(x)}
        for x in formulas.keys() & net.rules.keys():
            del net.rules[x]
            self._reported[x] = x
        net.start |= formulas
        ingredients: dict[sp.Symbol, set[sp.Symbol]] = {}
        for x in net.in_order(formulas):
            ingredients[x] = symbols_in(formulas[x]).union(
                *(ingredients.get(y, ()) for y in symbols_in(formulas[x]))
            )
        while True:
            direct = symbols_in(*map(net.written_out, net.rates.values()))
            following = [
                x for x in formulas if x in direct and (formulas[x].is_Symbol or ingredients[x] & direct)
            ]
            if not following:
                return
            net.rules |= {x: net.start.pop(x) for x in following}

    def _fields(self, events: list[Event]) -> dict[str, Any]:
        net, values = self._net, dict[Any, Any]()
        formulas = {**net.start, **net.rules}
        for x in net.in_order(formulas):
            try:
                values[x] = Evaluator({**values, net.time: 0})(formulas[x])
            except (NoValue, Undefined):
                continue

        def details(x: sp.Symbol) -> dict[str, Any]:
            name = " ".join(net.items[x].getName().split())
            is_negative = x in values and values[x].real < 0
            return {
                "description": name if name != x.name else "",
                "domain": "real" if is_negative else "positive",
            }

        constants = [x for x in net.items if x not in net.rates and x not in net.rules]
        of_time = (lambda x: x) if net.time.name == "t" else (lambda x: sp.Function(x.name)(net.time))
        flows = net.flows if net.time.name == "t" else []  # only an equation can name another time
        moved = net_rates(flows)
        return {
            "description": self._sbml.getName(),
            "flows": [vars(flow) for flow in flows],
            "equations": {of_time(x): rate for x, rate in net.rates.items() if x not in moved},
            "definitions": net.rules,
            "parameters": {x: {"value": net.start.get(x), **details(x)} for x in constants},
            "initial": {x: net.start[x] for x in net.rates},
            "states": {x: details(x) for x in net.rates},
            "events": [event.stated() for event in events],
        }
