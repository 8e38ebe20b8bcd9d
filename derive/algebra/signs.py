"""Proofs of sign. An answer holds on the whole interior of the symbols' domains; None means no proof."""

from __future__ import annotations

from enum import Enum

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Undefined
from derive.algebra.functions import BY_KIND
from derive.algebra.named_roots import PerronRoot
from derive.algebra.parameter_space import POSITIVE, REAL, Domain, Space
from derive.algebra.polynomial import Poly, Ring, irreducible
from derive.algebra.trees import nodes, substitute


class Sign(Enum):
    """The value is the set of signs that the expression may take."""

    POSITIVE = frozenset({1})
    NONNEGATIVE = frozenset({0, 1})
    ZERO = frozenset({0})
    NONPOSITIVE = frozenset({-1, 0})
    NEGATIVE = frozenset({-1})


Signs = frozenset[int]

_ANY: Signs = frozenset({-1, 0, 1})


def _product(a: Signs, b: Signs) -> Signs:
    return frozenset(x * y for x in a for y in b)


def _sum(a: Signs, b: Signs) -> Signs:
    if -1 in _product(a, b):
        return _ANY
    return frozenset(max(-1, min(1, x + y)) for x in a for y in b)


def _of_domain(domain: Domain) -> Signs:
    if domain.low >= 0:
        return Sign.POSITIVE.value
    return Sign.NEGATIVE.value if domain.high <= 0 else _ANY


def _signs(expr: sp.Expr, space: Space) -> Signs:
    key = ("signs", expr)
    if key not in space.memo:
        found = _by_structure(expr, space)
        if len(found) > 1 and expr.is_Add:
            found &= _by_coefficients(expr, space)
        space.memo[key] = found
    return space.memo[key]


def _by_structure(expr: sp.Expr, space: Space) -> Signs:
    if expr.is_Rational or expr.is_NumberSymbol:
        return frozenset({int(sp.sign(expr))})
    if expr.is_Symbol:
        return _of_domain(space.domain(expr))
    if expr.is_Add or expr.is_Mul:
        combine = _sum if expr.is_Add else _product
        found = _signs(expr.args[0], space)
        for argument in expr.args[1:]:
            found = combine(found, _signs(argument, space))
        return found
    if expr.is_Pow:
        base = _signs(expr.base, space)
        if expr.exp.is_Integer:
            found = frozenset(x * x for x in base) if expr.exp.is_even else base
            return found - {0} or _ANY if expr.exp < 0 else found
        return base if -1 not in base else _ANY
    return _of_function(expr, space)


def _bounds(expr: sp.Expr) -> Domain | None:
    """Of a function's values. A further argument is a value too: Heaviside's at zero."""
    row = BY_KIND.get(expr.func)
    if row is None or row.bounds is None:
        return None
    low, high = row.bounds
    return Domain(low, high) if all(x.is_Rational and low <= x <= high for x in expr.args[1:]) else None


def _of_function(expr: sp.Expr, space: Space) -> Signs:
    if (row := BY_KIND.get(expr.func)) and row.sign_of:
        return _signs(row.sign_of(*expr.args), space)
    if isinstance(expr, PerronRoot) or ((bounds := _bounds(expr)) and bounds.low >= 0):
        return Sign.NONNEGATIVE.value
    if isinstance(expr, sp.Piecewise):
        return frozenset().union(*(_signs(value, space) for value, _ in expr.args))
    if isinstance(expr, sp.Min | sp.Max):
        pick = min if isinstance(expr, sp.Min) else max
        found = _signs(expr.args[0], space)
        for argument in expr.args[1:]:
            found = frozenset(pick(x, y) for x in found for y in _signs(argument, space))
        return found
    return _ANY


def _range_of(variable: sp.Expr, space: Space) -> tuple[Domain, bool]:
    """An interval that holds the variable, and whether it can reach the ends."""
    if variable.is_Symbol:
        return space.domain(variable), False
    if bounds := _bounds(variable):
        return bounds, True
    if isinstance(variable, sp.Piecewise) and all(value.is_Rational for value, _ in variable.args):
        values = [value for value, _ in variable.args]
        return Domain(min(values), max(values)), True
    if isinstance(variable, sp.exp) and -1 not in _signs(variable.args[0], space):
        return Domain(sp.S.One), 0 in _signs(variable.args[0], space)
    signs = _signs(variable, space)
    return (REAL, True) if -1 in signs else (POSITIVE, 0 in signs)


