"""A model's events, and the switches in its rates that states throw, in the form that the driver takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import sympy as sp

from derive.algebra.functions import BY_KIND, STEP_FUNCTIONS
from derive.algebra.trees import nodes, symbols_in
from derive.inner import inner
from derive.model import Model
from derive.model.events import with_condition
from derive.numerics.stepping.crossings import JUMPING, KINKED, SMOOTH, WHOLE

_KINKS = (sp.Min, sp.Max, sp.Abs)
_JUMPS = (sp.Piecewise, sp.Mod, *STEP_FUNCTIONS)
_PARTIAL = (sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh)


@dataclass(frozen=True)
class Switch:
    """`side` stands for the sign of `level` or, if it is WHOLE, for its floor. `source` is what the user wrote."""

    level: sp.Expr
    kind: int
    side: sp.Symbol
    source: sp.Basic
    is_moving: bool


def _cases(*pairs: tuple[sp.Expr | int, sp.Basic]) -> sp.Expr:
    return sp.Piecewise(*pairs, evaluate=False)


def _size(expr: sp.Expr) -> sp.Expr:
    """What its rounding error is in proportion to."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(_size, expr.args))
    return abs(expr) if expr.is_Number else sp.Abs(expr, evaluate=False)


class Switching:
    """`rates` read each switch's side in place of its level. `switches` has the moving ones first."""

    def __init__(self, model: Model, rates: Sequence[sp.Expr]) -> None:
        self._model, expand = model, inner(model).expand
        self._states = set(model.states)
        self._flowing = {x for x, rate in model.equations.items() if rate != 0}
        self._found: dict[tuple[sp.Expr, bool], Switch] = {}
        self._locked = cache(self._lock)
        self.events = [with_condition(event, model.time) for event in model.events]
        written_out = [expand(rate) for rate in rates]
        may_switch = any(isinstance(x, (*_KINKS, *_JUMPS)) for x in nodes(*written_out))
        locked = [self._locked(rate) for rate in written_out] if may_switch else rates
        self.rates = locked if self._found else list(rates)
        self.conditions = [self._condition(expand(event.when)) for event in self.events]
        self.switches = sorted(self._found.values(), key=lambda switch: not switch.is_moving)

    def _side(self, level: sp.Expr, source: sp.Basic, whole: bool = False) -> sp.Expr:
        if not whole and level.could_extract_minus_sign():
            sign, level = -1, -level
        else:
            sign = 1
        if (level, whole) not in self._found:
            symbols, parts = symbols_in(level), list(nodes(level))
            kind = SMOOTH
            for shapes, found in ((_KINKS, KINKED), (_JUMPS, JUMPING)):
                kind = found if any(isinstance(x, shapes) for x in parts) else kind
            moves = bool(symbols & self._flowing or (self._model.time in symbols and symbols & self._states))
            side = sp.Symbol(f"(side {len(self._found)})")
            self._found[level, whole] = Switch(level, WHOLE if whole else kind, side, source, moves)
            self._watch(level, source)
        return sign * self._found[level, whole].side

    def _watch(self, level: sp.Expr, source: sp.Basic) -> None:
        """Stops where the parts of a level switch or turn, so that a few samples show its course between them."""
        for node in nodes(level):
            if not node.args or self._states.isdisjoint(symbols_in(node)):
                continue
            if node.is_Relational or isinstance(node, (*_KINKS, *_JUMPS)):
                self._locked(node)
            elif row := BY_KIND.get(node.func):
                self._side(row.turns(*node.args) if row.turns else node.args[0], source, bool(row.turns))
            elif node.is_Pow and node.base.is_Add and node.exp.is_positive:
                self._side(node.base, source)

    def _condition(self, test: sp.Basic) -> sp.Basic:
        if test.is_Relational:
            return test.func(self._side(test.lhs - test.rhs, test), 0)
        return test.func(*map(self._condition, test.args)) if test.args else test

    def _is_partial(self, node: sp.Basic) -> bool:
        is_root = node.is_Pow and not node.exp.is_Integer
        return (is_root or isinstance(node, _PARTIAL)) and bool(symbols_in(node.args[0]) & self._flowing)

    def _lock(self, expr: sp.Basic) -> sp.Basic:
        if not expr.args or self._states.isdisjoint(symbols_in(expr)):
            return expr
        if expr.is_Relational:
            return self._condition(expr)
        if isinstance(expr, sp.Piecewise):
            pairs = [(self._locked(value), self._locked(test)) for value, test in expr.args]
            # Beyond its switch a root or a logarithm may have no value, so such a switch is only watched.
            return expr if any(map(self._is_partial, nodes(*(x.expr for x in expr.args)))) else _cases(*pairs)
        parts, first = [self._locked(x) for x in expr.args], expr.args[0]
        if isinstance(expr, sp.Min | sp.Max):
            return self._extremum(expr, parts)
        if isinstance(expr, sp.Abs | sp.sign):
            return self._side(first, expr) * (parts[0] if isinstance(expr, sp.Abs) else 1)
        if isinstance(expr, sp.Heaviside):
            side = self._side(first, expr)
            return _cases((1, side > 0), (0, side < 0), (parts[1], True))
        if isinstance(expr, sp.floor | sp.ceiling):
            sign = 1 if isinstance(expr, sp.floor) else -1
            return sign * self._side(sign * first, expr, whole=True)
        if isinstance(expr, sp.Mod):
            return parts[0] - parts[1] * self._side(first / expr.args[1], expr, whole=True)
        return expr if self._is_partial(expr) or tuple(parts) == expr.args else expr.func(*parts)

    def _extremum(self, expr: sp.Expr, parts: Sequence[sp.Expr]) -> sp.Expr:
        wins = sp.Le if isinstance(expr, sp.Min) else sp.Ge

        def with_next(best: sp.Expr, k: int) -> sp.Expr:
            so_far = expr.func(*expr.args[:k], evaluate=False) if k > 1 else expr.args[0]
            return _cases((parts[k], wins(self._side(expr.args[k] - so_far, expr), 0)), (best, True))

        return reduce(with_next, range(1, len(parts)), parts[0])

    def formulas(self) -> dict[str, list[sp.Expr]]:
        """The outputs of the routines that `stepping.events.Events` names."""
        expand = inner(self._model).expand

        def read(formula: sp.Expr | None) -> sp.Expr:
            return sp.S.Zero if formula is None else expand(formula)

        return {
            "levels": [x for switch in self.switches for x in (switch.level, _size(switch.level))],
            "triggers": [
                x
                for event, test in zip(self.events, self.conditions, strict=True)
                for x in (sp.Piecewise((1, test), (0, True)), read(event.delay), read(event.priority))
            ],
            "assignments": [read(value) for event in self.events for value in event.set.values()],
        }

    def culprit(self, index: int) -> tuple[int | None, sp.Basic]:
        """The position of the event that a failure is blamed on, if it is one; and the condition or the switch."""
        if index < len(self.switches):
            switch = self.switches[index]
            users = [k for k, test in enumerate(self.conditions) if switch.side in symbols_in(test)]
            if not users:
                return None, switch.source
        k = users[0] if index < len(self.switches) else index - len(self.switches)
        return k, self.events[k].when
