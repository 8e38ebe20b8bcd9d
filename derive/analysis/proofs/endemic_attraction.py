"""Arguments that the endemic equilibrium attracts: by a Lyapunov function, by monotonicity, or by Dulac's criterion."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np
import sympy as sp

from derive.algebra.evaluate import Evaluator
from derive.algebra.graphs import reachable
from derive.algebra.parameter_space import Space
from derive.algebra.polynomial import Ring
from derive.algebra.tidy import written
from derive.algebra.trees import by_name, nodes, size
from derive.analysis.proofs.arguments import Argument
from derive.analysis.proofs.drafts import Draft
from derive.analysis.proofs.examples import samples
from derive.analysis.proofs.shapes import closed_blocks
from derive.analysis.proofs.volterra import Column, Program
from derive.checker import Rejected
from derive.checker.formulas import Table, put, slope, symbols
from derive.checker.limit_sets import LimitSet
from derive.checker.polynomials import NONNEGATIVE, POSITIVE

Values = Mapping[sp.Symbol, float]

_MOST_RATIOS_TO_GROUP = 16
_LONGEST_TO_SHORTEN = 60


class Attraction:
    """`limit` is the set of limits on which no state is 0. `populations` are the states that may have a total."""

    def __init__(self, limit: LimitSet, populations: Sequence[Sequence[sp.Symbol]]) -> None:
        self._limit, self._populations = limit, [x for x in populations if len(x) > 1]
        self._relations = [put(rate, limit.point) for rate in limit.system.rates.values()]
        constants = symbols(sp.Tuple(*self._relations)) | set(limit.point.values())
        self._samples = samples(
            limit.system.facts, *constants, spreads=[0.4, 0.7, 1.0, 1.0, 1.5, 1.5, 2.0, 2.0]
        )
        self._space = Space(hints=self._samples[0] if self._samples else {})

    def _settled(self, last: int = -1) -> Argument:
        """With each total that has a limit put in, by solving for one of its members."""
        argument = Argument(self._limit)
        for members in self._populations:
            gone = members[last % len(members)]
            argument.settle_total([*(x for x in members if x != gone), gone])
        return argument

    @cached_property
    def _builders(self) -> list[tuple[Argument, Callable[[], Program]]]:
        """The plainest first. States that have no effect on the infected are left to the end of the argument."""
        limit, settled = self._limit, self._settled()
        totals = [sp.Add(*members) for members in self._populations]
        levels = {x: settled.limit.at(x) for x in totals if limit.system.is_constant(settled.limit.at(x))}
        rates = {x: put(rate, levels) for x, rate in limit.system.rates.items()}
        self._relations = [put(rate, limit.point) for rate in rates.values()]
        start = settled if rates != limit.system.rates else Argument(limit)
        upstream = reachable(
            {x: symbols(rate) & rates.keys() for x, rate in rates.items()}, limit.threshold.infected
        )
        rates = {x: rate for x, rate in rates.items() if x in upstream}
        totals = [
            total for x in self._populations if (total := sp.Add(*(y for y in x if y in upstream))).is_Add
        ]
        options: list[tuple[Argument, Table, bool]] = [(start, {}, True), (start, {}, False)]
        options += [(settled, settled.limit.solved, False)] if upstream & settled.limit.solved.keys() else []
        return [
            (x, cache(partial(Program, limit, rates, solved, totals, plain))) for x, solved, plain in options
        ]

    def _programs(self) -> Iterator[tuple[Argument, Program]]:
        for start, build in self._builders:
            with contextlib.suppress(Rejected):  # it is too large
                yield start, build()

    def _short(self, formula: sp.Expr) -> sp.Expr:
        """In factors, and with an equilibrium relation used where that shortens it."""

        def factored(expr: sp.Expr) -> sp.Expr:
            ring = Ring([expr])
            top, bottom = ring.fraction(expr)
            return written(ring, top, self._space, bottom)

        def terms(expr: sp.Expr) -> tuple[int, int]:
            numbers = [c for part in Ring([expr]).fraction(expr) for c in part.coeffs()]
            return min(sum(c < 0 for c in numbers), sum(c > 0 for c in numbers)), len(numbers)

        def length(expr: sp.Expr) -> tuple[int, int]:
            return sum(x.could_extract_minus_sign() for x in nodes(expr) if x.is_Mul), size(expr)

        best = factored(formula)
        while length(best)[0] and size(best) <= _LONGEST_TO_SHORTEN:
            options = [
                put(best, {x: -put(relation, {x: sp.S.Zero}) / lead})
                for relation in self._relations
                for x in by_name(symbols(relation) & symbols(best))
                if x not in symbols(lead := slope(relation, x)) and lead != 0 and relation.is_polynomial(x)
            ]
            if (shortest := min([best, *map(factored, sorted(options, key=terms)[:3])], key=length)) is best:
                break
            best = shortest
        return best

    def _grouped(
        self, program: Program, weights: Mapping[sp.Expr, sp.Expr], values: Values
    ) -> list[dict[sp.Expr, sp.Expr]] | None:
        """As an author writes it: groups of ratios whose product is 1, each with one weight."""
        ratios, exponents = list(weights), [program.exponents(u) for u in weights]
        if not 0 < len(ratios) <= _MOST_RATIOS_TO_GROUP:
            return None
        matrix = np.array(
            [[x.get(name, 0) for name in {k: 0 for x in exponents for k in x}] for x in exponents]
        )
        subsets = np.arange(1, 2 ** len(ratios))[:, None] >> np.arange(len(ratios)) & 1
        groups: list[list[sp.Expr]] = []
        for subset in sorted(subsets[~(subsets @ matrix).any(axis=1)].tolist(), key=sum):
            group = [u for u, chosen in zip(ratios, subset, strict=True) if chosen]
            groups += [] if any(set(other) <= set(group) for other in groups) else [group]
        left, found, here = dict(weights), [], Evaluator(dict(values))
        while groups:
            own = [(group, u) for group in groups for u in group if sum(u in other for other in groups) == 1]
            group, u = own[0] if own else (groups[0], min(groups[0], key=lambda u: here.real(left[u])))
            weight = self._short(left[u])
            found.append(dict.fromkeys(group, weight))
            left |= {v: left[v] - weight for v in group}
            groups = [x for x in groups if all(here.real(left[v] / weights[v]) > 1e-9 for v in x)]
        return found if all(abs(here.real(left[u] / weights[u])) < 1e-9 for u in ratios) else None

    def _steps(self, program: Program, weights: Mapping[Column, sp.Expr], values: Values) -> Iterator[Draft]:
        """The step with its ratios in groups, and then with all in one weighted mean."""
        weights, star = {column: self._short(x) for column, x in weights.items()}, program.star
        terms = {
            "volterra": lambda x: x - star(x) - star(x) * sp.log(x / star(x)),
            "quadratic": lambda x: (x - star(x)) ** 2 / 2,
        }
        function = [(c, terms[x.kind](x.form)) for x, c in weights.items() if x.kind in terms]
        squares = [(c * x.factor, x.form - star(x.form)) for x, c in weights.items() if x.kind == "square"]
        ratios = {x.form: c for x, c in weights.items() if x.kind == "ratio"}
        for groups in filter(None, [self._grouped(program, ratios, values), [ratios]]):
            means = [[(c, u / star(u)) for u, c in group.items()] for group in groups if group]
            yield {"function": function, "means": means, "squares": squares}

    def by_lyapunov(self) -> Argument | None:
        """With weights that are positive for all parameters; which needs a solution at every sample."""
        for start, program in self._programs() if self._samples else ():
            supports: dict[tuple[int, ...], dict[sp.Symbol, float]] = {}
            for values in self._samples:
                if (support := program.support(values)) is None:
                    break
                supports.setdefault(support, values)
            else:
                for support, values in list(supports.items())[:3]:
                    try:
                        steps = list(self._steps(program, program.weights(support, values), values))
                    except Rejected:
                        continue
                    for step in steps:
                        if (argument := start.copy()).take("lyapunov", **step) and argument.finish():
                            return argument
        return None

    def sufficient_conditions(self, values: Values) -> list[sp.Expr] | None:
        """Formulas in the equilibrium that are positive at these values, and under which there is a function."""
        facts = self._limit.facts
        for _, program in self._programs():
            if (support := program.support(values)) is not None:
                weights = map(self._short, program.weights(support, values).values())
                parts = [
                    x.as_base_exp()[0]
                    for c in weights
                    if not facts.show(c, NONNEGATIVE)
                    for x in sp.Mul.make_args(c)
                ]
                doubtful = [x for x in dict.fromkeys(parts) if x.is_Add and not facts.show(x, POSITIVE)]
                return list(dict.fromkeys(x if Evaluator(dict(values)).real(x) > 0 else -x for x in doubtful))
        return None

    def by_monotonicity(self) -> Argument | None:
        """Once each total that has a limit gives its first member, which is seldom an infected one."""
        return argument if (argument := self._settled(0)).finish() else None

    def by_dulac(self) -> Argument | None:
        """Ends with every rate 0, so the equilibrium must be unique by other means."""
        for start in (self._settled(0), self._settled()):
            for plane in (x for x in closed_blocks(start.rates) if len(x) == 2):
                faces = [
                    x
                    for x in self._limit.system.faces
                    if symbols(start.limit.at(x)) & start.rates.keys() <= set(plane)
                ]
                divisors = [
                    x.base for x in nodes(*(start.rates[x] for x in plane)) if x.is_Pow and x.exp == -1
                ]
                scales = dict.fromkeys(
                    [sp.S.One, sp.Mul(*(x for x in divisors if x.is_Add and symbols(x) & set(plane)))]
                )
                chosen = (pick for count in (2, 1, 3, 0) for pick in combinations(faces[:5], count))
                for factor in (scale / sp.Mul(*pick) for pick in chosen for scale in scales):
                    if (argument := start.copy()).take("dulac", plane=plane, factor=factor):
                        while argument.settle_linear():
                            pass
                        return argument
        return None
