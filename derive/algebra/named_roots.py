"""Exact quantities that have no readable formula, as sympy expressions.

Each holds the equations that define it, so `expr.subs(values).evalf()` gives a number for any values, and
each prints as a short name. `evaluate` computes them and `calculus` differentiates them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import sympy as sp
from sympy.core.symbol import Str

from derive.algebra.trees import symbols_in

_MADE: WeakValueDictionary[Any, Any] = WeakValueDictionary()


def _packed(matrix: Mapping[tuple[int, int], sp.Expr]) -> sp.Tuple:
    return sp.Tuple(*(sp.Tuple(i, j, value) for (i, j), value in sorted(matrix.items())))


def unpacked(matrix: sp.Tuple) -> dict[tuple[int, int], sp.Expr]:
    return {(int(i), int(j)): value for i, j, value in matrix}


class Implicit(sp.Expr):
    """The first argument is the printed name."""

    is_commutative = True
    prints_as_name = True

    def __new__(cls, *arguments: sp.Basic) -> Any:
        """Equal ones are one object, since to compare two is to compare their matrices."""
        return _MADE.setdefault((cls, arguments), super().__new__(cls, *arguments))

    @property
    def label(self) -> str:
        return str(self.args[0].name)

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return frozenset(symbols_in(*self.args))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.symbols)

    @property
    def is_number(self) -> bool:
        return not self.symbols

    def sort_key(self, order: object = None) -> Any:
        return sp.Symbol(self.label).sort_key()

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        from derive.algebra.evaluate import Evaluator

        return None if self.symbols else sp.sympify(complex(Evaluator({})(self)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        from derive.algebra.calculus import derivative

        return derivative(self, symbol)

    def _sympystr(self, printer: Any) -> str:
        return self.label

    def _latex(self, printer: Any, **_: object) -> str:
        return str(printer._print(sp.Symbol(self.label)))


class PerronRoot(Implicit):
    """The spectral radius of A B^-1, a non-negative matrix. Arguments: name, order, A, B."""

    @classmethod
    def of(
        cls,
        name: str,
        order: int,
        top: Mapping[tuple[int, int], sp.Expr],
        bottom: Mapping[tuple[int, int], sp.Expr] | None = None,
    ) -> PerronRoot:
        bottom = bottom or {(i, i): sp.S.One for i in range(order)}
        return cls(Str(name), sp.Integer(order), _packed(top), _packed(bottom))

    def vector(self, side: str) -> list[PerronVector]:
        """The left ("w") or right ("v") eigenvector: A v = root B v, w A = root w B, and w B v = 1."""
        tag = self.label.removeprefix("rho")
        return [
            PerronVector(Str(f"{side}{tag}_{i + 1}"), self, Str(side), sp.Integer(i))
            for i in range(self.args[1])
        ]


class PerronVector(Implicit):
    """One entry of a Perron root's eigenvector. Arguments: name, root, side, index."""

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return self.args[1].symbols


class Root(Implicit):
    """One unknown of a system, at the solution near a guess. Arguments: name, system, index."""

    @classmethod
    def all_of(
        cls,
        names: Sequence[str],
        equations: Sequence[sp.Expr],
        unknowns: Sequence[sp.Dummy],
        guess: Sequence[float],
    ) -> list[Root]:
        system = sp.Tuple(
            sp.Tuple(*equations), sp.Tuple(*unknowns), sp.Tuple(*guess), sp.Tuple(*map(Str, names))
        )
        return cls.of_system(system)

    @classmethod
    def of_system(cls, system: sp.Tuple) -> list[Root]:
        return [cls(name, system, sp.Integer(i)) for i, name in enumerate(system[3])]


class Eigenvalue(Implicit):
    """A matrix's eigenvalue, counted from the largest real part. Arguments: name, order, matrix, index."""

    @classmethod
    def all_of(cls, names: Sequence[str], matrix: Mapping[tuple[int, int], sp.Expr]) -> list[Eigenvalue]:
        packed = _packed(matrix)
        return [cls(Str(name), sp.Integer(len(names)), packed, sp.Integer(i)) for i, name in enumerate(names)]
