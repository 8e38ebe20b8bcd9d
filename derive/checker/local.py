"""Theorems about equilibria and what happens beside them. Each function returns what is proved."""

from __future__ import annotations

from itertools import pairwise

import sympy as sp

from derive.checker.facts import Facts
from derive.checker.formulas import Json, Table, put, read, require, slope, symbols, table, write
from derive.checker.limit_sets import LimitSet
from derive.checker.matrices import Matrix, characteristic, hurwitz_minor, is_stable
from derive.checker.polynomials import NEGATIVE, NONNEGATIVE, NONPOSITIVE, NONZERO, POSITIVE, ZERO, Signs
from derive.checker.system import System
from derive.checker.threshold import Threshold


def condition_5(system: System) -> str:
    threshold = system.threshold = Threshold(system)
    threshold.require_resting_stable()
    require(threshold.transitions, "there are infected states")
    entries = [
        x
        for rows in (threshold.transitions, threshold.resting)
        for row in rows.values()
        for x in row.values()
    ]
    is_steady = system.time not in symbols(sp.Tuple(*entries, *threshold.dfe.values()))
    system.need(is_steady, "only the new infections depend on time")
    return "without new infections the DFE is stable"


def autonomous_threshold(system: System) -> Threshold:
    system.require_autonomous()
    system.threshold = Threshold(system)
    return system.threshold


def conditions_hold(system: System) -> str:
    """The example does the work. It carries a theorem with the same conditions over to a model's values."""
    if system.certificate.get("when"):
        autonomous_threshold(system)
    values = ", ".join(f"{x} = {write(value)}" for x, value in system.table("example").items())
    return f"the conditions hold at {values or 'the only values'}"


def dfe_stable(system: System) -> str:
    threshold = autonomous_threshold(system)
    threshold.require("<")
    threshold.require_resting_stable()
    return "the DFE is locally asymptotically stable"


def dfe_unstable(system: System) -> str:
    autonomous_threshold(system).require(">")
    return "the DFE is unstable"


def with_infection(threshold: Threshold) -> LimitSet:
    """Any compact invariant set on which someone is infected, such as an endemic equilibrium."""
    system = threshold.system
    facts = system.inside(system.faces).given([sp.Add(*threshold.infected)], POSITIVE)
    return LimitSet(threshold, facts, {})


def require_spread(threshold: Threshold) -> None:
    system, steps = threshold.system, threshold.system.certificate["spread"]
    system.require_smooth(with_infection(threshold).facts, system.rates.values(), {}, kinks=True)
    facts = with_infection(threshold).after(step for step in steps if step["rule"] == "positive").facts
    system.need(
        all(facts.show(x, POSITIVE) for x in [*system.rates, *system.faces]),
        "where infection lasts, no state is 0",
    )


def equilibrium(system: System, facts: Facts) -> tuple[Table, Facts]:
    """The certificate's point. Its coordinates are 0, or new symbols: so it is any equilibrium of that pattern."""
    point = system.table("point")
    require(point.keys() == system.rates.keys(), "the point has a value for each state")
    system.require_fresh(x for x in point.values() if x != 0)
    faces = [there for face in system.faces if symbols(there := put(face, point)) & set(point.values())]
    facts = facts.given((x for x in point.values() if x != 0), POSITIVE)
    facts = facts.given(faces, NONNEGATIVE if 0 in point.values() else POSITIVE)
    return point, facts.given((put(rate, point) for rate in system.rates.values()), ZERO)


def jacobian_at(system: System, facts: Facts, point: Table) -> Matrix:
    """A row's own entry may have that row's rate, which is 0, taken from it so that its sign shows."""
    rates = system.near(facts, point)
    found = {x: dict(row) for x, row in system.jacobian(rates, point).items()}
    for x in system.formulas("per_head"):
        require(point[x] != 0, "a state that divides is positive")
        found[x][x] = found[x].get(x, 0) - put(rates[x], point) / point[x]
    return found


