"""That no state turns negative. A state's proof covers every state whose sign it relies on, and has their provisos."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.graphs import reachable
from derive.algebra.tidy import tidy
from derive.algebra.trees import is_undefined, symbols_in
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding, merged, negative_at, provisos
from derive.analysis.proofs.bounded_runs import invariant_part, presumed_rooms
from derive.analysis.proofs.drafts import Obstacle, Prover
from derive.analysis.threshold.conditions import when_empty
from derive.checker import Proof, Rejected
from derive.checker.polynomials import NONNEGATIVE


@dataclass(frozen=True)
class _Needs:
    """Formulas that must be positive, and `faces` of an invariant region in which the run must start."""

    provided: tuple[sp.Expr, ...] = ()
    faces: tuple[sp.Expr, ...] = ()


class Nonnegative:
    def __init__(self, reduced: ReducedSystem, prover: Prover) -> None:
        self._reduced, self._prover, self._system = reduced, prover, reduced.system
        self._signed = [x for x in self._system.rates if self._system.space.domain(x).low >= 0]
        self._inflows = {
            x: prover.fix(when_empty(self._system, x, self._system.rates[x])) for x in self._signed
        }
        self._proofs: dict[_Needs, Proof] = {}
        self._needs: dict[sp.Symbol, _Needs | None] = {}

    def _regions(self) -> list[list[sp.Expr]]:
        checked = self._prover.checked(self._prover.draft("", self._reduced.regime.provided))
        rooms = [*self._prover.declared.values(), *presumed_rooms(checked)]
        bounds = (p.bound for p in self._reduced.analysis.region.populations if p.bound)
        return [invariant_part(checked, rooms), [self._prover.fix(b.limit - b.total) for b in bounds]]

    def _holds(self, x: sp.Symbol, needs: _Needs) -> bool:
        checked = self._prover.checked(self._prover.draft("", needs.provided, with_states=True))
        facts = checked.inside([*self._signed, *needs.faces]).where({x: sp.S.Zero})
        return facts.show(self._inflows[x], NONNEGATIVE)

    def _own_needs(self, x: sp.Symbol) -> _Needs | None:
        inflow = self._inflows[x]
        if is_undefined(inflow):
            return None
        if inflow == 0 or self._holds(x, _Needs()):
            return _Needs()
        standing = tuple(p for p in self._reduced.regime.provided if symbols_in(p) & symbols_in(inflow))
        if standing and self._holds(x, _Needs(standing)):
            return _Needs(standing)
        for faces in self._regions():
            linked = tuple(
                face for face in faces if symbols_in(face) & symbols_in(inflow) & set(self._signed)
            )
            standing = tuple(
                p for p in self._reduced.regime.provided if symbols_in(p) & symbols_in(inflow, *linked)
            )
            if linked and self._holds(x, _Needs(standing, linked)):
                return _Needs(standing, linked)
        if negative_at(self._system, inflow) is not None:
            return None
        needed = provisos(self._system, inflow)
        return None if needed is None else _Needs(tuple(needed))

    def _relies_on(self, x: sp.Symbol) -> list[sp.Symbol]:
        faces, rates = getattr(self._needs[x], "faces", ()), self._system.rates
        held = symbols_in(self._inflows[x], *faces, *(rates[y] for y in symbols_in(*faces) & rates.keys()))
        return [y for y in self._signed if y in held]

    def _together(self, x: sp.Symbol) -> tuple[set[sp.Symbol], _Needs]:
        """A state that can turn negative passes on, as a proviso, that its rate when empty is positive."""
        members = reachable(self._graph, [x])
        needs = [
            self._needs[y] or _Needs((tidy(self._inflows[y], self._system.space),))
            for y in self._signed
            if y in members
        ]
        if any(map(is_undefined, merged(need.provided for need in needs))):
            raise Obstacle("it relies on a state whose rate is undefined at 0")
        return members, _Needs(merged(need.provided for need in needs), merged(need.faces for need in needs))

    def _proved(self, x: sp.Symbol, statement: str, shown: dict[str, sp.Expr]) -> Finding:
        prover, (members, needs) = self._prover, self._together(x)
        if needs not in self._proofs:
            alike = (
                self._together(y)
                for y in self._signed
                if self._needs[y] and not is_undefined(self._inflows[y])
            )
            members = members.union(*(others for others, same in alike if same == needs))
            faces = [*(y for y in self._signed if y in members), *needs.faces]
            self._proofs[needs] = prover.prove(
                prover.draft("invariant", needs.provided, with_states=True, faces=faces)
            )
        reason = f"its rate at {x} = 0 is not negative{' in the invariant region' * bool(needs.faces)}"
        return prover.finding(
            statement, reason, [self._proofs[needs]], [*needs.provided, *needs.faces], shown
        )

    def _finding(self, x: sp.Symbol) -> Finding:
        statement, inflow = f"{x} cannot turn negative", self._inflows[x]
        if is_undefined(inflow):
            return Finding(statement, "undecided", f"its rate is undefined at {x} = 0")
        shown = {f"inflow_{x}": tidy(inflow, self._system.space)}
        if self._needs[x] is not None:
            found = self._prover.attempt(statement, partial(self._proved, x, statement, shown))
            return replace(found, certificate=shown)
        premises = self._prover.premises
        if (
            not (premises.positive or premises.nonnegative)
            and (witness := negative_at(self._system, inflow)) is not None
        ):
            return Finding(statement, "refuted", f"its rate at {x} = 0 can be negative", (), shown, witness)
        return Finding(statement, "undecided", f"no proof of the sign of its rate at {x} = 0", (), shown)

    def findings(self) -> dict[sp.Symbol, Finding]:
        step = self._system.step("positivity")
        for x in self._signed:
            try:
                self._needs[x] = step.run(partial(self._own_needs, x))
            except (Rejected, GaveUp):
                self._needs[x] = None
        self._graph = {x: self._relies_on(x) for x in self._signed}
        return {x: self._finding(x) for x in self._signed}
