"""libSBML's trees as sympy. SBML lets a condition stand for 0 or 1, and a number for a condition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import libsbml
import sympy as sp

from derive.algebra.conditions import comparison
from derive.algebra.functions import FUNCTIONS
from derive.algebra.trees import power, size
from derive.model.declaration import MAX_FORMULA_SIZE
from derive.model.reading import exact
from derive.model.sbml.document import Refusals

RATE_OF = sp.Function("rateOf")


def _quotient(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return sp.sign(a / b) * sp.floor(sp.Abs(a / b))


_DIRECT = {row.called("mathml"): row.build or row.kind for row in FUNCTIONS.values() if not row.written_out}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_OF_NUMBERS: dict[str, Callable[..., sp.Expr]] = {
    **_DIRECT,
    **{name: lambda x, f=_DIRECT[other]: 1 / f(x) for name, other in _RECIPROCALS.items()},
    **{f"arc{name}": lambda x, f=_DIRECT[f"arc{other}"]: f(1 / x) for name, other in _RECIPROCALS.items()},
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": power,
    "root": lambda degree, x=None: sp.sqrt(degree) if x is None else power(x, 1 / degree),
    "log": lambda base, x=None: sp.log(base, 10) if x is None else sp.log(x, base),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "rate_of": RATE_OF,
    "pi": lambda: sp.pi,
    "e": lambda: sp.E,
    "avogadro": lambda: sp.Rational("6.02214179e23"),
    **{
        name: lambda *x, test=test: sp.And(*(comparison(test, a, b) for a, b in pairwise(x)))
        for name, test in {
            "eq": sp.Eq,
            "neq": sp.Ne,
            "lt": sp.Lt,
            "leq": sp.Le,
            "gt": sp.Gt,
            "geq": sp.Ge,
        }.items()
    },
}
_OF_CONDITIONS: dict[str, Callable[..., sp.Basic]] = {
    "true": lambda: sp.true,
    "false": lambda: sp.false,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "implies": lambda a, b: ~a | b,
    "xor": lambda *x: reduce(lambda a, b: (a & ~b) | (~a & b), x, sp.false),
}
_KINDS = {
    number: name.removeprefix("AST_")
    .removeprefix("FUNCTION_")
    .removeprefix("LOGICAL_")
    .removeprefix("RELATIONAL_")
    .removeprefix("CONSTANT_")
    .removeprefix("NAME_")
    .lower()
    for name, number in vars(libsbml).items()
    if name.startswith("AST_") and isinstance(number, int)
}


def number(value: sp.Basic) -> sp.Expr:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def condition(value: sp.Basic) -> sp.Basic:
    return comparison(sp.Ne, value, sp.S.Zero) if isinstance(value, sp.Expr) else value


class Formulas:
    """`used` gathers the ids that the formulas refer to."""

    def __init__(self, model: Any, ids: set[str], time: sp.Symbol, refuse: Refusals) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._ids, self._time, self._refuse = ids, time, refuse
        self._calling: list[str] = []
        self._call = cache(self._called)
        self.used: set[str] = set()

    def __call__(self, item: Any, local: Mapping[str, sp.Basic] | None = None) -> sp.Basic:
        """The math of this rule, kinetic law or other item."""
        if item.getMath() is None:
            raise self._refuse.invalid(f"a {item.getElementName()} has no math", item)
        self._item = item
        try:
            return self._read(item.getMath(), local or {})
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise self._refuse.invalid(f"a formula has no meaning: {error}", item) from None

    def _read(self, node: Any, local: Mapping[str, sp.Basic]) -> sp.Basic:
        kind = _KINDS.get(node.getType(), "unknown")
        if node.isNumber():
            return self._number(node, kind)
        if kind == "time":
            return self._time
        if kind == "name":
            name = node.getName()
            if name not in local and name not in self._ids:
                raise self._refuse.invalid(f"{name} is not declared", self._item, "E120")
            self.used |= {name} - local.keys()
            return local.get(name, sp.Symbol(name))
        if kind == "delay":
            raise self._refuse.unhandled("a delay", self._item, "Replace it by a chain of compartments.")
        arguments = [self._read(child, local) for child in self._operands(node, kind)]
        if kind == "function":
            return self._call(node.getName(), *arguments)
        if kind == "piecewise":
            return self._cases(arguments)
        if kind in _OF_CONDITIONS:
            return _OF_CONDITIONS[kind](*map(condition, arguments))
        if kind == "factorial" and arguments[0].is_Integer and 0 <= arguments[0] <= 170:
            return sp.factorial(arguments[0])
        if kind not in _OF_NUMBERS:
            raise self._refuse.unhandled(f"the function {node.getName() or kind}", self._item)
        return _OF_NUMBERS[kind](*map(number, arguments))

    @staticmethod
    def _operands(node: Any, kind: str) -> list[Any]:
        """libSBML holds a long sum or product as a chain of pairs, too deep to recurse into."""
        found, pending = [], [node]
        while pending:
            part = pending.pop()
            if part is node or (kind in ("plus", "times") and part.getType() == node.getType()):
                pending += [part.getChild(i) for i in reversed(range(part.getNumChildren()))]
            else:
                found.append(part)
        return found

    def _number(self, node: Any, kind: str) -> sp.Expr:
        if kind == "rational":
            return sp.Rational(node.getNumerator(), node.getDenominator())
        if kind == "integer":
            return sp.Integer(node.getInteger())
        if not math.isfinite(node.getReal()):
            raise self._refuse.unhandled(f"the number {node.getReal()} in a formula", self._item)
        if kind == "real_e" and node.getReal():
            return exact(node.getMantissa()) * sp.Integer(10) ** node.getExponent()
        return exact(node.getReal())

    def _cases(self, arguments: list[sp.Basic]) -> sp.Basic:
        pairs = [
            (number(value), condition(test))
            for value, test in zip(arguments[::2], [*arguments[1::2], sp.true], strict=False)
        ]
        if len(arguments) % 2 == 0 and not self._covers([test for _, test in pairs]):
            raise self._refuse.unhandled(
                "a piecewise that leaves a case undefined", self._item, "Give it an otherwise."
            )
        return sp.Piecewise(*pairs[:-1], (pairs[-1][0], True))

    def _covers(self, tests: list[sp.Basic]) -> bool:
        either = sp.Or(*tests)
        if either.free_symbols == {self._time}:
            try:
                return bool(sp.Interval(0, sp.oo).is_subset(either.as_set()))
            except NotImplementedError:
                return False
        return bool(sp.simplify_logic(either) == sp.true)

    def _called(self, name: str, *arguments: sp.Basic) -> sp.Basic:
        function = self._functions.get(name)
        if function is None or function.getBody() is None or name in self._calling:
            raise self._refuse.invalid(f"the function {name} is not defined, or calls itself", self._item)
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise self._refuse.invalid(f"the function {name} takes {len(names)} arguments", self._item)
        if (
            "wiki/Derivative" in function.getAnnotationString()
        ):  # how COPASI writes rateOf below Level 3 Version 2
            return RATE_OF(*arguments)
        self._calling.append(name)
        try:
            result = self._read(function.getBody(), dict(zip(names, arguments, strict=True)))
        finally:
            self._calling.pop()
        if size(result) > MAX_FORMULA_SIZE // 10:
            raise self._refuse.invalid(
                f"the function {name} is too large once written out", self._item, "E104"
            )
        return result