def endemic_stable(system: System) -> str:
    threshold, formulas = autonomous_threshold(system), system.table("formulas")
    if "spread" in system.certificate:
        require_spread(threshold)
        require(
            not formulas and 0 not in system.table("point").values(), "the point is any endemic equilibrium"
        )
    facts = threshold.with_side(system.facts)
    if formulas:
        require(
            formulas.keys() == system.rates.keys() and system.is_constant(*formulas.values()), "it is a point"
        )
        require(
            all(facts.show(put(f, formulas), ZERO) for f in system.rates.values()), "it is an equilibrium"
        )
        point, subject = (
            formulas,
            f"the equilibrium {', '.join(f'{x} = {write(v)}' for x, v in formulas.items())}",
        )
    else:
        point, facts = equilibrium(system, facts)
        system.facts, present = facts, ", ".join(x.name for x in point if point[x] != 0)
        subject = f"every equilibrium at which just {present} are positive"
    system.need(is_stable(facts, jacobian_at(system, facts, point)), "the Routh-Hurwitz conditions hold")
    subject = "every endemic equilibrium" if "spread" in system.certificate else subject
    return f"{subject} is locally asymptotically stable"


def _most_sign_changes(signs: list[Signs]) -> int:
    """Descartes' bound on the positive roots, over all the signs that the coefficients may have."""
    most = {0: 0}  # by the last sign that was not 0
    for options in signs:
        pairs = [(x or last, n + (x * last < 0)) for last, n in most.items() for x in options]
        most = {end: max(n for last, n in pairs if last == end) for end, _ in pairs}
    return max(most.values(), default=0)


def count_endemic(threshold: Threshold, body: Json, every: bool) -> int:
    """The equilibria with given `states` at a positive root of a polynomial; if `every`, there are no others."""
    system, u, states = threshold.system, read(body["unknown"]), table(body["states"])
    coefficients, meaning = [read(x) for x in body["coefficients"]], read(body["meaning"])
    system.require_fresh([u])
    facts, polynomial = (
        threshold.with_side(system.facts),
        sp.Add(*(c * u**k for k, c in enumerate(coefficients[::-1]))),
    )
    free = u not in symbols(sp.Tuple(*coefficients, meaning, *facts.known))
    require(free and system.is_constant(*coefficients, *states.values()), "the polynomial has one unknown")
    require(states.keys() == system.rates.keys(), "each state has a formula")
    weak = NONNEGATIVE if threshold.side == NONPOSITIVE else NONZERO
    signs = [facts.sign(c, NONZERO) & facts.sign(c, weak) for c in coefficients]
    count = _most_sign_changes(signs)
    require(any(0 not in x for x in signs), "the polynomial is not 0")
    if count:
        between = [read(x) for x in body.get("between", ())]
        rising = all(facts.show(b - a, POSITIVE) for a, b in pairwise([0, *between]))
        passed = [signs[-1], *(facts.sign(put(polynomial, {u: x}), NONZERO) for x in between), signs[0]]
        crosses = all({a, b} == {POSITIVE, NEGATIVE} for a, b in pairwise(passed))
        require(
            rising and crosses and len(passed) == count + 1, "the polynomial changes sign that many times"
        )
        root = facts.given([u], POSITIVE).given([polynomial], ZERO)
        system.require_smooth(root, states.values(), {})
        system.require_smooth(root, system.rates.values(), states, kinks=True)
        rests = all(root.show(put(x, states), ZERO) for x in [meaning - u, *system.rates.values()])
        feasible = all(root.show(put(face, states), NONNEGATIVE) for face in system.faces)
        infected = root.show(sp.Add(*(states[x] for x in threshold.infected)), POSITIVE)
        system.need(rests and feasible and infected, "each positive root gives an endemic equilibrium")
    if every:
        require_spread(threshold)
        there = facts.given(system.faces, POSITIVE).given(system.rates.values(), ZERO)
        formulas = {x: put(value, {u: meaning}) for x, value in states.items()}
        system.require_smooth(there, [meaning, *formulas.values()], {}, kinks=True)
        gaps = [put(polynomial, {u: meaning}), *(x - value for x, value in formulas.items())]
        fits = there.show(meaning, POSITIVE) and all(there.show(gap, ZERO) for gap in gaps)
        system.need(fits, "each endemic equilibrium comes from a positive root")
    system.need(True, f"the polynomial has {count} positive root{'s' * (count != 1)}, by Descartes' rule")
    return count


def endemic_count(system: System) -> str:
    every = "spread" in system.certificate
    count = count_endemic(autonomous_threshold(system), system.certificate, every)
    require(count == system.certificate["count"], "the count is as stated")
    return f"the number of endemic equilibria{'' if every else ' of the given form'} is {count}"


