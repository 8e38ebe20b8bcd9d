"""Verdicts on printed numbers, each judged to the digits that were printed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from derive.algebra.evaluate import mp
from derive.algebra.trees import symbols_in
from derive.errors import DeriveError, listed
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.formulas import Trial, flattened, own_values, shown
from derive.verification.identity import located, value_at
from derive.verification.rounding import (
    EXTRA_DIGITS,
    Values,
    half_units,
    inputs,
    other_spellings,
    with_followers,
)
from derive.verification.spectra import spectrum_at, unmatched
from derive.verification.targets import Target
from derive.verification.verdicts import Verdict

_SPELLINGS = str.maketrans("−–⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "---0123456789", " \u00a0\u2009\u202f{}$()^")
_REAL = (
    r"(?:(?:[1-9]\d{0,2}(?:,\d{3}){2,}|[1-9]\d{0,2}(?:,\d{3})+(?=\.)|\d+)\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
)
_NUMBER = re.compile(rf"(?P<real>[-+]?{_REAL}(?![\d.ij]))?(?:(?P<imaginary>[-+]?{_REAL})[ij])?", re.ASCII)


@dataclass(frozen=True)
class Printed:
    """`margins` are half a unit in the last digit of the real and of the imaginary part."""

    text: str
    value: Any
    margins: tuple[Any, Any]

    @property
    def digits(self) -> int:
        return len(str(int(mp.nint(abs(self.value) / (2 * self.margins[0])))))

    def misses(self, true: Any) -> Any:
        """How far outside its digits the true value lies: not above 0 if it is inside."""
        return max(
            _outside(part(self.value), part(true), margin)
            for part, margin in zip((mp.re, mp.im), self.margins, strict=True)
        )


def _outside(printed: Any, true: Any, margin: Any) -> Any:
    """Papers round, or cut off; the second is allowed only from three significant digits on."""
    beyond = (true - printed) * mp.sign(printed)
    return abs(true - printed) - margin * (2 - 1e-9 if beyond > 0 and abs(printed) >= 199 * margin else 1)


def printed_number(given: Any) -> Printed:
    text = str(given).strip()
    plain = re.sub(r"(?:\\times|\\cdot|[×x·*])10(?:\*\*)?", "e", text.translate(_SPELLINGS))
    plain = re.sub(r"(?<=\d)\\?%$", "e-2", plain)
    match = _NUMBER.fullmatch(plain) if 0 < len(plain) < 200 and not isinstance(given, bool) else None
    if match is None:
        remedy = (
            'Write it as printed, with a decimal point: "0.9993", "4.8e-8" or '
            '"-0.6 + 0.35i". A formula goes under is.'
        )
        raise DeriveError("E110", f"'{text[:60]}' is not a number", remedy)
    parts = [Decimal((part or "0").replace(",", "")) for part in match.groups()]
    margins = [mp.mpf(10) ** int(part.as_tuple().exponent) / 2 for part in parts]
    real, imaginary = (margins[k if match[k + 1] else 1 - k] for k in (0, 1))
    return Printed(text, mp.mpc(*map(str, parts)), (real, imaginary))


def _read(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_read(item) for item in given]
    if isinstance(given, str) and (both := re.search(r"±|\\pm|\+-", given)):
        return [printed_number(given.replace(both[0], sign)) for sign in "+-"]
    return printed_number(given)


def true_values(context: Context, target: Target, changes: Values | None = None) -> list[list[Any]]:
    """At the model's values: one list for each equilibrium that the claim could mean."""
    found = []
    for place in target.places:
        trial = Trial(context, [], target, place)
        if (
            moving := symbols_in(*trial.derived) & {*context.model.states, *context.costates.values()}
            if not place.points
            else None
        ):
            raise DeriveError(
                "E124",
                f"the quantity depends on {min(map(str, moving))}, so it has no one value",
                "Claim a formula.",
            )
        if not trial.sampler.has_values:
            raise inner(context.model).missing_value(
                inner(trial.context.analysis).system.lacking(trial.sampler.shown)
            )
        values = {**trial.sampler.own(), **with_followers(context.model, changes or {})}
        for here in located(place, trial.sampler.at(values)):
            is_spectrum = target.kind == "spectrum"
            numbers = (
                spectrum_at(here, trial.derived, target.shape[0])
                if is_spectrum
                else [value_at(here, x) for x in trial.derived]
            )
            if numbers is None or None in numbers:
                raise DeriveError(
                    "E212",
                    "the quantity has no finite value at the model's values",
                    "Look for a 0 in a divisor.",
                )
            found.append(numbers)
    return found


