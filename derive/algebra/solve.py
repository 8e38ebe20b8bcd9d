"""Closed-form solutions of small systems in non-negative unknowns, by factoring and elimination.

`elimination` keeps every solution of a rational system as polynomials. This gives formulas, through roots and
logarithms too, or gives up.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import can_evaluate
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Poly, Ring, irreducible
from derive.algebra.signs import Sign, leaning, sign
from derive.algebra.tidy import half_sum, product, root_of_discriminant, square_root, tidy, written
from derive.algebra.trees import Substitution, is_undefined, nodes, substitute, symbols_in

Solution = dict[sp.Symbol, sp.Expr]

_MOST_TERMS = 300
_MOST_BRANCHES = 400
_NO_FORMULA = "the equations have no short solution in radicals"


def quadratic_roots(a: sp.Expr, b: sp.Expr, c: sp.Expr, space: Space) -> list[sp.Expr]:
    """The roots of a x^2 + b x + c, the one with + before the square root first."""
    if b == 0:
        root = square_root(-c / a, space)
        return [root, -root]
    if leaning(a, space) < 0:
        a, b, c = -a, -b, -c
    root = root_of_discriminant(b**2 - product([sp.Integer(4), a, c]), space)
    return [tidy(product([half_sum(-b, side * root, space), 1 / a]), space) for side in (1, -1)]


def solve_nonnegative(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], space: Space
) -> list[Solution]:
    """Every solution that may be non-negative. An unknown that a solution leaves out is free."""
    found: list[Solution] = []
    for solution in _Search(space).solve(list(equations), list(unknowns)):
        solution = {x: tidy(solution[x], space) for x in unknowns if x in solution}
        at_solution = Substitution(solution)
        broken = any(map(is_undefined, [*solution.values(), *map(at_solution, equations)]))
        negative = any(sign(value, space) is Sign.NEGATIVE for value in solution.values())
        if not broken and not negative and solution not in found:
            found.append(solution)
    return found


class _Search:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._branches = 0

    def solve(self, equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[Solution]:
        self._branches += 1
        if self._branches > _MOST_BRANCHES:
            raise GaveUp("the equations have too many solutions to list")
        if any(map(is_undefined, equations)):
            return []
        ring = Ring(equations, _MOST_TERMS)
        numerators = [ring.with_roots_squared(ring.fraction(equation)[0]) for equation in equations]
        options = [self._factors(ring, top, unknowns) for top in numerators if not top.is_zero()]
        if not options:
            return [{}]
        options.sort(key=lambda factors: (len(factors) > 1, sum(map(len, factors))))
        if not options[0]:
            return []
        remaining = [sp.Mul(*map(ring.expression, factors)) for factors in options]
        pivot = self._pivot(ring, [factors[0] for factors in options if len(factors) == 1], unknowns)
        if pivot is not None:
            position, x = pivot
            return self._eliminate(
                ring, options[position][0], x, remaining[:position] + remaining[position + 1 :], unknowns
            )
        if len(options[-1]) == 1:
            raise GaveUp(_NO_FORMULA)
        return [
            solution
            for factor in options[-1]
            for solution in self.solve([*remaining[:-1], ring.expression(factor)], unknowns)
        ]

    def _factors(self, ring: Ring, poly: Poly, unknowns: list[sp.Symbol]) -> list[Poly]:
        """Those that can vanish: they hold an unknown, and keep no one sign as unknowns fall to zero."""
        at_zero = Substitution(dict.fromkeys(unknowns, 0))
        found = []
        for factor, _ in irreducible(poly)[1]:
            expr = ring.expression(factor)
            if symbols_in(expr).isdisjoint(unknowns):
                continue
            side = sign(expr, self._space)
            polynomial = all(x.is_Symbol or symbols_in(x).isdisjoint(unknowns) for x in ring.present(factor))
            definite = side in (Sign.POSITIVE, Sign.NEGATIVE) and sign(at_zero(expr), self._space) is side
            if not (definite and (polynomial or isinstance(expr, sp.exp))):
                found.append(factor)
        return found

    def _pivot(
        self, ring: Ring, polys: list[Poly], unknowns: list[sp.Symbol]
    ) -> tuple[int, sp.Symbol] | None:
        """The equation and the unknown that are cheapest to solve."""
        choices = []
        for position, poly in enumerate(polys):
            variables = ring.present(poly)
            hidden = symbols_in(*(x for x in variables if not x.is_Symbol))
            involved = [x for x in unknowns if x in hidden or x in variables]
            for x in involved:
                if x not in hidden and ring.degree(poly, x) == 1:
                    slope = ring.coefficients(poly, x)[1]
                    rank = 0 if symbols_in(*ring.present(slope)).isdisjoint(unknowns) else 1
                    choices.append((rank, len(poly), position, unknowns.index(x)))
                elif len(involved) == 1 and (x in hidden or ring.degree(poly, x) == 2):
                    choices.append((2, len(poly), position, unknowns.index(x)))
        if not choices:
            return None
        _, _, position, index = min(choices)
        return position, unknowns[index]

    def _eliminate(
        self, ring: Ring, poly: Poly, x: sp.Symbol, others: list[sp.Expr], unknowns: list[sp.Symbol]
    ) -> list[Solution]:
        coefficients = ring.coefficients(poly, x)
        found = []
        if x in symbols_in(*(y for y in ring.present(poly) if not y.is_Symbol)):
            values = transcendental_roots(ring.expression(poly), x)
        elif len(coefficients) == 3:
            c, b, a = (written(ring, part, self._space) for part in coefficients)
            values = quadratic_roots(a, b, c, self._space)
        else:
            values = [written(ring, -coefficients[0], self._space, coefficients[1])]
            if not symbols_in(*ring.present(coefficients[1])).isdisjoint(unknowns):
                found = self.solve([*others, *map(ring.expression, coefficients)], unknowns)
        rest = [y for y in unknowns if y != x]
        for value in values:
            for solution in self.solve([substitute(f, {x: value}) for f in others], rest):
                found.append({**solution, x: substitute(value, solution)})
        return found


def transcendental_roots(equation: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Roots of one equation in which `x` occurs once, found by undoing each operation in turn."""
    left, right = equation, sp.S.Zero
    while left != x:
        inside = [argument for argument in left.args if x in symbols_in(argument)]
        if len(inside) != 1:
            raise GaveUp(_NO_FORMULA)
        rest = [argument for argument in left.args if argument is not inside[0]]
        if left.is_Add:
            right -= sp.Add(*rest)
        elif left.is_Mul:
            right /= sp.Mul(*rest)
        elif left.is_Pow and inside[0] is left.exp:
            right = sp.log(right) / sp.log(left.base)
        elif left.is_Pow and (not left.exp.is_Integer or left.base == x or left.exp == -1):
            right = right ** (1 / left.exp) if right != 0 else right
        elif isinstance(left, sp.exp | sp.log):
            right = left.inverse()(right)
        else:
            raise GaveUp(_NO_FORMULA)
        left = inside[0]
    return [right] if all(map(can_evaluate, nodes(right))) else []
