"""A routine in no particular language: what it reads, what it computes once and shares, and what it gives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from derive.algebra.named_roots import Implicit, PerronRoot, PerronVector, Root, unpacked
from derive.algebra.printing import parts_of
from derive.algebra.trees import nodes, symbols_in

Index = tuple[int, ...]
Entries = Mapping[Any, sp.Expr]  # the nonzero ones, by `Index`: mypy will not take a pair for one


@dataclass(frozen=True)
class Routine:
    """`outputs` are the nonzero entries of an array of this shape. With a `refusal` it can only say why not.

    Each group of rows in `searched` has no formula: it holds the controls that minimise `sense` times H.
    """

    name: str
    arguments: str
    summary: str
    shape: Index = ()
    outputs: Entries = field(default_factory=dict)
    definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    refusal: str = ""
    guarded: bool = False
    labels: Sequence[sp.Symbol] = ()
    searched: Sequence[Sequence[int]] = ()
    sense: int = 1

    @property
    def argument_names(self) -> list[str]:
        return [argument.partition("=")[0] for argument in self.arguments.split(", ")]

    def needed_definitions(self) -> dict[sp.Symbol, sp.Expr]:
        needed = symbols_in(*self.outputs.values())
        for symbol, formula in reversed([*self.definitions.items()]):
            if symbol in needed:
                needed |= symbols_in(formula)
        return {symbol: formula for symbol, formula in self.definitions.items() if symbol in needed}

    def formulas(self) -> list[sp.Expr]:
        return [*self.needed_definitions().values(), *self.outputs.values()]


def routine(name: str, arguments: str, summary: str, values: Iterable[sp.Expr], **details: Any) -> Routine:
    """A routine that gives a vector."""
    listed = list(values)
    outputs = {(i,): value for i, value in enumerate(listed) if value != 0}
    return Routine(name, arguments, summary, (len(listed),), outputs, **details)


def kinds_in(*routines: Routine) -> set[str]:
    """The names of the kinds of node that they hold, from which a template knows what helpers to write."""
    return {type(node).__name__ for routine in routines for node in nodes(*routine.formulas())}


def _unscaled(expr: sp.Basic) -> sp.Basic:
    """A product without its number, so that a flow in and the same flow out are one subexpression."""
    number, rest = expr.as_coeff_Mul() if expr.is_Mul else (1, expr)
    return rest if number != 1 and rest.is_Mul else expr


def _children(expr: sp.Basic) -> list[sp.Basic]:
    """What the printed form of `expr` refers to."""
    if isinstance(expr, PerronVector):
        return [expr.args[1]]
    if isinstance(expr, PerronRoot):
        return [*unpacked(expr.args[2]).values(), *unpacked(expr.args[3]).values()]
    if isinstance(expr, Root):
        return [node for node in nodes(expr.args[1]) if isinstance(node, Root)]
    if _unscaled(expr) is not expr:
        return [_unscaled(expr)]
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp.is_negative):
        _, above, below = parts_of(expr)
        return [*above, *below]
    return list(expr.args)


def _is_worth_a_name(expr: sp.Basic) -> bool:
    if expr.is_Atom or not isinstance(expr, sp.Expr):
        return False
    if expr.is_Mul or expr.is_Pow:
        _, above, below = parts_of(expr)
        return len(above) + len(below) > 1 or above == [expr]
    return True


def schedule(routine: Routine) -> Iterator[tuple[sp.Symbol | None, sp.Expr]]:
    """What to compute ahead of the outputs, in order: (a definition's symbol or None, its formula).

    Those without a symbol are subexpressions that occur more than once, and quantities with no formula.
    """
    definitions = routine.needed_definitions()
    uses: Counter[sp.Basic] = Counter()
    pending = [*definitions.values(), *routine.outputs.values()]
    while pending:
        expr = _unscaled(pending.pop())
        uses[expr] += 1
        if uses[expr] == 1:
            pending += _children(expr)
    done: set[sp.Basic] = set()

    def visit(expr: sp.Basic, named: bool = False) -> Iterator[tuple[None, sp.Expr]]:
        if expr not in done:
            done.add(expr)
            for child in _children(expr):
                yield from visit(child)
            if isinstance(expr, Implicit) or (uses[expr] > 1 and not named and _is_worth_a_name(expr)):
                yield None, expr

    for symbol, formula in definitions.items():
        yield from visit(formula, named=True)
        yield symbol, formula
    for formula in routine.outputs.values():
        yield from visit(formula)
