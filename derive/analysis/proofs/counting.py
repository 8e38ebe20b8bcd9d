"""Drafts that count the endemic equilibria, as the positive roots of a family's polynomial."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from derive.algebra.trees import Substitution
from derive.analysis.proofs.drafts import Draft, Prover
from derive.analysis.proofs.setting import fresh_names

if TYPE_CHECKING:
    from derive.analysis.dynamics.endemic import Family


def polynomial_parts(prover: Prover, base: Draft, family: Family) -> Draft:
    (unknown,) = fresh_names(prover, [family.unknown], "_root").values()
    rename, given = Substitution({family.unknown: unknown}), Substitution(base.get("eliminated", {}))
    states = family.closed[0] if len(family.coefficients) == 2 else family.states
    return {
        "unknown": unknown,
        "meaning": given(prover.fix(family.meaning)),
        "states": {x: prover.fix(rename(states[x])) for x in base["dfe"]},
        "coefficients": [prover.fix(c) for c in family.coefficients],
    }


def for_two_roots(coefficients: list[sp.Expr]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """A point between two positive roots, and what must be positive for there to be two."""
    if all(c.is_Rational for c in coefficients):
        roots = sorted(
            z.real for z in np.roots([float(c) for c in coefficients]) if z.real > 0 and z.imag == 0
        )
        return [sp.Rational(f"{np.mean(roots[:2]):.12g}")] if len(roots) > 1 else [], []
    if len(coefficients) != 3:
        return [], []
    a, b, c = coefficients
    return [-b / (2 * a)], [a, -b, c, b**2 - 4 * a * c]
