"""The conditions under which a statement is made."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Premises:
    """`side` compares R0 with 1: "<", "<=" or ">". The formulas in `positive` and `nonnegative` are assumed so,
    and each parameter in `equal` has its formula. With `at_values`, the statement is about the model's values alone.
    """

    side: str = ""
    positive: tuple[sp.Expr, ...] = ()
    nonnegative: tuple[sp.Expr, ...] = ()
    equal: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    at_values: bool = False
