"""Each statement that a paper may make of a model, as a finding under given premises."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding, merged
from derive.analysis.proofs.drafts import Obstacle, Prover
from derive.analysis.proofs.elementary import Elementary
from derive.analysis.proofs.endemic_theorems import EndemicTheorems
from derive.analysis.proofs.grounds import Grounds
from derive.analysis.proofs.long_run import LongRun
from derive.analysis.proofs.nonnegative import Nonnegative
from derive.analysis.proofs.premises import Premises
from derive.analysis.proofs.threshold_theorems import ThresholdTheorems
from derive.inner import inner

Way = Callable[[str], Finding]  # proves the statement that it is given, or raises `Rejected`


class Theorems:
    """`inner(analysis).theorems(premises)` gives one. Each finding is made once."""

    def __init__(self, reduced: ReducedSystem, premises: Premises) -> None:
        self._reduced, self._premises = reduced, premises
        self.prover = Prover(reduced.system, premises)
        self._grounds = Grounds(reduced, self.prover)
        self._found: dict[str, Finding] = {}

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self.prover, self._reduced, self._grounds.draft())

    @cached_property
    def threshold(self) -> ThresholdTheorems:
        return ThresholdTheorems(self._reduced, self._grounds, self._long_run)

    @cached_property
    def endemic(self) -> EndemicTheorems:
        return EndemicTheorems(self._reduced, self._grounds, self._long_run)

    @cached_property
    def _exact(self) -> Theorems:
        """With the model's values written into the equations."""
        values = tuple(self._reduced.model.values.items())
        return inner(self._reduced.analysis).theorems(Premises(self._grounds.side, equal=values))

    def _settle(self, claim: str, ways: Callable[[Theorems], Sequence[Way]]) -> Finding:
        """By the first of the ways that works; at the model's values, with those written in if need be."""
        side = "" if self._premises.at_values else self._premises.side
        statement = f"when R0 {side} 1 {claim}" if side else claim
        if statement not in self._found:
            for theorems in (self, *([self._exact] if self._premises.at_values else [])):
                found = theorems.prover.attempt(
                    statement, *(partial(way, statement) for way in ways(theorems))
                )
                if found.status != "undecided":
                    break
            self._found[statement] = found
        return self._found[statement]

    def dfe_stable(self) -> Finding:
        return self._settle("the DFE is locally asymptotically stable", lambda t: [t.threshold.stable])

    def dfe_unstable(self) -> Finding:
        return self._settle("the DFE is unstable", lambda t: [t.threshold.unstable])

    def dfe_attracts(self) -> Finding:
        return self._settle("the DFE attracts every start in the region", lambda t: [t.threshold.attracts])

    def persists(self) -> Finding:
        return self._settle("the disease persists", lambda t: [t.threshold.persists])

    def bifurcation(self, direction: str) -> Finding:
        """At the model's values, it is for the threshold that moving the transmission rate reaches."""
        if self._premises.at_values:
            workings = inner(self._reduced.analysis)
            values = tuple(
                (x, v) for x, v in self._reduced.model.values.items() if x != workings.transmission
            )
            return workings.theorems(Premises(equal=values)).bifurcation(direction)
        claim = f"the bifurcation is {direction}"
        return self._settle(claim, lambda t: [partial(t.threshold.bifurcation, direction)])

    def _none_as_the_dfe_attracts(self, statement: str) -> Finding:
        found = self.dfe_attracts()
        if not found.proofs or found.proofs[0].certificate["persistent"]:
            raise Obstacle(
                "the DFE was not shown to attract every start, and the coefficients do not settle it"
            )
        return replace(found, statement=statement, reason="the DFE attracts every start in the region")

    def no_endemic(self) -> Finding:
        def ways(t: Theorems) -> list[Way]:
            return [t._none_as_the_dfe_attracts, partial(t.endemic.counted, 0), t.threshold.no_endemic]

        return self._settle("there is no endemic equilibrium", ways)

    def endemic_exists(self) -> Finding:
        def ways(t: Theorems) -> list[Way]:
            return [t.threshold.exists, t.endemic.some_root]

        return self._settle("an endemic equilibrium exists", ways)

    def endemic_unique(self) -> Finding:
        def ways(t: Theorems) -> list[Way]:
            return [t.endemic.unique_by_index, partial(t.endemic.counted, 1), t.endemic.unique_as_it_attracts]

        return self._settle("there is exactly one endemic equilibrium", ways)

    def two_endemic(self) -> Finding:
        return self._settle("there are exactly two endemic equilibria", lambda t: [t.endemic.two])

    def endemic_stable(self) -> Finding:
        def ways(t: Theorems) -> list[Way]:
            return [t.endemic.stable, t.endemic.stable_as_it_attracts, *[t.endemic.unstable] * (t is self)]

        return self._settle("the endemic equilibrium is locally asymptotically stable", ways)

    def endemic_attracts(self) -> Finding:
        def ways(t: Theorems) -> list[Way]:
            further = (
                [] if self._premises.at_values else [t.endemic.unstable, t.endemic.attracts_on_condition]
            )
            return [t.endemic.attracts, *further]

        return self._settle("one endemic equilibrium attracts every start with infection", ways)

    def hopf(self) -> Finding:
        return self._settle("a Hopf bifurcation occurs", lambda t: [t.endemic.hopf])

    @cached_property
    def _elementary(self) -> Elementary:
        """At the model's values, these are simply written in."""
        premises, reduced = self._premises, self._reduced
        if premises.at_values:
            premises = replace(premises, equal=tuple(reduced.model.values.items()), at_values=False)
        if premises.side and reduced.threshold is not None:
            gap = (reduced.threshold[0] - 1) * (1 if premises.side == ">" else -1)
            if premises.side == "<=":
                premises = replace(premises, nonnegative=(*premises.nonnegative, gap))
            else:
                premises = replace(premises, positive=(*premises.positive, gap))
        return Elementary(Prover(reduced.system, premises), reduced.regime.provided)

    def inequality(self, formula: sp.Expr, strict: bool) -> Finding:
        return self._elementary.inequality(formula, strict)

    def conserved(self, formula: sp.Expr) -> Finding:
        return self._elementary.conserved(formula)

    def never_grows(self, formula: sp.Expr) -> Finding:
        return self._elementary.never_grows(formula)

    def invariant(self, faces: Sequence[sp.Expr], levels: Sequence[sp.Expr] = ()) -> Finding:
        return self._elementary.invariant(faces, levels)

    @cached_property
    def positivity(self) -> Mapping[sp.Symbol, Finding]:
        return Nonnegative(self._reduced, self._elementary.prover).findings()

    def nonnegative_states(self) -> Finding:
        statement, findings = "no state can turn negative", list(self.positivity.values())
        for status in ("refuted", "undecided"):
            if worst := next((x for x in findings if x.status == status), None):
                return replace(
                    worst, statement=statement, reason=f"for {worst.statement.split()[0]}, {worst.reason}"
                )
        proofs = list({id(proof): proof for x in findings for proof in x.proofs}.values())
        shown = {name: formula for x in findings for name, formula in x.certificate.items()}
        reason = "no state's rate is negative when it is empty"
        return self.prover.finding(statement, reason, proofs, merged(x.provided for x in findings), shown)
