"""The equilibrium equations with each force of infection named, which makes them linear in the states."""

from __future__ import annotations

import sympy as sp

from derive.algebra.calculus import Differentiator
from derive.algebra.elimination import Elimination
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, abbreviations, substitute, symbols_in
from derive.algebra.zero import proved_zero, vanishes
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import provisos
from derive.inner import inner


class Forces:
    """`formulas` says what each added unknown stands for."""

    def __init__(self, reduced: ReducedSystem) -> None:
        self._reduced, self._system = reduced, reduced.system
        self._infected = [x for x in reduced.analysis.infected if x not in reduced.counters]
        self.states = [x for x in self._system.rates if x not in reduced.counters]
        self._gradient = Differentiator(self.states)
        self.formulas: dict[sp.Symbol, sp.Expr] = {}
        self._rates = {x: self._system.rates[x] for x in self.states}
        self._named: dict[sp.Symbol, list[sp.Expr]] = {x: [] for x in self.states}
        self._terms = {x: self._system.flows.terms(x) for x in self.states}  # those not yet given a name
        self._arriving: dict[sp.Expr, dict[sp.Symbol, None]] = {}
        for x in self._infected:
            for route in self._system.flows.into[x]:
                self._arriving.setdefault(route.shape, {})[x] = None
        self._drivers: list[sp.Symbol] = []
        for x in self.states:
            self._name_forces_on(x)

    def _constant_ratio(self, top: sp.Expr, bottom: sp.Expr) -> sp.Expr | None:
        space, ratio = self._system.space, top / bottom
        if not all(vanishes(slope, space) for slope in self._gradient(ratio).values()):
            return None
        ratio = tidy(substitute(ratio, dict.fromkeys(self.states, 1)), space)
        return ratio if proved_zero(top - ratio * bottom) else None

    def _name_forces_on(self, x: sp.Symbol) -> None:
        flows = self._system.flows
        by_target: dict[tuple[sp.Symbol, ...], list[sp.Expr]] = {}
        shapes: dict[tuple[sp.Symbol, ...], set[sp.Expr]] = {}
        for (shape, side), term in flows.terms(x).items():
            if side < 0 and shape != x and x in sp.Mul.make_args(shape) and shape in self._arriving:
                key = tuple(self._arriving[shape])
                by_target.setdefault(key, []).append(-term / x)
                shapes.setdefault(key, set()).add(shape)
        for key, terms in by_target.items():
            force = tidy(sp.Add(*terms), self._system.space)
            bare = sp.Mul(*(f for f in sp.Mul.make_args(force) if not symbols_in(f).isdisjoint(self.states)))
            if bare.is_Symbol:
                self._drivers.append(bare)
            elif provisos(self._system, bare) is not None:
                self._rewrite(x, shapes[key], self._symbol_for(bare if bare.is_Add else force))

    def _symbol_for(self, force: sp.Expr) -> sp.Symbol:
        for symbol, formula in self.formulas.items():
            if self._constant_ratio(force, formula) is not None:
                return symbol
        model = self._system.model
        named = next(
            (x for x in model.definitions if vanishes(inner(model).expand(x) - force, self._system.space)),
            None,
        )
        symbol = named or self._reduced.fresh(f"lambda_{len(self.formulas) + 1}")
        self.formulas[symbol] = force
        return symbol

    def _rewrite(self, x: sp.Symbol, shapes: set[sp.Expr], force: sp.Symbol) -> None:
        for y in self.states:
            terms = self._terms[y]
            chosen = [key for key in terms if key[0] in shapes]
            part = sp.Add(*(terms[key] for key in chosen))
            if part != 0 and (ratio := self._constant_ratio(part, x * self.formulas[force])) is not None:
                self._terms[y] = {key: term for key, term in terms.items() if key not in chosen}
                self._named[y].append(ratio * x * force)
                self._rates[y] = sp.Add(*self._named[y], *self._terms[y].values())

    def shorthand(self) -> dict[sp.Expr, sp.Symbol]:
        return abbreviations(self._reduced.system.rates.values(), self.states)

    def elimination(self, values: dict[sp.Expr, sp.Expr] | None = None) -> Elimination:
        """For general parameters, or with these replacements made."""
        eliminated, rewrite = self._reduced.eliminated, Substitution(values or {})
        equations = [x - eliminated[x] if x in eliminated else rate for x, rate in self._rates.items()]
        equations += [symbol - formula for symbol, formula in self.formulas.items()]
        last = [*self._drivers[::-1], *reversed(self.formulas)] or self._infected[-1:]
        first = sorted(self.states, key=lambda x: x in self._infected)
        unknowns = list(dict.fromkeys([*first, *last][::-1]))[::-1]
        return Elimination(
            [rewrite(f) for f in equations], unknowns, self._infected, self._system.space, len(self.formulas)
        )
