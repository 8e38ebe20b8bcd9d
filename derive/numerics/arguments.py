"""From the values that a caller gives to the parameters and starts of each member. Nothing is compiled again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
import sympy as sp

from derive.algebra.trees import by_name, substitute, symbols_in
from derive.codegen.kernel import parameters_of
from derive.codegen.python import numpy_module
from derive.codegen.routine import routine
from derive.inner import inner
from derive.model import Model
from derive.numerics.machine_code import plain_module


@dataclass(frozen=True)
class Arguments:
    """`own` has the model's own starts and then its parameters. The values that are given go to the places `given`;
    the numpy module `source` then works out those that follow from them, for the places `following`.
    """

    own: np.ndarray
    states: int
    given: tuple[int, ...]
    following: list[int]
    source: str

    def __call__(self, count: int, values: Iterable[np.ndarray | float]) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the parameters, each with a column for each member."""
        table = self.own[:, None].repeat(count, axis=1)
        for place, value in zip(self.given, values, strict=True):
            table[place] = value
        if self.following:
            plain = table[:, 0] if count == 1 else table  # numpy is quicker on numbers than on arrays of one
            with np.errstate(all="ignore"):
                plain[self.following] = plain_module(self.source).following(
                    0.0, plain[: self.states], plain[self.states :]
                )
        return table[: self.states], table[self.states :]


def own_parameters(model: Model) -> np.ndarray:
    """NaN for one that has no value."""
    given = inner(model).space().given
    return np.array([given.real(x) if x in model.values else np.nan for x in parameters_of(model)])


def arguments_of(
    model: Model, own: np.ndarray, given: Sequence[sp.Symbol], needed: set[sp.Symbol]
) -> Arguments:
    """It refuses if one of `needed`, or a start, would be left without a value."""
    core = inner(model)
    starts = {x: substitute(core.expand(f), {model.time: 0}) for x, f in core.declaration.initial.items()}
    formulas = {x: f for x, f in (core.declaration.formula_of | starts).items() if x not in given}
    uses = {x: by_name(symbols_in(formula)) for x, formula in formulas.items()}
    require_values(model, needed.union(*(uses.get(x, ()) for x in model.states)), given)
    following: dict[sp.Symbol, sp.Expr] = {}
    for x in TopologicalSorter(uses).static_order():
        if any(y in given or y in following for y in uses.get(x, ())):
            following[x] = formulas[x]
    source = following and numpy_module(
        model, [routine("following", "t, y, p", "", following, definitions=following)]
    )
    place = {x: k for k, x in enumerate([*model.states, *parameters_of(model)])}
    places = tuple(place[x] for x in given), [place[x] for x in following]
    return Arguments(own, len(model.states), *places, source or "")


def require_values(model: Model, needed: set[sp.Symbol], given: Iterable[sp.Symbol]) -> None:
    formulas: Mapping[sp.Symbol, sp.Expr] = inner(model).declaration.formula_of
    known = {*model.values, *given}
    missing = (needed & model.parameters.keys()) - known
    while missing & formulas.keys():
        missing = symbols_in(*(formulas.get(x, x) for x in missing)) - known
    if missing:
        raise inner(model).missing_value(missing)
