"""Verdicts on the bifurcation's null vectors and coefficients, which are fixed only up to a positive scale."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, mp
from derive.algebra.signs import is_positive
from derive.algebra.tidy import tidy
from derive.algebra.trees import size
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.digits import printed_number, true_values
from derive.verification.formulas import Trial, check_formulas, flattened, own_values, shaped, shown
from derive.verification.identity import FEWEST_SAMPLES, SAMPLES, proved_equal, value_at
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_LONGEST_SHOWN = 40


def at_threshold(context: Context) -> Context:
    """With the bifurcation's parameter where R0 = 1, unless the claim's assumptions fix it."""
    found = context.bifurcation
    if any(x.is_Float for x in (found.critical, found.a)):
        context = context.assuming({})
        context.at_values = True
    if found.parameter in context.equalities:
        return context
    return context.assuming({found.parameter: found.critical})


def scale_of(context: Context, printed: list[sp.Expr], target: Target) -> sp.Expr:
    """What a printed null vector is ours times, judged by the entry that agrees with most others."""
    trial = Trial(context, printed, target, target.places[0])
    ratios = [a / b for a, b in zip(*trial.tied, strict=True) if a != 0 and b != 0]
    here = trial.space.generic
    numbers = [shown(value_at(here, x)) for x in ratios]
    return tidy(ratios[numbers.index(max(numbers, key=numbers.count))], trial.space) if ratios else sp.S.One


def _check_number(context: Context, target: Target) -> Verdict:
    if target.shape:
        raise DeriveError("E141", "a null vector has no scale of its own", "Give its formulas under is.")
    printed, ((ours,),) = printed_number(context.claim.fields["value"]), true_values(context, target)
    verdict = Verdict("equivalent", "", printed=printed.text, derived=shown(ours))
    if mp.re(printed.value) * ours > 0:
        evidence = f"it has the sign of {shown(ours)}, and its size depends on the eigenvectors' scale"
        return replace(verdict, evidence=evidence)
    evidence = (
        f"at the model's values it is {shown(ours)}, which no scale of the eigenvectors makes {printed.text}"
    )
    return replace(verdict, verdict="fails", evidence=evidence, witness=own_values(context))


def _check_coefficient(trial: Trial) -> Verdict:
    (theirs,), (ours,) = trial.tied
    with contextlib.suppress(GaveUp):
        if proved_equal(theirs, ours, trial.space):
            return Verdict("holds", "exact proof: the difference is identically zero", proved=True)
        scale = within(inner(trial.context.analysis).system.seconds, lambda: tidy(theirs / ours, trial.space))
        if not ours.is_Float and is_positive(scale, trial.space):
            times = trial.text(scale) if size(scale) < _LONGEST_SHOWN else "a positive factor"
            evidence = f"exact proof: it is ours times {times}, as another scale of the eigenvectors gives"
            return Verdict("equivalent", evidence, proved=True)

    def signs(here: Evaluator) -> list[int]:
        values = [value_at(here, side[0]) for side in (trial.printed, trial.derived)]
        return [int(mp.sign(mp.re(x))) for x in values if x is not None]

    trial.sampler.watched, agreed = [theirs, ours], 0
    for here in trial.sampler.points(8 * SAMPLES):
        if len(found := signs(here)) == 2 and 0 not in found:
            if found[0] != found[1]:
                a, b = (shown(value_at(here, side[0])) for side in (trial.printed, trial.derived))
                return trial.failure(here, f"with R0 = 1, it is {a} against {b}, and no scale changes a sign")
            agreed += 1
    if agreed < FEWEST_SAMPLES or ours.is_Float or theirs == 0:
        return Verdict("undecided", "too few admissible points were found at which to compare its sign")
    evidence = (
        f"it has the sign of ours at {agreed} sampled points, as another scale of the eigenvectors gives"
    )
    return Verdict("equivalent", f"{evidence}; this is not a proof")


def check_multiple(context: Context, target: Target) -> Verdict:
    if context.claim.form == "value":
        return _check_number(context, target)
    printed = flattened(context.printed(), target.shape)
    if not target.shape:
        verdict = _check_coefficient(Trial(context, printed, target, target.places[0]))
        return replace(verdict, printed=printed[0], derived=shaped(target.formulas, ()))
    if any(x.is_Float for x in target.formulas):
        raise DeriveError("E141", "no formula was found for this null vector", "Raise --budget.")
    scale = scale_of(context, printed, target)
    return check_formulas(context, printed, replace(target, formulas=[scale * x for x in target.formulas]))
