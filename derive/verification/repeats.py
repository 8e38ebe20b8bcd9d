"""Finds the earlier slip that a wrong claim only repeats, or carries on from."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Undefined, mp
from derive.algebra.trees import Substitution, symbols_in
from derive.algebra.zero import vanishes
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.digits import printed_number
from derive.verification.judge import judge
from derive.verification.paper import printed_entries
from derive.verification.readings import Reading
from derive.verification.targets import Target, order_of, target_of
from derive.verification.verdicts import Verdict

_MOST_EARLIER = 12
_SHORTEST_NUMBER = 4  # characters; shorter ones agree by chance


@dataclass(frozen=True)
class Slip:
    context: Context
    verdict: Verdict


def _believing(reading: Reading, slip: Slip) -> Reading | None:
    """The reading in which this wrong result is taken for right, if anything is derived from it."""
    context, printed = slip.context, slip.verdict.printed
    (name, rest), analysis = context.claim.quantity, context.analysis
    reading = replace(reading, is_slip=True)
    if context.claim.form == "value":
        number = mp.re(printed_number(printed).value) if name == "r0" else None
        return None if number is None else replace(reading, r0=sp.Rational(str(number)))
    if name == "r0":
        return replace(reading, r0=Substitution(analysis.dfe)(printed))
    if name == "hamiltonian":
        return replace(reading, hamiltonian=printed)
    if name == "control" and rest:
        return replace(
            reading, roots={**reading.roots, context.state(rest[0], context.model.controls): printed}
        )
    if name == "dfe":
        states = [context.state(".".join(rest))] if rest else order_of(context, context.model.states)
        values = dict(zip(states, [printed] if rest else printed, strict=True))
        return replace(reading, r0=None, dfe={**reading.dfe, **values})
    if name == "jacobian" and rest[:1] in (["dfe"], ["endemic"]):
        name, rest = f"{rest[0]}_jacobian", rest[1:]
    if name.endswith("jacobian") or name in ("F", "V", "V_inverse", "next_generation"):
        is_split = not name.endswith("jacobian")
        entries = printed_entries(context, analysis.infected if is_split else context.model.states, rest)
        put = Substitution(analysis.dfe if is_split else {})
        merged = {**reading.matrices.get(name, context.derived.matrix(name)), **entries}
        matrix = {index: x for index, entry in merged.items() if (x := put(entry)) != 0}
        return replace(
            reading, r0=None if is_split else reading.r0, matrices={**reading.matrices, name: matrix}
        )
    return None


def _holds(context: Context, target: Target | None = None) -> bool:
    with contextlib.suppress(DeriveError, GaveUp, Undefined):
        if target is None:
            target = target_of(context)
            if context.claim.form != "value" and target.kind in ("formula", "spectrum"):
                context.printed()
            if not context.derived.departs:
                return False
        return bool(judge(context, target))
    return False


def _is_same_gap(slip: Slip, other: Slip) -> bool:
    """Whether two formulas are off by the same term or factor, or two long numbers are the same wrong one."""
    if slip.context.claim.form == other.context.claim.form == "value":
        sides = [(x.verdict.printed, x.verdict.derived) for x in (slip, other)]
        return sides[0] == sides[1] and len(slip.verdict.printed) > _SHORTEST_NUMBER
    if not all(
        isinstance(side, sp.Expr) and not side.is_Matrix
        for x in (slip, other)
        for side in (x.verdict.printed, x.verdict.derived)
    ):
        return False
    space = inner(slip.context.analysis).system.space
    (a, b), (c, d) = ((x.verdict.printed, x.verdict.derived) for x in (slip, other))
    varies = b != 0 and not any(vanishes(a - k * b, space) for k in (0, -1, 2, sp.S.Half))
    return vanishes(a - b - c + d, space) or (varies and vanishes(a * d - b * c, space))


def _is_same_repair(slip: Slip, other: Slip) -> bool:
    """Whether every part that is marked wrong, and its repair, was marked before."""
    repairs = [{(old, new) for _, old, new in x.verdict._marks} for x in (slip, other)]
    named = all(None not in pair and symbols_in(*pair) for pair in repairs[0])
    return bool(repairs[0]) and named and repairs[0] <= repairs[1]


def _causes(slip: Slip, earlier: Sequence[Slip]) -> Iterator[Slip]:
    context, claim = slip.context, slip.context.claim
    for other in earlier:
        same = other.context.claim.quantity == claim.quantity and other.context.analysis is context.analysis
        alike = all(
            other.context.claim.fields.get(key) == claim.fields.get(key) for key in ("at", "only", "assume")
        )
        if same and alike and other.verdict.printed == slip.verdict.printed:
            yield other
    if claim.form == "statement" or claim.is_computed:
        return
    base = together = context.derived.reading
    last = None
    for other in earlier:
        printed = other.verdict.printed
        if printed is None or other.context.claim.form == "statement":
            continue
        is_number = other.context.claim.form == "value"
        if is_number and not (other.context.analysis is context.analysis and claim.form == "value"):
            continue
        if (
            claim.form == "value"
            and isinstance(printed, sp.Expr)
            and other.context.claim.quantity == claim.quantity
        ):
            target = target_of(context)
            if (
                target.kind == "formula"
                and not target.shape
                and _holds(context.quietly(), replace(target, formulas=[printed]))
            ):
                yield other
        if (alone := _believing(base, other)) is not None:
            if _holds(context.under(alone)):
                yield other
            if not is_number:
                together, last = (
                    _believing(together, other) or together,
                    other if together is not base else None,
                )
    if last and _holds(context.under(together)):
        yield last
    yield from (other for other in earlier if _is_same_gap(slip, other) or _is_same_repair(slip, other))


def cause_of(slip: Slip, earlier: Sequence[Slip]) -> str:
    """The label of the earlier claim that accounts for this one's failure, or nothing."""
    related = [x for x in earlier if x.context.claim.subject == slip.context.claim.subject]
    # The first slips are the likeliest causes, and the latest the likeliest to be repeated.
    related = (
        related if len(related) <= 2 * _MOST_EARLIER else related[:_MOST_EARLIER] + related[-_MOST_EARLIER:]
    )
    return next((x.context.claim.label for x in _causes(slip, related)), "")
