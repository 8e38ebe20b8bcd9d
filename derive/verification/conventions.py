"""Recognises the convention in which a paper prints its R0, its F and V, or Pontryagin's conditions."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Undefined, mp
from derive.algebra.linear import Sparse
from derive.algebra.trees import Substitution
from derive.analysis.control.pontryagin import discount_factor
from derive.inner import inner
from derive.model import Model
from derive.verification.context import Context
from derive.verification.digits import Printed
from derive.verification.formulas import Trial
from derive.verification.identity import SAMPLES
from derive.verification.readings import OURS, Reading
from derive.verification.splits import Splits
from derive.verification.targets import QUANTITIES, Target

_MOST_TRIED = 4
_MOST_POWER = 6
_CHANCE = 0.05  # of a wrong number agreeing with one of the conventions that are tried


def _r0_trial(context: Context, printed: sp.Expr) -> Trial:
    target = QUANTITIES["r0"](context, [])
    return Trial(context, [printed], target, target.places[0])


def _are_close(ours: np.ndarray, theirs: np.ndarray | float) -> np.ndarray:
    return abs(ours - theirs) <= 1e-7 * np.abs(theirs)


def convention_of_r0(context: Context, printed: sp.Expr) -> Reading | None:
    """The simplest convention whose R0 this formula is."""
    trial, splits = _r0_trial(context, printed), Splits(context.analysis)
    if trial.verdict()[0]:
        return OURS
    powers = np.arange(1, _MOST_POWER + 1)
    choices, matched = splits.choices, np.zeros((len(splits.choices), powers.size), bool)
    possible = ~matched
    for k, here in enumerate(trial.sampler.points(3)):
        with contextlib.suppress(Undefined):
            radii = splits.radii(choices, here)[:, None]
            # Away from the model's values, a split may stop being valid.
            excused = np.isnan(radii) & (k > 0 or not trial.sampler.has_values)
            close = _are_close(radii**powers, here.real(trial.printed[0]))
            possible, matched = possible & (close | excused), matched | close
            kept = possible.any(axis=1)
            choices, possible, matched = choices[kept], possible[kept], matched[kept]
            if not kept.any():
                return None
    found = ((choices[i], int(powers[j])) for i, j in np.argwhere(possible & matched))
    for choice, power in islice(((x, k) for x, k in found if k in splits.powers(x)), _MOST_TRIED):
        reading = splits.reading(choice, power)
        if _r0_trial(context.under(reading), printed).verdict()[0]:
            return reading
    return None


def whole_cycles(context: Context) -> list[Reading]:
    """The conventions that a paper may well use without a word, such as Macdonald's for hosts and vectors."""
    splits = Splits(context.analysis)
    return [splits.reading(splits.choices[0], power) for power in splits.powers(splits.choices[0])[1:]]


def convention_of_value(context: Context, printed: Printed) -> Reading | None:
    """From a number alone, if it has too many digits to agree by chance."""
    sampler, splits = _r0_trial(context, sp.S.Zero).sampler, Splits(context.analysis)
    value = float(mp.re(printed.value))
    if not sampler.has_values or value <= 0:
        return None
    radii = splits.radii(splits.choices, sampler.at(sampler.own()))
    if printed.misses(radii[0]) <= 0:
        return OURS
    options = [(0, power) for power in splits.powers(splits.choices[0])[1:]]
    options += [(k, 1) for k in np.flatnonzero(np.isfinite(radii))[1:]]
    tried: set[str] = set()
    for k, power in options:
        tried.add(f"{radii[k] ** power:.9g}")
        # Every convention lies on the same side of 1, and most within a few times the logarithm.
        if len(tried) * 2 * printed.margins[0] > _CHANCE * value * min(1, abs(np.log(radii[0]))):
            break
        if printed.misses(radii[k] ** power) <= 0:
            return splits.reading(splits.choices[k], power)
    return None


def _on_dfe(context: Context, matrix: Sparse) -> Sparse:
    put = Substitution(context.analysis.dfe)
    return {index: x for index, entry in matrix.items() if (x := put(entry)) != 0}


def _flat(matrix: Sparse, order: int) -> list[sp.Expr]:
    return [matrix.get(index, sp.S.Zero) for index in np.ndindex(order, order)]


def _trial(context: Context, printed: list[sp.Expr], derived: list[sp.Expr]) -> Trial:
    target = Target(derived, needs_r0=True)
    return Trial(context, printed, target, target.places[0])


def convention_of_pair(context: Context, new: Sparse, moving: Sparse) -> Reading | None:
    """A printed F and V that share out the terms of ours in another way, with the signs that a split needs."""
    split, order = inner(context.analysis).split, len(context.analysis.infected)
    new, moving = _on_dfe(context, new), _on_dfe(context, moving)
    theirs, ours = (
        [a - b for a, b in zip(_flat(f, order), _flat(v, order), strict=True)]
        for f, v in ((new, moving), (split.F, split.V))
    )
    if _trial(context, _flat(new, order), _flat(split.F, order)).verdict()[0]:
        return None
    trial = _trial(context, [*theirs, *new.values()], [*ours, *new.values()])
    if not new or not trial.verdict()[0]:
        return None
    for k, here in enumerate(trial.sampler.points(SAMPLES)):
        try:
            gain, loss = here.array(order, new), here.array(order, moving)
        except Undefined:
            return None
        if gain.min() < 0 or (loss - np.diag(loss.diagonal())).max() > 1e-12 * abs(loss).max():
            return None
        if k == 0 and np.linalg.eigvals(loss).real.min() <= 0:
            return None
    name = "another valid split, whose F - V is ours and whose F and V have the right signs at sampled points"
    return Reading(name, matrices={"F": new, "V": moving})


def convention_of_matrix(context: Context, name: str, printed: Sparse) -> Reading | None:
    """From F or V alone, if it has terms that ours leaves to the other. One that only lacks terms may be a slip."""
    splits, order = Splits(context.analysis), len(context.analysis.infected)
    theirs, ours = _flat(_on_dfe(context, printed), order), splits.choices[0]
    moved = splits.choices != ours
    choices = splits.choices[(moved & (ours == (name == "V"))).any(axis=1)]
    for k, here in enumerate(_trial(context, theirs, []).sampler.points(2)):
        with contextlib.suppress(Undefined):
            options = splits.numbers(choices, here)[name == "V"].reshape(len(choices), order**2)
            gaps = abs(options - [here.real(x) for x in theirs])
            choices = choices[gaps.max(axis=1) <= 1e-9 * abs(options).max(axis=1)]
            choices = (
                choices[np.isfinite(splits.radii(choices, here))] if k == 0 and len(choices) else choices
            )
    for choice in choices[:_MOST_TRIED]:
        matrices = splits.matrices(choice)
        if _trial(context, theirs, _flat(matrices[name], order)).verdict()[0]:
            return Reading(splits.describe(choice), matrices=matrices)
    return None


def conventions_of_control(model: Model) -> Iterator[Reading]:
    """Derive's, and the others in which Pontryagin's conditions are printed."""
    one, discount = sp.S.One, discount_factor(model, model.time)
    signs = (
        OURS,
        Reading("the convention in which H and the adjoints have the other sign", costate=-one, weight=-one),
        Reading("the convention in which the adjoints have the other sign", costate=-one),
    )
    yield from signs
    for x in signs if discount != 1 else ():
        name = f"the current-value form{f' of {x.name}' * bool(x.name)}"
        yield replace(x, name=name, costate=x.costate * discount, weight=x.weight * discount)
