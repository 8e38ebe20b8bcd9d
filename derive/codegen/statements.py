"""The statements of a routine, in the order that every target of readable source shares."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.functions import ANY_NUMBER, FUNCTIONS, MathFunction
from derive.algebra.named_roots import PerronRoot, PerronVector, Root, unpacked
from derive.algebra.printing import ATOM, CONDITION, Printed, Printer
from derive.algebra.trees import symbols_in
from derive.codegen.kernel import fingerprint, parameters_of
from derive.codegen.names import Mangler
from derive.codegen.routine import Entries, Index, Routine, kinds_in, schedule
from derive.inner import inner
from derive.model import Model

WIDTH = 100


class FloatPrinter(Printer):
    """`language` is its column in the table of functions; `constants` are those that it has a word for."""

    language: str
    prefix = ""
    constants: Mapping[sp.Basic, str]

    def constant(self, expr: sp.Basic) -> str:
        return self.constants.get(sp.nan if expr is sp.zoo else expr) or repr(float(expr))

    def call(self, function: str, arguments: Sequence[sp.Basic]) -> Printed:
        row = FUNCTIONS.get(function) or MathFunction(function)
        name = self.prefix + row.called(self.language)
        if row.arity == ANY_NUMBER:
            return reduce(lambda a, b: f"{name}({a}, {b})", map(self, arguments)), ATOM
        return super().call(name, arguments)

    def comparison(self, expr: sp.Basic) -> Printed:
        return f"{self(expr.lhs)} {expr.rel_op} {self(expr.rhs)}", CONDITION

    def numerals(self, number: sp.Expr) -> tuple[str, str]:
        top, bottom = super().numerals(number)
        too_long = len(bottom) > 15 or (top.isdigit() and len(top) > 15)
        return (repr(float(number)), "1") if too_long else (top, bottom)


def comment(text: str) -> str:
    """One line. Only this, and each target's quoting, put a user's words in code."""
    plain = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    return plain.replace("\\", "/").replace("??", "?")  # in C, either could join the next line to the comment


class Writer(ABC):
    """`vectors` maps each array argument to the symbols that it holds."""

    printer_type: type[FloatPrinter]
    reserved: Collection[str] = ()
    private = "_"  # starts the name of a scratch array
    remark = "#"
    assignment = "{} = {}"
    store = "{} = {}"

    def __init__(self, model: Model, adjoints: Sequence[sp.Symbol] = ()) -> None:
        self.model = model
        self.vectors = {"y": list(model.states), "lam": list(adjoints), "p": parameters_of(model)}
        symbols = [*self.vectors["y"], *self.vectors["p"], *model.definitions, *adjoints]
        self.mangler = Mangler({symbol: symbol.name for symbol in symbols}, self.reserved)
        self.names = self.mangler.names
        self.names[model.time] = "t"

    @abstractmethod
    def element(self, array: str, index: Index, shape: Index) -> str: ...

    @abstractmethod
    def perron(self, names: Sequence[str], order: int, filling: list[str]) -> list[str]:
        """`names` are of the root and of its left and right vectors. `filling` sets `top` and `bottom`."""

    @abstractmethod
    def newton(self, names: Sequence[str], guess: Sequence[float], filling: list[str]) -> list[str]:
        """`filling` sets `residual` and `slopes` from the unknowns, whose `names` these are."""

    def zeros(self, array: str, shape: Index) -> list[str]:
        return []

    def scratch(self, text: Printer, **arrays: tuple[Index, Entries]) -> list[str]:
        named = {self.private + name: array for name, array in arrays.items()}
        return [
            line
            for name, (shape, entries) in named.items()
            for line in self.zeros(name, shape) + self.filled(name, shape, entries, text)
        ]

    def context(self, routines: Sequence[Routine], notes: Sequence[str]) -> dict[str, object]:
        """What the template of every target needs."""
        model = self.model
        paragraphs = filter(None, (model.name, model.description, model.source, *notes))
        return {
            "heading": [textwrap.wrap(comment(paragraph), WIDTH) for paragraph in paragraphs],
            "fingerprint": fingerprint(model),
            "defaults": self.defaults(),
            "helpers": kinds_in(*routines),
        }

    def printer(self) -> FloatPrinter:
        return self.printer_type(self.vectors["y"], self.names)

    def filled(self, array: str, shape: Index, entries: Entries, text: Printer) -> list[str]:
        return [
            self.store.format(self.element(array, index, shape), text(entry))
            for index, entry in entries.items()
        ]

    def reads(self, routine: Routine) -> list[str]:
        used = symbols_in(*routine.formulas())
        return [
            self.assignment.format(self.names[x], self.element(array, (i,), (len(symbols),)))
            for array, symbols in self.vectors.items()
            for i, x in enumerate(symbols)
            if x in used
        ]

    def defaults(self) -> list[dict[str, str | int | None]]:
        """Each parameter after those that its value uses. The default is None if it has no value."""
        model, formulas, text = self.model, inner(self.model).declaration.formula_of, self.printer()
        position = {x: i for i, x in enumerate(self.vectors["p"])}
        return [
            {
                "variable": self.names[x],
                "name": x.name,
                "index": position[x],
                "default": text(formulas.get(x, 0)) if x in formulas or x in model.controls else None,
                "remark": comment(
                    ", ".join(filter(None, [model.details[x].description, model.details[x].unit]))
                ),
            }
            for x in dict.fromkeys(
                [*(x for x in position if not symbols_in(formulas.get(x, sp.S.Zero))), *formulas]
            )
        ]

    def statements(self, routine: Routine) -> list[str]:
        text, mangler, lines, shared = self.printer(), self.mangler.copy(), [], 0
        for symbol, formula in schedule(routine):
            if symbol is not None:
                lines.append(self.assignment.format(text(symbol), text(formula)))
                if not formula.is_Atom:
                    text.names.setdefault(formula, text(symbol))
            elif isinstance(formula, PerronRoot):
                order = int(formula.args[1])
                names = [mangler.fresh(wish) for wish in (formula.label, "w", "v")]
                top, bottom = (((order, order), unpacked(matrix)) for matrix in formula.args[2:])
                lines += self.perron(names, order, self.scratch(text, top=top, bottom=bottom))
                text.names[formula] = names[0]
                for array, side in zip(names[1:], "wv", strict=True):
                    text.names.update(
                        {x: self.element(array, (i,), (order,)) for i, x in enumerate(formula.vector(side))}
                    )
            elif isinstance(formula, Root) and formula not in text.names:
                (equations, unknowns, guess, _), roots = formula.args[1], Root.of_system(formula.args[1])
                names = [mangler.fresh(root.label) for root in roots]
                text.rename(zip(unknowns, names, strict=True))
                residual = (len(names),), {(i,): f for i, f in enumerate(equations)}
                slopes = (len(names), len(names)), jacobian_entries(equations, unknowns)
                filling = self.scratch(text, residual=residual, slopes=slopes)
                lines += self.newton(names, list(map(float, guess)), filling)
                text.names.update(zip(roots, names, strict=True))
            elif not isinstance(formula, PerronVector | Root):
                name = mangler.fresh(f"x{shared}")
                lines.append(self.assignment.format(name, text.spelt_out(formula)[0]))
                text.names[formula] = name
                shared += 1
        for index, line in zip(
            routine.outputs, self.filled("out", routine.shape, routine.outputs, text), strict=True
        ):
            labels = ", ".join(text(routine.labels[i]) for i in index) if routine.labels else ""
            lines.append(f"{line}  {self.remark} {labels}" if labels else line)
        return lines
