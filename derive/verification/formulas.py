"""Verdicts on printed formulas, vectors and matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import sympy as sp

from derive.algebra.evaluate import Evaluator, mp
from derive.algebra.printing import Printer
from derive.algebra.trees import Substitution, by_name, substitute, symbols_in
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.differences import Differences
from derive.verification.identity import (
    DIGITS,
    FEWEST_SAMPLES,
    SAMPLES,
    Outcome,
    compare,
    entries_that_differ,
    located,
    proved_equal,
    proved_zero_at_roots,
    value_at,
)
from derive.verification.places import Place
from derive.verification.sampling import Sampler
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_MOST_DIAGNOSED = 12
_MOST_CASES = 3


def shown(value: Any) -> str:
    """A number from either side, with enough digits to be told from its neighbour."""
    if value is None:
        return "no value"
    number = complex(value)
    return (
        f"{number.real:.7g}"
        if abs(number.imag) <= 1e-30 * abs(number)
        else f"{number.real:.7g}{number.imag:+.7g}i"
    )


def contrast(printed: Any, derived: Any) -> str:
    if printed is not None and shown(printed) == shown(derived):
        return f"{shown(printed)}, which is off by {shown(abs(printed - derived))}"
    return f"{shown(printed)} against {shown(derived)}"


def flattened(read: Any, shape: tuple[int, ...] | None) -> list[Any]:
    """Row by row, once the shape is right. A vector may be a row or a column; None accepts any length."""
    rows = [row if isinstance(row, list) else [row] for row in (read if isinstance(read, list) else [read])]
    flat, widths = [entry for row in rows for entry in row], {len(row) for row in rows}
    is_vector = len(rows) == 1 or widths == {1}
    if shape is None:
        fits = bool(flat)
    elif len(shape) == 2:
        fits = len(rows) == shape[0] and widths == {shape[1]}
    else:
        fits = is_vector and len(flat) == (shape or (1,))[0]
    if not fits or any(isinstance(entry, list) for entry in flat):
        found = (
            f"{len(flat)} entr{'y' if len(flat) == 1 else 'ies'}"
            if is_vector
            else f"{len(rows)} rows of {' or '.join(map(str, sorted(widths)))}"
        )
        wanted = (
            "one formula"
            if not shape
            else f"{shape[0]} entries"
            if len(shape) == 1
            else f"{shape[0]} by {shape[1]}"
        )
        remedy = "Check for a lost entry, and give the paper's states under order."
        raise DeriveError("E142", f"the claim has {found}, and the quantity is {wanted}", remedy)
    return flat


def shaped(formulas: Sequence[sp.Expr], shape: tuple[int, ...]) -> Any:
    return sp.ImmutableMatrix(*(*shape, 1)[:2], list(formulas)) if shape else formulas[0]


def polynomial_of(coefficients: Sequence[sp.Expr], unknown: sp.Expr) -> sp.Expr:
    """The highest power comes first."""
    return sp.Add(*(c * unknown**k for k, c in enumerate(coefficients[::-1])))


def agreement(outcome: Outcome, digits: int = DIGITS) -> Verdict:
    if outcome.agreed < FEWEST_SAMPLES:
        return Verdict("undecided", f"only {outcome.agreed} admissible points were found at which to compare")
    return Verdict(
        "holds", f"agrees to {digits} digits at {outcome.agreed} sampled points, which is not a proof"
    )


class Trial:
    """One claim's formulas against a target's, with the states at one place."""

    def __init__(self, context: Context, printed: Sequence[sp.Expr], target: Target, place: Place) -> None:
        self.context, self.target, self.place = context, target, place
        put, tie = Substitution(place.formulas), Substitution(context.ties(printed))
        self._given, self._tie = printed, tie
        self.printed, self.derived = ([put(x) for x in side] for side in (printed, target.formulas))
        self.sampler = Sampler(
            context,
            self.printed,
            [*self.derived, *(inner(context.model).rates.values() if place.points else ())],
            target.needs_r0,
            target.initial,
        )
        self.tied = [[tie(x) for x in side] for side in (self.printed, self.derived)]
        self.space, self.text = inner(context.analysis).reduced.system.space, Printer(context.model.states)

    def is_at_own_values(self, here: Evaluator) -> bool:
        own = self.sampler.own()
        return self.sampler.has_values and all(
            here.point[x] == own[x] for x in own if x in self.context.model.values
        )

    def failure(self, here: Evaluator, gap: str) -> Verdict:
        where = "the model's values" if self.is_at_own_values(here) else "the witness"
        return Verdict("fails", f"at {where}, {gap}", witness=self.sampler.witness(here))

    def is_identity(self, k: int) -> bool:
        if proved_equal(self.tied[0][k], self.tied[1][k], self.space):
            return True
        if self.place.formulas or (family := self.place.family) is None:
            return False
        gap = substitute(self.printed[k] - self.derived[k], family.states)
        polynomial = polynomial_of(family.coefficients, family.unknown)
        return proved_zero_at_roots(self._tie(gap), self._tie(polynomial), family.unknown)

    def spread_points(self) -> list[Evaluator]:
        """Those at which a diagnosis must be true before it is shown."""
        return [
            x
            for here in islice(self.sampler.points(SAMPLES, bool(self.place.points)), 1, None)
            for x in located(self.place, here)[:1]
        ]

    def verdict(self) -> tuple[Verdict, Outcome | None]:
        open_entries = [k for k in range(len(self.printed)) if not self.is_identity(k)]
        if not open_entries:
            return Verdict("holds", "exact proof: the difference is identically zero", proved=True), None
        outcome = compare(
            self.sampler, self.place, entries_that_differ(self.printed, self.derived, open_entries)
        )
        if outcome.witness is None:
            return agreement(outcome), outcome
        here = outcome.witness
        k = (entries_that_differ(self.printed, self.derived, outcome.wrong)(here) or outcome.wrong)[0]
        entry = f"entry {self.target.labels[k]}, " if self.target.labels else "it "
        return self.failure(
            here, f"{entry}is {contrast(value_at(here, self.printed[k]), value_at(here, self.derived[k]))}"
        ), outcome

    def diagnosed(self, verdict: Verdict, outcome: Outcome) -> Verdict:
        model = self.context.model
        points = self.spread_points()
        differences, words, marks = Differences(self.text, self.space, points), [], []
        for k in outcome.wrong[:_MOST_DIAGNOSED] if points else ():
            edit = differences.smallest(self.tied[0][k], self.tied[1][k])
            said = (
                edit.words
                if edit
                else f"it should be {self.text(self.tied[1][k])}"
                if self.target.labels
                else ""
            )
            words += [f"entry {self.target.labels[k]}: {said}" if self.target.labels else said] * bool(said)
            marks += [(k, edit.old, edit.new) if edit else (k, None, None)]
        words += [f"and {extra} more entries"] if (extra := len(outcome.wrong) - _MOST_DIAGNOSED) > 0 else []
        sides = [[side[k] for k in outcome.wrong] for side in self.tied]
        symbols = by_name(symbols_in(*sides[0], *sides[1]) & {*model.parameters, *model.controls})
        cases = (
            differences.special_cases(sides[0], sides[1], symbols)
            if points and not (self.place.points and not self.place.formulas)
            else []
        )
        # A case that the model's values meet explains how the slip went unseen.
        own = self.space.values
        met = [(x, y) for x, y in cases if x in own and own[x] == own.get(y, y)]
        cases = met or [(x, y) for x, y in cases if y != 1 or self.space.domain(x).high == 1] or cases
        confirmed = (
            f"{x} = {y}"
            for x, y in cases[: 2 * _MOST_CASES]
            if Trial(self.context.assuming({x: y}), self._given, self.target, self.place).verdict()[0]
        )
        return replace(
            verdict,
            differences=tuple(words),
            special_cases=tuple(islice(confirmed, _MOST_CASES)),
            consequences=self._at_own_values(outcome.wrong),
            _marks=tuple(marks),
        )

    def _at_own_values(self, wrong: list[int]) -> tuple[str, ...]:
        here = self.sampler.admissible(self.sampler.own(), strictly=False)
        needs_adjoints = not self.sampler.shown.isdisjoint(self.context.costates.values())
        if (
            here is None
            or not self.sampler.has_values
            or needs_adjoints
            or len(wrong) > 1
            or not (places := located(self.place, here))
        ):
            return ()
        a, b = (value_at(places[0], side[wrong[0]]) for side in (self.printed, self.derived))
        where = "At the model's values" + (
            " and initial state"
            if not symbols_in(self.printed[wrong[0]], self.derived[wrong[0]]).isdisjoint(
                self.context.model.states
            )
            and not self.place.points
            else ""
        )
        if a is not None and b is not None and abs(a - b) <= 1e-30 * abs(b):
            return (f"{where} both give {shown(b)}, so the slip does not show there.",)
        times = f", {float(mp.re(a / b)):.4g} times as much" if a and b and mp.re(a / b) > 0 else ""
        return (f"{where} it gives {shown(a)} where {shown(b)} is right{times}.",)


def nothing_endemic(context: Context) -> Verdict:
    reason = "for general parameters the model has no endemic equilibrium"
    return Verdict("fails", reason, witness=own_values(context))


def check_formulas(context: Context, read: Any, target: Target) -> Verdict:
    printed = flattened(read, target.shape)
    if not target.places:
        return nothing_endemic(context)
    results = []
    for place in target.places:
        trial = Trial(context, printed, target, place)
        results.append((trial, *trial.verdict()))
        if results[-1][1]:
            break
    trial, verdict, outcome = min(
        results,
        key=lambda x: (not x[1], x[1].verdict != "fails" or len(results) == 1, -(x[2].agreed if x[2] else 0)),
    )
    if verdict.verdict == "fails" and outcome is not None and context.diagnose:
        verdict = trial.diagnosed(verdict, outcome)
    return replace(
        verdict, printed=shaped(printed, target.shape), derived=shaped(trial.tied[1], target.shape)
    )


def own_values(context: Context) -> dict[str, float]:
    return {
        x.name: value
        for x, value in inner(context.analysis)
        .reduced.witness(inner(context.analysis).system.space.nominal)
        .items()
    }
