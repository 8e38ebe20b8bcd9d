"""Reads a control problem and checks what can be checked without solving it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp

from derive.algebra.evaluate import Evaluator, NoValue, Undefined
from derive.algebra.parameter_space import Domain
from derive.algebra.trees import substitute, symbols_in
from derive.errors import DeriveError, listed, suggestion
from derive.model.reading import Reader
from derive.model.records import Control
from derive.model.symbols import SymbolMap

if TYPE_CHECKING:
    from derive.model.declaration import Declaration


def read_control(given: Control, read: Reader) -> Control:
    """The same problem with every formula in sympy."""

    def refuse(message: str, remedy: str, section: str = "control") -> DeriveError:
        return DeriveError("E130", message, remedy, read.source.place(section))

    bounds = {u: read.ends(ends, "bounds", u) for u, ends in read.table(given.bounds, "bounds").items()}
    if not bounds:
        raise refuse(
            "the control problem has no controls", "Name each in bounds: { u = [0, 1] }, or [-inf, inf]."
        )
    if given.horizon is None:
        raise refuse("the control problem has no horizon", "Give the final time, as in horizon = 100.")
    if (given.minimise is None) == (given.maximise is None):
        remedy = 'Give the running cost in one of them; with a terminal cost alone, write minimise = "0".'
        raise refuse("the control problem needs exactly one of minimise and maximise", remedy)
    strategies = {}
    for name, members in read.table(given.strategies, "strategies").items():
        strategies[name.name] = tuple(read.keys(members, "strategies"))
        for u in strategies[name.name]:
            if u not in bounds:
                remedy = f"{suggestion(u.name, bounds)}The controls are {listed(bounds)}."
                raise refuse(f"{u} in the strategy {name} is not a control", remedy, "strategies")
    formulas = {
        field: read.expression(value, "control", field)
        for field in ("horizon", "minimise", "maximise", "terminal", "discount", "cost", "infections")
        if (value := getattr(given, field)) is not None
    }
    return Control(bounds=SymbolMap(bounds), strategies=strategies, **formulas)


def check_control(model: Declaration, control: Control) -> dict[sp.Symbol, Domain]:
    """Refuse a problem that is ill posed on its face, and give each control's domain."""

    def number(formula: sp.Expr, section: str, name: object) -> float | None:
        if formula.is_infinite:
            return float(formula)
        constant = model.constant(formula, section, name)
        if symbols_in(constant) & set(model.controls):
            raise refuse(
                f"{name} has a limit that depends on a control", "Use parameters only.", section, name
            )
        try:
            return Evaluator(model.values).real(constant)
        except NoValue:
            return None
        except Undefined:
            raise refuse(f"{formula} is not a real number", "Correct it.", section, name) from None

    def refuse(message: str, remedy: str, section: str, name: object) -> DeriveError:
        return DeriveError("E130", message, remedy, model.source.place(section, name))

    horizon = number(control.horizon, "control", "horizon")
    if horizon is not None and not 0 < horizon < float("inf"):
        raise refuse(f"the horizon is {horizon:g}", "Give a positive, finite time.", "control", "horizon")
    number(control.discount, "control", "discount")
    if symbols_in(substitute(control.terminal, model.expanded)) & set(model.controls):
        raise refuse(
            "the terminal cost holds a control", "Write it in the final states.", "control", "terminal"
        )
    in_equations = symbols_in(substitute(sp.Tuple(*model.equations.values()), model.expanded))
    domains = {}
    for u, ends in control.bounds.items():
        if u not in in_equations:
            remedy = "Put it in the equations that it acts on, or take it out of bounds."
            raise refuse(f"the control {u} appears in no equation", remedy, "bounds", u)
        low, high = (number(end, "bounds", u) for end in ends)
        if low is not None and high is not None:
            if low > high or (low == high and abs(low) == float("inf")):
                message = f"the bounds of {u} are reversed: {low:g} is above {high:g}"
                raise refuse(message, "Write the lower bound first.", "bounds", u)
            fixed = number(model.values.get(u, sp.S.Zero), "parameters", u) or 0
            if fixed != 0 and not low <= fixed <= high:
                message = f"{u} = {fixed:g} is outside its bounds, {low:g} to {high:g}"
                raise refuse(message, "Correct the value or the bounds.", "bounds", u)
        # A bound that is a parameter may take other values, so proofs cannot rest on this one.
        lowest = ends[0] if ends[0].is_Number else sp.S.Zero if (low or 0) >= 0 else -sp.oo
        domains[u] = Domain(lowest, ends[1] if ends[1].is_Number and ends[1] > lowest else sp.oo)
    return domains
