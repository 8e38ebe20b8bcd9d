"""A model's generated code, loaded and ready to run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from derive.algebra.switch_times import find_stops
from derive.algebra.trees import symbols_in
from derive.codegen import llvm, python
from derive.codegen.kernel import dynamic_routines, parameters_of
from derive.codegen.routine import Routine, routine
from derive.inner import inner
from derive.model import Model
from derive.model.events import event_formulas
from derive.model.switches import switching_functions
from derive.numerics.machine_code import machine_code, plain_module


def runtime_of(model: Model) -> Runtime:
    return inner(model).kept(Runtime)


class Runtime:
    def __init__(self, model: Model) -> None:
        self._model = model
        needed = symbols_in(
            *inner(model).rates.values(),
            *model.initial.values(),
            *model.definitions.values(),
            *event_formulas(model),
        )
        if lacking := (needed & model.parameters.keys()) - model.values.keys():
            raise inner(model).missing_value(lacking)
        costs = (
            [getattr(model.control, x) for x in ("minimise", "maximise", "cost", "infections")]
            if model.control
            else []
        )
        formulas = [*model.equations.values(), *(cost for cost in costs if cost is not None)]
        self._switching = switching_functions(model, formulas)
        self._routines = {found.name: found for found in dynamic_routines(model)}
        switches = routine("switches", "t, p", "See switching_functions.", [g for g, _ in self._switching])
        self.kernel = plain_module(python.numpy_module(model, [*self._routines.values(), switches]))
        given = inner(model).space().given
        self.p = np.array([given.real(x) if x in model.values else np.nan for x in parameters_of(model)])
        self.start = self.kernel.initial(self.p)
        self.reported_late = tuple(event.at is None for event in model.events)
        self._compiled: list[Callable[[str], int]] = []
        self._stops: dict[float, np.ndarray] = {}

    def stops(self, end: float) -> np.ndarray:
        if end not in self._stops:
            kinds = [every_integer for _, every_integer in self._switching]
            self._stops = {end: find_stops(lambda t: self.kernel.switches(t, self.p), kinds, end)}
        return self._stops[end]

    def address(self, wanted: Routine, adjoints: Sequence[sp.Symbol] = ()) -> int:
        """Of the routine, compiled."""
        model = self._model
        function = llvm.routine_function(
            wanted, "routine", model.time, model.states, parameters_of(model), 1, adjoints
        )
        self._compiled.append(machine_code(llvm.module([function])))
        return self._compiled[-1]("routine")

    @cached_property
    def rhs(self) -> int:
        return self.address(self._routines["rhs"])

    @cached_property
    def jacobian(self) -> int:
        """Compiled only once a run turns out to be stiff."""
        return self.address(self._routines["jacobian"])
