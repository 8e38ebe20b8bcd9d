"""The disease-free equilibrium (DFE): set the infected states to zero, solve the rest, and check it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from derive.algebra.calculus import Differentiator, derivative
from derive.algebra.cases import in_case
from derive.algebra.empty_states import AtPoint
from derive.algebra.printing import Printer
from derive.algebra.solve import Solution
from derive.algebra.trees import by_name, is_undefined, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.system import System
from derive.analysis.threshold.closed_populations import Pool, Undoing, infection_routes, weighted
from derive.analysis.threshold.host_equilibria import Equilibria, Standing
from derive.analysis.threshold.shares import in_shares, note_growth
from derive.analysis.threshold.siphons import Siphons, with_feeders
from derive.errors import DeriveError, listed
from derive.inner import inner

_MOST_LISTED = 15


@dataclass(frozen=True)
class DiseaseFree:
    """`dynamics` is the system without disease, with each pool's total made to attract."""

    system: System
    infected: tuple[sp.Symbol, ...]
    values: Solution
    at: AtPoint
    susceptible: tuple[sp.Symbol, ...]
    pools: list[Pool]
    counters: tuple[sp.Symbol, ...]
    dynamics: Mapping[sp.Symbol, sp.Expr]
    equilibria: Equilibria

    def standing(self, values: Solution) -> Standing | None:
        return self.equilibria.standing(list(self.dynamics), values, self.system.space.nominal)

    def others(self) -> list[Solution]:
        """The other disease-free equilibria, whether or not they are feasible at the model's values."""
        if not self.equilibria.has_rivals or self.system.model.dfe:
            return []
        found = self.system.step("dfe").attempt(
            lambda: list(islice(self.equilibria.every(), _MOST_LISTED + 2)),
            "the other disease-free equilibria",
            "there may be some",
        )
        others = [self.values | solution for solution in found or () if self.values | solution != self.values]
        if len(others) > _MOST_LISTED:
            self.system.notes.add("dfe", f"Only the first {_MOST_LISTED} other equilibria are listed.")
        return others[:_MOST_LISTED]


def equilibrium_without(system: System, infected: tuple[sp.Symbol, ...]) -> DiseaseFree:
    """The DFE for general parameters; failing that, for the special values that the model has, or in shares."""
    found: DiseaseFree | None = None
    refusals: list[DeriveError] = []
    for trial, is_last_resort in _trials(system, infected):
        if found and trial.dilution:
            break
        try:
            latest = _derive(trial, infected)
        except DeriveError as error:
            refusals += [] if is_last_resort else [error]
            continue
        if is_last_resort and not trial.dilution and (latest.equilibria.singular or not latest.pools):
            continue
        found = latest if found is None or not latest.equilibria.singular else found
        if not found.equilibria.singular:
            break
    if found is None:
        raise refusals[-1]  # the last is the one for the model's own values
    if found.system.fixed:
        settings = listed(f"{x} = {value}" for x, value in found.system.fixed.items())
        text = f"The DFE, and all that follows from it, holds only for {settings}, as the model's values have it."
        system.notes.add("dfe", text, caution=True)
    system.notes.extend(found.system.notes)
    return replace(found, system=replace(found.system, notes=system.notes))


def _trials(system: System, infected: Sequence[sp.Symbol]) -> Iterator[tuple[System, bool]]:
    """As it is; with the rates that are zero; also with those that are equal, as births and deaths may be.

    The last resorts are all the numbers, at which a sum may be conserved whose weights are rates; and shares.
    """
    yield system.quiet(), False
    healthy = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)
    used = symbols_in(*map(healthy, system.rates.values()))
    values = {x: value for x, value in system.space.values.items() if x in used}
    instant = {system.model.time: values.pop(system.model.time)} if system.model.time in values else {}
    zeros = {x: values[x] for x in by_name(values) if values[x] == 0}
    first_with: dict[sp.Expr, sp.Symbol] = {}
    ties = {x: first_with.setdefault(values[x], x) for x in system.model.parameters if values.get(x, 0) != 0}
    ties = {x: other for x, other in ties.items() if x != other}
    tried: list[dict[sp.Symbol, sp.Expr]] = [{}]
    for fixed in (zeros, zeros | ties, zeros | instant, zeros | ties | instant):
        if fixed not in tried:
            tried.append(fixed)
            yield replace(system.quiet(), fixed=fixed), False
    if values.keys() - zeros.keys():
        yield replace(system.quiet(), fixed={x: values[x] for x in by_name(values)}), True
    for fixed in tried[: 1 + bool(zeros)]:
        if shares := in_shares(replace(system.quiet(), fixed=fixed), infected):
            yield shares, True


