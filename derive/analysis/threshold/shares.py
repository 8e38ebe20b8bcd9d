"""A population that grows without bound has no equilibrium, but its shares may (Busenberg and van den Driessche 1990).

If the rates are proportional to its size, the shares x/N obey x' = f(x) - x*sum(f): each is diluted by the growth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from derive.algebra.evaluate import defined
from derive.algebra.printing import Printer
from derive.algebra.signs import is_nonnegative
from derive.algebra.tidy import tidy
from derive.analysis.system import System
from derive.analysis.threshold.closed_populations import Pool
from derive.model.flows.routes import Route, total_rate


def _degree(system: System, route: Route, states: Sequence[sp.Symbol]) -> float | None:
    """The power of a common factor of these states that the rate follows, if it follows one."""
    here = system.space.generic
    small, middle, large = (
        (defined(here.moved({x: k * here(x) for x in states}), [route.rate]) or [0.0])[0]
        for k in (1, 1e3, 1e6)
    )
    follows = small * middle > 0 and math.isclose(middle / small, large / middle)
    return round(math.log(middle / small, 1e3), 9) if follows else None


def _dilution(system: System, states: Sequence[sp.Symbol], members: Sequence[sp.Symbol]) -> list[Route]:
    """No routes, unless the rates of these states are proportional to their size, and all others do not feel it."""
    flows, lost = system.flows, []
    for route in flows.routes:
        if {route.source, route.target} <= {None, *flows.sinks}:
            continue
        is_own = route.source in states or route.target in states
        if is_own and route.source is None and route.shape == 1:
            lost.append(Route(route.target, None, route.terms))  # immigrants come to be no share at all
        elif _degree(system, route, states) != is_own:
            return []
    crossing = [r for r in flows.routes if (r.source in members) != (r.target in members)]
    gains, losses = (
        [r for r in crossing if r.shape != 1 and (r.target in members) == side] for side in (True, False)
    )
    growth = total_rate(gains, system.space) - total_rate(losses, system.space)
    if not lost and (not gains or is_nonnegative(-growth, system.space)):
        return []
    return [*(Route(x, None, {x * growth: sp.S.One}) for x in states if growth != 0), *lost]


def in_shares(system: System, infected: Sequence[sp.Symbol]) -> System | None:
    """With each population that can grow so taken in shares of itself; or else all states, in shares of the hosts."""
    flows = system.flows
    populations = [[x for x in members if x not in flows.sinks] for members in flows.populations]
    populations = [members for members in populations if members]
    dilution = [route for members in populations for route in _dilution(system, members, members)]
    hosts = [members for members in populations if {*infected} & {*members} and not {*infected} >= {*members}]
    if not dilution and hosts:
        dilution = _dilution(system, [x for members in populations for x in members], hosts[0])
    return replace(system, dilution=tuple(dilution)) if dilution else None


def note_growth(system: System, at: Callable[[sp.Expr], sp.Expr], pools: Sequence[Pool]) -> None:
    """Says that the DFE is in shares. Refuses unless, at the model's values, the shares do tend to it."""
    recruited = {route.source for route in system.dilution if route.shape == 1}
    diluted = (route.rate / route.source for route in system.dilution if route.shape != 1)
    rates = [rate for rate in dict.fromkeys(tidy(at(f), system.space) for f in diluted) if rate != 0]
    filled = [pool for pool in pools if pool.total != 0]
    # With recruits and no deaths it grows in a straight line, and in the end everyone came as a recruit.
    is_steady = len(filled) == 1 and recruited and recruited <= {*filled[0].states}
    if not (rates or is_steady) or any(
        (number := system.number(rate)) is not None and number <= 0 for rate in rates
    ):
        raise system.error("E203", "the population does not grow", "")
    pace = f", at the rate {' and '.join(map(Printer(), rates))}" if rates else ""
    text = (
        f"Without disease the population grows{pace}. The DFE and R0 are those of its shares: R0 says whether "
        "the share that is infected rises, and the number may rise below 1."
    )
    system.notes.add("dfe", text, caution=True)
