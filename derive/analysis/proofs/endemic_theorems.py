"""How many endemic equilibria there are, and whether they attract. Each method settles its statement, or raises
`Rejected`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import sympy as sp

from derive.algebra.linear import blocks
from derive.algebra.trees import Substitution, symbols_in
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding
from derive.analysis.proofs.arguments import Argument
from derive.analysis.proofs.counting import for_two_roots, polynomial_parts
from derive.analysis.proofs.drafts import Draft, Obstacle, remembered
from derive.analysis.proofs.endemic_attraction import Attraction
from derive.analysis.proofs.grounds import Grounds
from derive.analysis.proofs.instability import Instability
from derive.analysis.proofs.long_run import LongRun
from derive.analysis.proofs.setting import fresh_names
from derive.analysis.proofs.shapes import terms_of
from derive.checker import Rejected
from derive.checker.formulas import Json
from derive.checker.limit_sets import function_of
from derive.checker.local import autonomous_threshold
from derive.checker.polynomials import POSITIVE
from derive.checker.threshold import Threshold
from derive.errors import DeriveError

if TYPE_CHECKING:
    from derive.analysis.dynamics.endemic import Endemic, Family

T = TypeVar("T")

_MOST_FOR_HURWITZ = 6
_BY_RULE = {
    "lyapunov": "by a Lyapunov function, the AM-GM inequality and LaSalle's principle",
    "dulac": "by Dulac's criterion and the theorem of Poincare and Bendixson",
    "monotone": "the system is cooperative and concave (Lajmanovich and Yorke 1976)",
    "bound": "it comes down to single equations, whose equilibria bound every limit from both sides",
}


def _first(ways: Sequence[Callable[[], T]], otherwise: str) -> T:
    failure: Rejected | None = None
    for way in ways:
        try:
            return way()
        except Rejected as missing:
            failure = failure or missing
    raise failure or Obstacle(otherwise)


class EndemicTheorems:
    def __init__(self, reduced: ReducedSystem, grounds: Grounds, long_run: LongRun) -> None:
        self._reduced, self._grounds, self._long_run = reduced, grounds, long_run
        self.prover = grounds.prover

    def _threshold(self, **parts: Json) -> Threshold:
        return autonomous_threshold(self.prover.checked(self._grounds.draft(**parts)))

    @property
    def _equilibria(self) -> Endemic:
        try:
            return self._reduced.analysis.endemic
        except DeriveError as error:
            if error.code != "E124":
                raise
            raise Obstacle("the endemic equilibria have no formula, and the model lacks values") from None

    def _in_families(self, way: Callable[[Family], T]) -> T:
        families = self._equilibria.families or ()
        return _first([partial(way, x) for x in families], "the endemic equilibria have no polynomial")

    def of_family(
        self, family: Family, count: int, statement: str, provided: Sequence[sp.Expr] = (), **more: object
    ) -> Finding:
        """That the family has this many equilibria; and, given a `spread`, that there are no others."""
        parts = polynomial_parts(self.prover, self._grounds.draft(), family)
        draft = self._grounds.draft(
            "endemic count", provided, **parts, **{**self._long_run.faces(), **more}, count=count
        )
        reason = (
            "by the signs of the coefficients (Descartes' rule)"
            + ", and no state is negative at a root" * bool(count)
        )
        shown = {f"c_{k}": c for k, c in reversed(list(enumerate(parts["coefficients"][::-1])))}
        return self._grounds.finding(statement, reason, draft, shown, provided)

    def counted(self, count: int, statement: str) -> Finding:
        return self._in_families(lambda x: self.of_family(x, count, statement, **self._long_run.spread()))

    def some_root(self, statement: str) -> Finding:
        return self._in_families(lambda x: self.of_family(x, 1, statement))

    def two(self, statement: str) -> Finding:
        """Under the conditions on a quadratic's coefficients, where the premises do not imply them."""

        def of(family: Family) -> Finding:
            between, needs = for_two_roots([self.prover.fix(c) for c in family.coefficients])
            threshold = self._threshold()
            facts = threshold.with_side(threshold.system.facts)
            provided = [x for x in needs if not facts.show(x, POSITIVE)]
            found = self.of_family(family, 2, statement, provided, between=between, **self._long_run.spread())
            return replace(found, restricted=bool(provided) and not self.prover.premises.at_values)

        return self._in_families(of)

    def _at_point(self, point: Mapping[sp.Symbol, sp.Expr]) -> Draft:
        """The Jacobian in the equilibrium's own coordinates: each state without a constant inflow is taken per head."""
        rates = self._threshold().system.rates
        present = [x for x in point if point[x] != 0]
        return {"point": point, "per_head": [x for x in present if sp.S.One not in terms_of(rates[x], rates)]}

    def unique_by_index(self, statement: str) -> Finding:
        parts = {
            **self._long_run.persistence(),
            **self._long_run.spread(),
            **self._at_point(self._long_run.point),
        }
        reason = (
            "the disease persists, so the equilibria's indices sum to 1; and det(-J) > 0 makes each index 1"
        )
        draft = self._grounds.draft("endemic unique", **parts)
        return self._grounds.finding(statement, reason, draft, {"R_0": self._reduced.analysis.r0})

    def _by_hurwitz(self, statement: str, **parts: object) -> Finding:
        coupled = max(map(len, blocks(len(self._reduced.states), self._reduced.jacobian)))
        if coupled > _MOST_FOR_HURWITZ:
            raise Obstacle(f"the Routh-Hurwitz quantities of {coupled} coupled equations are too long")
        draft = self._grounds.draft("endemic stable", **{**self._long_run.faces(), **parts})
        at = Substitution(draft.get("point") or draft["formulas"])
        shown = (
            {f"f_{x}": at(rate) for x, rate in self._reduced.rates.items()}
            if "point" in draft
            else {"R_0": self._reduced.analysis.r0}
        )
        reason = (
            "in the equilibrium's own coordinates, every Routh-Hurwitz quantity has positive coefficients"
        )
        if "formulas" in draft:
            reason = "every Routh-Hurwitz quantity is then a ratio of polynomials with positive coefficients"
        return self._grounds.finding(statement, reason, draft, shown)

    def stable(self, statement: str) -> Finding:
        return self._by_hurwitz(statement, **self._long_run.spread(), **self._at_point(self._long_run.point))

    def stable_at(self, formulas: Mapping[sp.Symbol, sp.Expr], statement: str) -> Finding:
        """Of one equilibrium in closed form, which may have states that are 0."""
        point = {x: name if formulas[x] != 0 else sp.S.Zero for x, name in self._long_run.point.items()}
        ways = [partial(self._by_hurwitz, statement, formulas={x: formulas[x] for x in point})]
        if all(formulas[x] != 0 for x in self._reduced.eliminated):
            ways.insert(0, partial(self._by_hurwitz, statement, **self._at_point(point)))
        return _first(ways, "")

    def stable_as_it_attracts(self, statement: str) -> Finding:
        return replace(self.attracts(statement), reason="it is globally asymptotically stable")

    def unique_as_it_attracts(self, statement: str) -> Finding:
        return replace(
            self.attracts(statement), reason="one exists, and it attracts every start with infection"
        )

    def _uniqueness(self) -> Draft:
        """What the checker needs beside Dulac's criterion: a polynomial, or nothing if indices will do."""

        def by_polynomial(family: Family) -> Draft:
            self.of_family(family, 1, "", **self._long_run.spread())
            return polynomial_parts(self.prover, self._grounds.draft(), family)

        try:
            return {"unique": self._in_families(by_polynomial)}
        except Rejected:
            return {**self._at_point(self._long_run.point), "unique": {}}

    def _attracting(self, argument: Argument, provided: Sequence[sp.Expr] = ()) -> Finding:
        long_run, rules = self._long_run, {step["rule"]: step for step in reversed(argument.steps)}
        parts = {
            **long_run.persistence(),
            **long_run.spread(),
            "point": long_run.point,
            "steps": argument.steps,
        }
        draft = self._grounds.draft(
            "endemic attracts", provided, **parts | (self._uniqueness() if "dulac" in rules else {})
        )
        rule = next((x for x in _BY_RULE if x in rules), "bound")
        shown = (
            {"V": function_of(rules[rule])}
            if rule == "lyapunov"
            else {"B": rules[rule]["factor"]}
            if rule == "dulac"
            else {}
        )
        return self._grounds.finding(
            "", _BY_RULE[rule], draft, shown or {"R_0": self._reduced.analysis.r0}, provided
        )

    @cached_property
    def _search(self) -> Attraction:
        return self._long_run.attraction()

    @remembered
    def _attraction(self) -> Finding:
        self._threshold().require(">")
        self._long_run.persistence()
        self._long_run.spread()
        for way in (self._search.by_monotonicity, self._search.by_lyapunov, self._search.by_dulac):
            if (argument := way()) is not None:
                return self._attracting(argument)
        raise Obstacle(
            "no sum of Volterra terms and squares is a Lyapunov function for all parameters, and the system is "
            "neither monotone nor planar"
        )

    def attracts(self, statement: str) -> Finding:
        return replace(self._attraction(), statement=statement)

    def attracts_on_condition(self, statement: str) -> Finding:
        """Under inequalities in the equilibrium, which are chosen to hold at the model's values."""
        points, point, _ = (
            self._equilibria.points or (),
            self._long_run.point,
            self._long_run.spread(),
        )
        if len(points) != 1 or self.prover.premises.positive or self.prover.premises.nonnegative:
            raise Rejected("the model's values have one endemic equilibrium")
        values = {x: float(v) for x, v in self._reduced.model.values.items()}
        values |= {name: points[0].state[x] for x, name in point.items()}
        provided = self._search.sufficient_conditions(values) if min(values.values()) > 0 else None
        if not provided or (argument := self._long_run.attraction(*provided).by_lyapunov()) is None:
            raise Rejected("there is a Lyapunov function at the model's values")
        found = self._attracting(argument, provided)
        reason = (
            f"{found.reason}; what it asks of the equilibrium is sufficient, and met at the model's values"
        )
        return replace(found, statement=statement, reason=reason, restricted=True)

    @cached_property
    def _instability(self) -> Instability:
        if self.prover.premises.at_values:
            raise Rejected("the parameters may vary")
        return Instability(self._threshold(**self._long_run.faces(), point=self._long_run.point))

    def _witness(self, values: Mapping[sp.Symbol, float]) -> dict[sp.Symbol, float]:
        """In the model's own names."""
        model, point = self._reduced.model, self._long_run.point
        found = {x: value for x, value in values.items() if x in model.details}
        found |= {x: values[name] for x, name in point.items()}
        here = self._reduced.system.space.nominal.moved(found)
        return found | {
            x: here.real(value) for x, value in {**self.prover.fixed, **self._reduced.eliminated}.items()
        }

    def unstable(self, statement: str) -> Finding:
        if (found := self._instability.unstable()) is None:
            raise Rejected("an endemic equilibrium is unstable")
        reason = f"an endemic equilibrium has an eigenvalue with real part {found[1].real:.4g}"
        return Finding(statement, "refuted", reason, witness=self._witness(found[0]))

    def hopf(self, statement: str) -> Finding:
        if (found := self._instability.crossing()) is None:
            raise Obstacle("no endemic equilibrium was found to lose its stability to a pair of eigenvalues")
        values, period = found
        reason = f"a pair of eigenvalues crosses the imaginary axis, with period {period:.4g}"
        (along,) = fresh_names(self.prover, [sp.Symbol("path")], "").values()
        for path in self._instability.paths(values, along):
            parts = {**self._long_run.faces(), "point": self._long_run.point, "path": path, "along": along}
            example = {x: value.subs(along, 0) for x, value in path.items()}
            moving = {
                x.name: value
                for x, value in path.items()
                if symbols_in(value) and x in self._reduced.model.details
            }
            try:
                proved = self._grounds.finding(
                    statement, reason, self._grounds.draft("Hopf", **parts, example=example), moving
                )
            except Rejected:
                continue
            return replace(proved, witness=self._witness(values))
        return Finding(statement, "numeric", reason, witness=self._witness(values))
