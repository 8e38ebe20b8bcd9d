"""What is known of a point, and the signs that follow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce

import sympy as sp

from derive.checker.formulas import put, require
from derive.checker.polynomials import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    ZERO,
    Chart,
    Pivoted,
    Poly,
    Ring,
    Signs,
    factors,
    product,
    ring_of,
    times,
    variables,
)

Pivot = tuple[
    int, list[str]
]  # a row and the variables that it is solved for; with none, the row divides the target
# The only door to a prover. Given a chart, a target and the signs wanted, it suggests pivots, and is not trusted.
Adviser = Callable[[Chart, Poly, Signs], list[Pivot] | None]


def _plus(a: Signs, b: Signs) -> Signs:
    return ANY if -1 in times(a, b) else frozenset(max(-1, min(1, x + y)) for x in a for y in b)


class Facts:
    """Formulas with the signs that they may have. A symbol that is not among them is positive."""

    def __init__(
        self, known: Mapping[sp.Expr, Signs], adviser: Adviser, flipped: Iterable[sp.Symbol] = ()
    ) -> None:
        self.known, self.adviser, self.flipped = dict(known), adviser, frozenset(flipped)
        self._forms: dict[sp.Expr, Signs] = {}
        self._charts: dict[Ring, tuple[Chart, list[tuple[Poly, Signs]]]] = {}

    def given(self, formulas: Iterable[sp.Expr], signs: Signs) -> Facts:
        known = dict(self.known)
        for formula in formulas:
            if not (formula.is_Rational and self._by_form(formula) <= signs):
                known[formula] = known.get(formula, ANY) & signs
        return Facts(known, self.adviser, self.flipped)

    def where(self, values: Mapping[sp.Symbol, sp.Expr]) -> Facts:
        """At the points at which these symbols have these values."""
        found = Facts({}, self.adviser, self.flipped)
        for formula, signs in self.known.items():
            if (moved := put(formula, values)).is_Symbol:
                signs &= self.known.get(moved, POSITIVE)
            if not (moved.is_Rational and self._by_form(moved) <= signs):
                found.known[moved] = found.known.get(moved, ANY) & signs
        return found

    def without(self, formulas: Iterable[sp.Expr]) -> Facts:
        dropped = set(formulas)
        kept = {x: ANY if x in dropped else signs for x, signs in self.known.items()}
        return Facts(
            {x: signs for x, signs in kept.items() if x.is_Symbol or x not in dropped},
            self.adviser,
            self.flipped,
        )

    def show(self, expr: sp.Expr, wanted: Signs) -> bool:
        return self.sign(expr, wanted) <= wanted

    def sign(self, expr: sp.Expr, wanted: Signs) -> Signs:
        """The signs that it may have. The work stops once they are among those `wanted`."""
        if (found := self._by_form(expr)) <= wanted or expr.is_Rational:
            return found
        ring = self.ring(expr)
        top, bottom = ring.fraction(expr)
        if top.is_zero():
            return ZERO
        below = self.of_polynomial(ring, bottom, NONZERO)
        return (
            found if 0 in below else found & times(self.of_polynomial(ring, top, times(wanted, below)), below)
        )

    def _by_form(self, expr: sp.Expr) -> Signs:
        if expr.is_Symbol:
            return self.known.get(expr, POSITIVE)
        if expr not in self._forms:
            self._forms[expr] = self._of_node(expr) & self.known.get(expr, ANY)
        return self._forms[expr]

    def _of_node(self, expr: sp.Expr) -> Signs:
        if expr.is_Rational or expr.is_NumberSymbol:
            return POSITIVE if expr.is_positive else ZERO if expr == 0 else NEGATIVE
        if isinstance(expr, sp.Piecewise):
            return frozenset().union(*(self._by_form(value) for value, _ in expr.args))
        inside = [self._by_form(x) for x in expr.args]
        if expr.is_Add or expr.is_Mul:
            return ANY if ANY in inside else reduce(_plus if expr.is_Add else times, inside)
        if expr.is_Pow and expr.exp.is_Integer:
            power = abs(int(expr.exp))
            return ANY if expr.exp < 0 and 0 in inside[0] else frozenset(x**power for x in inside[0])
        if expr.is_Pow:
            is_root = (
                expr.exp.is_Rational and expr.exp > 0
            )  # which is real only where its base is not negative
            return (
                inside[0] if inside[0] == POSITIVE else NONNEGATIVE if is_root or -1 not in inside[0] else ANY
            )
        if isinstance(expr, sp.Min | sp.Max):
            pick = min if isinstance(expr, sp.Min) else max
            return reduce(lambda a, b: frozenset(pick(x, y) for x in a for y in b), inside)
        if isinstance(expr, sp.tanh | sp.sinh | sp.atan | sp.sign):
            return inside[0]
        if isinstance(expr, sp.log):
            return self._by_form(expr.args[0] - 1)
        if isinstance(expr, sp.Abs | sp.Heaviside):
            return NONNEGATIVE
        return POSITIVE if isinstance(expr, sp.exp | sp.cosh) else ANY

    def _about(self, x: sp.Expr) -> list[tuple[sp.Expr, Signs]]:
        """What is true of a variable that is not a symbol."""
        if x.is_Pow and x.exp.is_Rational:
            return [(sp.Add(sp.Pow(x, x.exp.q, evaluate=False), -x.base, evaluate=False), ZERO)]
        if isinstance(x, sp.sin | sp.cos | sp.tanh | sp.Heaviside):
            return [(1 + x, NONNEGATIVE), (1 - x, NONNEGATIVE)]
        if isinstance(x, sp.Min | sp.Max):
            return [(y - x if isinstance(x, sp.Min) else x - y, NONNEGATIVE) for y in x.args]
        if isinstance(x, sp.Piecewise) and all(y.is_Rational for y, _ in x.args):
            values = [y for y, _ in x.args]
            return [(x - min(values), NONNEGATIVE), (max(values) - x, NONNEGATIVE)]
        if isinstance(x, sp.exp):  # it is above its tangent, and so is its reciprocal
            return [(x - 1 - x.args[0], NONNEGATIVE), (1 - x + x * x.args[0], NONNEGATIVE)]
        return []

    @cached_property
    def _relations(self) -> list[tuple[sp.Expr, Signs]]:
        rows = (x for x, signs in self.known.items() if not x.is_Symbol or signs == ZERO or x in self.flipped)
        shares = {1 - x for x in self.flipped}
        return [(x, self.known[x]) for x in rows if x not in shares]

    def ring(self, *formulas: sp.Expr) -> Ring:
        held = frozenset().union(*map(variables, [*formulas, *(x for x, _ in self._relations)]))
        about = [fact for x in held if not x.is_Symbol for fact in self._about(x)]
        while more := frozenset().union(*(variables(fact) for fact, _ in about)) - held:
            held |= more
            about += [fact for x in more if not x.is_Symbol for fact in self._about(x)]
        return ring_of(held, len(self._relations) + len(about), self.flipped & held)

    def chart(self, ring: Ring) -> tuple[Chart, list[tuple[Poly, Signs]]]:
        """The facts as rows; and the irreducible polynomials whose signs they give outright."""
        if ring not in self._charts:
            facts = [*self._relations, *(fact for x in ring.variables for fact in self._about(x))]
            signs = [*map(self._by_form, ring.variables), *(known for _, known in facts), ANY]
            plain, rows, outright = Chart(ring, signs, []), [], []
            for (fact, known), slack in zip(facts, ring.generators[len(ring.variables) :], strict=False):
                top, bottom = ring.fraction(fact)
                rows.append(plain.essential(top) if known == ZERO else top - slack * bottom)
                side, parts = factors(product(top, bottom))
                unknown = [(x, power) for x, power in parts if plain.evident(x) != POSITIVE]
                if len(unknown) == 1 and unknown[0][1] == 1:
                    outright.append((unknown[0][0], times(known, frozenset({side}))))
                outright += [(x, NONZERO) for x, _ in unknown if 0 not in known]
            self._charts[ring] = Chart(ring, signs, rows), outright
        return self._charts[ring]

    def of_polynomial(self, ring: Ring, poly: Poly, wanted: Signs) -> Signs:
        chart, outright = self.chart(ring)
        if (evident := chart.evident(poly)) <= wanted or poly.is_constant():
            return evident
        side, parts = factors(poly)
        found, hard = frozenset({side}), ring.one
        for k, (factor, power) in enumerate(parts, 1):
            signs = reduce(frozenset.__and__, (s for x, s in outright if x == factor), chart.evident(factor))
            weak = 0 in signs and 0 not in wanted
            if (
                wanted != ZERO
                and (k < len(parts) or power > 1)
                and (weak or (signs >= NONZERO and power % 2))
            ):
                signs &= self._advised(chart, factor, NONZERO)
            if k == len(parts) and power == 1 and hard.is_one() and not times(found, signs) <= wanted:
                aim = frozenset(x for x in ANY if x not in signs or times(found, frozenset({x})) <= wanted)
                signs &= self._advised(chart, factor, aim) if aim - (ANY - signs) else ANY
            elif power % 2 and (signs >= NONZERO or (wanted == ZERO and 0 in signs and signs != ZERO)):
                hard, signs = product(hard, factor), POSITIVE
            found = times(found, frozenset(x**power for x in signs))
        if not hard.is_one():
            aim = frozenset(x for x in ANY if times(found, frozenset({x})) <= wanted)
            found = times(found, self._advised(chart, hard, aim) if aim and aim != ANY else ANY)
        return found & evident

    def _advised(self, chart: Chart, poly: Poly, wanted: Signs) -> Signs:
        pivots = self.adviser(chart, poly, wanted) if chart.size else None
        for k, names in pivots or ():
            require(0 <= k < chart.size, "a pivot is on a fact")
            if names:
                chart = Pivoted(chart, k, [chart.ring.names.index(name) for name in names])
                poly = chart.moved(poly)
            else:
                poly = poly % chart.row(k)
        return ANY if pivots is None else chart.sign(poly)

    def are_met_by(self, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
        facts = {**dict.fromkeys(values, POSITIVE), **self.known}
        numbers = ((put(x, values), signs) for x, signs in facts.items() if not x.is_Symbol or x in values)
        return all(number.is_number and sign_of_number(number) <= signs for number, signs in numbers)


def sign_of_number(number: sp.Expr) -> Signs:
    number = number if number.is_Rational else sp.expand(sp.radsimp(number))
    return (
        ZERO if number == 0 else POSITIVE if number.is_positive else NEGATIVE if number.is_negative else ANY
    )
