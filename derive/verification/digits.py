"""Verdicts on printed numbers, each judged to the digits that were printed."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from derive.algebra.evaluate import mp
from derive.algebra.trees import symbols_in
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.formulas import Trial, flattened, own_values, shown
from derive.verification.identity import located, value_at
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


def _true_values(context: Context, target: Target) -> list[list[Any]]:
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
        for here in located(place, trial.sampler.at(trial.sampler.own())):
            is_spectrum = target.kind == "spectrum"
            values = (
                spectrum_at(here, trial.derived, target.shape[0])
                if is_spectrum
                else [value_at(here, x) for x in trial.derived]
            )
            if values is None or None in values:
                raise DeriveError(
                    "E212",
                    "the quantity has no finite value at the model's values",
                    "Look for a 0 in a divisor.",
                )
            found.append(values)
    return found


def check_numbers(context: Context, given: Any, target: Target, is_r0: bool) -> Verdict:
    is_spectrum = target.kind == "spectrum"
    printed = flattened(_read(given), None if is_spectrum else target.shape)
    text, witness = ", ".join(x.text for x in printed), own_values(context)
    options = _true_values(context, target)
    if not options:
        return Verdict(
            "fails", "at the model's values there is no endemic equilibrium", printed=text, witness=witness
        )

    def slack(true: Any) -> Any:
        return max(target.accuracy, 1e-25) * abs(true)

    def wrong_in(true: list[Any]) -> tuple[list[int], list[Any]]:
        if is_spectrum:
            return unmatched(
                [x.value for x in printed], true, lambda k, _, b: printed[k].misses(b) <= slack(b)
            )
        wrong = [k for k, x in enumerate(printed) if x.misses(true[k]) > slack(true[k])]
        return wrong, [true[k] for k in wrong]

    true = min(options, key=lambda values: len(wrong_in(values)[0]))
    wrong, left = wrong_in(true)
    base = Verdict(
        "holds",
        "",
        printed=text,
        derived=", ".join(
            mp.nstr(mp.chop(x, 1e-30 * abs(x)), 11).strip("()").replace("j", "i") for x in true
        ),
    )
    if not wrong:
        if not is_spectrum and any(slack(b) > 5 * a.margins[0] for a, b in zip(printed, true, strict=True)):
            return replace(
                base,
                verdict="undecided",
                evidence=f"it agrees to the {target.accuracy:g} that is computed, but has more digits",
            )
        return replace(base, evidence="agrees in every printed digit at the model's values")
    for power, name in ((2, "the square"), (0.5, "the square root")) if is_r0 else ():
        same_side = (mp.re(printed[0].value) - 1) * (true[0] - 1) > 0
        if (
            same_side
            and printed[0].margins[0] < 0.01 * abs(printed[0].value)
            and printed[0].misses(true[0] ** power) <= 0
        ):
            return replace(
                base,
                verdict="equivalent",
                evidence=f"in every printed digit it is {name} of {shown(true[0])}",
            )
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
