"""The conventions that a paper's claims settle among themselves, and by which each is then judged."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import mp
from derive.algebra.linear import Sparse
from derive.analysis import Analysis
from derive.errors import DeriveError
from derive.verification import conventions
from derive.verification.claims import Claim
from derive.verification.context import R0_NAMES, Context
from derive.verification.digits import printed_number
from derive.verification.formulas import flattened
from derive.verification.judge import judge
from derive.verification.multiples import at_threshold, scale_of
from derive.verification.readings import OURS, Reading
from derive.verification.targets import order_of, target_of

T = TypeVar("T")

OF_SPLIT = ("F", "V", "V_inverse", "next_generation", "new_infections", "transitions")
OF_CONTROL = ("hamiltonian", "adjoint", "transversality", "gradient", "control", "law")


def printed_entries(context: Context, states: Sequence[sp.Symbol], parts: Sequence[str]) -> Sparse:
    """A claim's matrix, block or entry, by the positions of these states. Its zeros are kept."""
    if parts:
        row, column = (states.index(context.state(name, states)) for name in parts)
        return {(row, column): context.scalar(context.printed())}
    rows = [states.index(x) for x in order_of(context, states)]
    flat = flattened(context.printed(), (len(rows), len(rows)))
    return dict(zip(((i, j) for i in rows for j in rows), flat, strict=True))


