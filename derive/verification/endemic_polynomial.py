"""Verdicts on a printed polynomial whose roots are said to be the endemic points."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, Undefined, mp
from derive.algebra.polynomial import Ring, irreducible
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, size, substitute
from derive.algebra.zero import vanishes
from derive.analysis.dynamics.endemic import Family
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.characteristic import Coefficients, coefficients_in
from derive.verification.context import Context
from derive.verification.formulas import (
    Trial,
    agreement,
    flattened,
    nothing_endemic,
    polynomial_of,
    shown,
)
from derive.verification.identity import DIGITS, compare
from derive.verification.places import Place
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_LONGEST_SHOWN = 60


def _derived(context: Context, family: Family, meaning: sp.Expr, unknown: sp.Symbol) -> Coefficients | None:
    """The family's polynomial in another unknown, by a resultant."""
    other = sp.Symbol("(unknown)")
    link = other - substitute(meaning, family.states)
    ours = polynomial_of(family.coefficients, family.unknown)

    def eliminate() -> Coefficients | None:
        ring = Ring([ours, link, family.unknown], 2000)
        both = ring.fraction(ours)[0].resultant(ring.fraction(link)[0], ring.position[family.unknown])
        kept = [ring.expression(x) for x, _ in irreducible(ring.checked(both))[1] if ring.degree(x, other)]
        return (
            coefficients_in(context, substitute(sp.Mul(*kept), {other: unknown}), unknown) if kept else None
        )

    with contextlib.suppress(GaveUp):
        return within(inner(context.analysis).system.seconds, eliminate)
    return None


def _rescaled(trial: Trial, printed: Coefficients, ours: Coefficients) -> tuple[Coefficients, list[int]]:
    """Ours at the scale that leaves fewest of the printed coefficients wrong, and which those are."""
    tie, options = Substitution(trial.sampler.ties), []
    for a, b in zip(printed, ours, strict=True):
        if a != 0 and b != 0:
            scaled = [c * a / b for c in ours]
            gaps = [tie(c - x) for c, x in zip(scaled, printed, strict=True)]
            wrong = [k for k, gap in enumerate(gaps) if not vanishes(gap, trial.space)]
            options.append((len(wrong), size(scale := tidy(a / b, trial.space)), scale, wrong))
    _, _, scale, wrong = min(options, key=lambda x: x[:2], default=(0, 0, sp.S.One, []))
    return [tidy(scale * c, trial.space) for c in ours], wrong


def _diagnosed(
    trial: Trial, verdict: Verdict, printed: Coefficients, ours: Coefficients, x: sp.Symbol
) -> Verdict:
    words = []
    if len(ours) != len(printed):
        words.append(f"it has degree {len(printed) - 1}, and the true one has degree {len(ours) - 1}")
    else:
        ours, wrong = _rescaled(trial, printed, ours)
        for k in wrong:
            right = trial.text(ours[k]) if size(ours[k]) < _LONGEST_SHOWN else "as derived"
            power = len(ours) - 1 - k
            words.append(
                f"the {f'coefficient of {trial.text(x**power)}' if power else 'constant'} should be {right}"
            )
    return replace(verdict, derived=polynomial_of(ours, x), differences=tuple(words))


def _at_place(
    context: Context, printed: Coefficients, meaning: sp.Expr, place: Place
) -> tuple[Trial, Verdict]:
    """Every point of the place at which the unknown is not 0 must be a root."""
    terms = [c * meaning**k for k, c in enumerate(printed[::-1])]
    trial = Trial(context, [sp.Add(*terms)], Target([sp.S.Zero]), place)
    if trial.is_identity(0):
        return trial, Verdict(
            "holds", "exact proof: it is zero at every root of the derived one", proved=True
        )
    misses: dict[Evaluator, str] = {}

    def wrong_at(here: Evaluator) -> list[int] | None:
        try:
            points = [here.moved(x) for x in (place.points(here) if place.points else ())]
            points = [there for there in points if there(meaning) != 0]
            for there in points:
                values = [there(term) for term in terms]
                if abs(mp.fsum(values)) > 10.0 ** (10 - DIGITS) * sum(map(abs, values)):
                    misses[here] = (
                        f"is {shown(there(meaning))}, where the polynomial is {shown(mp.fsum(values))}"
                    )
                    return [0]
        except Undefined:
            return None
        return [] if points else None

    outcome = compare(trial.sampler, Place(points=lambda _: [{}]), wrong_at)
    if outcome.witness is None:
        return trial, agreement(outcome, DIGITS - 10)
    name = context.claim.quantity[1][0]
    return trial, trial.failure(outcome.witness, f"the endemic {name} {misses[outcome.witness]} and not 0")


def check_polynomial(context: Context, target: Target) -> Verdict:
    if context.claim.form == "value":
        raise DeriveError("E141", "a polynomial has no one value", 'Give it as is = "A*I^2 + B*I + C".')
    name, meaning = context.claim.quantity[1][0].strip(), target.formulas[0]
    unknown = sp.Symbol(name)
    read = context.with_unknown([name], unknown).printed()
    whole = polynomial_of(flattened(read, None), unknown) if isinstance(read, list) else read
    printed = coefficients_in(context, whole, unknown)
    while printed[-1] == 0 and len(printed) > 2:  # the root at the DFE
        printed.pop()
    if not target.places:
        return nothing_endemic(context)
    trial, verdict = min(
        (_at_place(context, printed, meaning, place) for place in target.places),
        key=lambda pair: (not pair[1], pair[1].verdict != "fails"),
    )
    family = trial.place.family
    if verdict.verdict == "fails" and context.diagnose and family:
        ours = _derived(context, family, meaning, unknown)
        verdict = _diagnosed(trial, verdict, printed, ours, unknown) if ours else verdict
    return replace(verdict, printed=whole)
