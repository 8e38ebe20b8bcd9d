"""Builds an argument about limit sets, step by step. Each step is tried on the checker, and kept if it passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.algebra.trees import size
from derive.analysis.proofs.drafts import Draft
from derive.analysis.proofs.shapes import closed_blocks
from derive.checker import Rejected
from derive.checker.formulas import Table, put, slope, symbols
from derive.checker.limit_sets import LimitSet
from derive.checker.polynomials import NONNEGATIVE, NONPOSITIVE, NONZERO, ZERO, factors


class Argument:
    def __init__(self, limit: LimitSet, steps: Sequence[Draft] = ()) -> None:
        self.limit, self.steps = limit, list(steps)

    def copy(self) -> Argument:
        return Argument(self.limit, self.steps)

    def take(self, rule: str, **parts: object) -> bool:
        step = {"rule": rule, **parts}
        try:
            self.limit = self.limit.after([step])
        except Rejected:
            return False
        self.steps.append(step)
        return True

    @property
    def rates(self) -> Table:
        """Of the states that have not been solved for."""
        return {x: self.limit.at(f) for x, f in self.limit.system.rates.items() if x not in self.limit.solved}

    def _free(self, formula: sp.Expr) -> list[sp.Symbol]:
        return [x for x in self.limit.system.rates if x in symbols(formula)]

    def _solutions(self, fact: sp.Expr) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        """What a formula that is 0 may say of one state."""
        facts, point = self.limit.facts, self.limit.point
        ring = facts.ring(fact)
        chart = facts.chart(ring)[0]
        parts = [x for x, _ in factors(ring.fraction(fact)[0])[1] if 0 in chart.evident(x)]
        parts = [x for x in parts if self._free(ring.expression(x))]
        parts = [x for x in parts if 0 in facts.of_polynomial(ring, x, NONZERO)] if len(parts) > 1 else parts
        if len(parts) != 1:
            return
        formula = ring.expression(parts[0])
        free = self._free(formula)
        if chart.evident(parts[0]) in (NONNEGATIVE, NONPOSITIVE):
            alone = (self._free(term) for term in sp.Add.make_args(formula))
            for held in ([x for x in members if 0 in facts.sign(x, NONNEGATIVE)] for members in alone):
                yield from ((x, sp.S.Zero) for x in held if len(held) == 1)
            return
        if len(free) == 1 and point:
            yield free[0], point[free[0]]
        linear = [x for x in reversed(free) if x not in symbols(slope(formula, x))]
        roots = [(x, -put(formula, {x: sp.S.Zero}) / slope(formula, x)) for x in linear]
        yield from sorted(roots, key=lambda pair: size(slope(formula, pair[0])))[:2]

    def solve(self) -> bool:
        """One more state, from the simplest formula that is known to be 0."""
        zeros = [x for x, signs in self.limit.facts.known.items() if signs == ZERO and self._free(x)]
        for fact in sorted(zeros, key=lambda x: len(self._free(x))):
            if any(self.take("equal", state=x, value=value) for x, value in self._solutions(fact)):
                return True
        return False

    def contradict(self) -> bool:
        known = list(enumerate(self.limit.facts.known.items()))
        plain = [k for k, (x, signs) in known if x.is_Rational or not signs]
        at_rest = {put(rate, self.limit.point) for rate in self.limit.system.rates.values()}
        zeros = [
            k
            for k, (x, signs) in reversed(known)
            if signs == ZERO and (x not in at_rest or not self.limit.point)
        ]
        return any(self.take("absurd", fact=k) for k in plain or zeros)

    def settle_total(self, members: Sequence[sp.Symbol]) -> bool:
        """A total with N' = a - b N is a/b in the end. Its last member is then solved for."""
        total = sp.Add(*members)
        if self.limit.solved.keys() & set(members):
            return False
        rate = sp.cancel(self.limit.rate(total)) if size(self.limit.rate(total)) < 400 else sp.S.Zero
        if not self.limit.system.is_affine(rate) or (loss := slope(rate, members[0])) == 0:
            return False
        level = sp.factor(-put(rate, dict.fromkeys(members, sp.S.Zero)) / loss)
        return (
            self.limit.system.is_constant(level)
            and self.take("linear", forms=[total - level], matrix=[[loss]])
            and self.take("equal", state=members[-1], value=level - total + members[-1])
        )

    def settle_linear(self) -> bool:
        """States that follow stable linear equations of their own, or whose rates do once the rest are constant."""
        rates, system, point = self.rates, self.limit.system, self.limit.point
        resting = [x for x, rate in rates.items() if self.limit.facts.known.get(rate) == ZERO]
        moving = {x: rate for x, rate in rates.items() if x not in resting}
        for block in closed_blocks(moving):
            try:
                matrix = [[slope(rates[x], y) for y in block] for x in block]
            except Rejected:
                continue
            if system.is_constant(*(entry for row in matrix for entry in row)):
                for forms in [
                    *[[x - point.get(x, x) for x in block]] * bool(point),
                    [rates[x] for x in block],
                ]:
                    is_news = any(x != 0 and self.limit.facts.known.get(x) != ZERO for x in forms)
                    if is_news and self.take("linear", forms=forms, matrix=matrix):
                        return True
        return False

    def decay(self) -> bool:
        """A state that can only fall, and that should end at 0."""
        for x, rate in self.rates.items():
            is_news = self.limit.facts.known.get(-rate) != ZERO and rate != 0
            if (
                self.limit.point.get(x, 0) == 0
                and is_news
                and self.take("lyapunov", function=[(sp.S.One, x)])
            ):
                return True
        return False

    def squeeze(self) -> bool:
        """A closed block that is monotone and concave is bounded by its equilibrium from above and from below."""
        point = self.limit.point
        for block in closed_blocks(self.rates) if point else ():
            trial, levels = self.copy(), [point[x] for x in block]
            if all(
                trial.take("bound", forms=block, levels=levels, side=side) for side in ("<=", ">=")
            ) and all(x in trial.limit.solved or trial.take("equal", state=x, value=point[x]) for x in block):
                self.limit, self.steps = trial.limit, trial.steps
                return True
        return False

    def make_positive(self, faces: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Shows as many as it can to be positive, and returns the rest."""
        waiting = [x for x in faces if 0 in self.limit.facts.sign(self.limit.at(x), NONNEGATIVE)]
        for face in waiting:
            otherwise = Argument(self.limit.on(face))
            if otherwise.refute() and self.take("positive", face=face, otherwise=otherwise.steps):
                return self.make_positive(
                    [*waiting[waiting.index(face) + 1 :], *waiting[: waiting.index(face)]]
                )
        return waiting

    def refute(self) -> bool:
        while not self.contradict():
            if not (self.solve() or self.settle_linear() or self.decay()):
                return False
        return True

    def finish(self) -> bool:
        """Goes on until every state is solved for; which, if there is a point, must then be that."""
        while self.rates and (self.solve() or self.settle_linear() or self.decay() or self.squeeze()):
            pass
        return not self.rates and self.limit.is_point()
