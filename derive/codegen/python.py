"""The Python targets: a numpy module for people to import, and scalar routines for numba to compile."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.implicit import PerronRoot, PerronVector, Root, unpacked
from derive.algebra.printing import ATOM, CONDITION, Printed, Printer
from derive.algebra.trees import nodes, symbols_in
from derive.codegen.kernel import fingerprint, parameters_of
from derive.codegen.names import Mangler
from derive.codegen.routine import Routine, schedule
from derive.codegen.templates import render
from derive.model import Model

_NUMPY_NAMES = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "ceiling": "ceil",
    "Abs": "abs",
    "Mod": "mod",
}
_LONGEST_CHAIN = 100  # Python's compiler recurses once for each + in a chain
_WIDTH = 100


class NumpyPrinter(Printer):
    def numerals(self, number: sp.Expr) -> tuple[str, str]:
        top, bottom = super().numerals(number)
        too_long = len(bottom) > 15 or (top.isdigit() and len(top) > 15)
        return (repr(float(number)), "1") if too_long else (top, bottom)

    def joined(self, terms: Sequence[tuple[bool, str]]) -> str:
        if len(terms) > _LONGEST_CHAIN:
            groups = (terms[i : i + _LONGEST_CHAIN] for i in range(0, len(terms), _LONGEST_CHAIN))
            terms = [(False, self.bracket(self.joined(group))) for group in groups]
        return super().joined(terms)

    def constant(self, expr: sp.Basic) -> str:
        if expr in (sp.true, sp.false):
            return str(expr)
        return {sp.pi: "np.pi", sp.oo: "np.inf", -sp.oo: "-np.inf", sp.zoo: "np.nan", sp.nan: "np.nan"}.get(
            expr
        ) or repr(float(expr))

    def call(self, function: str, arguments: Sequence[sp.Basic]) -> Printed:
        if function in ("Min", "Max"):
            return reduce(lambda a, b: f"np.{function.lower()}imum({a}, {b})", map(self, arguments)), ATOM
        return super().call(f"np.{_NUMPY_NAMES.get(function, function.lower())}", arguments)

    def comparison(self, expr: sp.Basic) -> Printed:
        return f"{self(expr.lhs)} {expr.rel_op} {self(expr.rhs)}", CONDITION

    def logic(self, kind: type, arguments: Sequence[sp.Basic]) -> Printed:
        return self.call("logical_not", arguments) if kind is sp.Not else super().logic(kind, arguments)

    def choice(self, test: str, yes: str, no: str) -> str:
        return f"np.where({test}, {yes}, {no})"

    def cases(self, pairs: Sequence[tuple[sp.Expr, sp.Basic]]) -> Printed:
        text = self(pairs[-1][0])
        for value, test in reversed(pairs[:-1]):
            text = self.choice(self(test), self(value), text)
        return text, ATOM


class ScalarPrinter(NumpyPrinter):
    def call(self, function: str, arguments: Sequence[sp.Basic]) -> Printed:
        if function == "Heaviside":
            x, middle = map(self, arguments)
            return self.choice(f"{x} > 0", "1.0", self.choice(f"{x} < 0", "0.0", middle)), ATOM
        return super().call(function, arguments)

    def choice(self, test: str, yes: str, no: str) -> str:
        return f"({yes} if {test} else {no})"


class _Writer:
    """Writes the statements of routines. `vectors` maps each array argument to the symbols that it holds."""

    def __init__(self, model: Model, printer: type[NumpyPrinter], adjoints: Sequence[sp.Symbol]) -> None:
        self.vectors = {"y": list(model.states), "lam": list(adjoints), "p": parameters_of(model)}
        symbols = [*self.vectors["y"], *self.vectors["p"], *model.definitions, *adjoints]
        self.mangler = Mangler({symbol: symbol.name for symbol in symbols})
        self.mangler.names[model.time] = "t"
        self._printer = printer

    def printer(self) -> NumpyPrinter:
        return self._printer(self.vectors["y"], self.mangler.names)

    def statements(self, routine: Routine, flat: bool) -> list[str]:
        text, mangler, lines = self.printer(), self.mangler.copy(), []
        shared = 0
        for symbol, formula in schedule(routine):
            if symbol is not None:
                lines.append(f"{text(symbol)} = {text(formula)}")
                if not formula.is_Atom:
                    text.names.setdefault(formula, text(symbol))
            elif isinstance(formula, PerronRoot):
                lines += _perron(formula, text, mangler)
            elif isinstance(formula, Root):
                lines += [] if formula in text.names else _newton(formula.args[1], text, mangler)
            elif not isinstance(formula, PerronVector):
                name = mangler.fresh(f"x{shared}")
                lines.append(f"{name} = {text.spelt_out(formula)[0]}")
                text.names[formula] = name
                shared += 1
        for index, formula in routine.outputs.items():
            position = reduce(
                lambda at, pair: at * pair[1] + pair[0], zip(index, routine.shape, strict=True), 0
            )
            target = position if flat else ", ".join(map(str, index)) or "..."
            remark = f"  # {', '.join(text(routine.labels[i]) for i in index)}" if routine.labels else ""
            lines.append(f"out[{target}] = {text(formula)}{remark}")
        return lines


def _filled(name: str, shape: tuple[int, ...], entries: Mapping[Any, sp.Expr], text: Printer) -> list[str]:
    return [
        f"{name} = _zeros({shape}, t, p)",
        *(f"{name}[{', '.join(map(str, index))}] = {text(entry)}" for index, entry in entries.items()),
    ]


def _perron(root: PerronRoot, text: Printer, mangler: Mangler) -> list[str]:
    order = int(root.args[1])
    name, left, right = (mangler.fresh(wish) for wish in (root.label, "w", "v"))
    lines = _filled("_top", (order, order), unpacked(root.args[2]), text)
    lines += _filled("_bottom", (order, order), unpacked(root.args[3]), text)
    text.names[root] = name
    for array, side in ((left, "w"), (right, "v")):
        text.names.update({entry: f"{array}[{i}]" for i, entry in enumerate(root.vector(side))})
    return [*lines, f"{name}, {left}, {right} = _perron(_top, _bottom)"]


def _newton(system: sp.Tuple, text: Printer, mangler: Mangler) -> list[str]:
    equations, unknowns, guess, _ = system
    order, roots = len(unknowns), Root.of_system(system)
    names = [mangler.fresh(root.label) for root in roots]
    text.rename(zip(unknowns, names, strict=True))
    body = _filled("_residual", (order,), {(i,): f for i, f in enumerate(equations)}, text)
    body += _filled("_slopes", (order, order), jacobian_entries(equations, unknowns), text)
    text.names.update(zip(roots, names, strict=True))
    return [
        "",
        f"def _system({', '.join(names)}):",
        *(f"    {line}" for line in [*body, "return _residual, _slopes"]),
        "",
        f"[{', '.join(names)}] = _newton(_system, {[float(value) for value in guess]})",
    ]


def _wrapped(items: Sequence[str], indent: str = "") -> str:
    """The items in brackets, over several lines if need be."""
    line = ", ".join(items) + ("," if len(items) == 1 else "")
    if len(line) + len(indent) < _WIDTH - 16:
        return f"({line})"
    rows, row = [], ""
    for item in items:
        if row and len(row) + len(item) > _WIDTH - 12:
            rows.append(row)
            row = ""
        row += f" {item},"
    return "(\n" + "".join(f"{indent}   {row}\n" for row in [*rows, row]) + f"{indent})"


def _quoted(text: str) -> str:
    """A string literal. Only this, and `_comment`, put a user's words in code."""
    literal = ascii(text)
    return f'"{literal[1:-1]}"' if '"' not in text else literal


