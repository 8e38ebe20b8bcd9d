"""Whether printed formulas are the derived ones: by exact proof, or else at 50 digits at sampled points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, Undefined, mp
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Ring
from derive.algebra.signs import is_nonnegative, is_positive
from derive.algebra.tidy import square_root, tidy
from derive.algebra.trees import is_undefined, nodes, substitute
from derive.algebra.zero import proved_zero
from derive.verification.places import Place
from derive.verification.sampling import Precise, Sampler

SAMPLES = 24
FEWEST_SAMPLES = 6
DIGITS = 30

_PROOF_SECONDS = 2.0


def _clipped(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """A formula and the numbers it is held between, whichever of Min and Max stands outside."""
    if not (
        isinstance(expr, sp.Min | sp.Max) and len(expr.args) == 2 and sum(x.is_Number for x in expr.args) == 1
    ):
        return expr, -sp.oo, sp.oo
    inner, bound = sorted(expr.args, key=lambda x: x.is_Number)
    core, low, high = _clipped(inner)
    return core, expr.func(low, bound), expr.func(high, bound)


def _with_one_root(expr: sp.Expr, space: Space) -> sp.Expr:
    """With two square roots written in one, if that is only a factor away: sqrt(4*x + 4) is 2*sqrt(x + 1)."""
    bases = list(
        dict.fromkeys(x.base for x in nodes(expr) if x.is_Pow and x.exp.is_Rational and x.exp.q == 2)
    )
    if len(bases) != 2:
        return expr
    factor = square_root(tidy(bases[0] / bases[1], space), space)
    if not (is_positive(factor, space) and proved_zero(factor**2 * bases[1] - bases[0])):
        return expr
    powers = (
        x for x in nodes(expr) if x.is_Pow and x.base == bases[0] and x.exp.is_Rational and x.exp.q == 2
    )
    return substitute(expr, {x: factor**x.exp.p * bases[1] ** x.exp for x in powers})


def proved_equal(printed: sp.Expr, derived: sp.Expr, space: Space) -> bool:
    """Two that are not negative are also equal if their squares are, which sees through a root."""

    def prove() -> bool:
        if is_undefined(printed) or is_undefined(derived):
            return False
        if proved_zero(printed - derived):
            return True
        theirs, ours = _clipped(printed), _clipped(derived)
        if theirs[0] != printed and theirs[1:] == ours[1:]:
            return proved_zero(theirs[0] - ours[0])
        rooted = any(node.is_Pow and not node.exp.is_Integer for node in nodes(printed, derived))
        if rooted and proved_zero(_with_one_root(printed - derived, space)):
            return True
        return (
            rooted
            and proved_zero(printed**2 - derived**2)
            and all(is_nonnegative(x, space) for x in (printed, derived))
        )

    try:
        return printed == derived or within(_PROOF_SECONDS, prove)
    except GaveUp:
        return False


def proved_zero_at_roots(expr: sp.Expr, polynomial: sp.Expr, unknown: sp.Symbol) -> bool:
    """Whether the polynomial divides the numerator, and shares no root with the denominator."""

    def prove() -> bool:
        ring = Ring([expr, polynomial, unknown])
        (top, bottom), divisor = ring.fraction(expr), ring.fraction(polynomial)[0]
        degrees = [ring.degree(x, unknown) for x in (divisor, top.gcd(divisor), bottom.gcd(divisor))]
        return degrees[0] == degrees[1] > degrees[2] == 0

    try:
        return not (is_undefined(expr) or is_undefined(polynomial)) and within(_PROOF_SECONDS, prove)
    except GaveUp:
        return False


def value_at(here: Evaluator, formula: sp.Expr) -> Any:
    """None where it has no finite value."""
    try:
        value = here(formula)
    except Undefined:
        return None
    return value if mp.isfinite(value) else None


def differ(pair: Callable[[Evaluator], tuple[Any, Any]], here: Evaluator) -> bool:
    """Whether two values differ by more than rounding: a true difference is still there at twice the digits."""
    a, b = pair(here)
    if a is None or b is None:
        return b is not None
    if abs(a - b) <= 10.0**-DIGITS * max(abs(a), abs(b)):
        return False
    with mp.workdps(100):
        again = pair(Precise(here.point))
        return None not in again and bool(abs(again[0] - again[1] - (a - b)) <= 1e-3 * abs(a - b))


def differs(printed: sp.Expr, derived: sp.Expr, here: Evaluator) -> bool:
    return differ(lambda there: (value_at(there, printed), value_at(there, derived)), here)


def located(place: Place, here: Evaluator) -> list[Evaluator]:
    """The point with its states put in place: none, where no endemic equilibrium is feasible."""
    try:
        points = place.points(here) if place.points else [{}]
    except Undefined:
        return []
    return (
        [here] * bool(points)
        if place.formulas or not place.points
        else [here.moved(point) for point in points]
    )


@dataclass(frozen=True)
class Outcome:
    """`wrong` are the entries that differ at `witness`, or at some other point."""

    agreed: int
    witness: Evaluator | None
    wrong: list[int]


def compare(sampler: Sampler, place: Place, wrong_at: Callable[[Evaluator], list[int] | None]) -> Outcome:
    """`wrong_at` gives the entries that differ at a point, or None if it cannot tell there."""
    agreed = seen = 0
    witness, wrong = None, set[int]()
    for options in _placed(sampler, place):
        results = [(found, there) for there in options if (found := wrong_at(there)) is not None]
        if not results:
            continue
        found, there = min(results, key=lambda pair: len(pair[0]))
        seen += 1
        agreed += not found
        wrong |= set(found)
        witness = witness or (there if found else None)
        if (witness and seen > 4) or (place.points and seen == SAMPLES):
            break
    return Outcome(agreed, witness, sorted(wrong))


def _placed(sampler: Sampler, place: Place) -> Iterator[list[Evaluator]]:
    for here in sampler.points(SAMPLES * (4 if place.points else 1), endemic=bool(place.points)):
        yield located(place, here)


def entries_that_differ(
    printed: Sequence[sp.Expr], derived: Sequence[sp.Expr], which: Sequence[int]
) -> Callable[[Evaluator], list[int] | None]:
    def wrong_at(here: Evaluator) -> list[int] | None:
        values = [value_at(here, derived[k]) for k in which]
        if any(value is None or abs(mp.im(value)) > 1e-30 * abs(value) for value in values):
            return None
        # On the edge of a domain a formula may be 0/0 and still be right.
        if any(value == 0 for value in here.point.values()) and any(
            value_at(here, printed[k]) is None for k in which
        ):
            return None
        return [k for k in which if differs(printed[k], derived[k], here)]

    return wrong_at
