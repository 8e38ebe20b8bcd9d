"""Compartments that nothing leaves when there is no disease, and how many each holds at the DFE.

The equations cannot say, so the convention does: a closed population is wholly susceptible.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.calculus import Differentiator
from derive.algebra.graphs import reachable, reverse, strong_components
from derive.algebra.printing import Printer
from derive.algebra.tidy import tidy
from derive.algebra.trees import symbols_in
from derive.algebra.zero import vanishes
from derive.analysis.flows import Flows
from derive.analysis.system import System
from derive.analysis.terms import Term
from derive.errors import listed
from derive.inner import inner

Group = tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class Pool:
    """States that exchange members and lose none. `note` says where the total came from."""

    states: Group
    total: sp.Expr
    note: str = ""


def infection_terms(flows: Flows, infected: Sequence[sp.Symbol]) -> dict[sp.Symbol, list[Term]]:
    """For each susceptible state, the terms by which it is infected."""
    sick = set(infected)
    found: dict[sp.Symbol, list[Term]] = {}
    for term in flows.gains:
        if term.state in sick and not sick.isdisjoint(flows.drivers(term)):
            for x in flows.drivers(term):
                if x not in sick:
                    found.setdefault(x, []).append(term)
    return {x: found[x] for x in flows.states if x in found}


class Pools:
    def __init__(
        self, system: System, infected: Sequence[sp.Symbol], resting: Mapping[sp.Symbol, sp.Expr]
    ) -> None:
        self._system = system
        self._flows = system.flows
        self._infected = infected
        self._resting = resting
        self._quiet = Flows(resting, system.space)
        self._susceptible = infection_terms(self._flows, infected)
        self._start = {x: system.written_out(value) for x, value in system.model.initial.items()}
        self._groups = [tuple(c) for c in strong_components(self._quiet.graph) if self._is_pool(c)]

    def _is_pool(self, states: list[sp.Symbol]) -> bool:
        net = sp.Add(*(self._resting[x] for x in states))
        space = self._system.space
        if not all(vanishes(slope, space) for slope in Differentiator(states)(net).values()):
            return False
        only_gains = all(
            term.sign > 0 or term.shape in states for x in states for term in self._quiet.terms[x]
        )
        return only_gains or states[0] in self._flows.sinks or vanishes(net, space)

    def all(self, given: Mapping[sp.Symbol, sp.Expr]) -> list[Pool]:
        """Every pool; those with a state in `given` need no convention."""
        free = [group for group in self._groups if given.keys().isdisjoint(group)]
        basins = {group: reachable(reverse(self._quiet.graph), group) for group in self._groups}
        recruited = {term.state for term in self._quiet.gains if not self._quiet.origins(term)}
        candidates = [
            group
            for group, basin in basins.items()
            if not basin.isdisjoint(self._susceptible)
            and (group[0] not in self._flows.sinks or recruited.isdisjoint(basin))  # or it counts the dead
        ]
        holders = [group for group in candidates if not self._is_secondary(group, basins)]
        claims = self._claims(holders, basins) if any(group in free for group in holders) else {}
        downstream = reachable(self._flows.graph, [*self._infected, *self._susceptible])
        pools = []
        for group in self._groups:
            if group not in free:
                pools.append(Pool(group, sp.S.Zero))
            elif group in holders:
                pools.append(self._held(group, claims, holders))
            elif group[0] in downstream or group[0] in self._flows.sinks:
                pools.append(Pool(group, sp.S.Zero))
            else:
                total = sp.Add(*(self._start[x] for x in basins[group]))
                pools.append(Pool(group, total, f"Without disease {listed(group)} keeps its initial size."))
        return pools

    def _susceptibility(self, states: Sequence[sp.Symbol]) -> float:
        terms = [term for x in states for term in self._susceptible.get(x, ())]
        return sum(self._system.space.generic.real(term.coefficient) for term in terms)

    def _size(self, states: Sequence[sp.Symbol]) -> sp.Expr:
        return sp.Add(*(self._start[x] for x in states))

    def _is_secondary(self, group: Group, basins: Mapping[Group, set[sp.Symbol]]) -> bool:
        """Whether it is filled by recovery from an infection that others, the naive, caught first."""
        recovered = reachable(self._flows.graph, self._infected)
        if group[0] not in recovered:
            return False
        upstream = reachable(reverse(self._flows.graph), group) - basins[group]
        pooled = set().union(*basins.values())
        return any(
            x not in pooled
            or (
                x not in recovered
                and (self._size(group) == 0 or self._susceptibility(group) <= self._susceptibility([x]))
            )
            for x in self._susceptible
            if x in upstream
        )

    def _claims(
        self, holders: list[Group], basins: Mapping[Group, set[sp.Symbol]]
    ) -> dict[sp.Symbol, list[Group]]:
        """For each state, the pools that its members came from or will end in."""
        ends: dict[sp.Symbol, list[Group]] = {}
        for group in holders:
            for x in basins[group]:
                ends.setdefault(x, []).append(group)
        for x, groups in ends.items():
            if len(groups) > 1 and self._start[x] != 0:
                message = f"without disease {x} empties into both {listed(groups[0])} and {listed(groups[1])}"
                raise self._system.error("E205", message, "Give the equilibrium under dfe.", name=x)
        onward = {x: [y for y in targets if y not in ends] for x, targets in self._flows.graph.items()}
        claims = {x: list(groups) for x, groups in ends.items()}
        for group in holders:
            members = reachable(onward, basins[group])
            for x in self._flows.without_counters(x for x in self._flows.states if x in members):
                if x not in ends:
                    claims.setdefault(x, []).append(group)
        return claims

    def _held(self, group: Group, claims: Mapping[sp.Symbol, list[Group]], holders: list[Group]) -> Pool:
        members = [x for x in self._flows.states if group in claims.get(x, ())]
        weight = {g: self._size([x for x in claims if claims[x] == [g]]) for g in holders}
        shares = []
        for x in members:
            whole = sp.Add(*(weight[g] for g in claims[x]))
            shares.append(
                self._start[x] * (weight[group] / whole if whole != 0 else sp.Rational(1, len(claims[x])))
            )
        total = tidy(sp.Add(*shares), self._system.space)
        kin = [
            x for x in self._flows.states if any(g in claims.get(x, ()) for y in members for g in claims[y])
        ]
        unknown = self._size(kin) == 0
        origin = "the sum of the initial state"
        if len(kin) > len(members):
            origin = "its share of the initial state, in proportion to its own initial size"
        if (named := self._named_total(group, None if unknown else total)) is not None and kin == members:
            total, origin = named, "the parameter that divides its incidence" if unknown else origin
        elif unknown:
            total, origin = (
                self._symbol_for_total(group, members),
                "which has no value, as no initial state is given",
            )
        return Pool(
            group,
            total,
            f"The population is closed: {' + '.join(map(str, group))} holds {Printer()(total)}, {origin}.",
        )

    def _named_total(self, group: Group, total: sp.Expr | None) -> sp.Symbol | None:
        """The parameter N of beta*S*I/N, if it is the total."""
        terms = [term for x in group for term in self._susceptible.get(x, ())]
        linear = symbols_in(
            *(t.coefficient for ts in self._flows.terms.values() for t in ts if t.shape.is_Symbol)
        )
        divisors = {
            factor.base
            for term in terms
            if len(symbols_in(term.shape)) == 2 and not any(f.is_Pow for f in sp.Mul.make_args(term.shape))
            for factor in sp.Mul.make_args(term.coefficient)
            if factor.is_Pow and factor.exp == -1 and factor.base.is_Symbol
        } - linear
        if total is not None:
            size = self._system.number(total) if total.is_Number else None
            divisors = {x for x in divisors if size and abs((self._system.number(x) or 0) / size - 1) < 1e-12}
        return divisors.pop() if len(divisors) == 1 else None

    def _symbol_for_total(self, group: Group, members: list[sp.Symbol]) -> sp.Symbol:
        model = self._system.model
        for symbol in model.definitions:
            if inner(model).expand(symbol) == sp.Add(*members):
                return symbol
        name = f"{group[0]}_0"
        while name in model.details or name in model.definitions:
            name += "0"
        return sp.Symbol(name)
