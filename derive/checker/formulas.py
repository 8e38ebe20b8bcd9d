"""Formulas as the checker needs them: read from text, written to it, substituted and differentiated."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

Json = Any
Table = dict[sp.Symbol, sp.Expr]

_TOKEN = re.compile(r"\w+|\S")
_CONSTANTS = {"pi": sp.pi, "e": sp.E, "infinity": sp.oo, "true": sp.true, "false": sp.false}
_FUNCTIONS = {
    function.__name__: function
    for function in (
        *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.asin, sp.acos, sp.atan),
        *(sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Heaviside, sp.Mod, sp.Min, sp.Max, sp.Piecewise),
        *(sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne, sp.And, sp.Or, sp.Not, sp.Tuple),
    )
}
_HIGHEST_POWER = 1000


class Rejected(Exception):
    """The certificate does not prove its theorem. The message names the hypothesis that was not shown."""


def require(condition: object, hypothesis: str) -> None:
    if not condition:
        raise Rejected(hypothesis)


def _build(function: Any, arguments: list[sp.Basic]) -> sp.Basic:
    require(not any(x in (sp.nan, sp.zoo) for x in arguments), "every formula is defined")
    if function is sp.Pow and arguments[1].is_Rational:
        require(abs(arguments[1]) <= _HIGHEST_POWER, "every power is of moderate size")
    # sympy would try to order the arguments of Min and Max, which can take minutes.
    lazy = function in (sp.Min, sp.Max, sp.Mod) and not all(x.is_Number for x in arguments)
    return function(*arguments, evaluate=False) if lazy else function(*arguments)


@lru_cache(maxsize=20_000)
def read(text: str | sp.Basic) -> sp.Basic:
    """The formula that `write` wrote. Nothing in the text is run."""
    if isinstance(text, sp.Basic):
        return text
    tokens = ["", *reversed(_TOKEN.findall(text))]

    def take(*marks: str) -> str:
        return tokens.pop() if tokens[-1] in marks else ""

    def total() -> sp.Basic:
        terms = [product()]
        while take("+") or tokens[-1] == "-":
            terms.append(product())
        return _build(sp.Add, terms) if terms[1:] else terms[0]

    def product() -> sp.Basic:
        factors = [*[sp.S.NegativeOne] * len(take("-")), power()]
        while mark := take("*", "/"):
            factors.append(power() if mark == "*" else _build(sp.Pow, [power(), sp.S.NegativeOne]))
        return _build(sp.Mul, factors) if factors[1:] else factors[0]

    def power() -> sp.Basic:
        base = atom()
        return _build(sp.Pow, [base, atom()]) if take("^") else base

    def bracketed() -> list[sp.Basic]:
        found = [] if tokens[-1] == ")" else [total()]
        while take(","):
            found.append(total())
        require(take(")"), "every bracket is closed")
        return found

    def atom() -> sp.Basic:
        word = tokens.pop()
        if word == "(":
            (inside,) = bracketed()
            return inside
        require(re.fullmatch(r"\w+", word), "every formula can be read")
        if take("("):
            arguments = bracketed()
            return _build(_FUNCTIONS[word], arguments) if arguments else _CONSTANTS[word]
        return sp.Integer(word) if word.isdecimal() else sp.Symbol(word)

    found = total()
    require(tokens == [""] and found not in (sp.nan, sp.zoo), "every formula can be read")
    return found


@lru_cache(maxsize=20_000)
def write(expr: sp.Basic) -> str:
    def within(part: sp.Basic) -> str:
        bare = part.is_Symbol or part.is_Function or (part.is_Integer and part >= 0)
        return write(part) if bare else f"({write(part)})"

    if expr.is_Symbol or expr.is_Rational:
        return str(expr)
    if expr.is_Add:
        return " + ".join(map(write, expr.args)).replace("+ -", "- ")
    if expr.is_Mul:
        factors = [write(x) if x.is_Pow or x.is_Rational else within(x) for x in expr.args]
        return re.sub(r"^-1\*", "-", "*".join(factors)).replace("*1/", "/")
    if expr.is_Pow:
        return f"1/{within(expr.base)}" if expr.exp == -1 else f"{within(expr.base)}^{within(expr.exp)}"
    if expr == -sp.oo:
        return "-infinity()"
    name = "Tuple" if isinstance(expr, sp.Tuple) else type(expr).__name__
    name = name if name in _FUNCTIONS else next((k for k, x in _CONSTANTS.items() if x == expr), "")
    require(name, "every formula is exact and explicit")
    return f"{name}({', '.join(map(write, expr.args))})"


def encoded(value: object) -> Json:
    """The same structure, with text for each formula."""
    if isinstance(value, Mapping):
        return {str(key): encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(item) for item in value]
    return write(value) if isinstance(value, sp.Basic) else value


def table(entries: Mapping[Any, Any]) -> Table:
    return {sp.Symbol(str(name)): read(entries[name]) for name in sorted(entries, key=str)}


def parts(*roots: sp.Basic) -> Iterator[sp.Basic]:
    """Each distinct subexpression, in an order that is the same on every run."""
    seen, stack = set(), list(roots)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            stack += node.args
            yield node


@lru_cache(maxsize=50_000)
def symbols(expr: sp.Basic) -> frozenset[sp.Symbol]:
    return frozenset([expr]) if expr.is_Symbol else frozenset().union(*map(symbols, expr.args))


def _is_weak_in(expr: sp.Expr, x: sp.Symbol) -> bool:
    """Whether x is in the other factors only through logarithms, which lose to x itself as it tends to 0."""
    holding = [factor for factor in sp.Mul.make_args(expr) if factor != x and x in symbols(factor)]
    return bool(holding) and all(isinstance(y, sp.log) and y.args[0].is_rational_function(x) for y in holding)


def put(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """With all the replacements made at once."""
    done = dict(values)

    def rebuilt(node: sp.Basic) -> sp.Basic:
        if node.is_Mul and any(done.get(x) == 0 and _is_weak_in(node, x) for x in node.args if x.is_Symbol):
            return sp.S.Zero
        if node not in done:
            arguments = [rebuilt(x) for x in node.args]
            same = all(new is old for new, old in zip(arguments, node.args, strict=True))
            done[node] = (
                node if same else _build(sp.Tuple if isinstance(node, sp.Tuple) else node.func, arguments)
            )
        return done[node]

    found = rebuilt(expr) if values else expr
    require(found not in (sp.nan, sp.zoo), "every formula is defined")
    return found


@lru_cache(maxsize=50_000)
def slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if expr == x or x not in symbols(expr):
        return sp.Integer(expr == x)
    args = expr.args
    if expr.is_Add:
        return sp.Add(*(slope(term, x) for term in args))
    if expr.is_Mul:
        varying = [k for k, factor in enumerate(args) if x in symbols(factor)]
        return sp.Add(*(sp.Mul(*args[:k], slope(args[k], x), *args[k + 1 :]) for k in varying))
    if expr.is_Pow:
        through_power = expr * sp.log(expr.base) * slope(expr.exp, x) if x in symbols(expr.exp) else 0
        lower = expr.base ** (expr.exp - 1) if expr.exp.is_Rational else expr / expr.base
        return expr.exp * lower * slope(expr.base, x) + through_power
    require(isinstance(expr, (*ANALYTIC, sp.log)), f"{type(expr).__name__} has a derivative")
    return expr.fdiff() * slope(args[0], x)


ANALYTIC = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan)
KINKED = (sp.Min, sp.Max, sp.Abs)
