"""Admissible points at which two formulas are compared, from the model's own values outward."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.calculus import STEP_FUNCTIONS
from derive.algebra.evaluate import Evaluator, Undefined, defined, mp, perron_vectors
from derive.algebra.named_roots import Eigenvalue, PerronRoot, PerronVector, unpacked
from derive.algebra.trees import by_name, nodes, symbols_in
from derive.analysis.threshold.checks import linearisation
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context

_SPREADS = (1.5, 3, 10, 100, 3, 1e4)


class Precise(Evaluator):
    """Refines eigenvalues and Perron vectors to full precision, so that one part in 1e12 can be seen beside them."""

    def moved(self, changes: Mapping[Any, Any]) -> Precise:
        return Precise(self.point | dict(changes))

    def _implicit(self, expr: sp.Basic) -> Any:
        if isinstance(expr, Eigenvalue):
            rough, spectrum = (
                super()._implicit(expr),
                self.shared((expr.args[2], "refined"), lambda: self._spectrum(expr)),
            )
            nearest = min(spectrum, key=lambda z: abs(z - rough))
            return nearest if mp.im(rough) else mp.re(nearest)
        if not isinstance(expr, PerronRoot | PerronVector):
            return super()._implicit(expr)
        root = expr if isinstance(expr, PerronRoot) else expr.args[1]
        value, left, right = self.shared((root, "refined"), lambda: self._refined(root))
        return value if expr is root else (right if expr.args[2].name == "v" else left)[expr.args[3]]

    def _spectrum(self, eigenvalue: Eigenvalue) -> list[Any]:
        matrix = mp.zeros(int(eigenvalue.args[1]))
        for index, entry in unpacked(eigenvalue.args[2]).items():
            matrix[index] = self(entry)
        return list(mp.eig(matrix, right=False))

    def _refined(self, root: PerronRoot) -> tuple[Any, Any, Any]:
        order = int(root.args[1])
        top, bottom = np.full((2, order, order), mp.zero)
        for matrix, entries in ((top, root.args[2]), (bottom, root.args[3])):
            for index, entry in unpacked(entries).items():
                matrix[index] = self(entry)
        value, vectors = super()._implicit(root), []
        for (a, b), start in zip(
            ((top.T, bottom.T), (top, bottom)),
            perron_vectors(top.astype(float), bottom.astype(float)),
            strict=True,
        ):
            x = start / start.sum() * mp.one
            slopes = np.block([[a - value * b, -(b @ x)[:, None]], [np.ones(order), 0]]).astype(float)
            for _ in range(4):
                step = np.linalg.solve(slopes, np.append(a @ x - value * (b @ x), x.sum() - 1).astype(float))
                x, value = x - step[:-1], value - step[-1]
            vectors.append(x)
        return value, vectors[0] / (vectors[0] @ bottom @ vectors[1]), vectors[1]


def is_placeholder(x: sp.Symbol) -> bool:
    """Whether it stands for something that a place supplies. No model can have such a name."""
    return x.name.startswith("(")


def _rounded(value: float) -> sp.Rational:
    return sp.Rational(f"{value:.4g}")


class Sampler:
    """A point gives a short decimal to each of `free`, and follows the claim's ties for the rest."""

    def __init__(
        self,
        context: Context,
        printed: Sequence[sp.Expr],
        derived: Sequence[sp.Expr],
        needs_r0: bool,
        initial: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self._context, model = context, context.model
        self.watched: list[sp.Expr] = []  # formulas beside whose zeros there should be points too
        self._reduced = reduced = inner(context.analysis).reduced
        self._needs_r0 = needs_r0 and reduced.r0 is not None
        self.ties = context.ties(printed)
        self._formulas = [*printed, *derived, *context.conditions]
        self.shown = symbols_in(*self._formulas)
        self.shown |= symbols_in(*(value for x, value in self.ties.items() if x in self.shown))
        totals = reduced.dfe.values.values() if reduced.dfe else ()
        everything = self.shown | symbols_in(*inner(model).rates.values(), *totals, *self.ties.values())
        self.free = by_name(x for x in everything - self.ties.keys() if not is_placeholder(x))
        self.shown = {x for x in self.shown if not is_placeholder(x)}
        self._space = space = reduced.system.space
        self._initial = {**model.initial, **(initial or {})}
        sizes = {x: (defined(space.nominal, [value]) or [0])[0] for x, value in self._initial.items()}
        self._centres = {x: size or 0.1 * max(sizes.values()) or 0.3 for x, size in sizes.items()}
        self.has_values = not reduced.system.lacking(
            self.shown - set(context.costates.values()) - self.ties.keys()
        )

    def at(self, values: Mapping[sp.Symbol, Any]) -> Precise:
        here = Precise(dict(values))
        return here.moved({x: here(value) for x, value in self.ties.items()})

    def _draw(self, x: sp.Symbol, generator: random.Random, spread: float) -> sp.Rational:
        space, model = self._space, self._context.model
        if x in self._context.costates.values():
            return _rounded(generator.choice((-1, 1)) * (10 * spread) ** generator.uniform(-1, 1))
        if x == model.time:
            return _rounded(generator.choice((1, 30, 400)) * generator.random())
        domain = space.domain(x)
        centre = self._centres.get(x) or space.nominal.real(x)
        if x in model.controls or centre == 0 or not float(domain.low) < centre < float(domain.high):
            centre = domain.inside(generator.uniform(0.1, 0.9))
        side = generator.choice((-1, 1)) if domain.low < 0 and spread > 2 else 1
        return _rounded(domain.clamp(side * centre * spread ** generator.uniform(-1, 1), centre))

    def own(self) -> dict[sp.Symbol, Any]:
        """The model's values, with its initial state; what has none is drawn."""
        generator = random.Random(0)
        start = {
            x: _rounded(value[0])
            for x, f in self._initial.items()
            if (value := defined(self._space.nominal, [f]))
        }
        known = {**start, **self._space.values}
        return {x: known[x] if x in known else self._draw(x, generator, 1.01) for x in self.free}

    def admissible(self, values: Mapping[sp.Symbol, Any], strictly: bool = True) -> Precise | None:
        reduced = self._reduced
        try:
            here = self.at(values)
            inside = all(
                float(self._space.domain(x).low) <= here.real(x) <= float(self._space.domain(x).high)
                for x in here.point
                if x not in self._context.costates.values()
            )
            if not (
                inside and all(map(here, self._context.conditions)) and self._context.derived.is_valid(here)
            ):
                return None
            if (
                strictly
                and min(
                    defined(here, [x for x in reduced.shares if symbols_in(x) <= here.point.keys()]) or [1]
                )
                <= 0
            ):
                return None
            if self._needs_r0:
                rough = Evaluator(here.point)
                linearisation(inner(reduced.analysis).disease_free, inner(reduced.analysis).split, rough)
                if min(defined(rough, reduced.regime.provided) or [1]) <= 0 and strictly:
                    return None
        except (Undefined, DeriveError):
            return None
        return here

    def _above_threshold(
        self, values: dict[sp.Symbol, Any], generator: random.Random
    ) -> dict[sp.Symbol, Any]:
        """With one symbol moved so that R0 > 1, if it is not so already and one can do it."""
        r0 = self._reduced.r0
        able = [] if r0 is None else by_name(symbols_in(r0) & values.keys())
        with suppress(Undefined):
            if able and self.at(values).real(r0) < 1:
                x, level = generator.choice(able), 1 + _rounded(10 ** generator.uniform(-1, 1))
                for there in self.beside(values, x, r0 - level, (0,)):
                    return values | {x: _rounded(there.real(x))}
        return values

    def points(self, count: int, endemic: bool = False) -> Iterator[Precise]:
        """The model's own first. Where a formula has branches, also points on each side of every switch.

        If they are for an `endemic` point, most are above the threshold.
        """
        if here := self.admissible(self.own(), strictly=False):
            yield here
        found = 0
        for seed in range(40 * count):
            generator = random.Random(seed)
            values = {x: self._draw(x, generator, _SPREADS[seed % len(_SPREADS)]) for x in self.free}
            values = self._above_threshold(values, generator) if endemic and seed % 4 else values
            if here := self.admissible(values):
                yield here
                for gap in self._gaps() if found < 3 else ():
                    for x in by_name(symbols_in(gap) & values.keys())[:3]:
                        yield from self.beside(values, x, gap, (-1e-7, 1e-7))
                found += 1
                if found == count:
                    return

    def _gaps(self) -> list[sp.Expr]:
        gaps = list(self.watched)
        for node in nodes(*self._formulas):
            if node.is_Relational:
                gaps.append(node.lhs - node.rhs)
            elif isinstance(node, sp.Min | sp.Max):
                gaps.append(node.args[0] - node.args[1])
            elif node.func in (sp.Abs, *STEP_FUNCTIONS):
                gaps.append(node.args[0])
        return gaps[:12]

    def beside(
        self,
        values: Mapping[sp.Symbol, Any],
        x: sp.Symbol,
        level: sp.Expr,
        offsets: Sequence[float],
    ) -> Iterator[Precise]:
        """Points at these relative offsets from where `level` is zero along x."""

        def height(value: Any) -> Any:
            return mp.re(self.at({**values, x: value})(level))

        try:
            start = Evaluator({})(sp.S(values[x]))
            ladder = (start * mp.mpf(4) ** (side * k) for k in range(1, 22) for side in (1, -1))
            first = height(start)
            other = next(
                (v for v in ladder if v <= float(self._space.domain(x).high) and height(v) * first < 0), None
            )
            if other is None:
                return
            low, high = start, other
            for _ in range(12):
                middle = mp.sign(start) * mp.sqrt(low * high)
                low, high = (middle, high) if height(middle) * first > 0 else (low, middle)
            root = mp.findroot(height, (low, high), solver="anderson", tol=1e-90, verify=False, maxsteps=25)
        except (Undefined, ZeroDivisionError):
            return
        yield from filter(
            None, (self.admissible({**values, x: root * (1 + mp.mpf(offset))}) for offset in offsets)
        )

    def witness(self, here: Evaluator) -> dict[str, float]:
        return {x.name: here.real(x) for x in by_name(self.shown) if x in here.point}
