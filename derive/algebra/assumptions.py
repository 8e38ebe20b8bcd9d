"""Proofs of sign under assumptions such as R0 > 1.

To assume a*p + b > 0, the symbol p is rewritten so that its positive values sweep exactly those that satisfy
it. A proof for all positive p is then a proof under the assumption.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.parameter_space import POSITIVE, Space
from derive.algebra.polynomial import Ring
from derive.algebra.signs import Sign, sign
from derive.algebra.tidy import written
from derive.algebra.trees import Substitution, size, substitute, symbols_in
from derive.algebra.zero import proved_zero

_SIDES = {Sign.POSITIVE: 1, Sign.NEGATIVE: -1}


def linear_in(expr: sp.Expr, space: Space) -> Iterator[tuple[sp.Symbol, sp.Expr, sp.Expr, sp.Expr]]:
    """Each (p, a, b, d) with expr = (a*p + b)/d, where a and b are free of p. The shortest slopes come first."""
    try:
        ring = Ring([expr], 2000)
        top, bottom = ring.fraction(expr)
    except GaveUp:
        return
    hidden = symbols_in(*(x for x in ring.variables if not x.is_Symbol))
    symbols = [x for x in ring.present(top) if x.is_Symbol and x not in hidden and ring.degree(top, x) == 1]
    for x in sorted(symbols, key=lambda x: (ring.degree(bottom, x), len(ring.coefficients(top, x)[1]))):
        b, a = (written(ring, part, space) for part in ring.coefficients(top, x))
        yield x, a, b, written(ring, bottom, space)


@dataclass(frozen=True)
class Regime:
    """`provided` holds what has been assumed positive. The symbols in `fixed` are never rewritten."""

    space: Space
    fixed: frozenset[sp.Symbol]
    provided: tuple[sp.Expr, ...] = ()
    steps: tuple[Substitution, ...] = field(default=(), repr=False)

    def rewritten(self, expr: sp.Expr) -> sp.Expr:
        for step in self.steps:
            expr = step(expr)
        return expr

    def sign(self, expr: sp.Expr) -> Sign | None:
        return sign(expr, self.space) if not self.steps else sign(self.rewritten(expr), self.space)

    def is_positive(self, expr: sp.Expr) -> bool:
        return self.sign(expr) is Sign.POSITIVE

    def is_nonnegative(self, expr: sp.Expr) -> bool:
        return self.sign(expr) in (Sign.POSITIVE, Sign.NONNEGATIVE, Sign.ZERO)

    def ways_to_assume(self, expr: sp.Expr) -> Iterator[Regime]:
        """Regimes in which `expr` is positive, one for each symbol that can be rewritten to make it so."""
        space = self.space
        for x, a, b, below in linear_in(self.rewritten(expr), space):
            outer, inner = (_SIDES.get(sign(part, space)) for part in (below, a))  # type: ignore[arg-type]
            if x in self.fixed or space.domain(x).low < 0 or not outer or not inner:
                continue
            root = -b / a
            if outer * inner < 0:
                value = root / (1 + x)
            else:
                value = root * (1 + x) if sign(root, space) is Sign.POSITIVE else root + x
            found = self.rewriting({x: value}, expr)
            if outer * inner < 0 and sign(root, space) is None and size(root) < 8:
                # x > 0 needs a positive root: 1 - p - q > 0 implies 1 - q > 0.
                further = next(Regime(found.space, self.fixed | {x}).ways_to_assume(root), None)
                if further is not None:
                    found = Regime(further.space, self.fixed, found.provided, (*found.steps, *further.steps))
            yield found

    def rewriting(self, values: Mapping[sp.Symbol, sp.Expr], *provided: sp.Expr) -> Regime:
        """The rewritten symbols may then take any positive value."""
        space = self.space
        kept = {x: value for x, value in space.values.items() if x not in values}
        wider = Space(space.domains | dict.fromkeys(values, POSITIVE), kept, space.hints)
        return Regime(wider, self.fixed, (*self.provided, *provided), (*self.steps, Substitution(values)))

    def by_scaling(self, quantity: sp.Expr, side: int) -> Iterator[Regime]:
        """For a sum of routes, each with its own rate: scale all those rates so that it is above or below 1."""
        quantity = self.rewritten(quantity)
        rates, rest = [], quantity
        for x, _, _, below in linear_in(quantity, self.space):
            if x not in {*self.fixed, *symbols_in(below)} and self.space.domain(x).low >= 0:
                share = quantity - substitute(quantity, {x: 0})
                if proved_zero(share - (rest - substitute(rest, {x: 0}))):
                    rates.append(x)
                    rest = substitute(rest, {x: 0})
        if len(rates) > 1 and proved_zero(rest) and sign(quantity, self.space) is Sign.POSITIVE:
            level = (1 + sp.Dummy("excess")) ** side
            yield self.rewriting({x: x * level / quantity for x in rates})

    def assuming(self, expressions: Iterable[sp.Expr]) -> Regime:
        """With as many of these positive as can be arranged."""
        regime = self
        for expr in expressions:
            if not regime.is_positive(expr):
                regime = next(regime.ways_to_assume(expr), regime)
        return regime
