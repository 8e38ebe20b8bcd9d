"""Verdicts on printed eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.algebra.evaluate import Evaluator, mp
from derive.algebra.named_roots import Implicit
from derive.algebra.trees import Substitution, nodes, size
from derive.errors import DeriveError
from derive.verification.context import Context
from derive.verification.differences import Differences
from derive.verification.formulas import Trial, agreement, flattened, shown
from derive.verification.identity import compare, proved_equal, value_at
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict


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
    whole = not (target.places[0].points or "order" in context.claim.fields or context.derived.departs)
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
            results.append(agreement(outcome, 20))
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
                differences=_differences(trial, outcome.wrong, spare) if context.diagnose else (),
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
    points = trial.spread_points()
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
