"""An argument about any compact invariant set K in the region, such as an attractor or an equilibrium.

Each step adds facts that hold on K. An argument ends when K is shown to be one given point, or empty. Since all runs
end in an attractor, "every such K is the point" makes the point globally asymptotically stable.

One principle serves for LaSalle's: if V never rises on K, the argument may go on as if V' = 0. For what follows then
holds on the limit sets of each run in K, so these are the point; V is the same at both ends of the run, and so is
constant along it; and what follows holds on K after all.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from derive.checker.facts import Facts
from derive.checker.formulas import Json, Table, parts, put, read, require, slope, symbols, write
from derive.checker.matrices import blocks, is_cooperative, is_stable, part
from derive.checker.polynomials import ANY, NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Signs
from derive.checker.system import System
from derive.checker.threshold import Threshold

_RATIO = sp.Symbol("(ratio)")  # no certificate can spell this name


@dataclass(frozen=True)
class LimitSet:
    """`solved` gives some states in terms of the others. `point` is the equilibrium that K is compared with."""

    threshold: Threshold
    facts: Facts
    point: Table
    solved: Table = field(default_factory=dict)
    is_empty: bool = False

    @property
    def system(self) -> System:
        return self.threshold.system

    def at(self, formula: sp.Expr | str) -> sp.Expr:
        return put(read(formula), self.solved)

    def rate(self, formula: sp.Expr | str) -> sp.Expr:
        self.system.require_smooth(self.facts, [read(formula)], self.solved)
        return self.at(self.system.rate(read(formula)))

    def given(self, formulas: Iterable[sp.Expr], signs: Signs) -> LimitSet:
        return replace(self, facts=self.facts.given(map(self.at, formulas), signs))

    def where(self, x: sp.Symbol, value: sp.Expr) -> LimitSet:
        """With a state equal to a formula in the others; so their rates are equal too."""
        require(x in self.system.rates and x not in {*self.solved, *symbols(value)}, "a state is solved once")
        solved = {y: put(old, {x: value}) for y, old in self.solved.items()} | {x: value}
        found = replace(self, facts=self.facts.where({x: value}), solved=solved)
        return found.given([self.rate(x - value)], ZERO)

    def without_any(self, states: Iterable[sp.Symbol]) -> LimitSet:
        found = self
        for x in states:
            found = found.given([x], ZERO) if x in found.solved else found.where(x, sp.S.Zero)
        return found

    def on(self, face: sp.Expr) -> LimitSet:
        return self.without_any([face]) if face.is_Symbol else self.given([face, self.rate(face)], ZERO)

    def after(self, steps: Iterable[Json]) -> LimitSet:
        found = self
        for step in steps:
            found = _RULES[step["rule"]](found, step)
        return found

    def is_point(self) -> bool:
        return all(self.facts.show(self.at(x) - value, ZERO) for x, value in self.point.items())


def _equal(limit: LimitSet, step: Json) -> LimitSet:
    x, value = read(step["state"]), limit.at(step["value"])
    require(limit.facts.show(x - value, ZERO), f"{x} = {write(value)}")
    return limit.where(x, value)


def _absurd(limit: LimitSet, step: Json) -> LimitSet:
    """One fact contradicts the others."""
    fact = read(step["fact"])
    signs = limit.facts.known.get(fact, ANY)
    opposite = ANY - signs
    require(not signs or limit.facts.without([fact]).show(fact, opposite), "the facts contradict each other")
    return replace(limit, is_empty=True)


def _positive(limit: LimitSet, step: Json) -> LimitSet:
    """A run that is on a face has always been there, so its limit in the past is on the face too."""
    face = read(step["face"])
    require(face in limit.system.faces, f"{write(face)} bounds the region")
    require(limit.on(face).after(step["otherwise"]).is_empty, f"{write(face)} is positive")
    return limit.given([face], POSITIVE)


def _bound(limit: LimitSet, step: Json) -> LimitSet:
    """Where the largest (or least) ratio of a form to its level is reached on K, the first such form has rate 0."""
    forms, levels = ([read(x) for x in step[key]] for key in ("forms", "levels"))
    side, facts = {"<=": 1, ">=": -1}[step["side"]], limit.facts
    require(
        limit.system.is_constant(*levels) and all(facts.show(x, POSITIVE) for x in levels),
        "levels are positive",
    )
    if side < 0:
        require(all(facts.show(limit.at(x), NONNEGATIVE) for x in forms), "the forms are not negative")
    strict = side > 0 or all(facts.show(limit.at(x), POSITIVE) for x in forms)
    facts = facts.given([_RATIO], POSITIVE if strict else NONNEGATIVE).given([side * (_RATIO - 1)], POSITIVE)
    gaps = [side * (_RATIO * level - limit.at(form)) for form, level in zip(forms, levels, strict=True)]
    for k, form in enumerate(forms):
        there, rate = facts.given(gaps[:k], POSITIVE).given(gaps[k + 1 :], NONNEGATIVE), limit.rate(form)
        if (x := limit.at(form)) in limit.system.rates:
            there, rate = there.where({x: _RATIO * levels[k]}), put(rate, {x: _RATIO * levels[k]})
        else:
            there = there.given([gaps[k]], ZERO)
        require(
            there.show(side * rate, NEGATIVE), f"{write(form)} {step['side']} {write(levels[k])} in the end"
        )
    return limit.given((put(gap, {_RATIO: sp.S.One}) for gap in gaps), NONNEGATIVE)


def _monotone(limit: LimitSet, step: Json) -> LimitSet:
    """A closed block that is cooperative and sublinear is at its positive equilibrium (Lajmanovich and Yorke 1976).

    If the least ratio m of a state to its equilibrium were below 1, that state's rate would be at least f(m x*), which
    is above m f(x*) = 0; and likewise for the largest. The `faces` bound a convex set that holds K, x* and 0.
    """
    system, block, faces = (
        limit.system,
        [read(x) for x in step["block"]],
        [limit.at(x) for x in step["faces"]],
    )
    rates, point = {x: limit.rate(x) for x in block}, {x: limit.point[x] for x in block}
    closed = (
        symbols(sp.Tuple(*rates.values(), *faces)) & system.rates.keys() <= set(block) - limit.solved.keys()
    )
    require(closed and all(map(system.is_affine, faces)), "the block is closed")
    facts = system.facts.given([*block, _RATIO, 1 - _RATIO], POSITIVE).given(faces, NONNEGATIVE)
    system.require_smooth(facts, rates.values(), {})
    for k, (x, rate) in enumerate(rates.items()):
        require(
            all(facts.show(slope(rate, y), NONNEGATIVE) for y in block if y != x), "the block is cooperative"
        )
        gain = put(rate, {y: _RATIO * y for y in block}) - _RATIO * rate
        is_fed = any(facts.show(slope(rate, y), POSITIVE) for y in block[:k])
        require(facts.show(gain, NONNEGATIVE if is_fed else POSITIVE), "the block is strictly sublinear")
    inside = [put(face, values) for face in faces for values in ({}, point, dict.fromkeys(block, sp.S.Zero))]
    require(all(limit.facts.show(x, NONNEGATIVE) for x in inside), "the faces hold K, the point and 0")
    require(all(limit.facts.show(x, POSITIVE) for x in [*block, *point.values()]), "the block is positive")
    require(all(limit.facts.show(put(rate, point), ZERO) for rate in rates.values()), "the point is at rest")
    return limit.given((x - value for x, value in point.items()), ZERO)


def _linear(limit: LimitSet, step: Json) -> LimitSet:
    """If y' = A y with A stable, the only solution that is bounded in the past is 0."""
    forms, rows = [read(x) for x in step["forms"]], [[read(x) for x in row] for row in step["matrix"]]
    for form, row in zip(forms, rows, strict=True):
        linear = sp.Add(*(entry * limit.at(y) for entry, y in zip(row, forms, strict=True)))
        follows = limit.system.is_constant(*row) and limit.facts.show(limit.rate(form) - linear, ZERO)
        require(follows, f"{write(form)} follows a linear equation")
    matrix = {i: {j: entry for j, entry in enumerate(row) if entry != 0} for i, row in enumerate(rows)}
    require(is_stable(limit.facts, matrix), "the linear equations are stable")
    return limit.given(forms, ZERO)


