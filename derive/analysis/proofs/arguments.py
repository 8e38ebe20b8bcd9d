"""Builds an argument about limit sets, step by step. Each step is tried on the checker, and kept if it passes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.algebra.trees import size
from derive.analysis.proofs.drafts import Draft
from derive.analysis.proofs.shapes import closed_blocks, terms_of
from derive.checker import Rejected
from derive.checker.formulas import Table, encoded, put, slope, symbols
from derive.checker.limit_sets import LimitSet
from derive.checker.polynomials import NONNEGATIVE, NONPOSITIVE, NONZERO, ZERO, Signs, factors


class Argument:
    def __init__(self, limit: LimitSet, steps: Sequence[Draft] = ()) -> None:
        self.limit, self.steps = limit, list(steps)

    def copy(self) -> Argument:
        return Argument(self.limit, self.steps)

    def take(self, rule: str, **parts: object) -> bool:
        step = {"rule": rule, **parts}
        try:
            self.limit = self.limit.after([encoded(step)])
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
        for x in free if point else ():  # alone; or at a bound, in a sum of such gaps
            if len(free) == 1 or facts.known.get(point[x] - x) == NONNEGATIVE:
                yield x, point[x]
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

    def contradict(self, thoroughly: bool = True) -> bool:
        """By a fact that is plainly false; or `thoroughly`, by any formula that is 0 and can be shown not to be."""
        facts = self.limit.facts

        def is_plain(formula: sp.Expr, signs: Signs) -> bool:
            if formula.is_Rational or not signs or signs != ZERO:
                return formula.is_Rational or not signs
            ring = facts.ring(formula)
            return 0 not in facts.chart(ring)[0].sign(ring.fraction(formula)[0])

        plain = [x for x, signs in facts.known.items() if is_plain(x, signs)]
        zeros = [x for x, signs in reversed(facts.known.items()) if signs == ZERO and thoroughly]
        return any(self.take("absurd", fact=x) for x in plain or zeros)

    def settle_total(self, members: Sequence[sp.Symbol]) -> bool:
        """A total whose rate depends on it alone has a limit. Its last member is then solved for."""
        total, limit = sp.Add(*members), self.limit
        if limit.solved.keys() & set(members) or limit.system.is_constant(total):
            return False
        trial, rate = self.copy(), limit.at(limit.system.rate(total))
        ring = limit.facts.ring(rate)
        top, bottom = map(ring.expression, ring.fraction(rate))
        if set(self._free(rate := top / bottom)) != set(members):
            return False
        if limit.system.is_affine(rate):
            loss = sp.cancel(slope(rate, members[0]))
            level = sp.factor(-put(rate, dict.fromkeys(members, sp.S.Zero)) / loss)
            trial.take("linear", forms=[total - level], matrix=[[loss]])
        else:
            level = put(total, limit.point)
            all(trial.take("bound", forms=[total], levels=[level], side=side) for side in ("<=", ">="))
        is_settled = len(trial.steps) > len(self.steps)
        if is_settled and trial.take("equal", state=members[-1], value=level - total + members[-1]):
            self.limit, self.steps = trial.limit, trial.steps
        return self.limit is not limit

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

    def _in_order(self, forms: Sequence[sp.Expr]) -> list[sp.Expr]:
        """A form whose rate is linear has to come after one that feeds it."""
        limit, ordered, waiting = self.limit, list[sp.Expr](), list(forms)
        absent = {x: value for x, value in limit.point.items() if value == 0}
        rates = {form: put(limit.at(limit.system.rate(form)), absent) for form in forms}

        def rank(form: sp.Expr) -> int:
            shapes = terms_of(rates[form], limit.system.rates)
            is_fed = any(symbols(other) & symbols(rates[form]) for other in ordered)
            return 0 if not all(shape.is_Symbol for shape in shapes) else 1 if is_fed else 2

        while waiting:
            ordered.append(waiting.pop(waiting.index(min(waiting, key=rank))))
        return ordered

    def bound(self, forms: Sequence[sp.Expr], side: str) -> bool:
        """By their values at the point."""
        forms = self._in_order(forms)
        return self.take(
            "bound", forms=forms, levels=[sp.factor(put(x, self.limit.point)) for x in forms], side=side
        )

    def squeeze(self) -> bool:
        """A closed block that is monotone and concave; or one state, bounded by the point from both sides."""
        point, system = self.limit.point, self.limit.system
        for block in (x for x in closed_blocks(self.rates) if all(point.get(y, 0) != 0 for y in x)):
            held = {face: set(self._free(self.limit.at(face))) for face in system.faces}
            faces = [x for x, states in held.items() if states and states <= set(block) and x not in block]
            trial = self.copy()
            is_pinned = trial.take("monotone", block=self._in_order(block), faces=faces) or (
                len(block) == 1 and all(trial.bound(block, side) for side in ("<=", ">="))
            )
            if is_pinned and all(trial.take("equal", state=x, value=point[x]) for x in block):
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
        """Solving for states mostly brings a contradiction to light, but it can also hide one."""
        start = self.copy()
        while not self.contradict(thoroughly=False):
            if not (self.solve() or self.settle_linear() or self.decay()):
                if start.steps != self.steps and start.contradict():
                    self.limit, self.steps = start.limit, start.steps
                    return True
                return self.contradict()
        return True

    def finish(self) -> bool:
        """Goes on until every state is solved for; which, if there is a point, must then be that."""
        while self.rates and (self.solve() or self.settle_linear() or self.decay() or self.squeeze()):
            pass
        return not self.rates and self.limit.is_point()
