"""Formulas that parse, but that their writer may well have meant otherwise."""

from __future__ import annotations

import re
from collections.abc import Collection

import sympy as sp

from derive.algebra.trees import symbols_in
from derive.model.notation.names import Unclear

_FIGURES = r"[\d.,/ ]*\d(?:[eE][-+]?\d+)?%?"
_DASHED_RANGE = re.compile(rf"[(\[]?{_FIGURES} ?[–—~] ?{_FIGURES}[)\]]?|10−\d\d?")
_DATE = re.compile(r"\d\d?([/-])\d\d?\1(?:19|20)\d\d|(?:19|20)\d\d([/-])\d\d?\2\d\d?|0\d/\d\d(?:/\d\d)?")


def refuse_range_or_date(value: str) -> None:
    """Both are also arithmetic."""
    value = value.strip()[:100]
    if _DATE.fullmatch(value):
        raise Unclear(
            f"{value} may be a date, such as a spreadsheet makes of 1/7, or arithmetic",
            "Write the value as a decimal, or put spaces round its signs.",
        )
    if _DASHED_RANGE.fullmatch(value):
        raise Unclear(
            f"{value} may be a {'power of ten' if '−' in value else 'range'} or a difference",
            "Give one value. A range goes under range = [low, high], and a difference is written with -.",
        )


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
