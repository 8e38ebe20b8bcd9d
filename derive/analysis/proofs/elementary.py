"""Findings that follow from signs alone: inequalities, conserved quantities and invariant regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from derive.algebra.printing import Printer
from derive.algebra.trees import symbols_in
from derive.analysis.findings import Finding
from derive.analysis.proofs.drafts import Prover
from derive.checker import Proof, Rejected
from derive.checker.formulas import Json


class Elementary:
    """`standing` holds the provisos that the model presumes, such as 1 - p > 0; they are used only where needed."""

    def __init__(self, prover: Prover, standing: Sequence[sp.Expr]) -> None:
        self.prover, self._standing = prover, standing
        self._text = Printer(prover.system.model.states)

    def proof(self, theorem: str, about: Sequence[sp.Expr], **parts: Json) -> tuple[Proof, list[sp.Expr]]:
        """With the provisos that it needs: none if possible, or else those that share a symbol with `about`."""
        prover, held = self.prover, symbols_in(*about)
        try:
            return prover.prove(prover.draft(theorem, with_states=True, **parts)), []
        except Rejected:
            if not (provided := [x for x in self._standing if symbols_in(prover.fix(x)) & held]):
                raise
        return prover.prove(prover.draft(theorem, provided, with_states=True, **parts)), provided

    def _finding(
        self,
        statement: str,
        reason: str,
        shown: Mapping[str, sp.Expr],
        theorem: str,
        about: Sequence[sp.Expr],
        **parts: Json,
    ) -> Finding:
        def prove() -> Finding:
            proof, provided = self.proof(theorem, about, **parts)
            return self.prover.finding(statement, reason, [proof], provided, shown)

        return self.prover.attempt(statement, prove)

    def _rates_in(self, *formulas: sp.Expr) -> list[sp.Expr]:
        held = symbols_in(*formulas)
        return [*formulas, *(rate for x, rate in self.prover.system.rates.items() if x in held)]

    def inequality(self, formula: sp.Expr, strict: bool) -> Finding:
        formula = self.prover.fix(formula)
        statement = f"{self._text(formula)} {'>' if strict else '>='} 0"
        reason = "under the conditions it is a ratio of polynomials with positive coefficients"
        return self._finding(
            statement, reason, {"gap": formula}, "inequality", [formula], formula=formula, strict=strict
        )

    def conserved(self, formula: sp.Expr) -> Finding:
        statement, formula = f"{self._text(formula)} is conserved", self.prover.fix(formula)
        return self._finding(statement, "its rate is 0", {"total": formula}, "conserved", [], formula=formula)

    def never_grows(self, formula: sp.Expr) -> Finding:
        statement, about = f"{self._text(formula)} never grows", self._rates_in(formula)
        return self._finding(
            statement, "its rate is not positive", {"total": formula}, "never grows", about, formula=formula
        )

    def invariant(self, faces: Sequence[sp.Expr], levels: Sequence[sp.Expr] = ()) -> Finding:
        """While no state is negative. Each of `faces` stays non-negative, and each of `levels` 0."""
        system, fix = self.prover.system, self.prover.fix
        faces, levels = [fix(x) for x in faces], [fix(x) for x in levels]
        taken = [x for x in system.rates if system.space.domain(x).low >= 0 and x not in faces]
        shown = {f"face_{k}": x for k, x in enumerate([*faces, *levels], 1)}
        return self._finding(
            "the region is invariant",
            "no run points outward on any face",
            shown,
            "invariant",
            self._rates_in(*faces, *levels),
            faces=faces,
            levels=levels,
            taken=taken,
        )
