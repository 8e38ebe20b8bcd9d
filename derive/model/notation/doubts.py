"""Formulas that parse, but that their writer may well have meant otherwise."""

from __future__ import annotations

import re
from collections.abc import Collection

import sympy as sp

from derive.algebra.trees import symbols_in
from derive.model.notation.names import Unclear

_FIGURES = r"[\d.,/ ]*\d(?:[eE][-+]?\d+)?%?"
_DASHED_RANGE = re.compile(rf"[(\[]?{_FIGURES} ?[–—~] ?{_FIGURES}[)\]]?")
_LOST_POWER = re.compile(r"(?:[\d.]+ ?\* ?)?10[-−]\d\d?")
_UNDER_THE_LINE = re.compile(r"([\d.]+) ?/ ?([\d.]+) ?[×x·⋅] ?(\d.*)")
_DATE = re.compile(r"\d\d?([/-])\d\d?\1(?:19|20)\d\d|(?:19|20)\d\d([/-])\d\d?\2\d\d?|0\d/\d\d(?:/\d\d)?")


def refuse_doubtful_value(value: str) -> None:
    """A range, a date and the like are also arithmetic."""
    value = value.strip()[:100]
    if _DATE.fullmatch(value):
        raise Unclear(
            f"{value} may be a date, such as a spreadsheet makes of 1/7, or arithmetic",
            "Write the value as a decimal, or put spaces round its signs.",
        )
    if _DASHED_RANGE.fullmatch(value):
        remedy = "Give one value. A range goes under range = [low, high], and a difference is written with -."
        raise Unclear(f"{value} may be a range or a difference", remedy)
    if _LOST_POWER.fullmatch(value):
        raise Unclear(f"{value} may be a power of ten or a difference", "Write a power of ten as in 4.8e-3.")
    if parts := _UNDER_THE_LINE.fullmatch(value):
        readings = "{0}/({1}*{2}) or {0}/{1}*{2}".format(*parts.groups())
        raise Unclear(f"{value} may be a quotient of either kind: {readings}", "Write the one that you mean.")


def has_pi_as_a_rate(formula: sp.Basic) -> bool:
    """Whether pi stands outside every function and root, where papers mean a rate or a share by it."""
    pending = [formula]
    while pending:
        node = pending.pop()
        if node is sp.pi:
            return True
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            pending += node.args
    return False


def refuse_other_letter_case(state: str, rate: sp.Expr, declared: Collection[str]) -> None:
    """In ds/dt = -beta*S*I, what leaves s is in proportion to an S that has no equation."""
    names = {x.name for x in symbols_in(rate)}
    twins = {name for name in names if name.lower() == state.lower() and name not in declared}
    losses = [term for term in sp.Add.make_args(rate) if term.could_extract_minus_sign()] if twins else []
    if state not in names and (found := twins & {x.name for x in symbols_in(*losses)}):
        raise Unclear(
            f"{min(found)} may be the state {state}, or a parameter",
            f"Write each state in one letter case, or declare {min(found)} under parameters.",
        )
