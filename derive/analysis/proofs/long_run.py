"""Drafts of the global theorems: the DFE attracts, the disease persists, the endemic equilibrium attracts."""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.proofs.arguments import Argument
from derive.analysis.proofs.bounded_runs import bounded_region, invariant_part, presumed_rooms
from derive.analysis.proofs.drafts import Draft, Obstacle, Prover, remembered
from derive.analysis.proofs.endemic_attraction import Attraction
from derive.analysis.proofs.extinction import Extinction, resting_blocks
from derive.analysis.proofs.null_vectors import route_weights
from derive.analysis.proofs.setting import fresh_names
from derive.checker import Rejected
from derive.checker.facts import Facts
from derive.checker.formulas import put
from derive.checker.limit_sets import LimitSet
from derive.checker.local import autonomous_threshold, with_infection
from derive.checker.long_run import interior, persistent
from derive.checker.matrices import blocks, is_stable
from derive.checker.polynomials import NEGATIVE, POSITIVE, ZERO
from derive.checker.threshold import Threshold
from derive.errors import listed


class LongRun:
    """`base` is a draft with the premises and the threshold. Each part is found once, and shared by the theorems."""

    def __init__(self, prover: Prover, reduced: ReducedSystem, base: Draft) -> None:
        self.prover, self._base, self._flows = prover, base, reduced.system.flows
        self._states = list(base["dfe"])
        groups = ([x for x in members if x in self._states] for members in self._flows.populations)
        self._populations = [members for members in groups if members]
        self._declared = [room for x, room in prover.declared.items() if x in self._states]

    def _threshold(self, *parts: Draft) -> Threshold:
        return autonomous_threshold(
            self.prover.checked({k: x for part in (self._base, *parts) for k, x in part.items()})
        )

    @remembered
    def region(self) -> Draft:
        threshold = self._threshold()
        if not is_stable(threshold.system.facts, threshold.resting):
            raise Obstacle(
                "even without disease the DFE is not shown to be stable, as in a closed population"
            )
        return bounded_region(self.prover, self._base, self._declared, self._populations)

    @remembered
    def faces(self) -> Draft:
        """The region for theorems about equilibria, which need no bound."""
        try:
            return {"faces": self.region()["faces"]}
        except Rejected:
            system = self.prover.checked(self._base)
            return {"faces": invariant_part(system, [*self._declared, *presumed_rooms(system)])}

    @remembered
    def _hosts(self) -> list[Draft]:
        """The blocks that are born of themselves, and so are absent for ever if they start so."""
        threshold = self._threshold(self.region())
        facts, found = threshold.system.region, []
        for block in resting_blocks(LimitSet(threshold, facts, {})):
            empty = {x: sp.S.Zero if x in block else value for x, value in threshold.dfe.items()}
            try:
                is_self_renewing = all(put(threshold.system.rates[x], empty) == 0 for x in block)
            except Rejected:
                continue
            if is_self_renewing:
                argument = Argument(LimitSet(threshold, facts, {}).without_any(block))
                if not argument.finish():
                    raise Obstacle(f"it was not found where runs end without {listed(block)}")
                found.append({"block": block, "point": argument.limit.solved, "steps": argument.steps})
                facts = persistent(threshold, facts, found[-1])
        return found

    def _with_hosts(self, threshold: Threshold) -> Facts:
        return threshold.system.region.given((sp.Add(*x["block"]) for x in self._hosts()), POSITIVE)

    def _finished(self, argument: Argument) -> list[Draft]:
        argument.make_positive(
            [x for entry in self._hosts() for x in entry["block"] if x not in argument.limit.solved]
        )
        if not argument.finish():
            raise Obstacle(
                f"without disease, {listed(argument.rates) or 'the states'} were not shown to return to the DFE"
            )
        return argument.steps

    def _extinction(self, limit: LimitSet, functions: list[sp.Expr]) -> Argument:
        extinction = Extinction(limit, self._populations, self._flows.graph)
        return extinction.argument(functions, limit.threshold.is_on(NEGATIVE))

    @remembered
    def dfe_attracts(self) -> Draft:
        """By comparison with F - V; or else by the Perron weights themselves, which need R0's formula."""
        threshold, draft = self._threshold(self.region()), {**self.region(), "persistent": self._hosts()}
        limit = LimitSet(threshold, self._with_hosts(threshold), threshold.dfe)
        try:
            argument = self._extinction(limit, [sp.Add(*threshold.infected)])
        except Rejected as obstacle:
            draft["weights_use_r0"] = True
            try:
                weighted = LimitSet(threshold, threshold.with_side(limit.facts), limit.point)
                argument = self._extinction(weighted, route_weights(threshold, self.prover.system.space))
            except Rejected:
                raise obstacle from None
        return {**draft, "steps": self._finished(argument)}

    def no_endemic(self) -> Draft:
        threshold = self._threshold(self.faces())
        start = with_infection(threshold).given(threshold.system.rates.values(), ZERO)
        argument = self._extinction(start, [sp.Add(*threshold.infected)])
        if not argument.refute():
            raise Rejected("the infected are 0 at every equilibrium")
        return {**self.faces(), "steps": argument.steps}

    @remembered
    def persistence(self) -> Draft:
        if len(blocks(self._threshold().linear)) > 1:
            raise Obstacle("the infected states do not all lead to each other, as with competing strains")
        threshold = self._threshold(self.region())
        limit = LimitSet(threshold, self._with_hosts(threshold), threshold.dfe).without_any(
            threshold.infected
        )
        entry = {
            "block": threshold.infected,
            "point": threshold.dfe,
            "steps": self._finished(Argument(limit)),
        }
        return {**self.region(), "persistent": [*self._hosts(), entry]}

    @remembered
    def spread(self) -> Draft:
        if len(self._threshold().strains()) > 1:
            raise Obstacle("one strain may last without another")
        threshold = self._threshold(self.faces())
        argument, faces = Argument(with_infection(threshold)), threshold.system.faces
        if left := argument.make_positive(sorted(faces, key=lambda x: x not in threshold.infected)):
            raise Obstacle(f"{listed(left)} may be 0 where infection lasts")
        return {**self.faces(), "spread": argument.steps}

    @cached_property
    def point(self) -> dict[sp.Symbol, sp.Symbol]:
        return fresh_names(self.prover, self._states, "_star")

    def attraction(self, *provided: sp.Expr) -> Attraction:
        more = {"point": self.point, "provided": [*self._base.get("provided", ()), *provided]}
        threshold = self._threshold(self.region(), more)
        present = (sp.Add(*x["block"]) for x in self.persistence()["persistent"])
        return Attraction(
            interior(threshold, threshold.system.region.given(present, POSITIVE)), self._populations
        )
