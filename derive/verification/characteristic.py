"""Verdicts on a printed characteristic polynomial: the whole one or a factor, at any scale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations, islice
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.linear import blocks, characteristic_factors, part
from derive.algebra.polynomial import Ring
from derive.algebra.printing import Printer
from derive.algebra.tidy import tidy, written
from derive.algebra.trees import Substitution, symbols_in
from derive.algebra.zero import vanishes
from derive.errors import DeriveError, listed
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.digits import check_numbers, printed_number
from derive.verification.formulas import check_formulas, flattened
from derive.verification.places import Place
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

Coefficients = list[sp.Expr]  # from the highest power down

_LARGEST = 12
_MOST_FACTORS = 60
_UNKNOWNS = ("lambda", "x", "z", "s", "xi")  # whichever the model leaves free


def coefficients_in(context: Context, polynomial: sp.Expr, unknown: sp.Symbol) -> Coefficients:
    ring, space = Ring([polynomial, unknown]), inner(context.analysis).system.space
    top, bottom = ring.fraction(polynomial)
    hidden = symbols_in(*(x for x in ring.variables if not x.is_Symbol))
    if unknown in hidden or not ring.degree(top, unknown):
        raise DeriveError(
            "E142",
            f"the claim is not a polynomial in {unknown}",
            "Write it out, or list its coefficients from the highest power down.",
        )
    bottom = ring.one if ring.degree(bottom, unknown) else bottom
    return [written(ring, c, space, bottom) for c in ring.coefficients(top, unknown)[::-1]]


def _whole(context: Context, matrix: np.ndarray) -> Coefficients:
    x = sp.Dummy("x")
    names = {
        entry: sp.Symbol(f"(entry {k:04})") for k, entry in enumerate(matrix.flat) if not entry.is_Number
    }

    def expand() -> Coefficients:
        if len(matrix) > _LARGEST:
            raise GaveUp("it is too large")
        ring, restore = Ring([x, *names.values()]), Substitution({k: entry for entry, k in names.items()})
        rows = [
            [ring.fraction(x * int(i == j) - names.get(entry, entry))[0] for j, entry in enumerate(row)]
            for i, row in enumerate(matrix)
        ]
        space = inner(context.analysis).reduced.system.space
        found = ring.coefficients(ring.determinant(rows), x)[::-1]
        return [tidy(restore(ring.expression(c)), space) for c in found]

    try:
        return within(inner(context.analysis).system.seconds, expand)
    except GaveUp as reason:
        message = f"the characteristic polynomial was not found, because {reason}"
        raise DeriveError("E141", message, "Name a block under order.") from None


def _irreducible(context: Context, matrix: np.ndarray, place: Place) -> list[Coefficients]:
    """A block that is too large to factor stays whole."""
    system, put = inner(context.analysis).reduced.system, Substitution(place.formulas)
    sparse = {index: x for index, entry in np.ndenumerate(matrix) if (x := put(entry)) != 0}
    found = []
    for rows in blocks(len(matrix), sparse):
        try:
            work = partial(characteristic_factors, len(rows), part(sparse, rows), system.space)
            found += within(system.seconds, work)
        except GaveUp:
            found.append(_whole(context, matrix[np.ix_(rows, rows)]))
    return found


def _times(a: Coefficients, b: Coefficients) -> Coefficients:
    return list(np.convolve(np.array(a, object), np.array(b, object)))


def _factors(context: Context, matrix: np.ndarray, place: Place) -> Iterator[tuple[Coefficients, str]]:
    """What is left once some factors are taken out, the largest first; each with its description."""
    parts, text = _irreducible(context, matrix, place), Printer(context.model.states)
    kinds, seen = [parts.index(x) for x in parts], set()
    for count in range(1, len(parts)):
        for gone in combinations(range(len(parts)), count):
            key, left = (
                tuple(sorted(kinds[k] for k in gone)),
                [x for k, x in enumerate(parts) if k not in gone],
            )
            if key not in seen and sum(len(x) - 1 for x in left) > 1:
                seen.add(key)
                product = reduce(_times, left)
                name = f"a factor of degree {len(product) - 1}"
                if all(len(parts[k]) == 2 for k in gone):
                    name += (
                        f", without the root{'s' * (count > 1)} {listed(text(-parts[k][1]) for k in gone)}"
                    )
                yield product, name


def _distance(context: Context, failure: Verdict) -> int:
    """How many coefficients differ in more than sign."""
    if not isinstance(failure.derived, sp.Basic):
        return 0
    space = inner(context.analysis).system.space
    sides = [list(x) if x.is_Matrix else [x] for x in (failure.printed, failure.derived)]
    return sum(not vanishes(a**2 - b**2, space) for a, b in zip(*sides, strict=True))


def _read(context: Context, target: Target) -> tuple[Any, bool]:
    """What is printed, and whether it is known to have the leading coefficient."""
    if context.claim.form == "value":
        return context.claim.fields["value"], False
    if target.index is not None:
        return context.printed(), False
    names = [name for name in _UNKNOWNS if not context.knows(name)]
    unknown = sp.Symbol(names[0]) if names else sp.Dummy("x")
    read = context.with_unknown(names, unknown).printed()
    if isinstance(read, list) or target.shape[0] == 1 and unknown not in symbols_in(read):
        return read, False
    return coefficients_in(context, read, unknown), True


def check_characteristic(context: Context, target: Target) -> Verdict:
    """Of det(x - J) = x^n + a_1 x^(n-1) + ... + a_n: the one at `index`, or all, with or without the leading one."""
    read, has_lead = _read(context, target)
    matrix, is_number = (
        np.reshape(np.array(target.formulas, object), target.shape),
        context.claim.form == "value",
    )
    printed = flattened(list(read) if isinstance(read, tuple) else read, None)

    def claimed(coefficients: Coefficients, places: Sequence[Place]) -> Target | None:
        degree = len(coefficients) - 1
        if target.index is not None:
            return Target([coefficients[target.index]], places=places) if target.index <= degree else None
        if len(printed) == degree + 1:
            lead = sp.Rational(str(printed_number(printed[0]).value.real)) if is_number else printed[0]
            coefficients = [lead * c for c in coefficients] if lead != 0 else coefficients
        elif len(printed) != degree or has_lead:
            return None
        labels = [f"a_{k}" for k in range(degree + 1)][-len(printed) :]
        return Target(coefficients[-len(printed) :], (len(printed),), labels, places)

    def judged(option: Target, diagnose: bool) -> Verdict:
        if is_number:
            return check_numbers(context, read, option)
        return check_formulas(context if diagnose else context.quietly(), read, option)

    def options() -> Iterator[tuple[Target | None, str]]:
        if len(printed) >= len(matrix) or target.index is not None:
            yield claimed(_whole(context, matrix), target.places), ""
        for place in target.places:
            for factor, name in islice(_factors(context, matrix, place), _MOST_FACTORS**2):
                yield claimed(factor, [place]), name

    def named(verdict: Verdict, name: str, words: str) -> Verdict:
        return replace(verdict, evidence=f"{words} {name}; {verdict.evidence}") if name else verdict

    failures = []
    for option, name in islice(((x, name) for x, name in options() if x), _MOST_FACTORS):
        if (verdict := judged(option, False)).verdict != "fails":
            return named(verdict, name, "it is that of")
        failures.append((_distance(context, verdict), option, name))
    if not failures:
        message = f"the claim has {len(printed)} coefficients, and no factor of the polynomial has as many"
        raise DeriveError("E142", message, "Look for a lost coefficient.")
    _, option, name = min(failures, key=lambda x: x[0])
    return named(judged(option, context.diagnose), name, "it is nearest to that of")