class Paper:
    def __init__(
        self, claims: Sequence[Claim], analysis_of: Callable[[Claim], Analysis], seconds: float
    ) -> None:
        self._claims, self._analysis_of, self._seconds = claims, analysis_of, seconds
        self._found: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, work: Callable[[], T]) -> T | None:
        """None where it cannot be found. The claim that is at fault says why, in its own turn."""
        if key not in self._found:
            try:
                self._found[key] = within(self._seconds, work)
            except (DeriveError, GaveUp):
                self._found[key] = None
        return self._found[key]

    def _peers(self, context: Context, *names: str) -> Iterator[Context]:
        """The claims of these quantities that are about the same model, at whatever values."""
        for claim in self._claims:
            if not claim.fault and claim.subject == context.claim.subject and claim.quantity[0] in names:
                build = partial(lambda x: Context(self._analysis_of(x), x, diagnose=False), claim)
                if peer := self._once(("context", id(claim)), build):
                    yield peer

    def _from(
        self, context: Context, peer: Context, find: Callable[[Context], Reading | None]
    ) -> list[Reading]:
        """What a peer's claim settles, unless other values have changed the formulas that it rests on."""
        found = self._once((find.__name__, id(peer.claim)), partial(find, peer))
        key = "alike", context.analysis, peer.analysis
        return [found] if found and self._once(key, lambda: context.analysis.r0 == peer.analysis.r0) else []

    @staticmethod
    def _of_r0(peer: Context) -> Reading | None:
        if peer.claim.form == "value":
            return conventions.convention_of_value(peer, printed_number(peer.claim.fields["value"]))
        return conventions.convention_of_r0(peer, peer.scalar(peer.printed()))

    def _of_let(self, context: Context) -> list[Reading]:
        lets = context.claim.fields.get("let", {})
        if (name := next((x for x in R0_NAMES if x in lets), None)) is None:
            return []
        key = "let", context.analysis, repr((lets, context.claim.fields.get("assume")))
        found = self._once(key, lambda: conventions.convention_of_r0(context, context.meaning(name)))
        return [found] if found else []

    def _split(self, context: Context) -> list[Reading]:
        """That of the paper's F and V, if it is not ours."""
        peers = [x for x in self._peers(context, "F", "V") if x.claim.form != "value"]

        def of_matrices(first: Context) -> Reading | None:
            infected, printed = first.analysis.infected, dict[str, dict[tuple[int, int], sp.Expr]]()
            for peer in reversed(peers):
                name, parts = peer.claim.quantity
                if len(parts) in (0, 2):
                    ours = printed.setdefault(name, dict(peer.derived.matrix(name)))
                    ours |= printed_entries(peer, infected, parts)
            if len(printed) == 2 and (
                pair := conventions.convention_of_pair(first, printed["F"], printed["V"])
            ):
                return pair
            for name, matrix in printed.items():
                others = [x for x in peers if x.claim.quantity == ("V" if name == "F" else "F", [])]
                if not any(map(judge, others)) and (
                    lone := conventions.convention_of_matrix(first, name, matrix)
                ):
                    return lone
            return None

        return self._from(context, peers[0], of_matrices) if peers else []

    def stated_r0(self, context: Context) -> list[Reading]:
        """The conventions that the paper's formulas for R0 are in; or else its F and V; or else its values."""
        found: dict[bool, list[Reading]] = {False: [], True: []}
        for peer in self._peers(context, "r0"):
            if peer.claim.form != "value" or not found[False]:
                found[peer.claim.form == "value"] += self._from(context, peer, self._of_r0)
        plain = [x for x in found[True] if not x.matrices]
        stated = found[False] or self._of_let(context) or self._split(context) or plain or found[True][:1]
        return list({x.name: x for x in stated}.values())

    def unstated_r0(self, context: Context) -> list[Reading]:
        """Ours, and the others that a paper may use without a word."""
        cycles = self._once(("cycles", context.analysis), partial(conventions.whole_cycles, context))
        return [OURS, *(cycles or ())]

    def _control(self, context: Context) -> Reading:
        """That of the paper's H if it has one that holds, and else that in which most of its conditions hold."""
        peers = list(self._peers(context, *OF_CONTROL))

        def holds(peer: Context, reading: Reading) -> bool:
            return bool(
                self._once(("holds", id(peer.claim), reading.name), lambda: judge(peer.under(reading)))
            )

        options = list(conventions.conventions_of_control(context.model))
        for stated in (x for x in peers if x.claim.quantity[0] == "hamiltonian"):
            if found := next((x for x in options if holds(stated, x)), None):
                return found
        if all(holds(peer, OURS) for peer in peers):
            return OURS
        best = max(options, key=lambda reading: sum(holds(peer, reading) for peer in peers))
        return best if best is OURS else replace(best, guessed=True)

    def _null_vectors(self, context: Context) -> list[Reading]:
        def scale(peer: Context) -> sp.Expr | None:
            target = target_of(there := at_threshold(peer))
            return scale_of(there, flattened(there.printed(), target.shape), target) if judge(peer) else None

        scales = {
            peer.claim.quantity[1][0]: self._once(("scale", id(peer.claim)), partial(scale, peer))
            for peer in self._peers(context, "bifurcation")
            if peer.claim.quantity[1] in (["w"], ["v"])
            and peer.claim.text("against") == context.claim.text("against")
        }
        if scales.get("w") is None or scales.get("v") is None:
            return []
        return [Reading("the paper's own null vectors", scales=(scales["w"], scales["v"]))]

    def _rounded_r0(self, context: Context) -> Iterator[Reading]:
        for peer in self._peers(context, "r0"):
            if peer.claim.form == "value" and peer.analysis is context.analysis:
                stated = self.stated_r0(context)
                if self._once(
                    ("value", id(peer.claim)),
                    partial(lambda x, y: any(judge(x.under(r)) for r in y), peer, stated),
                ):
                    number = printed_number(peer.claim.fields["value"])
                    yield Reading(
                        f"the paper's rounded R0 = {number.text}", sp.Rational(str(mp.re(number.value)))
                    )

    def readings(self, context: Context) -> Iterator[Reading]:
        """Those under which the claim may hold. A failure is told in terms of the first."""
        name = context.claim.quantity[0]
        if name in OF_CONTROL:
            yield self._control(context) if context.model.control else OURS
            return
        if name == "bifurcation" and (scaled := self._null_vectors(context)):
            yield from scaled
            return
        stated = self.stated_r0(context)
        if name in OF_SPLIT:
            yield from self._split(context) or [*(x for x in stated if x.matrices), OURS]
            return
        if name == "r0" and context.claim.form != "value":
            yield from self._from(context, context, self._of_r0)
        yield from stated or [OURS]
        if not stated:
            yield from (replace(x, guessed=True) for x in self.unstated_r0(context)[1:])
        if context.claim.form == "value" and name in ("formula", "herd_immunity"):
            yield from self._rounded_r0(context)