def _require_balanced(limit: LimitSet, weights: Sequence[sp.Expr], ratios: Sequence[sp.Expr]) -> None:
    """The sum of a log u is 0 at the point, and constant. So that of a (u - 1) is that of a (u - 1 - log u)."""
    system, hypothesis = limit.system, "the weighted geometric mean of the ratios is 1"
    rational = all(
        x.is_Add or x.is_Mul or x.as_base_exp()[1].is_Integer and not x.is_Function for x in parts(*ratios)
    )
    require(rational and system.is_constant(*weights), hypothesis)
    require(all(limit.facts.show(u, POSITIVE) for u in ratios), "the ratios are positive")
    require(all(system.facts.show(put(u, limit.point) - 1, ZERO) for u in ratios), hypothesis)
    anywhere = system.facts.given(system.rates, POSITIVE)
    for x in system.rates:
        change = sp.Add(*(a * slope(u, x) / u for a, u in zip(weights, ratios, strict=True)))
        ring = anywhere.ring(change)
        require(anywhere.of_polynomial(ring, ring.fraction(change)[0], ZERO) <= ZERO, hypothesis)


def function_of(step: Json) -> sp.Expr:
    return sp.Add(*(read(weight) * read(term) for weight, term in step["function"]))


def _lyapunov(limit: LimitSet, step: Json) -> LimitSet:
    """-V' is a sum of means of ratios (the AM-GM inequality), of squares, and of a rest that is not negative."""
    rest, terms = -limit.rate(function_of(step)), []
    for mean in step.get("means", ()):
        weights, ratios = ([limit.at(pair[k]) for pair in mean] for k in (0, 1))
        _require_balanced(limit, weights, ratios)
        terms += [(a, u - 1, 1) for a, u in zip(weights, ratios, strict=True)]
    terms += [(limit.at(a), limit.at(base), 2) for a, base in step.get("squares", ())]
    limit.system.require_smooth(limit.facts, [base for _, base, _ in terms], {})
    require(all(limit.facts.show(a, NONNEGATIVE) for a, _, _ in terms), "no weight is negative")
    rest -= sp.Add(*(a * base**power for a, base, power in terms))
    exact = bool(terms) and limit.facts.show(rest, ZERO)
    require(exact or limit.facts.show(rest, NONNEGATIVE), "the Lyapunov function never rises")
    if "otherwise" in step:  # V is constant along each run, so each of its levels is such a set
        above = limit.given([rest], ZERO).given([function_of(step)], POSITIVE)
        require(above.after(step["otherwise"]).is_empty, "the Lyapunov function falls to 0")
        limit = limit.given([-function_of(step)], NONNEGATIVE)
    vanishing = [base for a, base, _ in terms if limit.facts.show(a, POSITIVE)]
    return limit.given(vanishing if exact else [*vanishing, rest], ZERO)


