"""The disease-free equilibrium, and R0 as van den Driessche and Watmough (2002) define it.

The certificate gives F as a product U W of non-negative matrices, so R0 is the spectral radius of W V^-1 U. Once V is
shown to be an M-matrix, R0 - 1 has the sign of the leading eigenvalue of F - V, which is all that most theorems use.
"""

from __future__ import annotations

from functools import cached_property, reduce

import sympy as sp

from derive.checker.facts import Facts
from derive.checker.formulas import Table, put, require, symbols, table
from derive.checker.matrices import (
    Matrix,
    blocks,
    eliminated,
    growth,
    is_cooperative,
    is_stable,
    part,
    pivots,
)
from derive.checker.polynomials import ANY, NEGATIVE, NONNEGATIVE, NONPOSITIVE, POSITIVE, ZERO, Signs
from derive.checker.system import System

SIDES = {"": ANY, "<": NEGATIVE, "<=": NONPOSITIVE, "=": ZERO, ">": POSITIVE}  # of R0 - 1


class Threshold:
    """A state of the DFE may be one of the `unknowns`: a new symbol, of which it is known that it is at rest."""

    def __init__(self, system: System) -> None:
        self.system, self.infected, self.dfe = system, system.formulas("infected"), system.table("dfe")
        self.side = SIDES[system.certificate.get("when", "")]
        require(self.dfe.keys() == system.rates.keys(), "the DFE has a value for each state")
        require(system.is_constant(*self.dfe.values()), "the DFE is a point")
        require(self.infected and all(self.dfe[x] == 0 for x in self.infected), "the DFE is free of disease")
        rests = [put(rate, self.dfe) for rate in system.rates.values()]
        unknowns = set(system.formulas("unknowns"))
        known = symbols(sp.Tuple(*system.rates.values()))
        require(unknowns <= set(self.dfe.values()) - known, "the unknowns are states of the DFE")
        system.facts = system.facts.given((x for x in rests if unknowns & symbols(x)), ZERO)
        system.need(all(system.facts.show(x, ZERO) for x in rests), "the DFE is an equilibrium")
        self.rates = system.near(system.facts, self.dfe)
        self.jacobian = system.jacobian(self.rates, self.dfe)
        apart = all(self.jacobian[x].keys() <= set(self.infected) for x in self.infected)
        system.need(apart, "the rates are smooth at the DFE, where only the infected give rise to infection")
        self.linear = part(self.jacobian, self.infected)
        self.resting = part(self.jacobian, [x for x in self.rates if x not in self.infected])
        self.routes = [(table(x["into"]), table(x["from"])) for x in system.certificate["routes"]]

    @cached_property
    def transitions(self) -> Matrix:
        """-V, which is shown to be stable."""
        found = {x: dict(row) for x, row in self.linear.items()}
        for into, sources in self.routes:
            for x, share in into.items():
                for y, rate in sources.items():
                    found[x][y] = found[x].get(y, 0) - share * rate
        facts = self.system.facts
        found = {x: {y: v for y, v in row.items() if not facts.show(v, ZERO)} for x, row in found.items()}
        self.system.need(is_stable(facts, found), "without new infections the infected states decay")
        return found

    def require_split(self) -> None:
        facts, entries = (
            self.system.facts,
            [x for pair in self.routes for side in pair for x in side.values()],
        )
        is_split = self.system.is_constant(*entries) and all(facts.show(x, NONNEGATIVE) for x in entries)
        self.system.need(is_split and is_cooperative(facts, self.transitions), "F >= 0, and V is an M-matrix")

    def require_resting_stable(self) -> None:
        self.system.need(is_stable(self.system.facts, self.resting), "the DFE is stable without disease")

    @cached_property
    def excess(self) -> Matrix:
        """W V^-1 U - 1, whose leading eigenvalue is R0 - 1."""
        self.require_split()
        whole = {x: dict(row) for x, row in self.transitions.items()}
        for k, (into, sources) in enumerate(self.routes):
            whole[k] = {**sources, k: sp.S.NegativeOne}
            for x, share in into.items():
                whole[x][k] = share
        return reduce(eliminated, self.infected, whole)

    def is_on(self, side: Signs) -> bool:
        """Whether R0 - 1 is assumed to have such a sign, or has by the provisos."""
        self.require_split()
        return self.side <= side or growth(self.system.facts, self.excess, side) <= side

    def require(self, side: str) -> None:
        self.system.need(self.is_on(SIDES[side]), f"R0 {side} 1")

    def strains(self) -> list[list[sp.Expr]]:
        """For each irreducible block that can reach 1, its pivots: all negative exactly when it is below 1."""
        facts, excess = self.system.facts, self.excess
        require(is_cooperative(facts, excess, POSITIVE), "each route that is listed is open")
        sums = [sp.Add(*row.values()) for row in excess.values()]
        if len(blocks(excess)) == 1 < len(sums) and all(facts.show(x - sums[0], ZERO) for x in sums):
            return [sums[:1]]  # equal row sums are the leading eigenvalue
        found = [list(pivots(part(excess, block))) for block in blocks(excess)]
        return [strain for strain in found if strain != [-1]]

    def with_side(self, facts: Facts) -> Facts:
        """The facts, with what the assumed side of the threshold says of the parameters."""
        strains = self.strains() if self.side != ANY else []
        for *earlier, last in strains:
            if self.side <= NONPOSITIVE:
                facts = facts.given((-x for x in earlier), POSITIVE)
                facts = facts.given([-last], POSITIVE if self.side == NEGATIVE else NONNEGATIVE)
            elif len(strains) == 1 and all(facts.show(x, NEGATIVE) for x in earlier):
                facts = facts.given([last], POSITIVE)
        return facts

    def is_met_by(self, values: Table) -> bool:
        if self.side == ANY:
            return True
        self.require_split()
        there = {x: {y: put(v, values) for y, v in row.items()} for x, row in self.linear.items()}
        return growth(self.system.facts, there, self.side) <= self.side
