"""Where the states in a claimed formula stand: anywhere, at the DFE, or at an endemic point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from derive.algebra.calculus import Elasticities, jacobian_entries
from derive.algebra.evaluate import Evaluator, Undefined, mp
from derive.algebra.named_roots import Root
from derive.algebra.trees import Substitution, substitute
from derive.analysis.dynamics.endemic import Family
from derive.analysis.dynamics.endemic_points import Steady
from derive.analysis.threshold.sensitivity import followers_of
from derive.inner import inner
from derive.verification.context import Context

Points = Callable[[Evaluator], list[dict[sp.Symbol, Any]]]


@dataclass(frozen=True)
class Place:
    """The states are at `formulas` in the parameters, or at the `points` found for them, which are a `family`."""

    formulas: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    points: Points | None = None
    family: Family | None = None


def at_dfe(context: Context) -> list[Place]:
    return [Place(context.derived.dfe)]


def at_endemic(context: Context) -> list[Place]:
    analysis, reduced = context.analysis, inner(context.analysis).reduced
    families = analysis.endemic.families
    if families is not None:
        return [Place(x.closed[0] if len(x.coefficients) == 2 else {}, x.at, x) for x in families]

    def searched(here: Evaluator) -> list[dict[sp.Symbol, Any]]:
        found = []
        for x in Steady(reduced, here).search(count=60):
            live = {
                state: sp.Dummy(state.name) for state, value in zip(reduced.states, x, strict=True) if value
            }
            hide = Substitution(dict.fromkeys(reduced.states, 0) | live)
            roots = Root.all_of(
                list(map(str, live)),
                [hide(reduced.rates[y]) for y in live],
                [*live.values()],
                x[x != 0].tolist(),
            )
            point = dict.fromkeys(reduced.states, 0) | dict(zip(live, map(here, roots), strict=True))
            found.append(point | {y: here.moved(point)(value) for y, value in reduced.eliminated.items()})
        return found

    return [Place({}, searched)]


def with_indices(context: Context, place: Place, of: sp.Expr, names: Mapping[sp.Symbol, sp.Symbol]) -> Place:
    """The endemic place at which each parameter's symbol in `names` is the sensitivity index of `of`."""
    reduced = inner(context.analysis).reduced
    states, of = reduced.states, substitute(of, reduced.eliminated)
    follow = {p: Substitution(followers_of(reduced.system, p)) for p in names}
    if place.formulas:
        closed = substitute(of, place.formulas)
        indices = {x: Elasticities([p])(follow[p](closed)).get(p, sp.S.Zero) for p, x in names.items()}
        return replace(place, formulas={**place.formulas, **indices})
    rows: Sequence[sp.Expr] = [*reduced.rates.values(), of]
    by_state = jacobian_entries(rows, states)
    by_parameter = {p: jacobian_entries(map(follow[p], rows), [p]) for p in names}

    def indexed(there: Evaluator) -> dict[sp.Symbol, Any]:
        """By the implicit function theorem."""
        n, found = len(states), {}
        slopes = mp.matrix([[there(by_state.get((i, j), sp.S.Zero)) for j in range(n)] for i in range(n + 1)])
        try:
            weights = mp.lu_solve(slopes[:n, :].T, slopes[n, :].T)
            for p, x in names.items():
                push = [there(by_parameter[p].get((i, 0), sp.S.Zero)) for i in range(n + 1)]
                parts = [push[n], *(-w * f for w, f in zip(weights, push[:n], strict=True))]
                found[x] = mp.chop(there(p) * mp.fsum(parts) / there(of), 1e-35)
        except ZeroDivisionError:
            raise Undefined("the equilibrium is not isolated, or the quantity is 0") from None
        return found

    def points(here: Evaluator) -> list[dict[sp.Symbol, Any]]:
        return [x | indexed(here.moved(x)) for x in (place.points(here) if place.points else ())]

    return Place({}, points)
