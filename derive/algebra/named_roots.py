"""Exact quantities that have no readable formula, as sympy expressions.

Each holds the equations that define it, so `expr.subs(values).evalf()` gives a number for any values, and
each prints as a short name.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.printer import Printer

from derive.algebra.calculus import Differentiator, Gradient, SelfDifferentiating, jacobian_entries, summed
from derive.algebra.evaluate import (
    Evaluator,
    SelfEvaluating,
    Undefined,
    perron_vectors,
    sorted_eigenvalues,
    spectral_radius,
)
from derive.algebra.functions import MpNumber, mp
from derive.algebra.trees import Substitution, by_name, symbols_in

_MADE: WeakValueDictionary[frozenset[tuple[type, tuple[sp.Basic, ...]]], sp.Expr] = WeakValueDictionary()
_NEWTON_STEPS = 80


def _packed(matrix: Mapping[tuple[int, int], sp.Expr]) -> sp.Tuple:
    return sp.Tuple(*(sp.Tuple(i, j, value) for (i, j), value in sorted(matrix.items())))


def unpacked(matrix: sp.Tuple) -> dict[tuple[int, int], sp.Expr]:
    return {(int(i), int(j)): value for i, j, value in matrix}


class Implicit(SelfEvaluating, SelfDifferentiating):
    """The first argument is the printed name."""

    is_commutative = True
    prints_as_name = True

    def __new__(cls, *arguments: sp.Basic) -> Self:
        """Equal ones are one object, since to compare two is to compare their matrices."""
        # A frozenset keeps its hash, so dropping an entry runs no sympy, which may be gone when Python exits.
        return _MADE.setdefault(frozenset({(cls, arguments)}), super().__new__(cls, *arguments))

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

    def sort_key(self, order: object = None) -> tuple[object, ...]:
        return sp.Symbol(self.label).sort_key()

    def gradient(self, of: Differentiator) -> Gradient:
        if self.symbols.isdisjoint(of.variables):
            return {}
        raise NotImplementedError(f"no derivative of {self}")

    def _sympystr(self, printer: Printer) -> str:
        return self.label

    def _latex(self, printer: Printer, **_: object) -> str:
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

    def matrices(self, here: Evaluator) -> list[np.ndarray]:
        return here.shared((self,), lambda: [here.array(self.args[1], unpacked(x)) for x in self.args[2:]])

    def value(self, here: Evaluator) -> MpNumber:
        top, bottom = self.matrices(here)
        return mp.mpf(spectral_radius(np.linalg.solve(bottom, top)))

    def gradient(self, of: Differentiator) -> Gradient:
        left, right = self.vector("w"), self.vector("v")
        parts = defaultdict(list)
        for matrix, weight in ((self.args[2], sp.S.One), (self.args[3], -self)):
            for (i, j), entry in unpacked(matrix).items():
                for variable, slope in of(entry).items():
                    parts[variable].append(sp.Mul(weight, left[i], slope, right[j]))
        return summed(parts)


class PerronVector(Implicit):
    """One entry of a Perron root's eigenvector. Arguments: name, root, side, index."""

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return self.args[1].symbols

    def value(self, here: Evaluator) -> MpNumber:
        _, root, side, index = self.args
        vectors = here.shared((root, "vectors"), lambda: perron_vectors(*root.matrices(here)))
        return mp.mpf(vectors[side.name == "v"][index])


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

    def value(self, here: Evaluator) -> MpNumber:
        return here.shared(self.args[1], lambda: self._newton(here))[self.args[2]]

    def _newton(self, here: Evaluator) -> list[MpNumber]:
        """Residuals at full precision refine the double-precision steps to full precision."""
        equations, unknowns, guess, _ = self.args[1]
        slopes, x = jacobian_entries(equations, unknowns), list(map(here, guess))
        for _ in range(_NEWTON_STEPS):
            trial = here.moved(dict(zip(unknowns, x, strict=True)))
            trial.remember(here.known_of(Root))
            step = np.linalg.solve(trial.array(len(x), slopes), [trial.real(f) for f in equations])
            here.remember(trial.known_of(Root))
            x = [value - change for value, change in zip(x, step.tolist(), strict=True)]
            if np.abs(step).max() <= 1e-40 * max(map(abs, x)):
                return x
        raise Undefined("Newton's method did not converge")

    def gradient(self, of: Differentiator) -> Gradient:
        """By the implicit function theorem, the slopes are the root of a linear system."""
        (equations, unknowns, *_), roots = self.args[1], Root.of_system(self.args[1])
        at_root, by_unknown = Substitution(dict(zip(unknowns, roots, strict=True))), Differentiator(unknowns)
        slopes = {unknown: sp.Dummy(f"d{unknown.name}") for unknown in unknowns}
        linear = {f: sp.Add(*(at_root(d) * slopes[x] for x, d in by_unknown(f).items())) for f in equations}
        found: dict[sp.Expr, Gradient] = {root: {} for root in roots}
        for variable in by_name({variable for f in equations for variable in of(f)}):
            forced = [linear[f] + at_root(of(f).get(variable, sp.S.Zero)) for f in equations]
            names = [f"d{root.label}_d{variable}" for root in roots]
            for root, slope in zip(
                roots, Root.all_of(names, forced, [*slopes.values()], [0] * len(roots)), strict=True
            ):
                found[root][variable] = slope
        of.remember(found)
        return found[self]


class Eigenvalue(Implicit):
    """A matrix's eigenvalue, counted from the largest real part. Arguments: name, order, matrix, index."""

    @classmethod
    def all_of(cls, names: Sequence[str], matrix: Mapping[tuple[int, int], sp.Expr]) -> list[Eigenvalue]:
        packed = _packed(matrix)
        return [cls(Str(name), sp.Integer(len(names)), packed, sp.Integer(i)) for i, name in enumerate(names)]

    def value(self, here: Evaluator) -> MpNumber:
        _, order, matrix, index = self.args
        found = here.shared(matrix, lambda: sorted_eigenvalues(here.array(order, unpacked(matrix))))[index]
        return mp.convert(found if found.imag else found.real)
