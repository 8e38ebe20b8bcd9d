"""The generated source of an ensemble: all that a worker needs, with no model file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from derive.algebra.calculus import Differentiator, derivative, jacobian_entries
from derive.algebra.trees import symbols_in
from derive.codegen import llvm
from derive.codegen.kernel import event_routines, parameters_of
from derive.codegen.python import numpy_module
from derive.codegen.routine import Routine, routine
from derive.inner import inner
from derive.model import Model
from derive.model.events import event_formulas
from derive.model.switches import switching_functions
from derive.numerics.ensemble import rodas, taylor
from derive.numerics.ensemble.stepper import Step, commit, interpolate
from derive.numerics.ensemble.summaries import Summary
from derive.numerics.ensemble.work_array import WIDTH


@dataclass(frozen=True)
class Sources:
    """Of each switch: `whole` if every integer counts as a crossing, and `straight` if it is linear in time."""

    numpy: str
    integrals: int
    watched: int
    whole: tuple[bool, ...]
    straight: tuple[bool, ...]
    switch_parameters: tuple[int, ...]
    valueless: tuple[str, ...]
    reported_late: tuple[bool, ...]


@dataclass(frozen=True)
class Method:
    """`terms` and `alternating` give the form of its dense output; with no terms it runs members one by one."""

    llvm: str
    name: str
    terms: int = 0
    alternating: bool = True
    matrix_rows: int = 0

    @property
    def stiff(self) -> bool:
        return self.name in ("RODAS", "Radau")


class Program:
    """The model's states come first, and then one for each integral."""

    def __init__(self, model: Model, summaries: Sequence[Summary]) -> None:
        self._model, self._parameters = model, parameters_of(model)

        def formulas(*kinds: str) -> list[sp.Expr]:
            return list(dict.fromkeys(x.formula for x in summaries if x.kind in kinds))

        self.integrands, self.watched, self.finals = (
            formulas("integral"),
            formulas("peak", "peak_time"),
            formulas("final"),
        )
        self._states = [*model.states, *(sp.Dummy() for _ in self.integrands)]
        self._rates = [*model.equations.values(), *self.integrands]
        self._explicit: dict[int, Method] = {}
        self.needed = symbols_in(
            *map(inner(model).expand, [*self._rates, *self.watched, *self.finals]),
            *model.initial.values(),
            *event_formulas(model),
        )

    def _routine(self, name: str, values: Sequence[sp.Expr]) -> Routine:
        return routine(name, "t, y, p", "", values, definitions=self._model.definitions)

    def _function(self, source: Routine, name: str, width: int) -> llvm.Function:
        return llvm.routine_function(source, name, self._model.time, self._states, self._parameters, width)

    def _in_lanes(
        self,
        attempt: Callable[[Step, int], Step],
        prepare: Callable[[Step], Step],
        more: Sequence[llvm.Function],
        **traits: Any,
    ) -> Method:
        watched, shape, method = (
            self._routine("watched", self.watched),
            (len(self._states), len(self._parameters)),
            Method("", **traits),
        )
        functions = [
            self._function(self._routine("rates", self._rates), "rates", WIDTH),
            self._function(watched, "watched", WIDTH),
            self._function(watched, "watched_once", 1),
            attempt(Step("attempt", *shape), len(self.watched)),
            prepare(Step("prepare", *shape)),
            commit(Step("commit", *shape)),
            interpolate(len(self._states), len(self._model.states), method.terms, method.alternating),
        ]
        return replace(method, llvm=llvm.module([*functions, *more]))

    def methods(self, rtol: float) -> Iterator[Method]:
        """Each takes the members that the one before gave up, and is generated only if there are any."""
        if self._model.events:  # the vector methods do not take jumps
            yield self._radau
            return
        order = taylor.order_for(rtol)
        if order not in self._explicit:
            self._explicit[order] = self._of_order(order)
        yield self._explicit[order]
        if self._rosenbrock:
            yield self._rosenbrock
        yield self._radau

    def _of_order(self, order: int) -> Method:
        model, pairs = self._model, enumerate(zip(self._states, self._rates, strict=True))
        own = {(i,): Differentiator([x], model.definitions)(rate).get(x, sp.S.Zero) for i, (x, rate) in pairs}
        diagonal = self._function(
            replace(self._routine("diagonal", self._rates), outputs=own), "diagonal", WIDTH
        )
        rates = [inner(model).expand(rate) for rate in self._rates]
        if taylor.suits(rates, self._states, model.time, order):
            more = [diagonal, taylor.expansion(rates, self._states, self._parameters, model.time, order)]
            steps = partial(taylor.attempt, order=order), partial(taylor.prepare, order=order)
            return self._in_lanes(*steps, more, name="Taylor", terms=order + 1, alternating=False)
        from derive.numerics.ensemble import dop853  # it imports scipy.integrate, which is slow

        return self._in_lanes(dop853.attempt, dop853.prepare, [diagonal], name="DOP853", terms=8)

    @cached_property
    def _slopes(self) -> dict[tuple[int, int], sp.Expr]:
        return jacobian_entries(self._rates, self._states, self._model.definitions)

    @cached_property
    def _rosenbrock(self) -> Method | None:
        elimination = rodas.Elimination(len(self._states), list(self._slopes))
        if not elimination.is_small:
            return None
        slopes = jacobian_entries(self._rates, [self._model.time], self._model.definitions)
        drift = [slopes.get((i, 0), sp.S.Zero) for i in range(len(self._states))]
        routines = self._routine("jacobian", list(self._slopes.values())), self._routine("drift", drift)
        more = [
            *(self._function(x, x.name, WIDTH) for x in routines),
            elimination.factor(),
            elimination.solve(),
        ]
        return self._in_lanes(
            rodas.attempt, lambda ready: ready, more, name="RODAS", terms=4, matrix_rows=len(elimination.rows)
        )

    @cached_property
    def _radau(self) -> Method:
        order = len(self._states)
        slopes = Routine("jacobian", "t, y, p", "", (order, order), self._slopes, self._model.definitions)
        routines = self._routine("rhs", self._rates), slopes, self._routine("watched", self.watched)
        return Method(llvm.module([self._function(x, x.name, 1) for x in routines]), "Radau")

    @cached_property
    def sources(self) -> Sources:
        model = self._model
        switches = switching_functions(model, [*self._rates, *self.watched])
        routines = [
            routine("initial", "p=None", "", model.initial.values()),
            routine("switches", "t, p", "", [g for g, _ in switches]),
            self._routine("finals", self.finals),
            self._routine("watched", self.watched),
            *event_routines(model),
        ]
        used = symbols_in(*(g for g, _ in switches))
        return Sources(
            numpy_module(model, routines),
            len(self.integrands),
            len(self.watched),
            tuple(whole for _, whole in switches),
            tuple(
                g.is_polynomial(model.time) is True
                and model.time not in symbols_in(derivative(g, model.time))
                for g, _ in switches
            ),
            tuple(k for k, x in enumerate(self._parameters) if x in used),
            tuple(x.name for x in model.parameters if x not in inner(model).declaration.formula_of),
            tuple(event.at is None for event in model.events),
        )