def remainders(threshold: Threshold) -> Table:
    """f in x' = (F - V) x - f."""
    rates, linear = threshold.system.rates, threshold.linear
    return {x: sp.Add(*(entry * y for y, entry in row.items())) - rates[x] for x, row in linear.items()}


def at_threshold(limit: LimitSet, block: list[sp.Symbol]) -> LimitSet:
    """If a block with a leading eigenvalue of 0 does not die out, it rests at a positive eigenvector, and f = 0."""
    short = remainders(limit.threshold)
    return limit.given(block, POSITIVE).given([y for x in block for y in (short[x], limit.rate(x))], ZERO)


def _dies_out(limit: LimitSet, step: Json) -> LimitSet:
    """With f >= 0 and w the Perron vector of a block of F - V, w x is a Lyapunov function, block after block."""
    threshold, system, linear = limit.threshold, limit.system, limit.threshold.linear
    require(set(threshold.infected) <= set(system.faces), "the infected states are not negative")
    below = all(limit.facts.show(limit.at(f), NONNEGATIVE) for f in remainders(threshold).values())
    system.need(below, "in the end the infected grow no faster than they do at the DFE")
    threshold.require("<=" if "at_threshold" in step else "<")
    for k, block in enumerate(blocks(linear)):
        if "at_threshold" in step and not is_stable(system.facts, part(linear, block)):
            require(is_cooperative(system.facts, part(linear, block), POSITIVE), "each block is irreducible")
            require(
                at_threshold(limit, block).after(step["at_threshold"][k]).is_empty, "nothing lasts at R0 = 1"
            )
        limit = limit.without_any(block)
    return limit


def _dulac(limit: LimitSet, step: Json) -> LimitSet:
    """In a convex part of a plane with no cycle or loop, Poincare and Bendixson leave only equilibria."""
    system, factor, plane = limit.system, limit.at(step["factor"]), [read(x) for x in step["plane"]]
    flows = [factor * limit.rate(x) for x in plane]
    closed = symbols(sp.Tuple(*flows)) & system.rates.keys() <= set(plane)
    require(
        closed and len(set(plane) & system.rates.keys() - limit.solved.keys()) == len(plane) == 2,
        "K is planar",
    )
    convex = limit.facts.without(x for x in limit.facts.known if not system.is_affine(x))
    system.require_smooth(convex, [factor, *(limit.rate(x) for x in plane)], {})
    divergence = sp.Add(*(slope(flow, x) for flow, x in zip(flows, plane, strict=True)))
    system.need(convex.show(divergence, NEGATIVE), "Dulac's criterion holds")
    return limit.given(map(limit.rate, plane), ZERO)


_RULES = {
    "equal": _equal,
    "absurd": _absurd,
    "positive": _positive,
    "bound": _bound,
    "monotone": _monotone,
    "linear": _linear,
    "lyapunov": _lyapunov,
    "dies out": _dies_out,
    "dulac": _dulac,
}
