"""Arguments that the infection dies out: bounds that hold in the end, and then comparison with F - V."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import sympy as sp

from derive.algebra.graphs import reachable, strong_components
from derive.analysis.proofs.arguments import Argument
from derive.analysis.proofs.drafts import Draft, Obstacle
from derive.checker import Rejected
from derive.checker.formulas import put, symbols
from derive.checker.limit_sets import LimitSet, at_threshold, remainders
from derive.checker.matrices import blocks, is_stable, part
from derive.checker.polynomials import NONNEGATIVE, POSITIVE
from derive.errors import listed

Move = Callable[[Argument], bool]


def resting_blocks(limit: LimitSet) -> list[list[sp.Symbol]]:
    """The states that are present at the DFE, in the sets that depend on each other there, upstream first."""
    dfe, rates = limit.threshold.dfe, limit.system.rates
    absent = {x: value for x, value in dfe.items() if value == 0}
    resting = {x: put(rate, absent) for x, rate in rates.items() if x not in absent}
    return strong_components({x: [y for y in resting if y in symbols(rate)] for x, rate in resting.items()})


class Extinction:
    """`graph` leads from each state to those that its members move to."""

    def __init__(
        self,
        limit: LimitSet,
        populations: Sequence[Sequence[sp.Symbol]],
        graph: Mapping[sp.Symbol, Sequence[sp.Symbol]],
    ) -> None:
        self._start, self._threshold, self._populations = limit, limit.threshold, populations
        dfe = limit.threshold.dfe
        self._onward = {x: [y for y in graph.get(x, ()) if y in dfe and dfe[y] == 0] for x in dfe}

    def _moves(self) -> Iterator[Move]:
        dfe = self._threshold.dfe
        families: list[tuple[sp.Expr, ...]] = []
        for block in resting_blocks(self._start):
            lumped = [sp.Add(*reachable(self._onward, [x])) for x in block]
            families += [*((x,) for x in block), tuple(block), tuple(lumped)]
        families += [(sp.Add(*members),) for members in self._populations]
        families += [(face,) for face in self._start.system.faces if not face.is_Symbol]
        yield from (partial(Argument.bound, forms=forms, side="<=") for forms in dict.fromkeys(families))
        for members in (x for x in self._populations if len(x) > 1):
            yield partial(
                Argument.settle_total,
                members=sorted(members, key=lambda x: (dfe[x] == 0, x not in self._threshold.infected)),
            )

    def _exceeding(self, argument: Argument) -> list[sp.Symbol]:
        limit = argument.limit
        return [
            x
            for x, f in remainders(self._threshold).items()
            if not limit.facts.show(limit.at(f), NONNEGATIVE)
        ]

    def _bounded(self) -> Argument:
        """With bounds that make f non-negative, and none to spare; failing that, with all that were found."""
        argument, waiting, used = Argument(self._start), list(self._moves()), list[Move]()
        while self._exceeding(argument):
            if (move := next((move for move in waiting if move(argument)), None)) is None:
                return argument
            k = waiting.index(move)
            waiting, used = [*waiting[k + 1 :], *waiting[:k]], [*used, move]
        for spare in used[:-1]:
            trial, others = Argument(self._start), [move for move in used if move is not spare]
            if all(move(trial) for move in others) and not self._exceeding(trial):
                argument, used = trial, others
        return argument

    def _at_threshold(self, limit: LimitSet) -> list[list[Draft]]:
        found, linear = [], self._threshold.linear
        for block in blocks(linear):
            lasting = Argument(at_threshold(limit, block))
            if not (is_stable(limit.system.facts, part(linear, block)) or lasting.refute()):
                raise Obstacle(f"at R0 = 1, {listed(block)} were not shown to die out")
            found.append(lasting.steps)
            limit = limit.without_any(block)
        return found

    def _by_function(self, argument: Argument, function: sp.Expr) -> Argument | None:
        """A weighted sum of the infected that never rises, and cannot stay positive."""
        terms, infected, trial = [(sp.S.One, function)], self._threshold.infected, argument.copy()
        if not trial.take("lyapunov", function=terms):
            return None
        lasting = Argument(trial.limit.given([function], POSITIVE))
        lasting.make_positive(infected)
        falls = lasting.refute() and argument.take("lyapunov", function=terms, otherwise=lasting.steps)
        return (
            argument
            if falls and all(argument.take("equal", state=x, value=sp.S.Zero) for x in infected)
            else None
        )

    def argument(self, functions: Sequence[sp.Expr], strictly_below: bool) -> Argument:
        """Until the infected are 0. Where comparison fails, each of `functions` is tried as a Lyapunov function."""
        argument = self._bounded()
        obstacle = Rejected("R0 <= 1")
        if exceeding := self._exceeding(argument):
            obstacle = Obstacle(
                f"no bounds were found that keep the growth of {listed(exceeding)} below that at the DFE"
            )
        elif strictly_below:
            if argument.take("dies out"):
                return argument
        elif argument.take("dies out", at_threshold=self._at_threshold(argument.limit)):
            return argument
        for function in functions:
            if (found := self._by_function(argument.copy(), function)) is not None:
                return found
        raise obstacle
