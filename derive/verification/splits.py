"""The valid ways to split the infected equations into new infections and transitions, and the R0 of each.

Any gain in F - V may be counted in F or in V, as long as V stays an M-matrix (van den Driessche and Watmough
2002). Type and target reproduction numbers are among these splits.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, islice
from math import gcd

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator
from derive.algebra.graphs import cyclic_classes
from derive.algebra.linear import Sparse, cyclic_blocks, graph_of, part
from derive.algebra.monomials import monomials
from derive.algebra.printing import Printer
from derive.algebra.signs import leaning
from derive.algebra.tidy import tidy
from derive.analysis import Analysis
from derive.errors import listed
from derive.inner import inner
from derive.verification.readings import Reading, radius_of

_MOST_CHOICES = 2048
_MOST_WORK = 2e6  # choices times the cube of the order
_MOST_PIECES = 4
_POWERS = {2: "the square", 3: "the cube"}


@dataclass(frozen=True)
class Gain:
    """One positive term of F - V. `is_new` says that derive counts it in F."""

    row: int
    column: int
    rate: sp.Expr
    is_new: bool


class Splits:
    """A choice is a row of booleans: whether each gain is counted in F. The first of `choices` is derive's."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._order = analysis, len(analysis.infected)
        self._split, self._space = inner(analysis).split, inner(analysis).disease_free.system.space
        self.gains = [Gain(*index, x, True) for index, f in self._split.F.items() for x in self._pieces(f)]
        for (i, j), entry in self._split.V.items():
            inflows = self._pieces(-entry) if i != j else self._returns(entry)
            self.gains += [Gain(i, j, x, False) for x in inflows]
        self._most = int(np.clip(_MOST_WORK / self._order**3, 8, _MOST_CHOICES))
        self.is_complete = 2 ** len(self.gains) <= self._most

    def _pieces(self, entry: sp.Expr) -> list[sp.Expr]:
        """The routes that an entry adds up. A share such as 1 - p stays whole."""
        expanded = [number * x for x, number in monomials(entry, self._space).items()]
        for terms in (expanded, sp.Add.make_args(entry)):
            if len(terms) <= _MOST_PIECES and all(leaning(x, self._space) > 0 for x in terms):
                return list(terms)
        return [entry]

    def _returns(self, loss: sp.Expr) -> list[sp.Expr]:
        """What offsets a state's own loss, as infected births do."""
        return [-number * x for x, number in monomials(loss, self._space).items() if number < 0]

    def _moves(self, key: Callable[[Gain], Hashable]) -> Iterator[np.ndarray]:
        """Which gains change sides, where those of one key go together; the smallest moves first."""
        keys = [key(gain) for gain in self.gains]
        groups = np.array([[k == group for k in keys] for group in dict.fromkeys(keys)])
        picks = chain.from_iterable(combinations(range(len(groups)), k) for k in range(len(groups) + 1))
        return (np.logical_or.reduce(groups[list(pick)]) for pick in islice(picks, self._most))

    @cached_property
    def choices(self) -> np.ndarray:
        keys: list[Callable[[Gain], Hashable]] = [lambda x: (x.row, x.is_new), lambda x: x]
        keys += [] if self.is_complete else [lambda x: (x.column, x.is_new), lambda x: (x.row, x.column)]
        moves = {move.tobytes(): move for key in keys for move in self._moves(key)}
        found = np.array(sorted(moves.values(), key=np.count_nonzero)) ^ [x.is_new for x in self.gains]
        return found[found.any(axis=1)]

    def numbers(self, choices: np.ndarray, here: Evaluator) -> tuple[np.ndarray, np.ndarray]:
        """F and V for each choice."""
        terms = np.zeros((len(self.gains), self._order, self._order))
        for term, gain in zip(terms, self.gains, strict=True):
            term[gain.row, gain.column] = here.real(gain.rate)
        new = np.tensordot(choices, terms, 1)
        return new, new - here.array(self._order, self._split.F) + here.array(self._order, self._split.V)

    def radii(self, choices: np.ndarray, here: Evaluator) -> np.ndarray:
        """R0 for each choice; NaN where its V is no M-matrix."""
        new, moving = self.numbers(choices, here)
        valid = np.linalg.eigvals(moving).real.min(axis=1) > 1e-12 * abs(moving).max(axis=(1, 2))
        found = np.full(len(choices), np.nan)
        found[valid] = abs(np.linalg.eigvals(np.linalg.solve(moving[valid], new[valid]))).max(axis=1)
        return found

    def powers(self, choice: np.ndarray) -> list[int]:
        """1, and the numbers of generations after which infection is back among the types that it left."""
        new, moving = (x[0] != 0 for x in self.numbers(choice[None], self._space.generic))
        reach = moving | np.eye(self._order, dtype=bool)
        for _ in range(self._order.bit_length()):
            reach = reach @ reach
        links = {(int(i), int(j)): sp.S.One for i, j in np.argwhere(new @ reach)}
        cycles = (graph_of(len(rows), part(links, rows)) for rows in cyclic_blocks(self._order, links))
        period = gcd(*(len(cyclic_classes(graph)) for graph in cycles))
        return [1, *(k for k in range(2, period + 1) if period % k == 0)]

    def matrices(self, choice: np.ndarray) -> dict[str, Sparse]:
        found = {"F": dict(self._split.F), "V": dict(self._split.V)}
        for gain, is_new in zip(self.gains, choice, strict=True):
            for matrix in found.values() if is_new != gain.is_new else ():
                index = gain.row, gain.column
                matrix[index] = tidy(matrix.get(index, 0) + (1 if is_new else -1) * gain.rate, self._space)
        return {name: {k: x for k, x in matrix.items() if x != 0} for name, matrix in found.items()}

    def describe(self, choice: np.ndarray) -> str:
        infected, text = self._analysis.infected, Printer(self._analysis.model.states)
        rows = {gain.row for gain, is_new in zip(self.gains, choice, strict=True) if is_new}
        if all(k == (x.is_new and x.row in rows) for x, k in zip(self.gains, choice, strict=True)):
            return f"the split that counts only infections entering {listed(infected[i] for i in sorted(rows))} as new"
        parts = []
        for side, kind in ((True, "as new infection"), (False, "as a transition")):
            moved = [x for x, k in zip(self.gains, choice, strict=True) if k == side != x.is_new]
            terms = (f"{text(x.rate * infected[x.column])} into {infected[x.row]}" for x in moved)
            parts += [f"{listed(terms)} {kind}"] * bool(moved)
        return f"the split that counts {', and '.join(parts)}"

    def reading(self, choice: np.ndarray, power: int = 1) -> Reading:
        if (choice == self.choices[0]).all():
            name, matrices, radius = "the spectral radius of F V^-1", {}, self._analysis.r0
        else:
            name, matrices = f"the R0 of {self.describe(choice)}", self.matrices(choice)
            radius = radius_of(self._analysis, matrices["F"], matrices["V"])
        if power > 1:
            cycle = f"which counts cases over a whole cycle of {power} generations"
            name = f"{_POWERS.get(power, f'the power {power}')} of {name}, {cycle}"
            radius = radius.func(*(x**power for x in radius.args)) if radius.func is sp.Max else radius**power
        return Reading(name, radius, matrices)
