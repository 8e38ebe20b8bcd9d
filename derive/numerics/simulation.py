"""`simulate`: one run of a model from its initial state at time 0."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from derive.analysis.results import require_model
from derive.display import Plotted
from derive.errors import DeriveError, DeriveWarning, listed, suggestion
from derive.inner import inner
from derive.model import Model
from derive.model.symbols import name_of
from derive.numerics.integration import Integration, Stuck, default_floor
from derive.numerics.runtime import Runtime, runtime_of

MOST_NUMBERS = 200_000_000


def column(columns: Mapping[str, np.ndarray], key: object) -> np.ndarray:
    name = name_of(key) or str(key)
    if name not in columns:
        raise KeyError(f"there is no {name}. {suggestion(name, columns)}There are {listed(columns, 30)}.")
    return columns[name]


@dataclass(frozen=True, eq=False)
class Run(Plotted):
    """`y` has a row for each time in `t` and a column for each state. `run[name]` also finds definitions."""

    t: np.ndarray
    y: np.ndarray
    states: tuple[str, ...]
    definitions: Mapping[str, np.ndarray] = field(repr=False)
    method: str
    steps: int

    def __getitem__(self, name: object) -> np.ndarray:
        return column({**dict(zip(self.states, self.y.T, strict=True)), **self.definitions}, name)


def simulate(
    model: Model, times: ArrayLike, *, rtol: float = 1e-9, atol: float | None = None, compiled: bool = True
) -> Run:
    """The states at `times`. Stiffness and switches in time need no option; controls are 0 unless set.

    By default every positive state is held to `rtol` however small it gets; `atol` sets a floor instead.
    `compiled=False` runs the numpy kernel on scipy's LSODA, which needs no compiling.
    """
    run, cautions = run_and_cautions(model, times, rtol=rtol, atol=atol, compiled=compiled)
    for text in cautions:
        warnings.warn(text, DeriveWarning, stacklevel=2)
    return run


def run_and_cautions(
    model: Model, times: ArrayLike, *, rtol: float = 1e-9, atol: float | None = None, compiled: bool = True
) -> tuple[Run, list[str]]:
    require_model(model)
    grid, cautions = checked_times(times, len(model.states)), []
    check_tolerances(rtol, atol)
    runtime = runtime_of(model)
    floor = atol or default_floor(rtol, runtime.start)
    # Rounding noise in a state that sits at zero can defeat a purely relative tolerance; then use the floor.
    for follow_troughs in (False,) if atol else (True, False):
        integration = Integration(runtime, grid, float(rtol), float(floor), compiled, follow_troughs)
        try:
            y, negative_at = integration.run()
            break
        except Stuck as stuck:
            if not follow_troughs:
                raise _failure(model, runtime, stuck) from None
    for state, time in zip(model.states, negative_at.tolist(), strict=True):
        if time >= 0 and inner(model).declaration.domains[state].low >= 0:
            remedy = f"Look for a loss that goes on when {state} is empty"
            text = (
                f"{state} turns negative at about t = {time:.6g}. {remedy}, or give it a domain under states."
            )
            cautions.append(text)
    definitions = {}
    if model.definitions:
        with np.errstate(all="ignore"):
            values = runtime.kernel.definitions(grid, y.T, runtime.p)
        definitions = dict(zip(runtime.kernel.DEFINITIONS, values, strict=True))
    for name, symbol in inner(model).declaration.source.all_reported().items():
        if symbol in definitions:
            definitions[name] = definitions[symbol]
        elif symbol in model.values:
            definitions[name] = np.full(grid.size, runtime.p[runtime.kernel.PARAMETERS.index(symbol)])
    method = " and ".join(integration.methods) or "none"
    return Run(grid, y, runtime.kernel.STATES, definitions, method, integration.steps), cautions


def check_tolerances(rtol: float, atol: float | None) -> None:
    if not (1e-14 <= rtol < 1 and (atol is None or 0 < atol < np.inf)):
        message = f"the tolerances are rtol = {rtol} and atol = {atol}"
        raise DeriveError("E140", message, "Give rtol between 1e-14 and 1, and atol above 0.")


def checked_times(times: object, states: int) -> np.ndarray:
    remedy = "Give times from 0 upwards, such as numpy.linspace(0, 100, 201)."
    try:
        grid = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise DeriveError("E140", "the times are not numbers", remedy) from None
    if (
        grid.ndim != 1
        or not grid.size
        or not np.isfinite(grid).all()
        or grid[0] < 0
        or (np.diff(grid) < 0).any()
    ):
        raise DeriveError("E140", "the times are not a rising list of finite numbers, none below 0", remedy)
    check_size(grid.size, states)
    return grid


def check_size(points: int, states: int) -> None:
    if points * states > MOST_NUMBERS:
        message = f"{points:,} times for {states} states are more than {MOST_NUMBERS:,} numbers"
        raise DeriveError("E104", message, "Ask for fewer times; they do not affect the accuracy.")


def _failure(model: Model, runtime: Runtime, stuck: Stuck) -> DeriveError:
    with np.errstate(all="ignore"):
        rates = runtime.kernel.rhs(stuck.time, stuck.y, runtime.p)
        pace = np.where(np.isfinite(rates), abs(rates) / (abs(stuck.y) + 1e-300), np.inf)
        for h in (1 + stuck.time) * np.logspace(-12, -3, 4) if np.isfinite(pace).all() else ():
            ahead = runtime.kernel.rhs(stuck.time + h, stuck.y + h * rates, runtime.p)
            if not np.isfinite(ahead).all():
                pace = ~np.isfinite(ahead)
                break
    huge = abs(stuck.y) > 1e8 * max(1.0, abs(runtime.start).max())
    index = int(np.argmax(abs(stuck.y) if huge.any() else pace))
    state, value, when = model.states[index], stuck.y[index], f"t = {stuck.time:.6g}"
    if huge.any():
        message, remedy = (
            f"{state} blows up at {when}, reaching {value:.3g}",
            "Check the signs in its equation.",
        )
    elif stuck.crawling:
        message = f"the run stalls at {when}, where {state} = {value:.6g} changes fastest"
        remedy = "A switch that depends on a state may be flipping back and forth; smooth it, as with tanh."
    else:
        message = (
            f"the rate of {state} has no finite value at or just after {when}, where {state} = {value:.6g}"
        )
        remedy = "Look for a division by zero, or a root or logarithm of a negative number."
    return DeriveError("E301", message, remedy, inner(model).place("equations", state))
