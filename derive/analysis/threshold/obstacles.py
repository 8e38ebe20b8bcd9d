"""Why a model has no DFE with hosts, and what would give it one. Each remedy is tried before it is offered."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.empty_states import AtPoint
from derive.algebra.evaluate import defined
from derive.algebra.parameter_space import Space
from derive.algebra.printing import Printer
from derive.algebra.settling import ESCAPED, long_run
from derive.algebra.trees import symbols_in
from derive.analysis.system import System
from derive.analysis.threshold.closed_populations import Undoing, infection_routes
from derive.analysis.threshold.disease_free import DiseaseFree, equilibrium_without, resting_rates
from derive.analysis.threshold.new_infections import find_split, require_reproduction
from derive.errors import DeriveError, NotApplicable, listed
from derive.inner import inner
from derive.model.flows.routes import Route
from derive.model.reading import exact

Infected = tuple[sp.Symbol, ...]
Change = Mapping[sp.Symbol, sp.Expr]

_SECONDS = 4.0  # for the reason, and again for the remedy
_GONE = 1e-6  # times the start


def find_disease_free(system: System, infected: Infected) -> DiseaseFree:
    try:
        return equilibrium_without(system, infected)
    except NotApplicable as refusal:
        raise explained(system, infected, refusal) from None


def explained(system: System, infected: Infected, refusal: DeriveError) -> DeriveError:
    """The refusal with what becomes of the hosts, and with a change that gives them an equilibrium."""
    message, remedy = refusal.message, refusal.remedy
    with suppress(GaveUp, DeriveError):
        if not remedy:
            message = within(_SECONDS, lambda: _fate(system, infected)) or message
    with suppress(GaveUp):
        remedy = f"{remedy} {within(_SECONDS, lambda: _remedy(system, infected))}".strip()
    code = refusal.code
    if system.frozen_at is not None:
        code = code if refusal.remedy else "E218"
        message = f"the rates vary in time; if they stayed as at time {system.frozen_at:g}, {message}"
    return NotApplicable(code, message, f"{remedy} The model can still be simulated.".strip(), refusal.place)


def _fate(system: System, infected: Infected) -> str:
    """What a long run without disease does to the susceptibles."""
    system = replace(system, fixed={x: value for x, value in system.space.values.items() if value == 0})
    resting = resting_rates(system, infected)
    if system.lacking(resting.values()):
        return ""
    sinks, here = {*system.flows.sinks}, system.space.nominal
    states, undone = sorted(resting, key=sinks.__contains__), Undoing(system, infected, resting).start()
    start = np.array(defined(here, [undone[x] for x in states]) or [1.0] * len(states))
    scale = start.max(initial=0) or 1.0
    hosts = [x for x in infection_routes(system.flows, infected) if x in resting]
    start = np.where(np.isin(states, hosts) & (start == 0), scale, start)
    ending, last = long_run([resting[x] for x in states], states, here, start, len(sinks & resting.keys()))
    end = dict(zip(states, last, strict=True))
    opening = "there is no disease-free equilibrium with hosts: without disease"
    if negative := [x for x in states if end[x] < -1e-3 * scale]:
        return f"{opening} {listed(negative)} turns negative"
    if growing := [x for x in states if end[x] > scale * ESCAPED / 1e3 and x not in sinks]:
        return f"{opening} {listed(growing)} grows without bound"
    if ending == "rests" and (gone := [x for x in hosts if end[x] < _GONE * scale]):
        kin = next(members for members in system.flows.populations if gone[0] in members)
        if ends := [x for x in kin if end.get(x, 0) > _GONE * scale]:
            return f"{opening} everyone in {listed(gone)} ends in {listed(ends)}"
        return f"{opening} {listed(gone)} dies out, as losses exceed births"
    return ""


def _changes(system: System, infected: Infected) -> Iterator[Change]:
    """No imports; births that equal deaths; one rate off, then all that act without disease; a later time."""
    flows, values = system.flows, system.space.values
    healthy = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)
    quiet = [route for route in flows.routes if not flows.stops(route, infected)]

    def switches(route: Route) -> list[sp.Symbol]:
        names = [x for x in system.model.details if x in symbols_in(route.rate) and x not in system.rates]
        return [
            x for x in names if values.get(x) != 0 and AtPoint({x: sp.S.Zero}, system.space)(route.rate) == 0
        ]

    def all_off(routes: list[Route]) -> Change:
        live = (route for route in routes if system.number(healthy(route.terms[route.shape])) != 0)
        return {names[0]: sp.S.Zero for route in live if (names := switches(route))}

    if imports := all_off([route for route in quiet if route.target in infected]):
        yield imports
    for birth in (route for route in quiet if route.source is None and route.shape == route.target):
        deaths = [
            r.terms[r.shape] for r in flows.out_of[birth.target] if r.target is None and r.shape == r.source
        ]
        if (rate := birth.terms[birth.shape]).is_Symbol and (level := system.number(sp.Add(*deaths))):
            yield {**imports, rate: exact(level)}
    outward = [route for route in quiet if route.source is not None]
    for routes in (outward, [route for route in quiet if route.source is None]):
        for x in dict.fromkeys(x for route in routes for x in switches(route)):
            yield {**imports, x: sp.S.Zero}
    yield {**imports, **all_off(quiet)}
    if system.frozen_at is not None and system.model.until is not None:
        yield {system.model.time: inner(system.model).expand(system.model.until)}


def _remedy(system: System, infected: Infected) -> str:
    text = Printer()
    for change in filter(None, _changes(system, infected)):
        space = Space(system.space.domains, {**system.space.values, **change})
        try:
            found = equilibrium_without(replace(system.quiet(_SECONDS / 4), space=space), infected)
            require_reproduction(found, find_split(found))
        except DeriveError:
            continue
        options = (
            f"--time {text(v)}" if x == system.model.time else f"--set {x}={text(v)}"
            for x, v in change.items()
        )
        return f"There is an R0 with {' '.join(options)}."
    return ""
