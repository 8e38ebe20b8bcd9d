"""Exact values that meet all of a theorem's conditions, which shows that it is about something."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator, Undefined
from derive.algebra.floating import Floating
from derive.algebra.trees import by_name
from derive.algebra.zero import negligible
from derive.analysis.proofs.positive_points import positive_points
from derive.checker import Rejected
from derive.checker.facts import Facts
from derive.checker.formulas import Table, put, slope, symbols
from derive.checker.polynomials import ZERO, factors
from derive.checker.system import System

Point = dict[sp.Symbol, float]

_MOST_TRIES = 150
_SPREADS = [0.3] * 6 + [1.0] * 14 + [2.0] * 20 + [4.0] * 20


def samples(facts: Facts, *also: sp.Expr, spreads: Sequence[float] = _SPREADS) -> list[Point]:
    """Positive values of the symbols that meet the facts, as far as those are polynomial."""
    ring = facts.ring(*also)
    chart = facts.chart(ring)[0]
    points = np.exp(positive_points([chart.row(k) for k in range(chart.size)], len(ring.generators), spreads))
    return [of_symbols(ring.variables, point) for point in points]


def of_symbols(variables: Sequence[sp.Expr], values: np.ndarray) -> Point:
    """From the values of a ring's variables, among which may be shares 1 - u and functions."""
    pairs = zip(variables, values.tolist(), strict=False)
    return dict((x, v) if x.is_Symbol else (1 - x, 1 - v) for x, v in pairs if x.is_Symbol or x.is_Add)


def solved_for(equations: Sequence[sp.Expr], near: Mapping[sp.Symbol, sp.Expr], system: System) -> Table:
    """Each equation solved for a symbol in which it is linear, one that the later equations lack if possible."""
    solved: Table = {}
    last = {x for x in near if x.name not in system.model["domains"]}  # the equilibrium's own coordinates
    for k, equation in enumerate(equations):
        here, ring = Evaluator(dict(near)), system.facts.ring(equation := put(equation, solved))
        parts = (ring.expression(x) for x, _ in factors(ring.fraction(equation)[0])[1] if len(x) > 1)
        top = next((x for x in parts if negligible(x, here, 1e-7) or x.has(sp.Function)), sp.S.Zero)

        def usable(x: sp.Symbol, top: sp.Expr = top, here: Evaluator = here) -> bool:
            try:
                return x not in symbols(slope(top, x)) and abs(here.real(slope(top, x))) > 1e-12
            except (Rejected, Undefined):
                return False

        choices = [x for x in by_name(symbols(top)) if usable(x)]
        if choices:
            x = min(
                choices, key=lambda x: (x in last, sum(x in symbols(later) for later in equations[k + 1 :]))
            )
            value = -put(top, {x: sp.S.Zero}) / slope(top, x)
            solved = {y: put(old, {x: value}) for y, old in solved.items()} | {x: value}
    return solved


def rounded(values: Mapping[sp.Symbol, float], digits: int) -> Table:
    return {x: sp.Rational(f"{value:.{digits}g}") for x, value in values.items()}


def _on_side(system: System, names: list[sp.Symbol], points: list[Point]) -> Iterator[Point]:
    """Those of the points at which R0 is well on the theorem's side of 1."""
    threshold = system.threshold
    if threshold is None or len(threshold.side) == 3 or threshold.side == ZERO:
        yield from points
        return
    place = {x: k for k, x in enumerate(threshold.infected)}
    entries = {(place[x], place[y]): v for x, row in threshold.linear.items() for y, v in row.items()}
    linear = Floating((len(place), len(place)), entries, names, Evaluator({}))
    for point in points:
        matrix = linear(*(point[x] for x in names))
        if np.isfinite(matrix).all() and np.sign(np.linalg.eigvals(matrix).real.max()) in threshold.side:
            yield point


def _with_transmission_scaled(system: System, points: list[Point], held: set[sp.Symbol]) -> list[Point]:
    """To reach either side of R0 = 1. Symbols that the facts have `held` stay as they are."""
    routes = system.threshold.routes if system.threshold else []
    rates = symbols(sp.Tuple(*(sp.numer(x) for _, sources in routes for x in sources.values())))
    rates -= held | symbols(sp.Tuple(*system.table("dfe").values()))
    scales = (1, 1e-2, 1e2, 1e-6, 1e6) if rates else (1,)
    return [
        {x: v * scale if x in rates else v for x, v in point.items()} for scale in scales for point in points
    ]


def _points(system: System, facts: Facts, names: list[sp.Symbol]) -> Iterator[Point]:
    tries = [lambda: samples(facts, *names)]
    if loose := [x for x in names if -1 in facts.known.get(x, ())]:  # these may be negative too
        mirrored = facts.where({x: -x for x in loose}).without([-x for x in loose])
        tries.append(lambda: [p | {x: -p[x] for x in loose} for p in samples(mirrored, *names)])
    if (threshold := system.threshold) is not None:
        tries.append(lambda: samples(threshold.with_side(facts), *names))
    held = set(symbols(sp.Tuple(*(x for x in facts.known if not x.is_Symbol))))
    for found in tries:
        points = [{x: point[x] for x in names} for point in found()]
        yield from _on_side(system, names, _with_transmission_scaled(system, points, held))


def _candidates(system: System, facts: Facts) -> Iterator[Table]:
    held = [x for x in facts.known if not x.is_Symbol]
    held += [v for row in system.threshold.linear.values() for v in row.values()] if system.threshold else []
    equations, solved = [x for x, signs in facts.known.items() if signs == ZERO], None
    for point in islice(_points(system, facts, by_name(symbols(sp.Tuple(*held)))), _MOST_TRIES):
        solved = solved_for(equations, rounded(point, 12), system) if solved is None else solved
        for digits in (2, 6):
            values = rounded(point, digits)
            try:
                yield values | {x: put(value, values) for x, value in solved.items()}
            except Rejected:
                continue


def find_example(system: System) -> Table:
    """Raises `Rejected` if none is found."""
    for facts in system.cases or [system.facts]:
        for values in _candidates(system, facts):
            try:
                system.require_example(values)
            except Rejected:
                continue
            return values
    raise Rejected("its conditions can all hold together")
