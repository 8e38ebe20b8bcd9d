"""A route: one way in which members enter a state, leave it, or move to another. A flow is one or more routes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.monomials import Monomial, Powers, Terms, expression_of, summed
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
    rivals: tuple[
        sp.Symbol, ...
    ] = ()  # states that gain as much, and could be the target while this one counts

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

    @property
    def doubt(self) -> str:
        """The other reading that the equations allow, if they allow one."""
        if self.rivals:
            return f"{self.rate} is read as moving to {self.target}, and as only counted in {self.rivals[0]}."
        if self.partial:
            return (
                f"{self.rate} is read as moving from {self.source} to {self.target}, and not as made by it."
            )
        if self.share_of:
            return f"{self.rate} is read as made by {self.share_of}, and not as its members moving to {self.target}."
        return ""


@dataclass(eq=False)
class Draft:
    """A route while it is being recovered. `lead` is the monomial that began it, and `traits` its other fields."""

    source: sp.Symbol | None
    target: sp.Symbol | None
    lead: Monomial
    parts: dict[Monomial, Fraction]
    traits: dict[str, Any] = field(default_factory=dict)

    def add(self, monomial: Monomial, number: Fraction) -> None:
        self.parts[monomial] = self.parts.get(monomial, 0) + number

    def lessen(self, by: Draft) -> None:
        for monomial, number in by.parts.items():
            self.add(monomial, -number)

    @property
    def is_limited(self) -> bool:
        return any(monomial.shape != self.lead.shape for monomial in self.parts)

    @property
    def rate(self) -> sp.Expr:
        return summed(self.parts.items())

    def route(self) -> Route:
        by_shape: dict[Powers, Terms] = {self.lead.shape: []}
        for monomial, number in self.parts.items():
            by_shape.setdefault(monomial.shape, []).append((Monomial(monomial.constant), number))
        terms = {expression_of(shape): summed(parts) for shape, parts in by_shape.items()}
        return Route(self.source, self.target, terms, **self.traits)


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
