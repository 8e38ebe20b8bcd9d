"""Whether an expression is identically zero."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Evaluator, Undefined
from derive.algebra.functions import STEP_FUNCTIONS
from derive.algebra.named_roots import Implicit
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Ring
from derive.algebra.trees import is_undefined, nodes

_BRANCHING = (sp.Piecewise, sp.Min, sp.Max, *STEP_FUNCTIONS)


def proved_zero(expr: sp.Expr) -> bool:
    """True only with an exact proof."""
    if expr == 0:
        return True
    try:
        ring = Ring([expr])
        return bool(ring.with_roots_squared(ring.fraction(expr)[0]).is_zero())
    except GaveUp:
        return False


def _magnitude(expr: sp.Expr, here: Evaluator) -> float:
    """How large the expression would be if nothing in it cancelled."""
    if expr.is_Add:
        return sum(_magnitude(term, here) for term in expr.args)
    if expr.is_Mul:
        product = 1.0
        for factor in expr.args:
            product *= _magnitude(factor, here)
        return product
    return float(abs(here(expr)))


def negligible(expr: sp.Expr, here: Evaluator, tolerance: float = 1e-35) -> bool:
    """Whether it is zero at this point, up to rounding."""
    return bool(abs(here(expr)) <= tolerance * _magnitude(expr, here))


def loose_samples(expressions: Iterable[sp.Expr], space: Space, count: int) -> Iterator[Evaluator]:
    """Sample points at which each switch is a free quantity, since sampling its argument can miss it."""
    parts = list(nodes(*expressions))
    implicit = any(isinstance(node, Implicit) for node in parts)
    switches = [] if implicit else [node for node in parts if isinstance(node, _BRANCHING)]
    generator = random.Random(0)
    for here in space.samples(count, spread=1.1):
        yield here.moved({switch: generator.uniform(0.2, 0.8) for switch in switches}) if switches else here


def vanishes(expr: sp.Expr, space: Space) -> bool:
    """Zero to 35 digits at three sampled points."""
    if expr.is_Number or is_undefined(expr):
        return bool(expr == 0)
    agreed = 0
    for here in loose_samples([expr], space, 12):
        try:
            if not negligible(expr, here):
                return False
        except Undefined:
            continue
        agreed += 1
        if agreed == 3:
            break
    return agreed > 0