def _wrong(
    printed: Sequence[Printed], true: list[Any], target: Target, room: Sequence[Any] | None = None
) -> tuple[list[int], list[Any]]:
    """The printed numbers that miss by more than each true one's `room`, and the true ones that they miss."""
    slack = [max(target.accuracy, 1e-25) * abs(x) + (room[k] if room else 0) for k, x in enumerate(true)]
    if target.kind == "spectrum":
        numbers = [x.value for x in printed]
        return unmatched(numbers, true, lambda k, _, b: printed[k].misses(b) <= slack[true.index(b)])
    wrong = [k for k, x in enumerate(printed) if x.misses(true[k]) > slack[k]]
    return wrong, [true[k] for k in wrong]


def _by_rounded_inputs(context: Context, printed: Sequence[Printed], true: list[Any], target: Target) -> str:
    """How the rounding of the model's values accounts for these numbers, if it does."""
    endemic = inner(context.model).rates.values() if target.places[0].points else ()
    given = inputs(context.model, symbols_in(*target.formulas, *target.places[0].formulas.values(), *endemic))

    def moved(changes: Values) -> list[Any]:
        options = true_values(context, target, changes)
        return min(options, key=lambda values: abs(values[0] - true[0]), default=true)

    for changes in other_spellings(given):
        if not _wrong(printed, moved(changes), target)[0]:
            shown_as = {x: value if value.p == 1 else shown(value) for x, value in changes.items()}
            return f"agrees in every printed digit with {listed(f'{x} = {v}' for x, v in shown_as.items())}"
    room, used, most = [0] * len(true), [], max(x.digits for x in printed)
    for x, digits, half in half_units(given):
        if most <= digits + EXTRA_DIGITS:
            near = moved({x: given[x] + half})
            nearest = (
                [min(near, key=lambda y: abs(y - b)) for b in true] if target.kind == "spectrum" else near
            )  # noqa: B023
            room = [r + abs(a - b) for r, a, b in zip(room, nearest, true, strict=True)]
            used += [x] * (nearest != true)
    if used and not _wrong(printed, true, target, room)[0]:
        return f"it is within what the rounding of {listed(used)} leaves open"
    return ""


def check_numbers(context: Context, given: Any, target: Target) -> Verdict:
    is_spectrum = target.kind == "spectrum"
    printed = flattened(_read(given), None if is_spectrum else target.shape)
    text, witness = ", ".join(x.text for x in printed), own_values(context)
    options = true_values(context, target)
    if not options:
        return Verdict(
            "fails", "at the model's values there is no endemic equilibrium", printed=text, witness=witness
        )
    true = min(options, key=lambda values: len(_wrong(printed, values, target)[0]))
    wrong, left = _wrong(printed, true, target)
    base = Verdict(
        "holds",
        "agrees in every printed digit at the model's values",
        printed=text,
        derived=", ".join(
            mp.nstr(mp.chop(x, 1e-30 * abs(x)), 11).strip("()").replace("j", "i") for x in true
        ),
    )
    if not wrong:
        pairs = () if is_spectrum else zip(printed, true, strict=True)
        if any(target.accuracy * abs(b) > 5 * a.margins[0] for a, b in pairs):
            evidence = f"it agrees to the {target.accuracy:g} that is computed, but has more digits"
            return replace(base, verdict="undecided", evidence=evidence)
        return base
    with suppress(DeriveError):  # the quantity may not exist a little way off
        if rounded := _by_rounded_inputs(context, printed, true, target):
            exactly = ", ".join(map(shown, left))
            return replace(base, evidence=f"{rounded}; the model's values as they stand give {exactly}")
    theirs, ours = ", ".join(printed[k].text for k in wrong), ", ".join(map(shown, left))
    if is_spectrum:
        words = [f"{printed[k].text} is not an eigenvalue; those not listed are {ours}" for k in wrong]
        evidence = f"at the model's values the spectrum does not have {theirs}"
    else:
        words = [
            f"{f'{target.labels[k]}: ' if target.labels else ''}{_how_far(printed[k], true[k])}"
            for k in wrong
        ]
        evidence = f"at the model's values it is {ours}, and not {theirs}"
    return replace(base, verdict="fails", evidence=evidence, witness=witness, differences=tuple(words))


def _how_far(printed: Printed, true: Any) -> str:
    value, unit = mp.re(printed.value), 2 * printed.margins[0]
    if printed.misses(-true) <= 0:
        return "it has the wrong sign"
    if abs(value - true) < 2 * unit:
        return "only the last digit is off"
    if (
        abs(value) > 99 * unit
        and true
        and value / true > 0
        and (shift := int(mp.nint(mp.log10(value / true))))
        and printed.misses(true * mp.mpf(10) ** shift) <= unit
    ):
        return f"it is the true value {'times' if shift > 0 else 'over'} {10 ** abs(shift):,}"
    return (
        f"it is {mp.nstr(value / true, 5)} times the true value"
        if true and value
        else f"the true value is {shown(true)}"
    )