def no_endemic(system: System) -> str:
    start = with_infection(autonomous_threshold(system))
    system.require_smooth(start.facts, system.rates.values(), {}, kinks=True)
    at_rest = start.given(system.rates.values(), ZERO)
    system.need(
        at_rest.after(system.certificate["steps"]).is_empty, "an endemic equilibrium is a contradiction"
    )
    return "there is no endemic equilibrium"


def leading_strain(threshold: Threshold, k: int) -> Facts:
    """One irreducible block is at its threshold, and the others are below theirs."""
    facts = threshold.system.facts
    for i, (*earlier, last) in enumerate(threshold.strains()):
        facts = facts.given((-x for x in earlier), POSITIVE).given([-last], ZERO if i == k else POSITIVE)
    return facts


def bifurcation(system: System) -> str:
    """Theorem 4.1 of Castillo-Chavez and Song (2004), for each block that can be the one to reach R0 = 1."""
    threshold, direction = autonomous_threshold(system), system.certificate["direction"]
    require(threshold.side == ZERO, "R0 = 1")
    threshold.require_resting_stable()
    states, matrix, cases = list(system.rates), threshold.jacobian, system.certificate["cases"]
    require(len(cases) == len(threshold.strains()), "each strain has its case")
    for k, case in enumerate(cases):
        facts = leading_strain(threshold, k)
        system.cases.append(facts)
        if "fact" in case:
            LimitSet(threshold, facts, {}).after([{**case, "rule": "absurd"}])
            continue
        w, v = table(case["w"]), table(case["v"])
        require(system.is_constant(*w.values(), *v.values()), "the null vectors are constant")
        system.require_smooth(facts, [*w.values(), *v.values()], {})
        right = [sp.Add(*(entry * w[y] for y, entry in matrix[x].items())) for x in states]
        left = [sp.Add(*(v[x] * matrix[x].get(y, 0) for x in v)) for y in states]
        require(all(facts.show(x, ZERO) for x in [*right, *left]), "w and v are null vectors")
        upward = all(facts.show(x, NONNEGATIVE) for x in [*v.values(), *(w[y] for y in threshold.infected)])
        require(upward and any(facts.show(v[x] * w[x], POSITIVE) for x in v), "w and v point into the region")
        along = sp.Add(*(v[x] * threshold.rates[x] for x in v))
        for _ in range(2):
            along = sp.Add(*(w[y] * slope(along, y) for y in states))
        side = {"forward": NEGATIVE, "backward": POSITIVE}[direction]
        require(facts.show(put(along, threshold.dfe), side), "the coefficient a has that sign")
    system.need(True, "0 is a simple eigenvalue, as any other strain is below its threshold")
    system.need(True, f"the coefficient a is {'negative' if direction == 'forward' else 'positive'}")
    return f"the bifurcation is {direction}"


def hopf(system: System) -> str:
    """Liu's (1994) criterion, along a path of parameters and equilibria as a new symbol goes from 0 to 1."""
    threshold, path, s = autonomous_threshold(system), system.table("path"), read(system.certificate["along"])
    system.require_fresh([s])
    point, facts = equilibrium(system, threshold.with_side(system.facts))
    require(point[threshold.infected[0]] != 0 and len(point) > 1, "the point is endemic")
    require(all(symbols(x) <= {s} for x in path.values()), "the path has one parameter")
    along = Facts({s: NONNEGATIVE, 1 - s: NONNEGATIVE}, facts.adviser)
    for formula, signs in {**dict.fromkeys(path, POSITIVE), **facts.known}.items():
        if not formula.is_Symbol or formula in path:
            require(
                symbols(formula) <= path.keys() and along.show(put(formula, path), signs),
                "the path is feasible",
            )
    matrix = {
        x: {y: put(v, path) for y, v in row.items()} for x, row in jacobian_at(system, facts, point).items()
    }
    ring, polynomial = characteristic(along, matrix)
    coefficients = ring.coefficients(polynomial, -1)[::-1]
    *lower, last = (hurwitz_minor(ring, coefficients, k) for k in range(1, len(point)))
    others = all(along.of_polynomial(ring, x, POSITIVE) <= POSITIVE for x in [*lower, coefficients[-1]])
    crossing = ring.expression(last)
    ends = put(crossing, {s: sp.S.Zero}) > 0 > put(crossing, {s: sp.S.One})
    system.need(
        others and ends and along.show(slope(crossing, s), NEGATIVE), "one Hurwitz minor alone changes sign"
    )
    system.facts = facts
    return "along the path, a pair of eigenvalues of an endemic equilibrium crosses the imaginary axis"
