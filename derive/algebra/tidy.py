"""Expressions as a person would write them: factored, short, and with no needless minus signs.

The limits here are on size and not on time, so the same input gives the same form on every machine.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import inf

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Poly, Ring, irreducible, is_square_root
from derive.algebra.signs import is_nonnegative, leaning
from derive.algebra.trees import size

_MOST_LEAVES = 400
_MOST_TERMS = 1500
_MOST_TERMS_TO_GROUP = 60
_MOST_VARIABLES_TO_GROUP = 28


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    """A product in which a number is not multiplied into a lone sum, as sympy would do."""
    numbers, others = [], []
    for factor in factors:
        number, rest = factor.as_coeff_Mul()
        numbers.append(number)
        others.append(rest)
    number, rest = sp.Mul(*numbers), sp.Mul(*others)
    if rest.is_Add and abs(number) != 1 and number != 0:
        return sp.Mul(number, rest, evaluate=False)
    return number * rest


def _oriented(expr: sp.Expr, space: Space) -> tuple[int, sp.Expr]:
    """A sum with the sign that makes it positive: (1 - u), not (u - 1)."""
    if expr.is_Add and leaning(expr, space) < 0:
        return -1, -expr
    return 1, expr


def _factors(ring: Ring, poly: Poly, space: Space, depth: int) -> list[sp.Expr]:
    constant, factors = irreducible(poly)
    found = [constant]
    for factor, power in factors:
        side, written = _oriented(_grouped(ring, factor, space, depth), space)
        found += [sp.Integer(side) ** power, written**power]
    return found


def _grouped(ring: Ring, poly: Poly, space: Space, depth: int) -> sp.Expr:
    """An irreducible polynomial, collected in the variable that lets its coefficients factor best."""
    if not 3 <= len(poly) <= _MOST_TERMS_TO_GROUP or poly.total_degree() == 1 or depth == 0:
        return ring.expression(poly)
    if len(ring.present(poly)) > _MOST_VARIABLES_TO_GROUP:
        return ring.expression(poly)

    def cost(variable: sp.Expr) -> int:
        return sum(
            power + sum(sum(map(bool, term)) or 1 for part, _ in c.factor()[1] for term in part.monoms())
            for power, c in enumerate(ring.coefficients(poly, variable))
            if not c.is_zero()
        )

    variable = min(ring.present(poly), key=cost)
    collected = sp.Add(
        *(
            product([variable**power, *_factors(ring, coefficient, space, depth - 1)])
            for power, coefficient in enumerate(ring.coefficients(poly, variable))
            if not coefficient.is_zero()
        )
    )
    return min(ring.expression(poly), collected, key=size)


def written(ring: Ring, top: Poly, space: Space, bottom: Poly | None = None) -> sp.Expr:
    """A polynomial, or a ratio of two, in factored form."""
    if top.is_zero():
        return sp.S.Zero
    below = [] if bottom is None else _factors(ring, bottom, space, 6)
    return product([*_factors(ring, top, space, 6), *(1 / factor for factor in below)])


def _factored(expr: sp.Expr, space: Space, most_terms: int) -> sp.Expr:
    """One fraction of irreducible factors. Raises `GaveUp` if they would have too many terms."""
    if expr.is_Mul:
        return product([_factored(factor, space, most_terms) for factor in expr.args])
    if expr.is_Pow and expr.exp.is_Integer:
        return _factored(expr.base, space, most_terms) ** expr.exp
    if not expr.is_Add:
        return expr
    if ("fraction", expr) not in space.memo:
        space.memo["fraction", expr] = None, inf
        ring = Ring([expr], _MOST_TERMS)
        top, bottom = ring.fraction(expr)
        terms = sum(
            len(factor) for part in (top, bottom) for factor, _ in part.factor()[1] if len(factor) > 1
        )
        space.memo["fraction", expr] = cache(lambda: written(ring, top, space, bottom)), terms
    write, terms = space.memo["fraction", expr]
    if terms > most_terms:
        raise GaveUp("the expressions grew too large to read")
    return write()


def common_factor_out(terms: Sequence[sp.Expr], space: Space) -> sp.Expr:
    """The sum of the terms, with the factors that all of them share in front."""
    powers = [
        {base: k for base, k in term.as_coeff_Mul()[1].as_powers_dict().items() if k.is_Integer and base != 1}
        for term in terms
    ]
    shared = []
    for base, exponent in powers[0].items():
        exponents = [term.get(base, 0) for term in powers]
        # sympy would write 1/Piecewise case by case, as 1/0 where a switch is off.
        if all(other * exponent > 0 for other in exponents) and not isinstance(base, sp.Piecewise):
            shared.append(base ** min(exponents, key=abs))
    common = sp.Mul(*shared)
    if common == 1:
        return sp.Add(*terms)
    side, rest = _oriented(sp.Add(*(product([term, 1 / common]) for term in terms)), space)
    return product([sp.Integer(side), common, rest])


def tidy(expr: sp.Expr, space: Space) -> sp.Expr:
    """An equal expression, in the shortest of a few forms."""
    key = ("tidy", expr)
    if key not in space.memo:
        space.memo[key] = _tidy(expr, space)
    return space.memo[key]


def _tidy(expr: sp.Expr, space: Space) -> sp.Expr:
    if expr.is_Add:
        return _tidy_sum(expr, space)
    if expr.is_Mul:
        parts = [_as_factor(factor, space) for factor in expr.args]
        kept = product(parts)
        return _shorter_if_factored(kept, space) if sum(not x.is_Atom for x in parts) > 1 else kept
    if expr.is_Pow and expr.exp.is_Integer:
        return _as_factor(expr.base, space) ** expr.exp
    if expr.is_Pow and expr.exp.is_Rational:
        return sp.Pow(tidy(expr.base, space), expr.exp, evaluate=not is_square_root(expr))
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((tidy(value, space), test) for value, test in expr.args), evaluate=False)
    return expr


def _as_factor(expr: sp.Expr, space: Space) -> sp.Expr:
    side, positive = _oriented(tidy(expr, space), space)
    return positive if side > 0 else sp.Mul(-1, positive, evaluate=False)


def _shorter_if_factored(expr: sp.Expr, space: Space) -> sp.Expr:
    if size(expr) > _MOST_LEAVES:
        return expr
    try:
        return min(expr, _factored(expr, space, min(size(expr), _MOST_TERMS_TO_GROUP)), key=size)
    except GaveUp:
        return expr


def _tidy_sum(expr: sp.Add, space: Space) -> sp.Expr:
    total = sp.Add(*(tidy(term, space) for term in expr.args))
    if not total.is_Add:
        return total
    return _shorter_if_factored(common_factor_out(total.args, space), space)


def square_root(expr: sp.Expr, space: Space) -> sp.Expr:
    """One root over the whole of `expr`, or no root if it is the square of a non-negative expression."""
    radicand = tidy(expr, space)
    number, rest = radicand.as_coeff_Mul()
    powers = rest.as_powers_dict()
    if radicand.is_Number:
        return sp.sqrt(radicand)
    if sp.sqrt(number).is_Rational and all(k.is_Integer and k.is_even for k in powers.values()):
        root = product([sp.sqrt(number), *(base ** (k / 2) for base, k in powers.items())])
        if is_nonnegative(root, space):
            return root
    return sp.Pow(radicand, sp.S.Half, evaluate=False)


def root_of_discriminant(expr: sp.Expr, space: Space) -> sp.Expr:
    """A square root with its square factors brought outside, where they can join the rest of a formula."""
    radicand = tidy(expr, space)
    squares = [
        base ** (k // 2)
        for base, k in radicand.as_coeff_Mul()[1].as_powers_dict().items()
        if k.is_Integer and k.is_even and is_nonnegative(base, space)
    ]
    return product([*squares, square_root(product([radicand, *(x**-2 for x in squares)]), space)])


def half_sum(first: sp.Expr, second: sp.Expr, space: Space) -> sp.Expr:
    """(first + second)/2: the two parts of the root of a quadratic."""
    total = tidy(first, space) + second
    has_root = any(map(is_square_root, sp.Mul.make_args(second)))
    if has_root and first != 0:
        total = common_factor_out([tidy(first, space), second], space)
    return product([sp.S.Half, total]) if has_root else tidy(total / 2, space)
