"""Gives a symbol to each number that a script names, so that its model keeps the script's own names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.evaluate import Evaluator, NoValue, Undefined
from derive.algebra.trees import size, substitute, symbols_in
from derive.model.formats.scripts.values import Unknown, Untranslatable

MAX_FORMULA_SIZE = 100_000

TIME = sp.Symbol("t")


@dataclass
class Quantity:
    """It is `invented` if its name is made from that of an array, and `local` if the right-hand side assigns it."""

    name: str
    formula: sp.Expr | None
    line: int
    order: int
    invented: bool = False
    local: bool = False
    why_unknown: str = ""


class Ledger:
    def __init__(self) -> None:
        self.quantities: dict[sp.Symbol, Quantity] = {}
        self.structural: set[sp.Symbol] = set()  # sizes and positions, which cannot be changed afterwards
        self._numbers: dict[sp.Symbol, sp.Expr] = {}
        self._known: dict[tuple[str, object], sp.Symbol] = {}

    def _symbol(self, key: tuple[str, object], quantity: Quantity) -> sp.Symbol:
        if key not in self._known:
            self._known[key] = symbol = sp.Symbol(f"#{len(self.quantities)}")
            self.quantities[symbol] = quantity
            if quantity.formula is not None and (number := self.number(quantity.formula)) is not None:
                self._numbers[symbol] = sp.Rational(number) if number.is_integer() else sp.Float(number)
        return self._known[key]

    def named(self, name: str, formula: sp.Expr, line: int, local: bool, invented: bool = False) -> sp.Expr:
        if formula in self.quantities and self.quantities[formula].name == name:
            return formula
        if size(formula) > MAX_FORMULA_SIZE:
            raise Untranslatable(f"{name} is too large")
        return self._symbol(
            (name, formula), Quantity(name, formula, line, len(self.quantities), invented, local)
        )

    def free(self, unknown: Unknown) -> sp.Symbol:
        """A parameter with no value."""
        is_entry = bool(re.search(r"_\d+$", unknown.name))
        quantity = Quantity(
            unknown.name, None, unknown.line, len(self.quantities), is_entry, why_unknown=unknown.why
        )
        return self._symbol((unknown.name, unknown.line), quantity)

    def meaning(self, x: sp.Symbol) -> sp.Symbol:
        """The symbol that this one is only another name for, or else itself."""
        while x in self.quantities and isinstance(formula := self.quantities[x].formula, sp.Symbol):
            x = formula
        return x

    def number(self, formula: sp.Expr) -> float | None:
        """At the script's values, if it has one."""
        if not symbols_in(formula) <= self._numbers.keys():
            return None
        try:
            return float(Evaluator({x: self._numbers[x] for x in symbols_in(formula)}).real(formula))
        except (NoValue, Undefined, OverflowError):
            return None

    def truth(self, condition: sp.Basic) -> bool | None:
        number = self.number(sp.Piecewise((1, condition), (0, True)))
        return None if number is None else bool(number)

    def reached_from(self, formulas: Iterable[sp.Basic]) -> list[sp.Symbol]:
        """In the order in which they were assigned, so each follows those that it uses."""
        found: set[sp.Symbol] = set()
        pending = list(formulas)
        while pending:
            new = {x for x in symbols_in(pending.pop()) if x in self.quantities} - found
            found |= new
            pending += [formula for x in new if (formula := self.quantities[x].formula) is not None]
        return sorted(found, key=lambda x: self.quantities[x].order)


class Tidied:
    """The quantities that a model needs, under distinct names. The others are written out where they are used."""

    def __init__(
        self,
        ledger: Ledger,
        states: Sequence[sp.Symbol],
        names: Sequence[str],
        rates: Sequence[sp.Expr],
        others: Iterable[sp.Expr],
    ) -> None:
        self._ledger, self._taken = ledger, {"t"}
        self._final: dict[sp.Symbol, sp.Expr] = {
            x: self._fresh(name) for x, name in zip(states, names, strict=True)
        }
        self.states = [self._final[x] for x in states]
        self.parameters: dict[sp.Symbol, tuple[sp.Expr | None, Quantity]] = {}
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        needed = ledger.reached_from(rates)
        self._varying = {TIME, *states}
        for x in needed:
            if (formula := ledger.quantities[x].formula) is not None and symbols_in(formula) & self._varying:
                self._varying.add(x)
        self._last = {ledger.quantities[x].name: x for x in needed}
        self._names = self._chosen_names(needed, {*rates})
        for x in ledger.reached_from([*rates, *others]):
            self._place(x, ledger.quantities[x])

    def __call__(self, formula: sp.Expr) -> sp.Expr:
        return substitute(formula, {x: self._final[x] for x in symbols_in(formula) if x in self._final})

    def _fresh(self, wish: str, endings: Sequence[str] = ()) -> sp.Symbol:
        wish = re.sub(r"\W+", "_", wish).strip("_") or "x"
        wish = f"x_{wish}" if wish[0].isdigit() else wish
        numbered = (f"_{k}" for k in range(2, len(self._taken) + 3))
        name = next(wish + ending for ending in ("", *endings, *numbered) if wish + ending not in self._taken)
        self._taken.add(name)
        return sp.Symbol(name)

    def _chosen_names(self, needed: list[sp.Symbol], rates: set[sp.Expr]) -> dict[sp.Symbol, str]:
        quantities, names = self._ledger.quantities, {}
        versions = Counter((quantities[x].name, x in self._varying) for x in needed)
        renamed = set()
        for x in needed:
            quantity, varies = quantities[x], x in self._varying
            formula, count = quantity.formula, versions[quantity.name, varies]
            if (
                formula in names
                and quantities[formula].invented
                and formula not in renamed
                and not quantity.invented
            ):
                names[formula] = quantity.name  # as in beta = p[0]
                renamed.add(formula)
                continue
            is_alias = (
                formula is not None and formula.is_Symbol and (quantity.local or varies or formula in renamed)
            )
            is_passing = (varies and count > 1 and not self._supersedes(x, count)) or (
                formula == 0 and versions[quantity.name, True] > 0
            )
            is_rate = x in rates and quantity.local
            if formula is None or not (is_alias or is_passing or is_rate or x in self._ledger.structural):
                names[x] = quantity.name
        return names

    def _supersedes(self, x: sp.Symbol, count: int) -> bool:
        """Whether it is built from all the others of its name, as the last of a running total is."""
        quantities = self._ledger.quantities
        if x != self._last[quantities[x].name]:
            return False
        earlier = (y for y in self._ledger.reached_from([x]) if y in self._varying)
        return sum(quantities[y].name == quantities[x].name for y in earlier) == count

    def _place(self, x: sp.Symbol, quantity: Quantity) -> None:
        formula = None if quantity.formula is None else self(quantity.formula)
        if formula is not None and x not in self._names:
            if size(formula) > MAX_FORMULA_SIZE:
                raise Untranslatable(f"{quantity.name} is too large once it is written out", quantity.line)
            self._final[x] = formula
        elif x in self._varying:
            self._final[x] = self._fresh(self._names[x], ["_t"])
            self.definitions[self._final[x]] = formula
        else:
            name = self._names.get(x, quantity.name)
            self._final[x] = self._fresh(name, ["_0"] * (sp.Symbol(name) in self.states))
            self.parameters[self._final[x]] = formula, quantity