def resting_rates(system: System, infected: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    """The rates of the uninfected states when nobody is infected."""
    zeros = dict.fromkeys(infected, sp.S.Zero)
    healthy = AtPoint(zeros, system.space)
    resting = {x: healthy(rate) for x, rate in system.rates.items()}
    for x, rate in resting.items():
        if is_undefined(rate):
            message = f"the equation for {x} divides by zero when {listed(infected)} are zero"
            raise system.error("E202", message, "Check the list of infected states.", name=x)
        if x in zeros and not symbols_in(rate) & resting.keys() and not vanishes(rate, system.space):
            raise _imported(system, x, rate)
    return {x: rate for x, rate in resting.items() if x not in zeros}


def _derive(system: System, infected: tuple[sp.Symbol, ...]) -> DiseaseFree:
    zeros = dict.fromkeys(infected, sp.S.Zero)
    resting = resting_rates(system, infected)
    given = _given(system, AtPoint(zeros, system.space), zeros)
    undoing = Undoing(system, infected, resting)
    pools = undoing.pools()
    dynamics, equations = dict(resting), dict(resting)
    for pool in pools:
        last = pool.states[-1]
        others = {x: weight for x, weight in pool.weights.items() if x != last}
        dynamics[last] = pool.total - weighted(pool.weights) - weighted(others, resting)
        if all(x not in given or (x in undoing.aftermath and given[x] == 0) for x in pool.states):
            equations[last] = dynamics[last]
            if pool.question:
                message = f"the size of the closed population is not clear: {pool.question}"
                remedy = f"Declare flows, or give the size at the top of the model: dfe = {{ {last} = ... }}"
                raise system.error("E205", message, remedy, name=last)
            if pool.note:
                system.notes.add("dfe", pool.note, caution=pool.is_doubtful)
    equations |= {x: value - x for x, value in given.items()}
    susceptible = tuple(infection_routes(system.flows, infected))
    equilibria = Equilibria(system, dynamics, equations, susceptible)
    solved = zeros | equilibria.default()
    values = {x: solved[x] for x in system.rates}
    system = system.with_space(equilibria.space)
    at = AtPoint(values, system.space)
    _check_nothing_infected_is_missing(system, infected, at)
    _refuse_if_empty(system, values, susceptible)
    counters = _check_residuals(system, infected, at, given, by_cases=bool(equilibria.conditions))
    found = DiseaseFree(system, infected, values, at, susceptible, pools, counters, dynamics, equilibria)
    if system.dilution:
        _refuse_if_empty(
            system, values, [x for x in susceptible if values[x] == 0 and x not in undoing.aftermath]
        )
        note_growth(system, at, pools)
    if equilibria.conditions:
        where = " and ".join(map(Printer(), equilibria.conditions))
        system.notes.add("dfe", f"The DFE, and all that follows from it, is that of the case {where}.")
    standing = None if system.lacking(dynamics.values()) else found.standing(values)
    if standing and not standing.stable and not standing.singular:
        text = "This DFE is unstable even without disease, so R0 says only whether infection grows at that point."
        system.notes.add("dfe", text, caution=True)
    return found


def _given(system: System, healthy: AtPoint, zeros: Solution) -> Solution:
    given = {}
    for x, formula in system.model.dfe.items():
        value = healthy(system.written_out(formula))
        if x in zeros and value != 0:
            raise system.error("E206", f"{x} is infected, so it must be 0 in dfe", "Remove it.", "dfe", x)
        # S = N, where N = S + I + R, says only what the convention for closed populations does.
        if x not in zeros and derivative(value, x) != 1:
            given[x] = value
    return given


def _imported(system: System, state: sp.Symbol, rate: sp.Expr) -> DeriveError:
    message = f"there is no disease-free equilibrium: with nobody infected, {state} still changes at the rate {rate}"
    return system.error("E202", message, "R0 does not exist while cases are imported.", name=state)


def _refuse_if_empty(system: System, values: Solution, susceptible: Sequence[sp.Symbol]) -> None:
    if not susceptible or not all(values[x] == 0 or system.number(values[x]) == 0 for x in susceptible):
        return
    if system.model.dfe:
        message = f"the equilibrium under dfe has nobody to infect: {listed(susceptible)} = 0"
        raise DeriveError(
            "E203", message, "Give one at which hosts are present.", inner(system.model).place("dfe")
        )
    message = f"the only disease-free equilibrium at these values has {listed(susceptible)} = 0"
    raise system.error("E203", message, "", name=susceptible[0])


def _check_residuals(
    system: System, infected: Sequence[sp.Symbol], at: AtPoint, given: Solution, by_cases: bool
) -> tuple[sp.Symbol, ...]:
    """Every raw equation must be zero at the DFE, but for those of counters, which are returned."""
    counters = []
    for x, rate in system.rates.items():
        residual = at(rate)
        if vanishes(in_case(residual, system.space.nominal) if by_cases else residual, system.space):
            continue
        if x in infected and not is_undefined(residual):
            raise fed_without_disease(system, infected, x)
        if x in system.flows.sinks:
            counters.append(x)
        elif given and system.number(residual) == 0:
            text = "The equilibrium under dfe is one only at the model's values, not for general parameters."
            system.notes.add("dfe", text, caution=True)
        elif given:
            message = f"the values under dfe are not an equilibrium: {x} changes at the rate {residual}"
            raise system.error("E206", message, "Correct them, or remove them to have them derived.", "dfe")
        else:
            message = f"there is no disease-free equilibrium: {x} goes on changing at the rate {residual}"
            raise system.error("E202", message, "", name=x)
    for x, formula in system.model.dfe.items():
        if not vanishes(at(system.written_out(formula) - x), system.space):
            raise system.error(
                "E206", f"{x} = {formula} does not hold at any equilibrium", "Correct it.", "dfe", x
            )
    if counters:
        text = f"{listed(counters)} only counts: it grows without disease and affects nothing, so it is shown as 0."
        system.notes.add("dfe", text)
    return tuple(counters)


def _check_nothing_infected_is_missing(system: System, infected: Sequence[sp.Symbol], at: AtPoint) -> None:
    """If another state feeds an infected one, F and V do not hold the whole of the infection."""
    gradient = Differentiator(by_name(system.rates.keys() - {*infected}))
    for x in infected:
        for slope in gradient(system.rates[x]).values():
            if not is_undefined(resting := at(slope)) and not vanishes(resting, system.space):
                raise fed_without_disease(system, infected, x)


def fed_without_disease(system: System, infected: Sequence[sp.Symbol], state: sp.Symbol) -> DeriveError:
    """What feeds an infected state is infected too, if it can be absent while hosts remain; or cases are imported."""
    flows = system.flows
    whole = with_feeders(flows, infected, Siphons(flows, flows.routes).largest(flows.states))
    missing, hosts = [x for x in flows.states if x in whole - {*infected}], infection_routes(flows, infected)

    def leaves_hosts(x: sp.Symbol) -> bool:
        members = next(members for members in flows.populations if x in members)
        return any(r.source and r.source not in whole for y in whole & {*members} for r in flows.into[y])

    is_closed = all(flows.stops(route, whole) for x in whole for route in flows.into[x])
    if missing and is_closed and all(x not in hosts or leaves_hosts(x) for x in missing):
        feeders = (x for route in flows.into[state] for x in flows.drivers(route) if x in missing)
        feeder = next(feeders, missing[0])
        message = f"{feeder} is not listed as infected, but it gives rise to {state} when nobody else is"
        return system.error("E204", message, f"Add {listed(missing)} to infected.", "infected")
    return _imported(
        system, state, AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)(system.rates[state])
    )
