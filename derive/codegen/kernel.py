"""The routines of a model's kernel."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.printing import Printer
from derive.algebra.trees import symbols_in
from derive.analysis import Analysis
from derive.analysis.threshold.valid_values import margins
from derive.codegen.routine import Routine, routine
from derive.errors import DeriveError
from derive.inner import inner
from derive.model import Model
from derive.model.events import after_events

_THRESHOLD = {
    "dfe": "The disease-free equilibrium.",
    "r0": "The spectral radius of F V^-1.",
    "sensitivity": "(p/R0) dR0/dp for each of PARAMETERS.",
}


def parameters_of(model: Model) -> list[sp.Symbol]:
    """The order of `p`: the parameters, then the controls as constants."""
    return [*model.parameters, *model.controls]


def fingerprint(model: Model) -> str:
    """Changes with anything that the derivations or the numbers depend on."""
    text = Printer()

    def spelt(value: object) -> object:
        if isinstance(value, dict):
            return [(spelt(key), spelt(item)) for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [spelt(item) for item in value]
        if isinstance(value, sp.Basic):
            return text(value)
        return spelt(vars(value)) if hasattr(value, "__dataclass_fields__") else value

    return hashlib.sha256(ascii(spelt(inner(model).fields())).encode()).hexdigest()[:16]


def dynamic_routines(model: Model) -> list[Routine]:
    """What a simulation needs, none of which depends on a DFE."""
    order, definitions = len(model.states), model.definitions
    slopes = jacobian_entries(model.equations.values(), model.states, definitions)
    start = "The initial state, at the default parameters or at p."
    rates = routine("rhs", "t, y, p", "The rate of change of each state.", model.equations.values())
    jacobian = Routine("jacobian", "t, y, p", "d rhs[i] / d y[j].", (order, order), slopes)
    return [
        routine("initial", "p=None", start, model.initial.values(), labels=model.states),
        *(replace(x, definitions=definitions, labels=model.states) for x in (rates, jacobian)),
        routine(
            "definitions",
            "t, y, p",
            "The value of each of DEFINITIONS.",
            definitions,
            definitions=definitions,
        ),
        *event_routines(model),
    ]


def event_routines(model: Model) -> list[Routine]:
    times = [inner(model).expand(event.time) for event in model.events]
    return (
        [
            routine(
                "event_times",
                "p",
                "Stop integrating at each of these that is 0 or more, and call after_events.",
                times,
            ),
            routine(
                "after_events",
                "t, y, p",
                "The state after the events at time t.",
                after_events(model),
                labels=model.states,
            ),
        ]
        if times
        else []
    )


def threshold_routines(analysis: Analysis, wanted: Collection[str] = tuple(_THRESHOLD)) -> list[Routine]:
    """The DFE, R0 and its indices. Where one does not exist, its routine raises and says why."""
    model = analysis.model
    known = {*parameters_of(model), model.time}
    arguments = "p, t=0.0"

    def derived(name: str) -> Routine:
        summary = _THRESHOLD[name]
        try:
            result = getattr(analysis, name)
            formulas = [result] if isinstance(result, sp.Expr) else list(result.values())
            if unknown := symbols_in(*formulas) - known:
                raise inner(model).missing_value(unknown)
            guards = [x for x in margins(analysis, name != "dfe") if symbols_in(x) <= known]
        except DeriveError as error:
            if error.exit_status == 1:
                raise
            return Routine(name, arguments, summary, refusal=f"[{error.code}] {error.message}")
        if guards:
            checks.append(
                routine(f"_{name}_margins", arguments, f"None is negative where {name} holds.", guards)
            )
        if isinstance(result, sp.Expr):
            return Routine(name, arguments, summary, (), {(): result}, guarded=bool(guards))
        return routine(name, arguments, summary, formulas, guarded=bool(guards), labels=list(result))

    checks: list[Routine] = []
    found = [derived(name) for name in wanted]
    return [*found, *(check for check in checks if check.name != "_sensitivity_margins")]
