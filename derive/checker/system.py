"""The model as a certificate sets it up, and the hypotheses that theorems share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import sympy as sp

from derive.checker.facts import Adviser, Facts
from derive.checker.formulas import (
    ANALYTIC,
    KINKED,
    Json,
    Table,
    parts,
    put,
    read,
    require,
    slope,
    symbols,
    table,
    write,
)
from derive.checker.matrices import Matrix
from derive.checker.polynomials import ANY, NEGATIVE, NONNEGATIVE, NONPOSITIVE, NONZERO, POSITIVE, ZERO

if TYPE_CHECKING:
    from derive.checker.threshold import Threshold


def _domains(model: Json, skipped: Iterable[sp.Symbol], adviser: Adviser) -> Facts:
    """Each parameter is strictly inside its domain."""
    facts, skipped = Facts({read(model["time"]): NONNEGATIVE}, adviser), set(skipped)
    for name, ends in sorted(model["domains"].items()):
        x, (low, high) = sp.Symbol(name), map(read, ends)
        if x not in skipped:
            facts.known[x] = POSITIVE if low >= 0 else ANY
            facts.known |= {gap: POSITIVE for gap in (x - low, high - x) if gap != x and not gap.has(sp.oo)}
    return facts


class System:
    """`facts` are about constants. `hypotheses` lists what has been shown, in words."""

    def __init__(self, model: Json, certificate: Json, adviser: Adviser) -> None:
        self.model, self.certificate = model, certificate
        self.threshold: Threshold | None = None
        self.cases: list[Facts] = []
        self.hypotheses: dict[str, None] = {}
        self.time = read(model["time"])
        raw = {sp.Symbol(x): read(model["equations"][x]) for x in model["states"]}
        self.fixed = self.table("fixed")
        require(self.fixed.keys().isdisjoint([*raw, self.time]), "only parameters are fixed")
        self.rates = {x: put(rate, self.fixed) for x, rate in raw.items()}
        self.signed = [x for x in raw if read(model["domains"].get(x.name, ["0"])[0]) >= 0]
        self.facts = _domains(model, [*raw, *self.fixed], adviser)
        self.facts.known |= dict.fromkeys(raw, ANY)
        self.facts = self.facts.given(self.formulas("provided"), POSITIVE)
        self.facts = self.facts.given(self.formulas("assumed"), NONNEGATIVE)
        shares = {
            1 - x: x for x in self.facts.known if x.is_Symbol and self.facts.known.get(1 - x) == POSITIVE
        }
        bare = symbols(put(sp.Tuple(*self.rates.values()), dict.fromkeys(shares, self.time)))
        inflows = (x for rate in self.rates.values() for x in sp.Add.make_args(rate) if self.is_constant(x))
        bare |= symbols(sp.Tuple(*inflows))  # a share of the births leaves the rest in the DFE, as u itself
        self.facts.flipped = frozenset(x for x in shares.values() if x not in bare and x not in raw)
        self.faces = [*self.signed, *self.formulas("faces")]
        self._reduce()

    def table(self, key: str) -> Table:
        return table(self.certificate.get(key, {}))

    def formulas(self, key: str) -> list[sp.Expr]:
        return [read(text) for text in self.certificate.get(key, ())]

    def need(self, condition: object, hypothesis: str) -> None:
        require(condition, hypothesis)
        self.hypotheses[hypothesis] = None

    def require_example(self, values: Table) -> None:
        """That the conditions do not contradict each other: these numbers meet them, in one of the `cases`."""
        is_met = any(facts.are_met_by(values) for facts in self.cases or [self.facts])
        self.need(
            is_met and (not self.threshold or self.threshold.is_met_by(values)),
            "an example meets all the conditions",
        )

    def _reduce(self) -> None:
        """Drops the states on which nothing depends, and those that a conservation law gives."""
        left_out, given = self.formulas("left_out"), self.table("eliminated")
        self.rates = {x: rate for x, rate in self.rates.items() if x not in left_out}
        self.faces = [put(face, given) for face in self.faces if face not in left_out]
        for x, value in given.items():
            is_law = self.facts.show(put(self.rate(x - value), given), ZERO)
            self.need(x in self.rates and is_law, f"{x} = {write(value)} is kept by every run")
        self.rates = {x: put(rate, given) for x, rate in self.rates.items() if x not in given}
        used = symbols(sp.Tuple(*self.rates.values(), *self.faces, *given.values()))
        require(used.isdisjoint([*left_out, *given]), "nothing depends on the states that are left out")

    def is_constant(self, *formulas: sp.Expr) -> bool:
        return all(self.rates.keys().isdisjoint(symbols(x)) for x in formulas)

    def is_affine(self, formula: sp.Expr) -> bool:
        plain = all(x.is_Add or x.is_Mul or x.is_Symbol or self.is_constant(x) for x in parts(formula))
        return plain and self.is_constant(*(slope(formula, x) for x in self.rates))

    def rate(self, formula: sp.Expr) -> sp.Expr:
        """Along a run."""
        return sp.Add(*(slope(formula, x) * f for x, f in self.rates.items() if x in symbols(formula)))

    def require_autonomous(self) -> None:
        held = symbols(sp.Tuple(*self.rates.values(), *self.faces, *self.table("eliminated").values()))
        self.need(self.time not in held, "the rates do not depend on time")
        premises = [*self.formulas("provided"), *self.formulas("assumed")]
        is_fixed = self.is_constant(*premises) and all(self.time not in symbols(x) for x in premises)
        require(is_fixed, "the provisos are about constants")

    def require_fresh(self, names: Iterable[sp.Expr]) -> None:
        names = list(names)
        held = symbols(sp.Tuple(*self.rates, *self.rates.values(), *self.faces, *self.table("dfe").values()))
        is_new = all(x.is_Symbol and x not in held and x.name not in self.model["domains"] for x in names)
        require(is_new and len(set(names)) == len(names), "each unknown has a new name")

    def require_smooth(
        self, facts: Facts, formulas: Iterable[sp.Expr], at: Table, kinks: bool = False
    ) -> None:
        """Analytic where the facts hold, once `at` is put in; with `kinks`, Lipschitz is enough."""
        for node in parts(*formulas):
            hypothesis = "the formulas are smooth"
            if node.is_Pow and node.exp.is_Integer:
                require(
                    node.exp > 0 or facts.show(put(node.base, at), NONZERO), f"{write(node.base)} is not 0"
                )
            elif (node.is_Pow or isinstance(node, sp.log)) and not self.is_constant(node):
                require(facts.show(put(node.args[0], at), POSITIVE), f"{write(node.args[0])} is positive")
            elif node.args and not (node.is_Add or node.is_Mul or self.is_constant(node)):
                require(isinstance(node, ANALYTIC + KINKED * kinks), hypothesis)

    def near(self, facts: Facts, point: Table) -> Table:
        """The rates beside a point, at which each switch must be strictly on one side."""
        chosen: dict[sp.Basic, sp.Basic] = {}
        for node in (x for x in parts(*self.rates.values()) if not self.is_constant(x)):
            if isinstance(node, sp.Min | sp.Max):
                side = NEGATIVE if isinstance(node, sp.Min) else POSITIVE
                for x in node.args:
                    if all(x == y or facts.show(put(x - y, point), side) for y in node.args):
                        chosen[node] = x
            elif node.is_Relational:
                gap = facts.sign(put(node.lhs - node.rhs, point), NONZERO)
                if gap in (POSITIVE, NEGATIVE):
                    chosen[node] = node.func(min(gap), 0)
        rates = {x: put(rate, chosen) for x, rate in self.rates.items()}
        self.require_smooth(facts, rates.values(), point)
        return rates

    def jacobian(self, rates: Table, point: Table) -> Matrix:
        rows = {x: {y: put(slope(f, y), point) for y in rates if y in symbols(f)} for x, f in rates.items()}
        return {
            x: {y: entry for y, entry in row.items() if not self._is_zero(entry)} for x, row in rows.items()
        }

    def _is_zero(self, expr: sp.Expr) -> bool:
        return expr == 0 or bool(self.facts.ring(expr).fraction(expr)[0].is_zero())

    def inside(self, faces: Iterable[sp.Expr]) -> Facts:
        """No face is negative, each level is 0, and the rates are defined."""
        facts = self.facts.given(faces, NONNEGATIVE).given(self.formulas("levels"), ZERO)
        divisors = [x.base for x in parts(*self.rates.values()) if x.is_Pow and x.exp.is_negative]
        return facts.given((x for x in divisors if facts.sign(x, NONNEGATIVE) == NONNEGATIVE), POSITIVE)

    def require_invariant(self, faces: list[sp.Expr], facts: Facts) -> None:
        """Nagumo's condition: on each face of a polyhedron, no run points outward."""
        levels, moving = self.formulas("levels"), [x for x in self.rates if x != self.time]
        for face in [*faces, *levels]:
            slopes = [slope(face, x) for x in moving]
            require(all(symbols(x).isdisjoint(moving) for x in slopes), "the region is a polyhedron")
            (x, *others), rate = [x for x in moving if x in symbols(face)] or [self.time] * 2, self.rate(face)
            if not others and slope(face, x).is_Rational:
                value = {x: -put(face, {x: sp.S.Zero}) / slope(face, x)}
                there, rate = facts.where(value), put(rate, value)
            else:
                there = facts.without([face]).given([face], ZERO)
            inward = there.show(rate, ZERO if face in levels else NONNEGATIVE)
            require(inward, f"no run leaves through {write(face)} = 0")
        self.need(True, "the region is invariant")

    @cached_property
    def region(self) -> Facts:
        """A convex invariant region on which the rates are Lipschitz.

        A total that divides may be 0 on its boundary, if runs are driven away from there.
        """
        self.require_autonomous()
        require(not self.formulas("levels"), "the region has an interior")
        facts = self.facts.given(self.faces, NONNEGATIVE)
        for members in ([read(x) for x in floor] for floor in self.certificate.get("floors", ())):
            total, empty = sp.Add(*members), dict.fromkeys(members, sp.S.Zero)
            ring = facts.ring(self.rate(total))
            top, bottom = map(ring.expression, ring.fraction(self.rate(total)))
            self.require_smooth(facts, [top / bottom], {}, kinks=True)
            rises = set(members) <= set(self.faces) and facts.where(empty).show(
                put(top / bottom, empty), POSITIVE
            )
            self.need(rises, f"{write(total)} is driven away from 0")
            facts = facts.given([total], POSITIVE)
        self.require_smooth(facts, self.rates.values(), {}, kinks=True)
        self.need(True, "the rates are Lipschitz in the region")
        self.require_invariant(self.faces, facts)
        return facts

    def require_bounded(self) -> None:
        """Total by total: each is capped by the region, or falls once its new members are large."""
        facts, bounded = self.region, set[sp.Symbol]()
        for entry in self.certificate["bounded"]:
            total = read(entry["total"])
            new = [x for x in self.rates if x in symbols(total) and x not in bounded]
            grows = self.is_affine(total) and all(facts.show(slope(total, x), POSITIVE) for x in new)
            require(grows and set(new) <= set(self.faces), f"{write(total)} grows with each of its members")
            bounded.update(new)
            if "cap" in entry:
                cap = read(entry["cap"])
                require(self.is_constant(cap) and facts.show(cap - total, NONNEGATIVE), "a cap holds")
            else:
                self.require_falling(total, new, read(entry["rate_at_most"]), bounded)
        self.need(bounded == self.rates.keys(), "all runs end in one bounded set")

    def require_falling(
        self, total: sp.Expr, new: list[sp.Symbol], most: sp.Expr, bounded: set[sp.Symbol]
    ) -> None:
        """Its rate is at `most` a polynomial in the new members, whose terms of highest degree are negative."""
        facts, hypothesis = self.region, f"{write(total)} falls when it is large"
        require(symbols(most) & self.rates.keys() <= bounded and most.is_polynomial(*new), hypothesis)
        self.require_smooth(facts, [most], {}, kinks=True)
        terms: Mapping[tuple[int, ...], sp.Expr] = sp.Poly(most, *new).as_dict()
        degree = max(map(sum, terms), default=0)
        require(degree and facts.show(self.rate(total) - most, NONPOSITIVE), hypothesis)
        leading = {powers: c for powers, c in terms.items() if sum(powers) == degree}
        own = [leading.get(tuple(degree * (x == y) for y in new), sp.S.Zero) for x in new]
        require(all(facts.show(c, NONPOSITIVE) for c in leading.values()), hypothesis)
        require(all(facts.show(c, NEGATIVE) for c in own), hypothesis)
