"""The disease-free equilibrium (DFE): set the infected states to zero, solve the rest, and check it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from derive.algebra.calculus import Differentiator, derivative
from derive.algebra.solve import Solution
from derive.algebra.trees import by_name, is_undefined, symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.system import AtPoint, Notes, System
from derive.analysis.threshold.closed_populations import Pool, Pools, infection_terms
from derive.analysis.threshold.host_equilibria import Equilibria, Standing
from derive.errors import DeriveError, listed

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


def find_disease_free(system: System, infected: tuple[sp.Symbol, ...]) -> DiseaseFree:
    """The DFE for general parameters; failing that, for the special values that the model has."""
    first: DiseaseFree | DeriveError | None = None
    for fixed in _special_values(system, infected):
        try:
            found = _derive(replace(system, fixed=fixed, notes=Notes(warn=False)), infected)
        except DeriveError as error:
            first = first or error
            continue
        first = found if not found.equilibria.singular or not isinstance(first, DiseaseFree) else first
        if not found.equilibria.singular:
            break
    if not isinstance(first, DiseaseFree):
        raise first  # type: ignore[misc]
    if first.system.fixed:
        settings = listed(f"{x} = {value}" for x, value in first.system.fixed.items())
        text = f"The DFE, and all that follows from it, holds only for {settings}, as the model's values have it."
        system.notes.add("dfe", text, caution=True)
    system.notes.extend(first.system.notes)
    return replace(first, system=replace(first.system, notes=system.notes))


def _special_values(system: System, infected: Sequence[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Nothing; then the rates that are zero; then also the rates that are equal, as births and deaths may be."""
    yield {}
    healthy = AtPoint(dict.fromkeys(infected, sp.S.Zero), system.space)
    resting = [healthy(rate) for rate in system.rates.values()]
    values = {x: system.space.values[x] for x in by_name(symbols_in(*resting)) if x in system.space.values}
    zeros = {x: value for x, value in values.items() if value == 0}
    if zeros:
        yield zeros
    ties = {}
    first_with: dict[sp.Expr, sp.Symbol] = {}
    for x in system.model.parameters:
        if x in values and x not in zeros:
            ties[x] = first_with.setdefault(values[x], x)
    if ties := {x: other for x, other in ties.items() if x != other}:
        yield zeros | ties


def _derive(system: System, infected: tuple[sp.Symbol, ...]) -> DiseaseFree:
    space = system.space
    zeros = dict.fromkeys(infected, sp.S.Zero)
    healthy = AtPoint(zeros, space)
    resting = {x: healthy(rate) for x, rate in system.rates.items()}
    for x, rate in resting.items():
        if is_undefined(rate):
            message = f"the equation for {x} divides by zero when {listed(infected)} are zero"
            raise system.error("E202", message, "Check the list of infected states.", name=x)
        if x in zeros and not symbols_in(rate) & resting.keys() and not vanishes(rate, space):
            raise _imported(system, x, rate)
    resting = {x: rate for x, rate in resting.items() if x not in zeros}
    given = _given(system, healthy, zeros)
    pools = Pools(system, infected, resting).all(given)
    dynamics = dict(resting)
    for pool in pools:
        *others, last = pool.states
        dynamics[last] = pool.total - sp.Add(*pool.states) - sp.Add(*(resting[x] for x in others))
    equations = dynamics | {
        x: resting[x] for pool in pools if given.keys() & pool.states for x in pool.states
    }
    equations |= {x: value - x for x, value in given.items()}
    susceptible = tuple(infection_terms(system.flows, infected))
    equilibria = Equilibria(system, dynamics, equations, susceptible)
    solved = zeros | equilibria.default()
    values = {x: solved[x] for x in system.rates}
    system = system.with_space(equilibria.space)
    at = AtPoint(values, system.space)
    if susceptible and all(values[x] == 0 for x in susceptible) and any(x != 0 for x in values.values()):
        # A latent state that is not listed as infected would be why nobody seems to be at risk.
        _check_nothing_infected_is_missing(system, infected, at)
    _refuse_if_empty(system, values, susceptible, pools)
    counters = _check_residuals(system, infected, at, given)
    _check_nothing_infected_is_missing(system, infected, at)
    for pool in pools:
        if pool.note:
            system.notes.add("dfe", pool.note)
    found = DiseaseFree(system, infected, values, at, susceptible, pools, counters, dynamics, equilibria)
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
    remedy = (
        "R0 does not exist while cases are imported: set that rate to 0, or take the state out of infected. "
        "The model can still be simulated."
    )
    return system.error("E202", message, remedy, name=state)


def _refuse_if_empty(
    system: System, values: Solution, susceptible: Sequence[sp.Symbol], pools: list[Pool]
) -> None:
    if not susceptible or not all(values[x] == 0 or system.number(values[x]) == 0 for x in susceptible):
        return
    if system.model.dfe:
        message = f"the equilibrium under dfe has nobody to infect: {listed(susceptible)} = 0"
        raise system.error("E203", message, "Give one at which hosts are present.", "dfe")
    remedy = "Add recruitment that balances deaths, or set the deaths to 0."
    if full := [x for pool in pools if pool.total != 0 for x in pool.states]:
        remedy = (
            f"Everyone ends in {listed(full)}. For R0 before that, set the rate that takes them there to 0."
        )
    message = (
        f"the only disease-free equilibrium at these values has nobody to infect: {listed(susceptible)} = 0"
    )
    raise system.error("E203", message, f"{remedy} The model can still be simulated.", name=susceptible[0])


def _check_residuals(
    system: System, infected: Sequence[sp.Symbol], at: AtPoint, given: Solution
) -> tuple[sp.Symbol, ...]:
    """Every raw equation must be zero at the DFE, but for those of counters, which are returned."""
    counters = []
    for x, rate in system.rates.items():
        residual = at(rate)
        if vanishes(residual, system.space):
            continue
        if x in infected and not is_undefined(residual):
            raise _imported(system, x, residual)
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
            raise system.error(
                "E202", message, f"Give {x} an outflow. The model can still be simulated.", name=x
            )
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
    gradient = Differentiator(x for x in system.rates if x not in infected)
    for x in infected:
        for other, slope in gradient(system.rates[x]).items():
            if not is_undefined(resting := at(slope)) and not vanishes(resting, system.space):
                message = f"{other} is not listed as infected, but it gives rise to {x} when nobody else is"
                raise system.error("E204", message, f"Add {other} to infected.", "infected")
