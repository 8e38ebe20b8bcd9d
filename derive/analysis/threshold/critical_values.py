"""The value of one parameter at which R0 = 1, with the others as they are."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Evaluator, Undefined
from derive.algebra.polynomial import Ring
from derive.algebra.solve import solve_nonnegative
from derive.algebra.tidy import tidy, written
from derive.algebra.trees import Substitution, abbreviations, size, substitute, symbols_in
from derive.analysis.threshold.checks import linearisation
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.analysis.threshold.new_infections import Split
from derive.analysis.threshold.r0 import Reproduction
from derive.analysis.threshold.sensitivity import followers_of
from derive.errors import DeriveError, listed
from derive.inner import inner


class Critical:
    def __init__(self, dfe: DiseaseFree, split: Split, found: Reproduction, parameter: sp.Symbol) -> None:
        self._dfe, self._split, self._found, self._parameter = dfe, split, found, parameter
        self._system = dfe.system
        self._followers = {} if parameter in symbols_in(found.r0) else followers_of(self._system, parameter)
        self._follow = Substitution(self._followers)
        self._domain = self._system.space.domain(parameter)
        self._no_formula = ""

    def value(self) -> sp.Expr:
        system, parameter = self._system, self._parameter
        if parameter in system.pinned:
            raise self._none(f"the DFE was found only at the present value of {parameter}")
        r0 = self._follow(self._found.r0)
        if parameter not in symbols_in(r0):
            raise self._none(f"R0 does not depend on {parameter}")
        lacking = system.lacking([r0]) - {parameter}
        nominal = system.space.nominal
        samples = system.space.samples(40 if lacking else 0, spread=30)
        points = [nominal, *(nominal.moved({x: sample(x) for x in lacking}) for sample in samples)]
        formulas = self._formulas()
        roots = [f for f in formulas or () if any(self._is_root(f, here) for here in points)]
        if not roots and lacking:
            if formulas is None:
                raise inner(system.model).missing_value(lacking)
        elif not roots:
            roots = [sp.Float(root) for root in self._search(system.space.nominal)]
        if not roots:
            interval = f"between {self._domain.low} and {self._domain.high}".replace("oo", "infinity")
            raise self._none(f"no value of {parameter} {interval} makes R0 = 1, with the others as they are")
        if self._no_formula:
            system.notes.add("critical", self._no_formula)
        if not lacking:
            roots = list({f"{system.space.nominal.real(root):.12g}": root for root in roots[::-1]}.values())
        if len(roots) > 1 and not lacking:
            now = system.space.nominal.real(parameter)
            roots.sort(key=lambda root: abs(system.space.nominal.real(root) - now))
            others = listed(f"{system.space.nominal.real(root):.7g}" for root in roots[1:])
            system.notes.add("critical", f"R0 = 1 also at {parameter} = {others}.", caution=True)
        return roots[0]

    def _none(self, message: str) -> DeriveError:
        return self._system.error("E217", message, "Choose another parameter.", "parameters", self._parameter)

    def _formulas(self) -> list[sp.Expr] | None:
        radii = [r for r in self._found.radii if self._parameter in symbols_in(self._follow(r.value))]
        if not radii or any(radius.at_one is None for radius in radii):
            return None

        def solve() -> list[sp.Expr]:
            unknown, space = self._parameter, self._system.space
            roots = []
            for equation in (self._follow(radius.at_one) for radius in radii):
                found = [s[unknown] for s in solve_nonnegative([equation], [unknown], space) if s]
                roots += [min([*found, *self._in_sums(equation)], key=size)] if len(found) == 1 else found
            return list(dict.fromkeys(roots))

        try:
            return self._system.step("critical").run(solve)
        except GaveUp as reason:
            self._no_formula = (
                f"The critical value of {self._parameter} is a number and not a formula, because {reason}."
            )
            return None

    def _in_sums(self, equation: sp.Expr) -> list[sp.Expr]:
        """The root of a linear equation, with the sums in it kept whole."""
        space, sums = self._system.space, abbreviations([equation], [self._parameter])
        short = substitute(equation, sums)
        ring = Ring([short])
        coefficients = ring.coefficients(ring.fraction(short)[0], self._parameter)
        if len(coefficients) != 2:
            return []
        root = written(ring, -coefficients[0], space, coefficients[1])
        return [tidy(substitute(root, {name: x for x, name in sums.items()}), space)]

    def _excess(self, value: float, here: Evaluator, unchanged: Mapping[Any, Any] | None = None) -> float:
        """The numeric R0 - 1, or NaN where R0 does not exist."""
        moved = here.moved({self._parameter: value})
        try:
            moved = moved.moved({x: moved(formula) for x, formula in self._followers.items()})
            moved.remember(unchanged or {})
            return linearisation(self._dfe, self._split, moved).r0 - 1
        except (DeriveError, Undefined):
            return float("nan")

    def _is_root(self, formula: sp.Expr, here: Evaluator) -> bool:
        try:
            value = here.real(formula)
        except Undefined:
            return False
        inside = float(self._domain.low) <= value <= float(self._domain.high)
        return inside and abs(self._excess(value, here)) < 1e-6

    def _untouched(self, here: Evaluator) -> dict[sp.Expr, Any]:
        """Most of a large F and V does not hold the parameter, and is computed once."""
        moving, found = {self._parameter, *self._followers}, {}
        for entry in {*self._split.F.values(), *self._split.V.values(), *self._dfe.values.values()}:
            if moving.isdisjoint(symbols_in(entry)):
                with suppress(Undefined):
                    found[entry] = here(entry)
        return found

    def _search(self, here: Evaluator) -> list[float]:
        from scipy.optimize import brentq

        low, high = float(self._domain.low), float(self._domain.high)
        sizes = (abs(here.real(self._parameter)) or 1.0) * np.logspace(-12, 12, 97)
        grid = [*sizes, *-sizes, *(np.linspace(low, high, 33) if high - low < np.inf else [0.0])]
        unchanged = self._untouched(here)
        excess = {
            x: self._excess(x, here, unchanged) for x in sorted(set(map(float, grid))) if low <= x <= high
        }
        roots = [x for x, value in excess.items() if value == 0]
        for a, b in pairwise(excess):
            if excess[a] * excess[b] < 0:
                try:
                    root = brentq(self._excess, a, b, args=(here, unchanged), xtol=1e-300, rtol=1e-14)
                except (ValueError, RuntimeError):
                    continue  # R0 does not exist somewhere in between
                if abs(self._excess(root, here, unchanged)) < 1e-6:
                    roots.append(root)
        return roots
