"""Recovers flows from equations. It is the only code that does.

The equations are multiplied out, and their monomials are taken in order of degree. One that lessens a route already
found joins it, as -p*b*S*I does b*S*I. What one state then loses and others gain is a move; the rest enters or exits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import product

import sympy as sp

from derive.algebra.empty_states import stops
from derive.algebra.graphs import connected_components
from derive.algebra.monomials import (
    ONE,
    Expander,
    Monomial,
    Powers,
    Terms,
    divides,
    expression_of,
    netted,
)
from derive.algebra.parameter_space import Space
from derive.errors import DeriveError, listed
from derive.model.flows.lumped_rates import find_shares
from derive.model.flows.routes import Draft, Route

Column = dict[sp.Symbol, Fraction]


def _linear(x: sp.Symbol) -> Powers:
    return frozenset({(x, 1)})


def _degree(powers: Powers) -> int:
    return sum(abs(k) for _, k in powers)


def _order(monomial: Monomial) -> tuple[int, int, list[tuple[str, int]]]:
    """What divides a monomial comes before it. Names settle the rest, so that the order of writing does not."""
    names = sorted(
        (base.name if base.is_Symbol else "~", k) for base, k in monomial.shape | monomial.constant
    )
    return _degree(monomial.shape), _degree(monomial.constant), names


def _waves(draft: Draft) -> bool:
    """Whether its rate changes sign of itself, so that it could be no flow alone."""
    return any(
        isinstance(base.as_coeff_Mul()[1], sp.sin | sp.cos) and k % 2 for base, k in draft.lead.constant
    )


def _filled(room: Fraction, gainers: list[sp.Symbol], column: Column) -> tuple[Fraction, list[sp.Symbol]]:
    """What is left of a loss once those that fit have taken their gains from it, and who they are."""
    taken = []
    for y in gainers:
        if column[y] <= room:
            room -= column[y]
            taken.append(y)
    return room, taken


class Recovery:
    """`routes` sum to the rates.

    `formulas` are those of the parameters that have one. `births` are rates, each with the state that it fills,
    known to be births that balance deaths.
    """

    def __init__(
        self,
        rates: Mapping[sp.Symbol, sp.Expr],
        expand: Expander,
        space: Space,
        formulas: Mapping[sp.Symbol, sp.Expr] | None = None,
        births: Iterable[tuple[sp.Symbol, Powers]] = (),
    ) -> None:
        self._rates, self._expand, self._space = rates, expand, space
        self._births = set(births)
        self._drafts: list[Draft] = []
        self._into: dict[sp.Symbol, dict[sp.Expr | None, list[Draft]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._exits: dict[sp.Symbol, list[Draft]] = defaultdict(list)
        columns = self._columns()
        self._losers: dict[sp.Symbol, bool] = {}  # and whether what they lose arrives anywhere
        self._contacting = {
            x for m in columns if sum(k > 0 for _, k in m.shape) > 1 for x, k in m.shape if k > 0
        }
        for m, column in columns.items():
            for x in (x for x, n in column.items() if n < 0 and self._needs(m, x)):
                self._losers[x] = self._losers.get(x) or max(column.values()) > 0
        for monomial in sorted(columns, key=_order):
            self._read(monomial, columns[monomial])
        self._lessen_exits()
        self._net_differences()
        find_shares(self._drafts, expand, space, formulas or {})

    @property
    def routes(self) -> list[Route]:
        self._check()
        return [draft.route() for draft in self._drafts if any(draft.parts.values())]

    def _new(
        self,
        source: sp.Symbol | None,
        target: sp.Symbol | None,
        monomial: Monomial,
        number: Fraction,
        **traits: object,
    ) -> None:
        draft = Draft(source, target, monomial, {monomial: number}, traits)
        self._drafts.append(draft)
        if target is not None:
            # Filed under one factor, the longest name, so that a full contact matrix is read in linear time.
            bases = [base for base, _ in monomial.constant | monomial.shape]
            self._into[target][
                max(bases, key=lambda base: len(str(base)) if base.is_Symbol else 0, default=None)
            ].append(draft)
        elif source is not None:
            self._exits[source].append(draft)

    def _entering(self, x: sp.Symbol) -> list[Draft]:
        return [draft for drafts in self._into[x].values() for draft in drafts]

    def _columns(self) -> dict[Monomial, Column]:
        columns: dict[Monomial, Column] = defaultdict(dict)
        for x, rate in self._rates.items():
            terms, own = self._expand(rate), _linear(x)
            net, signs = netted(terms), defaultdict(set)
            for monomial, number in terms:
                signs[monomial].add(number > 0)
            for monomial, number in terms:
                # A gain and a loss in proportion to the state itself are births and deaths, even where they cancel.
                is_both = number > 0 and monomial.shape == own and len(signs[monomial]) == 2
                if is_both and (
                    not monomial.constant or (monomial not in net and self._is_general(monomial, terms))
                ):
                    self._births.add((x, monomial.constant))
            for monomial, number in net.items():
                columns[monomial][x] = number
            for constant in (constant for y, constant in self._births if y == x):
                monomial = Monomial(constant, own)
                born = max([n for m, n in terms if m == monomial and n > 0], default=Fraction(1))
                self._new(None, x, monomial, born)
                columns[monomial][x] = net.get(monomial, 0) - born
        return columns

    @staticmethod
    def _is_general(monomial: Monomial, terms: Terms) -> bool:
        """Whether other states give birth at this rate too. Alone, it is only p*k*X + (1 - p)*k*X."""
        return any(n > 0 and m.constant == monomial.constant and m.shape != monomial.shape for m, n in terms)

    def _needs(self, monomial: Monomial, x: sp.Symbol) -> bool:
        return any(
            k > 0 and (base == x or (not base.is_Symbol and stops(base, {x}, self._space)))
            for base, k in monomial.shape
        )

    def _read(self, monomial: Monomial, column: Column) -> None:
        column = {x: n for x, n in column.items() if n}
        for x in [
            x
            for x, n in column.items()
            if n > 0 and monomial.constant and (x, monomial.constant) in self._births
        ]:
            self._new(None, x, monomial, column.pop(x))
        for x in [
            x
            for x, n in column.items()
            if n > 0 and monomial.shape != _linear(x) and self._needs(monomial, x)
        ]:
            # The a*r*N*X of -(1 - a)*r*N*X is fewer deaths by contact, and no gain by it.
            exits = (d for d in self._exits[x] if d.lead.shape == monomial.shape and d.lead.constant)
            if exit_ := next((d for d in exits if d.lead.divides(monomial)), None):
                exit_.add(monomial, -column.pop(x))
        born = self._join(monomial, column)
        self._pair(monomial, column)
        for x, number in column.items():
            if number > 0 and (lessened := self._restored(monomial, x)):
                lessened.add(monomial, number)
            elif number > 0:
                self._new(None, x, monomial, number, born=born)
            elif number < 0 and (lessened := self._crowded(monomial, x)):
                lessened.add(monomial, number)
            elif number < 0:
                self._new(x, None, monomial, -number)

    def _dividing(self, monomial: Monomial, x: sp.Symbol) -> list[Draft]:
        """The routes into x whose leading term divides this one, the closest first."""
        filed = self._into[x]
        keys = [None, *(base for base, _ in monomial.constant | monomial.shape)]
        found = [
            draft for key in keys if key in filed for draft in filed[key] if draft.lead.divides(monomial)
        ]
        return sorted(found, key=lambda draft: _order(draft.lead), reverse=True)

    def _join(self, monomial: Monomial, column: Column) -> bool:
        """Adds each loss that only lessens a route to that route. True if one of them is an entry."""
        from_entry, waiting, seen = False, [x for x, n in column.items() if n < 0], set()
        while waiting:
            x = waiting.pop()
            if x in seen or column[x] >= 0:
                continue
            seen.add(x)
            drafts = [
                draft for draft in self._dividing(monomial, x) if self._lessens(monomial, draft, x, column)
            ]
            if draft := min(drafts, key=lambda draft: column.get(draft.source, 0) <= 0, default=None):
                number, column[x] = column[x], Fraction(0)
                draft.add(monomial, number)
                if draft.source is None:
                    from_entry = True
                else:
                    column[draft.source] = column.get(draft.source, 0) + number
                    waiting.append(draft.source)
        return from_entry

    def _lessens(self, monomial: Monomial, draft: Draft, x: sp.Symbol, column: Column) -> bool:
        lead, gainers = draft.lead, [y for y, n in column.items() if n > 0]
        if monomial == lead:
            return False
        if not self._needs(monomial, x):  # it goes on when x is empty, so it takes nothing from x
            return bool(lead.constant or lead.shape or not gainers)
        if monomial.shape == lead.shape:
            return bool(lead.constant) or _degree(lead.shape) > 1
        if draft.source is not None:
            return self._needs(lead, x) and gainers == [draft.source]
        return bool(lead.shape) and all(self._restored(monomial, y) for y in gainers)

    def _restored(self, monomial: Monomial, x: sp.Symbol) -> Draft | None:
        """The entry that a gain belongs to as the product of two of its lessenings: u*v in (1 - u)*(1 - v)."""
        for draft in self._entering(x):
            if draft.source is None and any(
                n < 0
                and m != monomial
                and m.divides(monomial)
                and (draft.is_limited or m.shape == monomial.shape)
                for m, n in draft.parts.items()
            ):
                return draft
        return None

    def _crowded(self, monomial: Monomial, x: sp.Symbol) -> Draft | None:
        """The entry whose room a loss uses up, as -b*I*I does that of b*I*N in b*I*(N - I)."""
        entries = [draft for draft in self._entering(x) if draft.source is None]
        for draft in entries:
            ratio = monomial.times(draft.lead, -1)
            room = [base for base, k in ratio.constant | ratio.shape if k < 0]
            taken = [base for base, k in ratio.constant | ratio.shape if k > 0]
            if len(room) == len(taken) == 1 and self._expand.varies(taken[0]) and taken[0].is_Symbol:
                shared = [{base for base, _ in powers} - set(room) for powers in draft.lead]
                if all(shared) and abs(dict(ratio.shape)[taken[0]]) == 1:
                    return draft
        if self._needs(monomial, x):
            return None
        return max(
            (draft for draft in entries if divides(draft.lead.shape, monomial.shape)),
            key=lambda draft: _order(draft.lead),
            default=None,
        )

    def _is_made(self, x: sp.Symbol) -> bool:
        """Whether other states only produce it, as infected cells do virus."""
        drafts = self._entering(x)
        return bool(drafts) and all(
            draft.source is None and draft.lead.shape and not self._needs(draft.lead, x) for draft in drafts
        )

    def _claim(self, x: sp.Symbol) -> tuple[bool, bool]:
        """Members are likelier to be in a state that they leave again, and that acts or passes them on."""
        return x not in self._losers, not (self._losers.get(x) or x in self._contacting)

    def _pair(self, monomial: Monomial, column: Column) -> None:
        """Members move from a state that the rate needs. Any other gain of the same rate only counts them."""
        losers = [x for x, n in column.items() if n < 0]
        if len(losers) > 1:
            losers.sort(key=lambda x: (not self._needs(monomial, x), self._is_made(x), x.name))
        for x in losers:
            gainers = sorted((y for y, n in column.items() if n > 0), key=lambda y: (-column[y], y.name))
            rank = {y: self._claim(y) for y in gainers}
            ways = [
                _filled(-column[x], order, column)
                for order in (sorted(gainers, key=rank.__getitem__), gainers)
            ]
            room, taken = min(ways, key=lambda way: way[0] > 0)
            if room and monomial.shape != _linear(x):
                continue
            rivals = {
                y: [z for z in gainers if z not in taken and (rank[z], column[z]) == (rank[y], column[y])]
                for y in taken
            }
            for y in taken:
                self._new(x, y, monomial, column[y], partial=bool(room), rivals=tuple(rivals[y]))
                column[y] = Fraction(0)
            column[x] = -room

    def _net_differences(self) -> None:
        """A contact that was written with the rate b - c is one flow, and so is any flow with a wave taken off it."""
        alike = defaultdict(list)
        for draft in self._drafts:
            alike[draft.source, draft.target, draft.lead.shape].append(draft)
        for (source, target, shape), drafts in alike.items():
            for draft, other in product(drafts, alike.get((target, source, shape), ())):
                is_contact = _degree(shape) > 1 or draft.is_limited
                is_written = other.lead.times(draft.lead, -1).constant in self._expand.differences
                is_wave = _waves(other) and not _waves(draft) and (is_contact or is_written)
                if draft.parts and (
                    (is_contact and is_written) or (is_wave and not other.traits.get("born"))
                ):
                    draft.lessen(other)
                    other.parts = {}

    def _lessen_exits(self) -> None:
        """The u*g*I of -(1 - u)*g*I is no birth; but R0*g*I is, where nothing else fills the state."""
        for draft in [
            d for d in self._drafts if d.source is None and not d.is_limited and not d.traits.get("born")
        ]:
            x, lead = draft.target, draft.lead
            others = [other for other in self._entering(x) if other is not draft]
            if any(other.lead.constant == lead.constant for other in others):
                continue  # other states give birth at this rate too
            for exit_ in self._exits[x]:
                ratio = lead.times(exit_.lead, -1)
                if lead != exit_.lead and exit_.lead.divides(lead) and exit_.lead.shape:
                    is_crowding = (
                        ratio.shape and all(base == x for base, _ in ratio.shape) and exit_.lead.constant
                    )
                    is_share = not ratio.shape and exit_.lead.constant and others
                    if is_crowding or is_share:
                        exit_.lessen(draft)
                        draft.parts = {}
                        break

    def balanced_births(self) -> list[tuple[sp.Symbol, Powers]]:
        """Where two or more states, all the rest of a population, return to one at one rate: b*N - b*S, cancelled."""
        returning: dict[tuple[sp.Symbol, Powers], set[sp.Symbol]] = defaultdict(set)
        graph: dict[sp.Symbol, list[sp.Symbol]] = {x: [] for x in self._rates}
        for draft in self._drafts:
            if draft.source is not None and draft.target is not None and draft.target in self._losers:
                graph[draft.source].append(draft.target)
                if draft.lead.shape == _linear(draft.source) and draft.lead.constant != ONE:
                    returning[draft.target, draft.lead.constant].add(draft.source)
        if not (found := [key for key, sources in returning.items() if len(sources) > 1]):
            return []
        populations = [set(members) for members in connected_components(graph)]
        return [
            (x, constant)
            for x, constant in found
            if {x, *returning[x, constant]} in populations
            and all(draft.source is not None for draft in self._entering(x))
            and any(len(graph[y]) > 1 for y in returning[x, constant])  # or else that is their only recovery
        ]

    def _check(self) -> None:
        net: dict[sp.Symbol | None, Terms] = defaultdict(list)
        for draft in self._drafts:
            net[draft.target] += draft.parts.items()
            net[draft.source] += [(monomial, -number) for monomial, number in draft.parts.items()]
        if wrong := [x for x, rate in self._rates.items() if netted(net[x]) != netted(self._expand(rate))]:
            remedy = "Declare the flows. This is a fault in derive: please report it with the model."
            raise DeriveError(
                "E501", f"the recovered flows do not sum to the equation for {listed(wrong)}", remedy
            )


def recover(
    rates: Mapping[sp.Symbol, sp.Expr], expand: Expander, space: Space, formulas: Mapping[sp.Symbol, sp.Expr]
) -> tuple[list[Route], list[str]]:
    """The routes, and a sentence for each place where the equations allow another reading."""
    found = Recovery(rates, expand, space, formulas)
    if births := found.balanced_births():
        found = Recovery(rates, expand, space, formulas, births)
    routes = found.routes
    doubts = [
        f"All other states return to {x} at the rate {expression_of(rate)}: read as births that balance deaths."
        for x, rate in births
    ]
    return routes, doubts + [doubt for route in routes if (doubt := route.doubt)]
