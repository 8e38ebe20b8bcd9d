"""What R0 decides of the disease-free equilibrium. Each method proves its statement, or raises `Rejected`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from derive.algebra.tidy import tidy
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding
from derive.analysis.proofs.arguments import Argument
from derive.analysis.proofs.drafts import Draft
from derive.analysis.proofs.grounds import Grounds
from derive.analysis.proofs.long_run import LongRun
from derive.analysis.proofs.null_vectors import null_vectors
from derive.checker.limit_sets import LimitSet
from derive.checker.local import autonomous_threshold, leading_strain


def _starts(draft: Draft) -> str:
    """Whatever a start must meet beyond being in the region."""
    hosts = [x["block"] for x in draft.get("persistent", ()) if x["block"] != draft["infected"]]
    words = [f"{sp.Add(*block)} > 0" for block in hosts] + [f"{face} >= 0" for face in draft["faces"]]
    words += [f"{x} = {value}" for x, value in draft.get("eliminated", {}).items()]
    return f"; this is for starts with {' and '.join(words)}" if words else ""


class ThresholdTheorems:
    def __init__(self, reduced: ReducedSystem, grounds: Grounds, long_run: LongRun) -> None:
        self._reduced, self._grounds, self._long_run = reduced, grounds, long_run

    def _finding(
        self, statement: str, reason: str, draft: Draft, shown: Mapping[str, sp.Expr] | None = None
    ) -> Finding:
        return self._grounds.finding(statement, reason, draft, shown or {"R_0": self._reduced.analysis.r0})

    def stable(self, statement: str) -> Finding:
        reason = (
            "by van den Driessche and Watmough's theorem 2: F is non-negative, V is an M-matrix, and the "
            "uninfected block is stable"
        )
        return self._finding(statement, reason, self._grounds.draft("DFE stable"))

    def unstable(self, statement: str) -> Finding:
        reason = "F is non-negative and V an M-matrix, so F - V has a positive eigenvalue"
        return self._finding(statement, reason, self._grounds.draft("DFE unstable"))

    def dies_out(self, faces: Sequence[sp.Expr], levels: Sequence[sp.Expr], statement: str) -> Finding:
        """On a region that is given in the model's own states."""
        parts: Draft = {"faces": faces, "levels": levels, "left_out": [], "eliminated": {}}
        draft = self._grounds.draft("dies out", every_infected=True, **parts)
        dfe = self._reduced.analysis.dfe
        used = set().union(*(x.free_symbols for x in [*faces, *levels]))
        draft["left_out"] = [
            x for x in self._reduced.counters if x not in used and x not in draft["infected"]
        ]
        draft["dfe"] = {x: draft["dfe"].get(x, dfe[x]) for x in dfe if x not in draft["left_out"]}
        return self._finding(statement, "the region is invariant, and f is not negative on it", draft)

    def attracts(self, statement: str) -> Finding:
        draft = self._grounds.draft("DFE attracts", **self._long_run.dfe_attracts())
        reason = (
            "runs are bounded, the infection dies out by a linear Lyapunov function, and the rest then return"
        )
        return self._finding(statement, reason + _starts(draft), draft)

    def no_endemic(self, statement: str) -> Finding:
        draft = self._grounds.draft("no endemic", **self._long_run.no_endemic())
        return self._finding(
            statement, "at any equilibrium the infected grow no faster than at the DFE", draft
        )

    def persists(self, statement: str) -> Finding:
        draft = self._grounds.draft("persists", **self._long_run.persistence())
        reason = "runs are bounded, and the DFE attracts all that is free of disease and repels the rest (Thieme 1993)"
        return self._finding(statement, reason + _starts(draft), draft)

    def exists(self, statement: str) -> Finding:
        draft = self._grounds.draft("persists", **self._long_run.persistence())
        return self._finding(statement, "runs are bounded and the disease persists (Zhao 1995)", draft)

    def bifurcation(self, direction: str, statement: str) -> Finding:
        draft, space = (
            self._grounds.draft("bifurcation", when="=", direction=direction),
            self._reduced.system.space,
        )
        threshold, cases, shown = autonomous_threshold(self._grounds.prover.checked(draft)), [], Draft()
        threshold.require_resting_stable()
        strains = threshold.strains()
        for k in range(len(strains)):
            impossible = Argument(LimitSet(threshold, leading_strain(threshold, k), {}))
            if len(strains) > 1 and impossible.contradict():
                cases.append({"fact": impossible.steps[0]["fact"]})
                continue
            w, v = null_vectors(threshold, k, space)
            cases.append({"w": w, "v": v})
            shown |= {
                f"{name}_{x}": tidy(vector[x], space) for name, vector in (("w", w), ("v", v)) for x in v
            }
        reason = f"0 is a simple eigenvalue at R0 = 1, and a is {'negative' if direction == 'forward' else 'positive'}"
        return self._finding(statement, reason, {**draft, "cases": cases}, shown)
