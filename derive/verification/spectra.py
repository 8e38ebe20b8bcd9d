"""Verdicts on printed eigenvalues and characteristic coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator, mp
from derive.algebra.named_roots import Implicit
from derive.algebra.polynomial import Ring
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, nodes, size
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.differences import Differences
from derive.verification.formulas import Trial, agreement, flattened, shown
from derive.verification.identity import compare, located, proved_equal, value_at
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_LARGEST = 12


def as_coefficients(context: Context, read: Any, target: Target) -> Target:
    """Of det(x - J) = x^n + a_1 x^(n-1) + ... + a_n: the one at `index`, or all, with or without the leading 1."""
    order, x = target.shape[0], sp.Dummy("x")
    names = {
        entry: sp.Symbol(f"(entry {k:04})") for k, entry in enumerate(target.formulas) if not entry.is_Number
    }
    rows = np.reshape([names.get(entry, entry) for entry in target.formulas], target.shape)

    def expand() -> list[sp.Expr]:
        if order > _LARGEST:
            raise GaveUp("it is too large")
        ring, restore = (
            Ring([x, *names.values()], 20_000),
            Substitution({k: entry for entry, k in names.items()}),
        )
        polynomial = ring.determinant(
            [[ring.fraction(x * int(i == j) - e)[0] for j, e in enumerate(row)] for i, row in enumerate(rows)]
        )
        space = inner(context.analysis).reduced.system.space
        return [tidy(restore(ring.expression(c)), space) for c in ring.coefficients(polynomial, x)[::-1]]

    try:
        coefficients = within(inner(context.analysis).system.seconds, expand)
    except GaveUp as reason:
        raise DeriveError(
            "E141",
            f"the characteristic polynomial was not found, because {reason}",
            "Name a block under order.",
        ) from None
    if target.index is not None:
        return Target([coefficients[target.index]], places=target.places)
    first = int(not isinstance(read, list) or len(flattened(read, None)) != order + 1)
    return Target(
        coefficients[first:], (order + 1 - first,), [f"a_{k}" for k in range(first, order + 1)], target.places
    )


def spectrum_at(here: Evaluator, matrix: Sequence[sp.Expr], order: int) -> list[Any] | None:
    values = [value_at(here, entry) for entry in matrix]
    if None in values:
        return None
    # A repeated eigenvalue keeps only a share of the digits, so there are many to spare.
    with mp.workdps(60 + 25 * min(order, 6)):
        grid = mp.matrix([values[k : k + order] for k in range(0, len(values), order)])
        return list(mp.eig(grid, right=False)) if order > 1 else values


def unmatched(printed: Sequence[Any], true: Sequence[Any], close: Any) -> tuple[list[int], list[Any]]:
    """The printed values that are not among the true ones, each counted once; and the true ones left over."""
    left, wrong = list(true), []
    for k, value in enumerate(printed):
        match = next(
            (
                j
                for j in sorted(range(len(left)), key=lambda j: abs(left[j] - (value or 0)))
                if value is not None and close(k, value, left[j])
            ),
            None,
        )
        if match is None:
            wrong.append(k)
        else:
            del left[match]
    return wrong, left


def check_spectrum(context: Context, read: Any, target: Target) -> Verdict:
    """A list that is shorter than the spectrum claims that its members are in it."""
    printed, order = flattened(read, None), target.shape[0]
    if len(printed) > order or not target.places:
        raise DeriveError(
            "E142",
            f"the claim has {len(printed)} eigenvalues, and there are {order * bool(target.places)}",
            "Check the list.",
        )
    whole = not target.places[0].points and "order" not in context.claim.fields
    formulas = list(context.analysis.eigenvalues) if whole else []
    explicit = [x for x in formulas if not any(isinstance(node, Implicit) for node in nodes(x))]
    results = []
    for place in target.places:
        trial = Trial(context, printed, target, place)
        tie = Substitution(trial.sampler.ties)
        spare, open_entries = [tie(x) for x in explicit], []
        for k, x in enumerate(trial.tied[0]):
            match = next((y for y in spare if proved_equal(x, y, trial.space)), None)
            open_entries.append(k) if match is None else spare.remove(match)
        if not open_entries:
            results = [Verdict("holds", "exact proof: each is identically a derived eigenvalue", proved=True)]
            break

        def sides(here: Evaluator, trial: Trial = trial) -> tuple[list[Any], list[int], list[Any]] | None:
            true = (
                [value_at(here, x) for x in explicit]
                if len(explicit) == order
                else spectrum_at(here, trial.derived, order)
            )
            if true is None or None in true:
                return None
            noise, values = 1e-40 * max(map(abs, true)), [value_at(here, x) for x in trial.printed]
            return values, *unmatched(values, true, lambda _, a, b: abs(a - b) <= 1e-20 * abs(b) + noise)

        outcome = compare(trial.sampler, place, lambda here: (found := sides(here)) and found[1])
        if outcome.witness is None:
            results.append(
                replace(
                    agreement(outcome), evidence=agreement(outcome).evidence.replace("30 digits", "20 digits")
                )
            )
            continue
        values, wrong, left = sides(outcome.witness) or ([], [], [])
        verdict = trial.failure(
            outcome.witness,
            f"{', '.join(shown(values[k]) for k in wrong)} {'is' if len(wrong) == 1 else 'are'} not "
            f"in the spectrum, which has {', '.join(map(shown, left))} besides",
        )
        results.append(
            replace(
                verdict,
                differences=_differences(trial, outcome.wrong, spare),
                _marks=tuple((k, None, None) for k in outcome.wrong),
            )
        )
    best = min(results, key=lambda verdict: not verdict)
    return replace(
        best, printed=sp.ImmutableMatrix(printed), derived=sp.ImmutableMatrix(formulas) if formulas else None
    )


def _constant_ratio(true: sp.Expr, printed: sp.Expr, points: Sequence[Evaluator]) -> sp.Rational | None:
    ratios = [value_at(here, true / printed) for here in points] if printed != 0 else []
    if not ratios or None in ratios:
        return None
    guess = sp.Rational(float(mp.re(ratios[0]))).limit_denominator(100)
    return guess if all(abs(ratio * guess.q - guess.p) < 1e-20 for ratio in ratios) else None


def _differences(trial: Trial, wrong: list[int], spare: list[sp.Expr]) -> tuple[str, ...]:
    points = [
        there for here in list(trial.sampler.points(3))[-3:] for there in located(trial.place, here)[:1]
    ]
    differences, words = Differences(trial.text, trial.space, points), []
    for k in wrong:
        x = trial.tied[0][k]
        edits = [
            edit
            for y in spare[:4]
            if size(y) < 200 and x != 0 and (edit := differences.smallest(x, y)) and edit.cost < 2
        ]
        said = (
            min(edits, key=lambda edit: edit.cost).words
            if edits
            else f"{trial.text(x)} is not an eigenvalue{', or not so often' * (trial.tied[0].count(x) > 1)}"
        )
        if factor := next(filter(None, (_constant_ratio(y, x, points) for y in spare)), None):
            said = "it has the wrong sign" if factor == -1 else f"it lacks a factor {factor}"
        words.append(f"number {k + 1}: {said}")
    return tuple(words)
