"""The smallest change that makes a printed formula right, and the special cases in which it already is."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Evaluator
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Ring, irreducible, is_square_root
from derive.algebra.tidy import tidy, written
from derive.algebra.trees import by_name, nodes, size, substitute, symbols_in
from derive.verification.identity import differs, value_at

Path = tuple[int, ...]

_SECONDS = 3.0
_MOST_PLACES = 60
_LONGEST = 60
_FEW = 4  # points at which a special case is looked for; the caller confirms it
_HOLE = sp.Symbol("(hole)")


@dataclass(frozen=True)
class Edit:
    """`old` and `new` are the parts to mark in the printed and the derived formula."""

    cost: float
    words: str
    old: sp.Expr | None = None
    new: sp.Expr | None = None


def _places(expr: sp.Expr) -> Iterator[tuple[Path, sp.Expr, sp.Expr | None]]:
    """Each subexpression with its path and its parent, the outermost first."""
    queue: list[tuple[Path, sp.Expr, sp.Expr | None]] = [((), expr, None)]
    for path, node, parent in queue:
        yield path, node, parent
        if (node.is_Add or node.is_Mul or node.is_Pow) and len(queue) < _MOST_PLACES:
            parts = node.args[:1] if node.is_Pow else node.args
            queue += [
                ((*path, k), part, node) for k, part in enumerate(parts) if node.is_Add or not part.is_Number
            ]


def branches_of(expr: sp.Expr) -> list[sp.Expr]:
    """The formulas that are not numbers, among which Min, Max and Piecewise choose."""
    if isinstance(expr, sp.Min | sp.Max | sp.Piecewise):
        options = [pair.expr for pair in expr.args] if isinstance(expr, sp.Piecewise) else expr.args
        return [branch for option in options for branch in branches_of(option)]
    return [] if expr.is_Number else [expr]


def _with_hole(expr: sp.Expr, path: Path) -> sp.Expr:
    if not path:
        return _HOLE
    return expr.func(*(_with_hole(x, path[1:]) if k == path[0] else x for k, x in enumerate(expr.args)))


class Differences:
    def __init__(self, text: Callable[[sp.Basic], str], space: Space, points: Sequence[Evaluator]) -> None:
        self._text, self._space, self._points = text, space, points

    def _agree(self, printed: sp.Expr, derived: sp.Expr) -> bool:
        return not any(differs(printed, derived, here) for here in self._points)

    def smallest(self, printed: sp.Expr, derived: sp.Expr) -> Edit | None:
        while isinstance(printed, sp.Min | sp.Max) and printed.func == derived.func:
            left = [x for x in printed.args if not any(self._agree(x, y) for y in derived.args)]
            right = [y for y in derived.args if not any(self._agree(x, y) for x in printed.args)]
            if len(left) != 1 or len(right) != 1:
                break
            printed, derived = left[0], right[0]
        cores = branches_of(printed), branches_of(derived)
        if all(len(side) == 1 for side in cores) and cores != ([printed], [derived]):
            if self._agree(cores[0][0], cores[1][0]):
                return Edit(0, "the formula between the bounds is right, and a bound or its condition is not")
            printed, derived = cores[0][0], cores[1][0]
        found: list[Edit] = []

        def search() -> None:
            for edit in self._edits(printed, derived):
                found.append(edit)
                if edit.cost < 1:
                    return

        with contextlib.suppress(GaveUp):
            within(_SECONDS, search)
        # A repair as long as the formula explains nothing.
        useful = [edit for edit in found if edit.cost <= min(max(8, 1.2 * size(derived)), 45)]
        return min(useful, key=lambda edit: edit.cost, default=None)

    def _edits(self, printed: sp.Expr, derived: sp.Expr) -> Iterator[Edit]:
        text, ours = self._text, symbols_in(derived)
        if printed == 0 or derived == 0:
            yield Edit(
                0, f"{text(derived)} is missing" if printed == 0 else "it should be 0", printed, derived
            )
            return
        for x in by_name(symbols_in(printed)):
            for y in by_name(ours - symbols_in(printed) if x in ours else ours):
                if self._agree(substitute(printed, {x: y}), derived):
                    yield Edit(0.5, f"it has {x} for {y}", x, y)
        rooted = any(
            is_square_root(node) or (node.is_Pow and node.exp == -sp.S.Half)
            for node in nodes(printed, derived)
        )
        once = ((_with_hole(printed, path), node, parent) for path, node, parent in _places(printed))
        repeated = (x for x in by_name(symbols_in(printed)) if printed.count(x) > 1)
        everywhere = ((substitute(printed, {x: _HOLE}), x, printed) for x in repeated)
        for holed, node, parent in chain(everywhere, once):
            for power in (1, 2)[: 1 + rooted]:
                with contextlib.suppress(GaveUp):
                    for edit, right in self._repairs(node, parent, holed**power - derived**power):
                        if self._agree(substitute(holed, {_HOLE: right}), derived):
                            yield edit

    def _repairs(self, node: sp.Expr, parent: sp.Expr | None, gap: sp.Expr) -> Iterator[tuple[Edit, sp.Expr]]:
        """Solves for what should stand in the hole, and says it as a symbol, a sign, a factor or a term."""
        ring, text = Ring([gap, node], 3000), self._text
        if _HOLE in symbols_in(*(x for x in ring.variables if not x.is_Symbol)):
            return
        top = ring.with_roots_squared(ring.fraction(gap)[0])
        within_parent = "" if parent is None or size(parent) > 12 else f" in {text(parent)}"
        part = "it" if parent is None else text(node) if size(node) <= 12 else "one part"
        part = "what is under the root" if parent is not None and is_square_root(parent) else part
        for factor, _ in irreducible(top)[1] if not top.is_zero() else ():
            if ring.degree(factor, _HOLE) != 1:
                continue
            constant, slope = ring.coefficients(factor, _HOLE)
            old = ring.fraction(node)
            ratio = ring.lowest_terms(-constant * old[1], slope * old[0])
            rest = ring.lowest_terms(*ring.add((-constant, slope), (-old[0], old[1])))
            if len(ratio[0]) + len(ratio[1]) <= _LONGEST:
                k = written(ring, ratio[0], self._space, ratio[1])
                right = tidy(k * node, self._space)
                if k == 0:
                    yield Edit(0.7, f"the term {text(node)} should not be there", node), right
                elif k == -1:
                    yield (
                        Edit(0.6, f"{part.removeprefix('-')} has the wrong sign{within_parent}", node, right),
                        right,
                    )
                elif node.is_Symbol and right.is_Symbol:
                    yield Edit(0.5, f"it has {node} for {right}{within_parent}", node, right), right
                else:
                    extra = sp.fraction(k)[0] == 1 and not k.is_Number
                    words = (
                        f"{part} has an extra factor {text(1 / k)}"
                        if extra
                        else f"{part} lacks a factor {text(k)}"
                    )
                    mixed = not any(x.is_Number for x in sp.fraction(k))
                    yield (
                        Edit(
                            size(k) * (1 + 2 * mixed * (parent is not None)) + 0.1 * (parent is not None),
                            words,
                            node,
                            right,
                        ),
                        right,
                    )
                    yield (
                        Edit(
                            size(node) + size(right) * (1 + mixed),
                            f"it has {text(node)} for {text(right)}",
                            node,
                            right,
                        ),
                        right,
                    )
            if len(rest[0]) + len(rest[1]) <= _LONGEST and (parent is None or not parent.is_Add):
                term = written(ring, rest[0], self._space, rest[1])
                words = f"{part} lacks the term{'s' * term.is_Add} {text(term)}"
                yield (
                    Edit(
                        size(term) * (1 if parent is None or sp.denom(term) == 1 else 4) + 0.2,
                        words,
                        node if parent else None,
                        term,
                    ),
                    node + term,
                )

    def special_cases(
        self, printed: Sequence[sp.Expr], derived: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]
    ) -> list[tuple[sp.Symbol, sp.Expr]]:
        """Settings of one symbol that make them agree, other than by making everything zero."""
        cases = [(x, sp.Integer(value)) for value in (0, 1) for x in symbols] + list(combinations(symbols, 2))
        found = []

        def search() -> None:
            for x, value in cases:
                moved = (here.moved({x: here(value)}) for here in self._points[:_FEW])
                if all(
                    any(value_at(there, b) for b in derived)
                    and all(
                        value_at(there, b) is not None and not differs(a, b, there)
                        for a, b in zip(printed, derived, strict=True)
                    )
                    for there in moved
                ):
                    found.append((x, value))

        with contextlib.suppress(GaveUp):
            within(_SECONDS, search)
        return found
