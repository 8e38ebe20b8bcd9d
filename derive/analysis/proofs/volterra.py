"""The search for a Lyapunov function at an endemic equilibrium.

V is a sum, with unknown weights, of Volterra terms x - x* - x* log(x/x*) and of squares of totals. -V' is to be a sum
of terms u - 1, whose ratios u have a weighted geometric mean of 1, and of squares. With everything over one
denominator that is a linear program, which is solved at sampled values (Korobeinikov and Wake 2002; Guo, Li and
Shuai 2008; Vargas-De-Leon 2009). The columns that its solution uses then give the weights as formulas.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp

from derive.algebra.trees import nodes
from derive.analysis.proofs.positive_points import Terms
from derive.analysis.proofs.shapes import terms_of
from derive.checker.formulas import Table, put, require, slope, symbols
from derive.checker.limit_sets import LimitSet
from derive.checker.polynomials import Poly, factors, product

_MOST_COLUMNS = 900
_MOST_TERMS = 12_000
_COSTS = {"volterra": 1e-3, "ratio": 1e-3, "quadratic": 1.0, "square": 1.0}


@dataclass(frozen=True)
class Column:
    """A term of V, by its `form`; or a term of -V': a ratio less 1, or `factor` times the square of a form's gap."""

    kind: str
    form: sp.Expr
    factor: sp.Expr = sp.S.One


class Program:
    """`rates` may be simpler than the model's, if they are equal on the limit set. A `plain` program has no squares."""

    def __init__(
        self, limit: LimitSet, rates: Table, solved: Table, totals: Sequence[sp.Expr], plain: bool
    ) -> None:
        self._point, self._rates, self._solved = limit.point, rates, solved
        self._faces = [x for x in limit.system.faces if symbols(put(x, solved)) & rates.keys()]
        self._faces = [x for x in self._faces if symbols(x) & limit.system.rates.keys() <= rates.keys()]
        self._infected = limit.threshold.infected
        self.columns = list(dict.fromkeys(self._columns(totals, plain)))
        require(len(self.columns) <= _MOST_COLUMNS, "the search for a Lyapunov function is small enough")
        formulas = [self._formula(column) for column in self.columns]
        self.ring = limit.facts.ring(*formulas, *rates, *self._point.values())
        self._moving = [k for k, x in enumerate(self.ring.variables) if symbols(x) & rates.keys()]
        fractions = [self.ring.fraction(x) for x in formulas]
        self._scales = [self._constant_part(bottom) for _, bottom in fractions]
        divisors = [bottom / scale for (_, bottom), scale in zip(fractions, self._scales, strict=True)]
        common = reduce(lambda a, b: product(a, b / a.gcd(b)), divisors)
        tops = [product(top, common / divisor) for (top, _), divisor in zip(fractions, divisors, strict=True)]
        require(sum(map(len, tops)) <= _MOST_TERMS, "the search for a Lyapunov function is small enough")
        self._entries = [self._by_shape(top) for top in tops]
        for column, entries, scale in zip(self.columns, self._entries, self._scales, strict=True):
            if column.kind == "ratio":
                entries |= {name: power * scale for name, power in self.exponents(column.form).items()}
        self._terms = [{row: Terms(x) for row, x in entries.items()} for entries in self._entries]

    def star(self, formula: sp.Expr) -> sp.Expr:
        return put(formula, self._point)

    def _rate(self, form: sp.Expr) -> sp.Expr:
        return sp.Add(*(slope(form, x) * rate for x, rate in self._rates.items()))

    def _columns(self, totals: Sequence[sp.Expr], plain: bool) -> Iterator[Column]:
        states = self._rates.keys()
        divisors = [
            x.base for x in nodes(*self._rates.values()) if x.is_Pow and x.exp.is_negative and x.base.is_Add
        ]
        divisors = [x for x in divisors if symbols(x) & states]
        forms = [*self._faces, *(x for x in totals if x in divisors and not plain)]
        yield from (Column("volterra", x) for x in forms)
        shapes = {x: list(terms_of(self._rate(x), states, self._faces)) for x in forms}
        ratios = [
            *divisors,
            *(u for x in forms for shape in [sp.S.One, x, *shapes[x]] for u in (shape, shape / x)),
        ]
        partly = [
            (h, put(h, {x: self._point[x]}))
            for h in divisors
            if h not in totals
            for x in states
            if x in symbols(h)
        ]
        partly = (
            [] if plain else partly
        )  # incidence that saturates in both of its states (Huang, Ma and Takeuchi 2009)
        ratios += [
            u for h, g in partly for u in (h / g, *(y / x for y in (g, h) for x in states if x in symbols(y)))
        ]
        yield from (Column("ratio", u) for u in ratios if symbols(put(u, self._solved)) & states)
        for x in () if plain else [*forms, *totals]:
            scales = [sp.S.One, *(1 / y for y in divisors)]
            scales += [shape / x**k for shape in [x, *shapes[x]] for k in (1, 2)] if x in shapes else []
            scales += [
                y / (h * g)
                for h, g in partly
                for y in (1, *states)
                if x in symbols(h) and symbols(y * g) <= symbols(g)
            ]
            yield Column("quadratic", x)
            yield from (Column("square", x, scale) for scale in scales)

    def _formula(self, column: Column) -> sp.Expr:
        """Each rate is measured from its value at the equilibrium, which is 0; so that takes its own losses out."""
        form, rate = put(column.form, self._solved), put(self._rate(column.form), self._solved)
        gap = form - self.star(form)
        if column.kind == "volterra":
            return gap * (rate / form - self.star(rate / form))
        if column.kind == "quadratic":
            return gap * (rate - self.star(rate))
        return (
            form / self.star(form) - 1
            if column.kind == "ratio"
            else gap**2 * put(column.factor, self._solved)
        )

    def _moves(self, poly: Poly) -> bool:
        degrees = poly.degrees()
        return any(degrees[k] for k in self._moving)

    def _constant_part(self, poly: Poly) -> Poly:
        return reduce(
            product, (x**power for x, power in factors(poly)[1] if not self._moves(x)), self.ring.one
        )

    def exponents(self, ratio: sp.Expr) -> dict[str, int]:
        """Of the irreducible factors that hold a state."""
        pair = zip((1, -1), self.ring.fraction(put(ratio, self._solved)), strict=True)
        return {
            str(x): side * int(power)
            for side, part in pair
            for x, power in factors(part)[1]
            if self._moves(x)
        }

    def _by_shape(self, poly: Poly) -> dict[object, Poly]:
        found: dict[object, dict[tuple[int, ...], object]] = {}
        for powers, number in poly.terms():
            rest = list(powers)
            for k in self._moving:
                rest[k] = 0
            found.setdefault(tuple(powers[k] for k in self._moving), {})[tuple(rest)] = number
        return {shape: self.ring.context.from_dict(terms) for shape, terms in found.items()}

    def _logs(self, values: Mapping[sp.Symbol, float]) -> np.ndarray:
        found = np.zeros(len(self.ring.generators))
        found[: len(self.ring.variables)] = np.log(
            [(1 - values.get(1 - x, 0) if x.is_Add else values.get(x)) or 1.0 for x in self.ring.variables]
        )
        return found

    def support(self, values: Mapping[sp.Symbol, float]) -> tuple[int, ...] | None:
        """The columns of a solution at these values, in which some infected state has a Volterra term."""
        from scipy.optimize import linprog

        logs = self._logs({**values, **{x: values[star] for x, star in self._point.items()}})
        rows = {
            row: k for k, row in enumerate(dict.fromkeys(row for entries in self._entries for row in entries))
        }
        matrix = np.zeros((len(rows), len(self.columns)))
        for j, entries in enumerate(self._terms):
            for row, terms in entries.items():
                is_zero = terms.has_both_signs and abs(terms.balance(logs[None])[0][0]) < 1e-9
                matrix[rows[row], j] = 0 if is_zero else terms.value(logs)
        matrix *= np.sign([Terms(scale).value(logs) for scale in self._scales])
        for axis in (0, 1) * 4:
            matrix /= np.sqrt(np.maximum(abs(matrix).max(axis=axis, keepdims=True), 1e-300))
        wanted = [x.kind == "volterra" and x.form in self._infected for x in self.columns]
        costs = np.array([_COSTS[x.kind] for x in self.columns]) * np.linspace(1, 1.5, len(self.columns))
        right = np.append(np.zeros(len(rows)), 1)
        found = linprog(costs, A_eq=np.vstack([matrix, wanted]), b_eq=right, method="highs-ds")
        return tuple(np.flatnonzero(found.x > 1e-10).tolist()) if found.status == 0 else None

    def weights(self, support: Sequence[int], values: Mapping[sp.Symbol, float]) -> dict[Column, sp.Expr]:
        """The null vector of those columns, by Gauss and Jordan. What is 0 at the values is taken to be 0."""
        logs = self._logs(values)[None]

        def cleaned(row: dict[int, Poly]) -> dict[int, Poly]:
            row = {
                j: x for j, x in row.items() if not x.is_zero() and abs(Terms(x).balance(logs)[0][0]) > 1e-9
            }
            common = reduce(lambda a, b: a.gcd(b), row.values(), 0 * self.ring.one)
            return {j: x / common for j, x in row.items()}

        names = dict.fromkeys(row for j in support for row in self._entries[j])
        waiting = [
            cleaned({j: self._entries[j][row] for j in support if row in self._entries[j]}) for row in names
        ]
        done: dict[int, dict[int, Poly]] = {}
        first = support[0]
        while waiting := [row for row in waiting if row.keys() - {first}]:
            pivot = min(waiting, key=lambda row: (len(row), sum(map(len, row.values()))))
            k = max(pivot.keys() - {first})

            def cleared(row: dict[int, Poly], pivot: dict[int, Poly] = pivot, k: int = k) -> dict[int, Poly]:
                if k not in row:
                    return row
                zero = 0 * self.ring.one
                return cleaned(
                    {
                        j: product(row.get(j, zero), pivot[k]) - product(pivot.get(j, zero), row[k])
                        for j in {**row, **pivot}
                    }
                )

            waiting, done = (
                [cleared(row) for row in waiting],
                {j: cleared(row) for j, row in done.items()} | {k: pivot},
            )
        require(
            len(done) == len(support) - 1 and all(row.keys() == {first, j} for j, row in done.items()),
            "the weights have formulas",
        )
        found = {self.columns[first]: sp.S.One}
        for j in support[1:]:
            top, bottom = -done[j][first] * self._scales[j], done[j][j] * self._scales[first]
            common = top.gcd(bottom)
            found[self.columns[j]] = self.ring.expression(top / common) / self.ring.expression(
                bottom / common
            )
        return found
