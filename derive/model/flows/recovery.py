"""Recovers flows from equations. It is the only code that does.

The equations are multiplied out, and their monomials are taken in order of degree. One that lessens a route already
found joins it, as -p*b*S*I does b*S*I. What one state then loses and others gain is a move; the rest enters or exits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from derive.algebra.empty_states import stops
from derive.algebra.evaluate import defined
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
    summed,
)
from derive.algebra.parameter_space import Space
from derive.algebra.trees import substitute, symbols_in
from derive.errors import DeriveError, listed
from derive.model.flows.routes import Route

Column = dict[sp.Symbol, Fraction]


@dataclass(eq=False)
class _Draft:
    source: sp.Symbol | None
    target: sp.Symbol | None
    lead: Monomial
    parts: dict[Monomial, Fraction]
    traits: dict[str, object] = field(default_factory=dict)

    def add(self, monomial: Monomial, number: Fraction) -> None:
        self.parts[monomial] = self.parts.get(monomial, 0) + number

    @property
    def is_limited(self) -> bool:
        return any(monomial.shape != self.lead.shape for monomial in self.parts)

    def route(self) -> Route:
        by_shape: dict[Powers, Terms] = {self.lead.shape: []}
        for monomial, number in self.parts.items():
            by_shape.setdefault(monomial.shape, []).append((Monomial(monomial.constant), number))
        terms = {expression_of(shape): summed(parts) for shape, parts in by_shape.items()}
        return Route(self.source, self.target, terms, **self.traits)  # type: ignore[arg-type]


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


def _filled(room: Fraction, gainers: list[sp.Symbol], column: Column) -> tuple[Fraction, list[sp.Symbol]]:
    """What is left of a loss once those that fit have taken their gains from it, and who they are."""
    taken = []
    for y in gainers:
        if column[y] <= room:
            room -= column[y]
            taken.append(y)
    return room, taken


class Recovery:
    """`routes` sum to the rates. `doubts` say where the rates allow another reading.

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
        self._rates, self._expand, self._space, self._formulas = (
            rates,
            expand,
            space,
            {x: f for x, f in (formulas or {}).items() if not f.is_Number},
        )
        self._births = set(births)
        self._drafts: list[_Draft] = []
        self._into: dict[sp.Symbol, dict[sp.Expr | None, list[_Draft]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._exits: dict[sp.Symbol, list[_Draft]] = defaultdict(list)
        self.doubts: list[str] = []
        columns = self._columns()
        self._losers = {x for column in columns.values() for x, n in column.items() if n < 0}
        for monomial in sorted(columns, key=_order):
            self._read(monomial, columns[monomial])
        self._lessen_exits()
        self._find_shares()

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
        draft = _Draft(source, target, monomial, {monomial: number}, traits)
        self._drafts.append(draft)
        if target is not None:
            # Filed under its rarest-looking factor alone, so that a full contact matrix is read in linear time.
            bases = [base for base, _ in monomial.constant | monomial.shape]
            self._into[target][
                max(bases, key=lambda base: len(str(base)) if base.is_Symbol else 0, default=None)
            ].append(draft)
        elif source is not None:
            self._exits[source].append(draft)

    def _entering(self, x: sp.Symbol) -> list[_Draft]:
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

    def _dividing(self, monomial: Monomial, x: sp.Symbol) -> list[_Draft]:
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

    def _lessens(self, monomial: Monomial, draft: _Draft, x: sp.Symbol, column: Column) -> bool:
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

    def _restored(self, monomial: Monomial, x: sp.Symbol) -> _Draft | None:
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

    def _crowded(self, monomial: Monomial, x: sp.Symbol) -> _Draft | None:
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

    def _pair(self, monomial: Monomial, column: Column) -> None:
        """Members move from a state that the rate needs, and to states that they can leave again, if there are such."""
        losers = [x for x, n in column.items() if n < 0]
        if len(losers) > 1:
            losers.sort(key=lambda x: (not self._needs(monomial, x), self._is_made(x), x.name))
        for x in losers:
            gainers = sorted((y for y, n in column.items() if n > 0), key=lambda y: (-column[y], y.name))
            orders = sorted(gainers, key=lambda y: y not in self._losers), gainers
            room, taken = min(
                (_filled(-column[x], order, column) for order in orders), key=lambda way: way[0] > 0
            )
            if not taken or (room and monomial.shape != _linear(x)):
                continue
            for y in gainers:
                if (
                    y not in taken
                    and (y in self._losers) == (taken[0] in self._losers)
                    and column[y] == column[taken[0]]
                ):
                    self.doubts.append(
                        f"{monomial.expr} is read as moving from {x} to {taken[0]}, and as counted in {y}."
                    )
            for y in taken:
                self._new(x, y, monomial, column[y], partial=bool(room))
                column[y] = Fraction(0)
            column[x] = -room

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
                    is_share = (
                        not ratio.shape and exit_.lead.constant and (others or exit_.lead.shape != _linear(x))
                    )
                    if is_crowding or is_share:
                        self._take(draft, exit_)
                        draft.parts = {}
                        break

    @staticmethod
    def _take(draft: _Draft, exit_: _Draft) -> None:
        for monomial, number in draft.parts.items():
            exit_.add(monomial, -number)

    def _find_shares(self) -> None:
        """An entry that is part of another state's exit: by a declared fraction or formula it is a move."""
        by_shape: dict[Powers, list[_Draft]] = defaultdict(list)
        for draft in self._drafts:
            if draft.source is None and draft.parts and draft.lead.shape and not draft.traits.get("born"):
                by_shape[draft.lead.shape].append(draft)
        births = {
            (d.target, d.lead.constant)
            for d in self._drafts
            if d.target and d.lead.shape == _linear(d.target)
        }
        for x, exits in self._exits.items():
            for exit_ in exits:
                others = [
                    draft
                    for draft in by_shape.get(exit_.lead.shape, ())
                    if draft.source is None
                    and draft.target != x
                    and (draft.target, draft.lead.constant) not in births
                ]
                if others and self._needs(exit_.lead, x):
                    self._share_out(x, exit_, others)

    def _share_out(self, x: sp.Symbol, exit_: _Draft, others: list[_Draft]) -> None:
        whole = exit_.lead
        shares = [
            d
            for d in others
            if whole.constant and whole.divides(d.lead) and (d.lead != whole or len(d.parts) > 1)
        ]
        sizes = defined(self._space.nominal, [summed(draft.parts.items()) for draft in [exit_, *shares]])
        add_up = len(shares) > 1 and sizes and abs(sum(sizes[1:]) - sizes[0]) <= 1e-12 * sizes[0]
        for draft in others:
            fractions = (
                draft in shares
                and not draft.is_limited
                and all(
                    k > 0 and base.is_Symbol and self._space.domain(base).high <= 1
                    for base, k in draft.lead.times(whole, -1).constant
                )
            )
            if (draft in shares and (add_up or fractions)) or self._is_within(draft, exit_):
                draft.source = x
                self._take(draft, exit_)
            elif draft in shares:
                draft.traits["share_of"] = x

    def _is_within(self, part: _Draft, whole: _Draft) -> bool:
        """Whether the formulas of the parameters make it a term of the other: sigma, of k = sigma + mu."""
        if part.is_limited or all(base not in self._formulas for base, _ in whole.lead.constant):
            return False
        inside, terms = (netted(self._expand(self._written_out(draft))) for draft in (part, whole))
        return all(0 < n <= terms.get(m, 0) for m, n in inside.items())

    def _written_out(self, draft: _Draft) -> sp.Expr:
        expr = summed(draft.parts.items())
        while not symbols_in(expr).isdisjoint(self._formulas):
            expr = substitute(expr, self._formulas)
        return expr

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
        return [(x, constant) for x, constant in found if {x, *returning[x, constant]} in populations]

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
        found.doubts += [
            f"All other states return to {x} at the rate {expression_of(constant)}, which is read as births that "
            "balance deaths."
            for x, constant in births
        ]
    routes = found.routes
    doubts = [
        f"{route.rate} is read as made by {route.share_of}, and not as its members moving to {route.target}."
        for route in routes
        if route.share_of is not None
    ]
    doubts += [
        f"{route.rate} is read as moving from {route.source} to {route.target}, and not as made by {route.source}."
        for route in routes
        if route.partial
    ]
    return routes, [*found.doubts, *doubts]
