"""When a printed R0, F or V is not ours but is right under another convention."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator, Undefined, mp, spectral_radius
from derive.algebra.trees import by_name, symbols_in
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.formulas import Trial, shown
from derive.verification.identity import DIGITS, FEWEST_SAMPLES, SAMPLES, differs, value_at
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_POWERS = {2: "the square", sp.S.Half: "the square root", 3: "the cube", 4: "the fourth power"}


def _excess(formula: sp.Expr, here: Evaluator) -> Any:
    return here(formula) - 1


def as_a_power(context: Context, printed: sp.Expr, target: Target) -> Verdict | None:
    for power, name in _POWERS.items():
        found = Trial(
            context, [printed], replace(target, formulas=[target.formulas[0] ** power]), target.places[0]
        ).verdict()[0]
        if found:
            return Verdict(
                "equivalent", f"it is {name} of the spectral radius of F V^-1; {found.evidence}", found.proved
            )
    return None


def as_a_threshold(context: Context, printed: sp.Expr, target: Target, failure: Verdict) -> Verdict:
    """Any valid split gives a number that is never negative, and is below, at or above 1 just where R0 is."""
    trial = Trial(context, [printed], target, target.places[0])
    sampler, (theirs,), (ours,) = trial.sampler, trial.printed, trial.derived
    symbols, crossings = by_name(symbols_in(*trial.tied[0], *trial.tied[1])), 0

    def astray(here: Evaluator) -> Verdict | None:
        a, b = value_at(here, theirs), mp.re(value_at(here, ours) or 0)
        if a is not None and abs(mp.im(a)) < 1e-30 and mp.re(a) >= 0 and (mp.re(a) - 1) * (b - 1) >= 0:
            return None
        said = (
            "Its threshold is not R0's: it can be "
            f"{mp.nstr(a, 15) if a is not None else 'undefined'} where R0 is "
            f"{mp.nstr(b, 15)}."
        )
        return replace(failure, consequences=(*failure.consequences, said))

    for k, here in enumerate(sampler.points(4 * SAMPLES)):
        if (wrong := astray(here) if k else None) is not None:
            return wrong
        values = {x: here.point[x] for x in sampler.free}
        for formula in (ours, theirs) if symbols and crossings < 2 * SAMPLES and k else ():
            x = symbols[k % len(symbols)]
            for there in sampler.beside(values, x, partial(_excess, formula), (0,)) if x in values else ():
                if not differs(formula, sp.S.One, there):
                    crossings += 1
                    if differs(theirs, ours, there):
                        a, b = value_at(there, theirs), value_at(there, ours)
                        said = f"Its threshold is not R0's: it can be {mp.nstr(a, 15)} where R0 is {mp.nstr(b, 15)}."
                        return replace(failure, consequences=(*failure.consequences, said))
    if crossings < FEWEST_SAMPLES:
        return failure
    evidence = (
        f"it is not the spectral radius of our F V^-1, but it is 1 to {DIGITS} "
        f"digits at {crossings} sampled points where "
        "that is, and on the same side of 1 at all others, as the R0 of another valid split is; this is not a proof"
    )
    return Verdict("equivalent", evidence)


def is_another_split(
    context: Context, new: sp.Matrix, moving: sp.Matrix, ours: tuple[Target, Target]
) -> bool:
    """Whether a printed F and V differ from ours only in how they share the same terms, with the right signs."""
    difference = [a - b for a, b in zip(ours[0].formulas, ours[1].formulas, strict=True)]
    trial = Trial(
        context,
        [*(new - moving), *new],
        replace(ours[0], formulas=[*difference, *new], labels=()),
        ours[0].places[0],
    )
    if not trial.verdict()[0]:
        return False
    for here in trial.sampler.points(SAMPLES):
        try:
            change, gain = np.reshape([here.real(x) for x in trial.printed], (2, *new.shape))
        except Undefined:
            return False
        loss = gain - change
        if (
            gain.min() < 0
            or (loss - np.diag(loss.diagonal())).max() > 1e-12 * abs(loss).max()
            or np.linalg.eigvals(loss).real.min() <= 0
        ):
            return False
    return True


def what_a_matrix_implies(
    context: Context, name: str, verdict: Verdict, other: Target | None
) -> tuple[str, ...]:
    """The R0 or the growth rate that the printed matrix leads to."""
    analysis = context.analysis
    here = inner(analysis).system.space.nominal
    if inner(analysis).system.lacking([*verdict.printed, *verdict.derived]):
        return ()
    with contextlib.suppress(Undefined, np.linalg.LinAlgError):
        here = here.moved({x: here(value) for x, value in analysis.dfe.items()})
        pair = [
            np.reshape([here.real(x) for x in side], side.shape)
            for side in (verdict.printed, verdict.derived)
        ]
        if other is not None:
            fixed = np.reshape([here.real(x) for x in other.formulas], pair[0].shape)
            pair = [x @ np.linalg.inv(fixed) if name == "F" else fixed @ np.linalg.inv(x) for x in pair]
        if name.endswith("jacobian"):
            a, b = (shown(np.linalg.eigvals(x).real.max()) for x in pair)
            return (
                f"At the model's values its leading eigenvalue at the DFE has real part {a}; the true one has {b}.",
            )
        a, b = (shown(spectral_radius(x)) for x in pair)
        return (
            f"At the model's values it leads to R0 = {a}, "
            f"{'as the true one does' if a == b else f'where {b} is right'}.",
        )
    return ()
