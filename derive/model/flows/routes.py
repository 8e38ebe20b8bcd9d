"""A route: one way in which members enter a state, leave it, or move to another. A flow is one or more routes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.algebra.parameter_space import Space
from derive.algebra.tidy import tidy

_MOST_TO_TIDY = 300


@dataclass(frozen=True, eq=False)
class Route:
    """An entry has no `source`, and an exit no `target`.

    `terms` maps products of states to their constant coefficients. The first is the route's `shape`, and the others
    lessen it: b*I*(1 - I) is {I: b, I**2: -b}.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    terms: dict[sp.Expr, sp.Expr]
    infection: bool = False  # declared with =>
    born: bool = False  # an entry that is taken out of the births into another state
    share_of: sp.Symbol | None = (
        None  # an entry in proportion to what this state loses: its members, or their product
    )
    partial: bool = False  # a move that plain numbers cannot tell from such an entry

    @property
    def shape(self) -> sp.Expr:
        return next(iter(self.terms))

    @cached_property
    def rate(self) -> sp.Expr:
        return sp.Add(*(coefficient * shape for shape, coefficient in self.terms.items()))

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is a product of states over sums, so that only a state in that product can stop it."""
        factors = (factor.as_base_exp() for shape in self.terms for factor in sp.Mul.make_args(shape))
        return all(
            base.is_Symbol or base == 1 or (base.is_Add and power.is_negative) for base, power in factors
        )

    @property
    def is_move(self) -> bool:
        return self.source is not None and self.target is not None


def total_rate(routes: Iterable[Route], space: Space, leaving: sp.Symbol | None = None) -> sp.Expr:
    """Their sum, with like terms together. If `leaving` is given, the routes into it count as negative."""
    plain: dict[sp.Expr, list[sp.Expr]] = {}
    limited = []
    for route in routes:
        side = -1 if leaving is not None and route.target == leaving else 1
        if len(route.terms) == 1:
            plain.setdefault(route.shape, []).append(side * route.terms[route.shape])
        else:
            limited.append(side * route.rate)
    parts = [(sp.Add(*coefficients), shape) for shape, coefficients in plain.items()]
    parts += [(rate, sp.S.One) for rate in limited]
    if len(parts) > _MOST_TO_TIDY:
        return sp.Add(*(part * shape for part, shape in parts))
    return sp.Add(*((tidy(part, space) if part.is_Add else part) * shape for part, shape in parts))