def _comment(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def numpy_module(
    model: Model, routines: Sequence[Routine], notes: Sequence[str] = (), adjoints: Sequence[sp.Symbol] = ()
) -> str:
    writer = _Writer(model, NumpyPrinter, adjoints)
    names, text = writer.mangler.names, writer.printer()
    functions: list[dict[str, Any]] = []
    for routine in routines:
        used = symbols_in(*routine.formulas())
        arguments = [argument.partition("=")[0] for argument in routine.arguments.split(", ")]
        arrays = [argument for argument in arguments if argument != "t"]
        unpacking = [
            f"{_wrapped([names[x] for x in writer.vectors[array]], '    ')} = {array}"
            for array in arrays
            if not used.isdisjoint(writer.vectors[array])
        ]
        parts = list(nodes(*routine.formulas()))
        functions.append(
            {
                "routine": routine,
                "body": [
                    *unpacking,
                    f"out = _zeros({routine.shape}, {'t' if 't' in arguments else 0}, {', '.join(arrays)})",
                ]
                + writer.statements(routine, flat=False),
                "quiet": routine.guarded or any(isinstance(node, sp.Piecewise) for node in parts),
                "reads_p": not used.isdisjoint(writer.vectors["p"]),
                "helpers": {type(node).__name__ for node in parts},
            }
        )
    formulas = model._declaration.formula_of
    ordered = [x for x in writer.vectors["p"] if not symbols_in(formulas.get(x, sp.S.Zero))]
    defaults = [
        {
            "variable": names[x],
            "name": x.name,
            "default": text(formulas.get(x, 0)) if x in formulas or x in model.controls else None,
            "remark": _comment(
                ", ".join(filter(None, [model.details[x].description, model.details[x].unit]))
            ),
        }
        for x in dict.fromkeys([*ordered, *formulas])
    ]
    prose = [model.name, model.description, model.source, *notes]
    return render(
        "kernel.py.j2",
        heading=[textwrap.wrap(_comment(paragraph), _WIDTH) for paragraph in prose if paragraph],
        fingerprint=fingerprint(model),
        model=model,
        defaults=defaults,
        parameters=writer.vectors["p"],
        variables=_wrapped([names[x] for x in writer.vectors["p"]], "    "),
        aliases={names[x]: x.name for x in writer.vectors["p"] if names[x] != x.name},
        functions=functions,
        helpers=set().union(*(function["helpers"] for function in functions)),
        quoted=_quoted,
        name_list=lambda symbols: _wrapped([_quoted(x.name) for x in symbols]),
    )


def compiled_module(model: Model, routines: Sequence[Routine], adjoints: Sequence[sp.Symbol] = ()) -> str:
    """It holds no values and no prose, so one compilation serves every variant with the same equations."""
    writer = _Writer(model, ScalarPrinter, adjoints)
    functions = []
    for routine in routines:
        used = symbols_in(*routine.formulas())
        reads = [
            f"{writer.mangler.names[x]} = {array}[{i}]"
            for array, symbols in writer.vectors.items()
            for i, x in enumerate(symbols)
            if x in used
        ]
        functions.append({"routine": routine, "body": reads + writer.statements(routine, flat=True)})
    return render("compiled.py.j2", functions=functions)
