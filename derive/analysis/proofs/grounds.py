"""The premises of the theorems about R0, as a draft; and how a general proof is carried to the model's values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from derive.algebra.trees import Substitution
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding
from derive.analysis.proofs.drafts import Draft, Obstacle, Prover
from derive.analysis.proofs.setting import is_rational, threshold_parts, transmitting
from derive.checker import Proof, Rejected
from derive.inner import inner


class Grounds:
    def __init__(self, reduced: ReducedSystem, prover: Prover) -> None:
        self._reduced, self.prover, self._premises = reduced, prover, prover.premises

    @cached_property
    def side(self) -> str:
        r0 = self._reduced.system.number(self._reduced.analysis.r0) if self._premises.at_values else None
        if r0 is None:
            return self._premises.side
        return "<=" if abs(r0 - 1) < 1e-14 else "<" if r0 < 1 else ">"

    def _parts(self, infected: Sequence[sp.Symbol]) -> Draft:
        reduced, workings = self._reduced, inner(self._reduced.analysis)
        reduced.require_constant_rates()
        parts = threshold_parts(
            self.prover, workings.disease_free, workings.split, reduced.counters, reduced.eliminated, infected
        )
        return {"when": self.side, **parts}

    @cached_property
    def _core(self) -> Draft:
        """A state that infection never comes back from is left among the others: R0 is the same."""
        return self._parts(transmitting(inner(self._reduced.analysis).split, self._reduced.analysis.infected))

    @cached_property
    def standing(self) -> tuple[sp.Expr, ...]:
        """What the model presumes, such as a positive DFE; unless the premises say otherwise."""
        presumed, premises = self._reduced.regime.provided, self._premises
        if presumed and (premises.positive or premises.nonnegative or self.prover.fixed):
            try:
                self.prover.prove(
                    self.prover.draft("conditions hold", filter(is_rational, presumed), **self._core)
                )
            except Rejected:
                return ()
        return presumed

    def draft(
        self,
        theorem: str = "",
        provided: Sequence[sp.Expr] = (),
        every_infected: bool = False,
        **parts: object,
    ) -> Draft:
        threshold = self._parts(self._reduced.analysis.infected) if every_infected else self._core
        rational = [x for x in self.standing if is_rational(x)]
        return self.prover.draft(theorem, [*rational, *provided], **{**threshold, **parts})

    def _at_values(self, draft: Draft) -> Proof:
        model, dfe = self._reduced.model, self._reduced.analysis.dfe
        values = {x: value for x, value in model.values.items() if x not in self.prover.fixed}
        put = Substitution(model.values)
        values |= {name: put(dfe[x]) for x, name in draft["dfe"].items() if name in draft.get("unknowns", ())}
        if self._reduced.system.lacking(self._reduced.rates.values()):
            raise Obstacle("the model lacks values")
        kept = [*self._core, "fixed", "provided", "assumed"]
        return self.prover.prove(
            {"theorem": "conditions hold", **{k: draft[k] for k in kept if k in draft}, "example": values}
        )

    def finding(
        self,
        statement: str,
        reason: str,
        draft: Draft,
        shown: Mapping[str, sp.Expr],
        provided: Sequence[sp.Expr] = (),
    ) -> Finding:
        """Raises `Rejected` unless the checker accepts the draft."""
        proofs = [self.prover.prove(draft)]
        if self._premises.at_values:
            return self.prover.finding(statement, reason, [*proofs, self._at_values(draft)], (), shown)
        return self.prover.finding(statement, reason, proofs, [*self.standing, *provided], shown)
