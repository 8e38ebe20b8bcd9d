"""Triangular forms of a rational system in non-negative unknowns (after Wu's method).

An unknown is removed by a linear pivot where there is one, and else by pseudo-division. Wherever something
is divided by, the case that it is zero is followed too, so at numeric parameters no solution is lost.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Evaluator, Undefined
from derive.algebra.functions import MpNumber, mp
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Fraction, Poly, Ring, irreducible
from derive.algebra.trees import symbols_in

Chain = tuple[tuple[sp.Symbol, Poly], ...]  # each polynomial holds its own unknown and later ones only

_MOST_BRANCHES = 1500
_MOST_TERMS = 4000
_HIGHEST_DEGREE = 40


@dataclass(frozen=True)
class _Case:
    equations: list[Poly]
    nonzero: list[Poly]
    chain: Chain
    waiting: int = 0  # how many of the last equations are held back


class Elimination:
    """The unknowns that come last are kept longest. Solutions at which all of `wanted` are 0 are skipped.

    The last `defined` equations define the last unknowns, and wait while the others can be solved without them.
    """

    def __init__(
        self,
        equations: Sequence[sp.Expr],
        unknowns: Sequence[sp.Symbol],
        wanted: Collection[sp.Symbol],
        space: Space,
        defined: int = 0,
    ) -> None:
        self.ring = ring = Ring([*equations, *unknowns], _MOST_TERMS)
        if not symbols_in(*(x for x in ring.variables if not x.is_Symbol)).isdisjoint(unknowns):
            raise GaveUp("the equations are not rational in the states")
        self.unknowns, self._wanted, self._space = list(unknowns), set(wanted), space
        self._columns = [ring.position[x] for x in unknowns]
        self._branches = 0
        self._plain = self.unknowns[: len(unknowns) - defined]
        fractions = [ring.fraction(f) for f in equations]
        nonzero = [factor for _, bottom in fractions for factor in self._factors(bottom)]
        self.chains = list(self._solve(_Case([top for top, _ in fractions], nonzero, (), defined)))

    def _holds(self, poly: Poly) -> list[sp.Symbol]:
        degrees = poly.degrees()
        return [x for x, column in zip(self.unknowns, self._columns, strict=True) if degrees[column] > 0]

    def _factors(self, poly: Poly) -> list[Poly]:
        return [factor for factor, _ in irreducible(poly)[1] if self._holds(factor)]

    def _monomials_if_one_signed(self, poly: Poly) -> list[tuple[int, ...]] | None:
        """The powers of the unknowns in its terms, if no two can cancel; parameters here are positive."""
        others = [x for x in self.ring.present(poly) if x not in self.unknowns]
        if any(not x.is_Symbol or self._space.domain(x).low < 0 for x in others):
            return None
        if len({number > 0 for number in poly.coeffs()}) > 1:
            return None
        return sorted({tuple(int(powers[k] > 0) for k in self._columns) for powers in poly.monoms()}, key=sum)

    def _can_vanish(self, poly: Poly) -> bool:
        monomials = self._monomials_if_one_signed(poly)
        return monomials is None or any(monomials[0])

    def _solve(self, case: _Case) -> Iterator[Chain]:
        self._branches += 1
        if self._branches > _MOST_BRANCHES:
            raise GaveUp("the equations have too many cases")
        if case.waiting:
            ready = case.equations[: -case.waiting]
            pivot = self._pivot([f for f in ready if not f.is_zero()], self._plain)
            if pivot is not None and pivot[0] <= 2:
                factors = [
                    f for f in self._factors(pivot[1]) if f not in case.nonzero and self._can_vanish(f)
                ]
                if len(factors) == 1 and self.ring.degree(factors[0], pivot[2]):
                    others = [f for f in case.equations if f is not pivot[1]]
                    yield from self._remove(pivot[2], factors[0], others, case)
                    return
            case = replace(case, waiting=0)
        options = []
        for equation in (f for f in case.equations if not f.is_zero()):
            factors = [f for f in self._factors(equation) if f not in case.nonzero and self._can_vanish(f)]
            if not factors:
                return
            if factors not in options:
                options.append(factors)
        if not options:
            yield from [] if self._is_unwanted(case.chain) else [case.chain]
            return
        options.sort(key=lambda factors: sum(map(len, factors)))
        for k, factors in enumerate(options):
            monomials = self._monomials_if_one_signed(factors[0]) if len(factors) == 1 else None
            if monomials and len(factors[0]) > 1:  # a sum of non-negative terms is zero only term by term
                generators = [self.ring.fraction(x)[0] for x in self.unknowns]
                options[k : k + 1] = [
                    [g for g, power in zip(generators, m, strict=True) if power] for m in monomials
                ]
        equations = [self._product(factors) for factors in options]
        single = [factors[0] for factors in options if len(factors) == 1]
        pivot = self._pivot(single, self.unknowns)
        split = next((k for k, factors in enumerate(options) if len(factors) > 1), None)
        if split is not None and (pivot is None or pivot[0] > 1):
            for k, factor in enumerate(options[split]):
                rest = [*equations[:split], factor, *equations[split + 1 :]]
                yield from self._solve(_Case(rest, [*case.nonzero, *options[split][:k]], case.chain))
        else:
            poly, x = pivot[1:] if pivot else self._divisor(single)
            yield from self._remove(x, poly, [f for f in equations if f != poly], case)

    def _is_unwanted(self, chain: Chain) -> bool:
        zeros: dict[int, int] = {}
        for x, poly in reversed(chain):
            if self.ring.degree(poly, x) == 1 and self.ring.coefficients(poly, x)[0].subs(zeros).is_zero():
                zeros[self.ring.position[x]] = 0
        return all(self.ring.position[x] in zeros for x in self._wanted)

    def _product(self, factors: list[Poly]) -> Poly:
        result = self.ring.one
        for factor in factors:
            result = self.ring.times(result, factor)
        return result

    def _pivot(self, polys: list[Poly], among: list[sp.Symbol]) -> tuple[int, Poly, sp.Symbol] | None:
        """The cheapest linear equation. Rank 0 and 1 leave the last unknown alone and divide by no zero."""
        choices = []
        for k, poly in enumerate(polys):
            held = self._holds(poly)
            for x in held:
                if x in among and self.ring.degree(poly, x) == 1:
                    slope = self.ring.coefficients(poly, x)[1]
                    inside = self._holds(slope)
                    rank = 0 if not inside else 1 if not self._can_vanish(slope) else 2
                    rank = 3 if x == self.unknowns[-1] and len(held) > 1 else rank
                    choices.append((rank, len(inside), x != held[0], len(poly), k, self.unknowns.index(x)))
        if not choices:
            return None
        best = min(choices)
        return best[0], polys[best[-2]], self.unknowns[best[-1]]

    def _divisor(self, polys: list[Poly]) -> tuple[Poly, sp.Symbol]:
        x = next(x for x in self.unknowns if any(self.ring.degree(f, x) for f in polys))
        holders = [f for f in polys if self.ring.degree(f, x)]
        return min(holders, key=lambda f: (self.ring.degree(f, x), len(f))), x

    def _remainder(self, poly: Poly, divisor: Poly, x: sp.Symbol) -> Poly:
        ring, degree = self.ring, self.ring.degree(divisor, x)
        lead, generator = ring.coefficients(divisor, x)[-1], ring.fraction(x)[0]
        while not poly.is_zero() and (excess := ring.degree(poly, x) - degree) >= 0:
            top, bottom = ring.lowest_terms(ring.coefficients(poly, x)[-1], lead)
            poly = ring.checked(ring.times(poly, bottom) - ring.times(top * generator**excess, divisor))
        if max(poly.degrees()) > _HIGHEST_DEGREE:
            raise GaveUp("the polynomial's degree grew too high")
        return poly

    def _remove(self, x: sp.Symbol, poly: Poly, others: list[Poly], case: _Case) -> Iterator[Chain]:
        ring = self.ring
        *lower, lead = ring.coefficients(poly, x)
        risky = [f for f in self._factors(lead) if f not in case.nonzero and self._can_vanish(f)]
        if risky:
            rest = poly - lead * ring.fraction(x)[0] ** len(lower)
            yield from self._solve(_Case([*others, lead, rest], case.nonzero, case.chain))
        nonzero, reduced = [*case.nonzero, *risky], [self._remainder(f, poly, x) for f in others]
        if any(ring.degree(f, x) for f in reduced):
            yield from self._solve(_Case([poly, *reduced], nonzero, case.chain))
            return
        chain = (*case.chain, (x, poly))
        if self._is_unwanted(chain):
            return
        if len(lower) == 1:
            moved = [self._remainder(f, poly, x) for f in nonzero if ring.degree(f, x)]
            if any(f.is_zero() for f in moved):
                return
            nonzero = [f for f in nonzero if not ring.degree(f, x)] + [
                g for f in moved for g in self._factors(f)
            ]
        yield from self._solve(_Case(reduced, nonzero, chain, case.waiting))

    def formulas(self, chain: Chain) -> tuple[sp.Symbol | None, Poly, dict[sp.Symbol, Fraction]]:
        """The one unknown that is not linear, or else the last; its polynomial; and the others in terms of it."""
        ring = self.ring
        bent = [x for x, poly in chain if ring.degree(poly, x) > 1]
        if len(chain) < len(self.unknowns) or len(bent) > 1:
            raise GaveUp("the equations do not come down to one polynomial")
        live = {x for x, poly in chain if len(poly) > 1}
        kept = bent[0] if bent else next((x for x in reversed(self.unknowns) if x in live), None)
        values: dict[sp.Symbol, Fraction] = {}
        polynomial = ring.one
        for x, poly in reversed(chain):
            for y in self._holds(poly):
                poly = ring.at(poly, y, values[y]) if y in values else poly
            if x == kept:
                polynomial = self._product([f for f in self._factors(poly) if self._can_vanish(f)])
            else:
                constant, slope = [*ring.coefficients(poly, x), 0 * poly][:2]
                values[x] = ring.lowest_terms(-constant, slope)
        return kept, polynomial, values

    def solutions(self, chain: Chain, here: Evaluator) -> list[dict[sp.Symbol, MpNumber]]:
        """The non-negative ones, at 50 digits. Some may solve the chain and not the system, so check them."""
        points: list[dict[sp.Symbol, MpNumber]] = [{}]
        for x, poly in reversed(chain):
            coefficients = [self.ring.expression(c) for c in self.ring.coefficients(poly, x)]
            points = [
                point | {x: root}
                for point in points
                for root in nonnegative_roots(coefficients, here.moved(point))
            ]
        return points


def nonnegative_roots(coefficients: Sequence[sp.Expr], here: Evaluator) -> list[MpNumber]:
    """Of the polynomial with these coefficients, the constant first. A sum that cancels to rounding is zero."""
    values = []
    for c in coefficients:
        terms = [here(term) for term in sp.Add.make_args(c)]
        total = mp.fsum(terms)
        values.append(total if abs(total) > 1e-40 * sum(map(abs, terms)) else mp.zero)
    while values and values[-1] == 0:
        values.pop()
    zeros = next((k for k, value in enumerate(values) if value != 0), 0)
    values = values[zeros:]
    if len(values) <= 2:
        roots = [-values[0] / values[1]] if len(values) == 2 else []
    else:
        unit = abs(values[0] / values[-1]) ** (mp.one / (len(values) - 1))
        try:
            scaled = [c * unit**k for k, c in enumerate(values)][::-1]
            roots = [unit * z for z in mp.polyroots(scaled, maxsteps=600, extraprec=400, cleanup=False)]
        except mp.NoConvergence:
            raise Undefined("the roots of a polynomial were not found") from None
    real = sorted(mp.re(z) for z in roots if abs(mp.im(z)) <= 1e-20 * abs(z) and mp.re(z) > 0)
    return [mp.zero] * bool(zeros) + real
