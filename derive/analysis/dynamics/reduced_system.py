"""What these derivations share: the system with its redundant states removed, and the assumptions of proofs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import sympy as sp

from derive.algebra.assumptions import Regime, linear_in
from derive.algebra.budget import GaveUp
from derive.algebra.calculus import jacobian_entries
from derive.algebra.evaluate import Evaluator, defined
from derive.algebra.linear import Sparse
from derive.algebra.monomials import Expander, conserved_sums
from derive.algebra.named_roots import Implicit
from derive.algebra.parameter_space import Space
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, by_name, nodes, size, substitute, symbols_in
from derive.analysis.findings import provisos
from derive.analysis.proofs import Premises
from derive.analysis.system import System
from derive.analysis.threshold.disease_free import DiseaseFree
from derive.errors import DeriveError
from derive.inner import inner

if TYPE_CHECKING:
    from derive.analysis.proofs.theorems import Theorems
    from derive.analysis.results import Analysis

_MOST_WAYS = 3


def conservation_laws(rates: Mapping[sp.Symbol, sp.Expr]) -> list[tuple[sp.Symbol, sp.Expr]]:
    """A basis of the weighted sums of states that never change, each with the latest state that only it holds."""
    laws = conserved_sums(rates, Expander(rates, Space()))
    return [(x, sp.Add(*(weight * y for y, weight in law.items()))) for x, law in laws.items()]


class ReducedSystem:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.model = analysis, analysis.model

    def _unless_refused(self, work: Callable[[], object]) -> bool:
        try:
            work()
        except DeriveError as error:
            if error.exit_status == 1:
                raise
            return False
        return True

    @cached_property
    def dfe(self) -> DiseaseFree | None:
        """None also where it is one of shares, which the model's own equations do not have."""
        found = inner(self.analysis).disease_free if self._unless_refused(lambda: self.analysis.dfe) else None
        return None if found is None or found.system.dilution else found

    @cached_property
    def r0(self) -> sp.Expr | None:
        return self.analysis.r0 if self._unless_refused(lambda: self.analysis.r0) else None

    @cached_property
    def system(self) -> System:
        return self.dfe.system if self.dfe else inner(self.analysis).system

    def theorems(self, side: str = "") -> Theorems:
        """On one side of R0 = 1, with no other premise."""
        return inner(self.analysis).theorems(Premises(side))

    def fresh(self, name: str) -> sp.Symbol:
        return inner(self.analysis).system.fresh(name)

    def witness(self, here: Evaluator) -> dict[sp.Symbol, float]:
        """The parameters at this point."""
        used = symbols_in(*self.system.rates.values(), *self.eliminated.values()) - self.system.rates.keys()
        return {x: here.real(x) for x in by_name(used)}

    def require_constant_rates(self) -> None:
        system = inner(
            self.analysis
        ).system  # the DFE is not needed for this, and would bring its own warning
        if system.frozen_at is not None:
            remedy = "See the topic periodic, or replace what varies by a constant."
            raise system.error("E218", "the rates vary in time, so there are no equilibria to study", remedy)
        if self.dfe is None and self._unless_refused(lambda: self.analysis.dfe):
            message = "the population grows without disease, so there are no equilibria to study in numbers"
            raise system.error(
                "E218", message, "Write the model in shares. Its DFE and R0 are in shares already."
            )

    @cached_property
    def counters(self) -> list[sp.Symbol]:
        """States that only add up a flow: they need not come to rest, and nothing depends on them."""
        rates = dict(self.system.rates)
        while unused := rates.keys() - symbols_in(*rates.values()):
            rates = {x: rate for x, rate in rates.items() if x not in unused}
        return [x for x in self.system.rates if x not in rates]

    @cached_property
    def eliminated(self) -> dict[sp.Symbol, sp.Expr]:
        """One state for each conservation law, in terms of the others."""
        infected = self.analysis.infected if self._unless_refused(lambda: self.analysis.infected) else ()
        order = sorted(
            (x for x in self.system.rates if x not in self.counters), key=lambda x: x not in infected
        )
        start = self.dfe.values if self.dfe else self.model.initial
        laws = conservation_laws({x: self.system.rates[x] for x in order})
        return {x: x - law + tidy(substitute(law, start), self.system.space) for x, law in laws}

    @cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """Without counters and eliminated states, so that no zero eigenvalue comes of bookkeeping."""
        self.require_constant_rates()
        rewrite, gone = Substitution(self.eliminated), {*self.counters, *self.eliminated}
        return {x: rewrite(rate) for x, rate in self.system.rates.items() if x not in gone}

    @cached_property
    def states(self) -> list[sp.Symbol]:
        return list(self.rates)

    @cached_property
    def jacobian(self) -> Sparse:
        return jacobian_entries(self.rates.values(), self.states)

    @cached_property
    def shares(self) -> list[sp.Expr]:
        """The constant factors such as 1 - p that are positive at the model's values."""
        system = self.system
        moving = frozenset([*system.rates, self.model.time])
        shares = [
            factor
            for node in nodes(*system.rates.values())
            if node.is_Mul
            for factor in node.args
            if factor.is_Add and factor.as_coeff_Add()[0] > 0 and symbols_in(factor).isdisjoint(moving)
        ]
        return [x for x in shares if (defined(system.space.generic, [x]) or [0])[0] > 0]

    @cached_property
    def regime(self) -> Regime:
        """The shares are positive, and the DFE feasible and stable without disease, as at the model's values."""
        system, shares = self.system, self.shares
        moving = frozenset([*system.rates, self.model.time])
        values = [x for x in self.dfe.values.values() if x != 0] if self.dfe else []

        def assume() -> Regime:
            needs = [need for value in values for need in provisos(system, value) or ()]
            needs += self.analysis.conditions["A5"].provided if self.r0 is not None else ()
            regime = Regime(system.space, moving).assuming(dict.fromkeys([*shares, *needs]))
            return self._with_shares_absorbed(regime, shares) if len(system.rates) <= 20 else regime

        try:
            return system.step("endemic").run(assume)
        except GaveUp:
            return Regime(system.space, moving)

    def _with_shares_absorbed(self, regime: Regime, shares: list[sp.Expr]) -> Regime:
        """(1 - c)*beta acts as one rate where neither occurs alone, which halves the length of a proof."""
        rates = sp.Tuple(*self.system.rates.values())
        for share in (x for x in dict.fromkeys(shares) if regime.is_positive(x)):
            beside = {x for node in nodes(rates) if node.is_Mul and share in node.args for x in node.args}
            for x in by_name(beside & self.model.parameters.keys()):
                free = x not in symbols_in(*regime.provided) and self.system.space.domain(x).low >= 0
                if free and not symbols_in(share) & symbols_in(absorbed := substitute(rates, {x: x / share})):
                    regime, rates = regime.rewriting({x: x / regime.rewritten(share)}), absorbed
                    break
        return regime

    @cached_property
    def threshold(self) -> tuple[sp.Expr, int] | None:
        """R0 to the power that frees it of its root, and that power."""
        r0 = self.r0
        if r0 is None or isinstance(r0, sp.Max) or any(isinstance(node, Implicit) for node in nodes(r0)):
            return None
        return (r0.base, r0.exp.q) if r0.is_Pow and r0.exp.is_Rational and r0.exp.p == 1 else (r0, 1)

    @cached_property
    def sides(self) -> dict[int, list[Regime]]:
        """Regimes for R0 > 1, under 1; and for R0 < 1, under -1."""
        if self.threshold is None or size(self.threshold[0]) > 400:
            return {1: [], -1: []}
        regime, level = self.regime, self.threshold[0]
        return {
            side: [
                *regime.by_scaling(level, side),
                *islice(regime.ways_to_assume(side * (level - 1)), _MOST_WAYS),
            ]
            for side in (1, -1)
        }

    def side_of(self, expr: sp.Expr, side: int = 0) -> int:
        """The proved sign, 1 or -1, always (side 0) or on one side of R0 = 1; 0 if there is no proof."""
        for regime in [self.regime, *self.sides.get(side, ())]:
            if (found := regime.sign(expr)) is not None and len(found.value) == 1:
                return next(iter(found.value))
        if side and self.threshold is not None:
            found = self.regime.sign(tidy(expr / (self.threshold[0] - 1), self.system.space))
            return side * next(iter(found.value)) if found and len(found.value) == 1 else 0
        return 0

    @cached_property
    def r0_symbol(self) -> sp.Symbol:
        return self.fresh("R_0")

    def in_terms_of_r0(self, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The same, with R0 in place of whichever parameter that shortens them most."""
        if self.threshold is None or sum(map(size, formulas)) > 1500:
            return list(formulas)
        (value, power), space = self.threshold, self.system.space
        space = space.hinted({self.r0_symbol: 2.0})

        def rewritten() -> Iterable[list[sp.Expr]]:
            for x, a, b, below in islice(linear_in(value, space), 6):
                if x not in symbols_in(below):
                    rewrite = Substitution({x: (self.r0_symbol**power * below - b) / a})
                    yield [tidy(rewrite(formula), space) for formula in formulas]

        try:
            return self.system.step("endemic").run(
                lambda: min([list(formulas), *rewritten()], key=lambda found: sum(map(size, found)))
            )
        except GaveUp:
            return list(formulas)
