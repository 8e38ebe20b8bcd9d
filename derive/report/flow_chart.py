"""What a flow diagram shows, read from the flows: moves between states, entries, exits, and who drives them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import sympy as sp

from derive.algebra.tidy import tidy
from derive.analysis.system import System
from derive.model.flows.routes import Route, total_rate

MOST_STATES = 30


@dataclass(frozen=True)
class Arrow:
    """An entry has no `origin`, and an exit no `target`. `rate` is for each member of the origin, if there is one."""

    origin: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    drivers: tuple[sp.Symbol, ...] = ()


def arrows_of(system: System) -> list[Arrow]:
    flows, space = system.flows, system.space
    alike: dict[tuple[sp.Symbol | None, sp.Symbol | None], list[Route]] = defaultdict(list)
    for route in flows.routes:
        alike[route.source, route.target].append(route)
    found = []
    for (origin, target), routes in alike.items():
        parts = sp.Add.make_args(total_rate(routes, space))
        rate = tidy(sp.Add(*(term / (origin or 1) for term in parts)), space)
        by = [
            *dict.fromkeys(x for route in routes for x in flows.drivers(route) if x not in (origin, target))
        ]
        found.append(Arrow(origin, target, rate, tuple(by if target and (len(by) <= 4 or origin) else ())))
    return found


def places_of(system: System, arrows: list[Arrow]) -> dict[sp.Symbol, tuple[int, int]]:
    """(column, row): each population runs from left to right in rows of its own."""
    onward = {
        x: [a.target for a in arrows if a.origin == x and a.target is not None] for x in system.flows.states
    }
    places: dict[sp.Symbol, tuple[int, int]] = {}
    populations, first_row = system.flows.populations, 0
    alone = [x for members in populations if len(members) == 1 for x in members]
    for members in [*(members for members in populations if len(members) > 1), alone]:
        # Depth first from where members enter, so that a loop's way back is the arrow that points left.
        entered = {a.target for a in arrows if a.origin is None}
        order: list[sp.Symbol] = []
        seen: set[sp.Symbol] = set()

        def visit(x: sp.Symbol, order: list[sp.Symbol] = order, seen: set[sp.Symbol] = seen) -> None:
            if x not in seen:
                seen.add(x)
                for y in reversed(onward[x]):
                    visit(y)
                order.insert(0, x)

        for x in sorted(members, key=lambda x: x not in entered):
            visit(x)
        column = {x: k for k, x in enumerate(members)} if members is alone else dict.fromkeys(members, 0)
        for k, x in enumerate(order):
            for y in set(onward[x]) & set(order[k + 1 :]):
                column[y] = max(column[y], column[x] + 1)
        rows: dict[int, int] = defaultdict(int)
        for x in order:
            places[x] = column[x], first_row + rows[column[x]]
            rows[column[x]] += 1
        first_row += max(rows.values(), default=0)
    return places