def _of_polynomial(ring: Ring, poly: Poly, space: Space) -> Signs:
    """Each variable's interval is mapped onto x > 0, where coefficients of one sign decide."""
    if poly.is_zero():
        return Sign.ZERO.value
    signs = frozenset(1 if number > 0 else -1 for number in poly.coeffs())
    if len(signs) == 1 and all(x.is_Symbol and space.domain(x).low >= 0 for x in ring.present(poly)):
        return signs
    closed = []
    for variable in ring.present(poly):
        domain, reaches_ends = _range_of(variable, space)
        x = ring.fraction(variable)[0]
        if domain == REAL or not all(end.is_Rational or end.is_infinite for end in (domain.low, domain.high)):
            if any(not odd.is_zero() for odd in ring.coefficients(poly, variable)[1::2]):
                return _ANY
            closed.append((variable, 0))
            continue
        bounded = domain.low.is_finite and domain.high.is_finite
        if reaches_ends:
            closed.append((variable, ring.degree(poly, variable) if bounded else 0))
        if bounded:
            low, high = ring.fraction(domain.low)[0], ring.fraction(domain.high)[0]
            poly = ring.at(poly, variable, (low + high * x, 1 + x))
        elif domain.low.is_infinite:
            poly = ring.at(poly, variable, (ring.fraction(domain.high)[0] - x, ring.one))
        elif domain.low != 0:
            poly = ring.at(poly, variable, (ring.fraction(domain.low)[0] + x, ring.one))
    signs = frozenset(1 if number > 0 else -1 for number in poly.coeffs())
    if len(signs) > 1:
        return _ANY
    return signs if _nonzero_at_ends(ring, poly, closed) else signs | {0}


def _nonzero_at_ends(ring: Ring, poly: Poly, closed: list[tuple[sp.Expr, int]]) -> bool:
    """The ends of an interval are x = 0 and x = infinity: the lowest and the highest power of x."""
    corners = [poly]
    for variable, degree in closed:
        ends: list[Poly] = []
        for corner in corners:
            coefficients = ring.coefficients(corner, variable)
            if len(coefficients) <= degree or len(ends) > 256:
                return False
            ends += [coefficients[k] for k in {0, degree}]
        corners = ends
    return not any(corner.is_zero() for corner in corners)


def polynomial_signs(ring: Ring, poly: Poly, space: Space) -> Signs:
    """The signs that it may take, from its coefficients or else from those of its factors."""
    found = _of_polynomial(ring, poly, space)
    if found != _ANY:
        return found
    constant, factors = irreducible(poly)
    found = frozenset({int(sp.sign(constant))})
    for factor, power in factors:
        signs = _of_polynomial(ring, factor, space)
        found = _product(found, signs if power % 2 else frozenset(x * x for x in signs))
    return found


def _by_coefficients(expr: sp.Expr, space: Space) -> Signs:
    try:
        if _changes_sign(expr, space):
            return _ANY
        ring = Ring([expr])
        top, bottom = ring.fraction(expr)
        return _product(polynomial_signs(ring, top, space), polynomial_signs(ring, bottom, space) - {0})
    except GaveUp:
        return _ANY


def _changes_sign(expr: sp.Expr, space: Space) -> bool:
    """A cheap look at samples, which spares most hopeless expansions."""
    try:
        values = [here.real(expr) for here in space.samples(4, spread=100)]
    except Undefined:
        return False
    return min(values) < -1e-30 and max(values) > 1e-30


def sign(expr: sp.Expr, space: Space) -> Sign | None:
    found = _signs(expr, space)
    return next((known for known in Sign if known.value == found), None)


def is_positive(expr: sp.Expr, space: Space) -> bool:
    return sign(expr, space) is Sign.POSITIVE


def is_nonnegative(expr: sp.Expr, space: Space) -> bool:
    return sign(expr, space) in (Sign.POSITIVE, Sign.NONNEGATIVE, Sign.ZERO)


def leaning(expr: sp.Expr, space: Space) -> int:
    """The sign next to the model's values. It settles how a formula is written, and proves nothing."""
    try:
        return -1 if space.generic.real(expr) < 0 else 1
    except Undefined:
        return -1 if expr.could_extract_minus_sign() else 1


_TRUE_FOR = {"<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}, "==": {0}, "!=": {-1, 1}}


def settle_branches(expr: sp.Expr, space: Space) -> sp.Expr:
    """Take the branch of each `Piecewise`, `Min`, `Max` and `Abs` that is proved to apply."""
    decided: dict[sp.Basic, sp.Basic] = {}
    for node in nodes(expr):
        if node.is_Relational:
            signs, accepted = _signs(node.lhs - node.rhs, space), _TRUE_FOR[node.rel_op]
            if signs <= accepted or signs.isdisjoint(accepted):
                decided[node] = sp.true if signs <= accepted else sp.false
        elif isinstance(node, sp.Min | sp.Max):
            side = -1 if isinstance(node, sp.Min) else 1
            for value in node.args:
                if all(is_nonnegative(side * (value - other), space) for other in node.args):
                    decided[node] = value
        elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
            inner = node.args[0]
            if (known := sign(inner, space)) in (Sign.POSITIVE, Sign.NEGATIVE):
                side = 1 if known is Sign.POSITIVE else -1
                decided[node] = side * inner if isinstance(node, sp.Abs) else node.func(side)
    return settle_branches(substitute(expr, decided), space) if decided else expr
