"""Turns whatever a user gave for a field into exact sympy, with one symbol for each name."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.evaluate import can_evaluate
from derive.algebra.trees import nodes, substitute
from derive.errors import DeriveError, listed, suggestion
from derive.model.notation.latex import Latex, LatexReader
from derive.model.notation.parser import ParseError, parse
from derive.model.notation.spelling import Ambiguous, Names
from derive.model.source import Source
from derive.model.symbols import name_of

R = TypeVar("R")

_INFINITE = {"inf": sp.oo, "+inf": sp.oo, "oo": sp.oo, "-inf": -sp.oo, "-oo": -sp.oo}


def exact(number: float) -> sp.Expr:
    """The rational that was meant: 0.1 is 1/10, and the float 1/7 is 1/7."""
    if not math.isfinite(number):
        return sp.Float(number)
    simple = Fraction(number).limit_denominator(100_000)
    if len(repr(number).strip("-0.")) > 14 and float(simple) == number:
        return sp.Rational(simple.numerator, simple.denominator)
    return sp.Rational(repr(number))


def refuse_unknown_keys(
    given: Iterable[Any], known: Iterable[str], what: str, source: Source, section: str = ""
) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            remedy = f"{suggestion(str(key), known)}The fields are {listed(known, 20)}."
            place = source.place(section, key) if section else source.place(str(key))
            raise DeriveError("E111", f"{what} has no field '{key}'", remedy, place)


class Reader:
    """Reads the fields of one model. `declared` holds the names that mean a symbol, as `pi` may."""

    def __init__(self, source: Source, time: sp.Symbol | None = None) -> None:
        self.source = source
        self.symbols: dict[str, sp.Symbol] = {} if time is None else {time.name: time}
        self.time_name = "t" if time is None else time.name
        self.declared: set[str] = set()
        self.varying: set[str] = set()
        self.open_ended = True
        self._known_names = Names(self.declared, self.varying)

    @property
    def time(self) -> sp.Symbol:
        return self.symbol(self.time_name)

    def symbol(self, name: str) -> sp.Symbol:
        if name not in self.symbols:
            self.symbols[name] = sp.Symbol(name)
        return self.symbols[name]

    def adopt(self, value: Any) -> None:
        """Note the user's own symbols, so that a name in text means the same object."""
        if isinstance(value, sp.Basic):
            for node in nodes(value):
                if node.is_Symbol:
                    self.symbols.setdefault(node.name, node)
        elif isinstance(value, Mapping):
            self.adopt([*value.keys(), *value.values()])
        elif isinstance(value, list | tuple):
            for item in value:
                self.adopt(item)
        elif dataclasses.is_dataclass(value):
            self.adopt(vars(value))

    def wrong_type(self, message: str, remedy: str, section: str, name: object = "") -> DeriveError:
        return DeriveError("E112", message, remedy, self.source.place(section, name))

    def key(self, key: Any, section: str) -> sp.Symbol:
        name = name_of(key)
        if not name:
            remedy = "Use a name or a sympy Symbol; sympy's own S, I, E and N are not symbols."
            raise self.wrong_type(f"{key!r} in {section} is not a name", remedy, section)
        return self.symbol(name)

    def keys(self, value: Any, section: str) -> list[sp.Symbol]:
        """A list of names, from a list or from "E, I"."""
        if isinstance(value, str):
            value = value.replace(",", " ").split()
        elif name_of(value):
            value = [value]
        if not isinstance(value, Iterable) or isinstance(value, Mapping):
            raise self.wrong_type(f"{section} must be a list of names", 'Write it as ["E", "I"].', section)
        return list(dict.fromkeys(self.key(item, section) for item in value))

    def table(self, value: Any, section: str) -> dict[sp.Symbol, Any]:
        if value is None:
            return {}
        if not isinstance(value, Mapping):
            raise self.wrong_type(f"{section} must be a table", "Give each name with its value.", section)
        return {self.key(key, section): item for key, item in value.items()}

    def text(self, value: Any, section: str, name: object = "") -> str:
        if not isinstance(value, str):
            raise self.wrong_type(f"{value!r} in {section} must be text", "Put it in quotes.", section, name)
        return value

    def record(self, kind: type[R], value: Any, section: str, what: str) -> R:
        """A `Parameter` or `Control` from itself or from a table of its fields."""
        if isinstance(value, kind):
            return value
        if not isinstance(value, Mapping):
            raise self.wrong_type(f"{what} must be a table", "Give each field with its value.", section)
        fields = {str(key).replace("imize", "imise"): item for key, item in value.items()}
        refuse_unknown_keys(fields, kind.__dataclass_fields__, what, self.source, section)  # type: ignore[attr-defined]
        return kind(**fields)

    def ends(self, value: Any, section: str, name: object) -> tuple[sp.Expr, sp.Expr]:
        """A lower and an upper end, either of which may be missing or infinite."""
        value = (None, None) if value is None or value in ([], ()) else value
        if not isinstance(value, list | tuple) or len(value) != 2:
            remedy = "Write [low, high], with -inf or inf for an open end."
            raise self.wrong_type(f"{value!r} for {name} is not a pair of ends", remedy, section, name)
        low, high = (
            missing if end is None else _INFINITE.get(str(end).strip()) or self.expression(end, section, name)
            for end, missing in zip(value, (-sp.oo, sp.oo), strict=True)
        )
        return low, high

    def expression(self, value: Any, section: str, name: object = "") -> sp.Expr:
        if isinstance(value, str):
            expr = self._parsed(value, section, name)
        elif isinstance(value, sp.Expr) and not value.is_Matrix:
            expr = value
        elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
            expr = sp.Rational(int(value.numerator), int(value.denominator))
        elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            expr = exact(float(value))
        else:
            message = f"{str(value)[:60]} for {name or section} is neither a number nor a formula"
            raise self.wrong_type(message, "Give one number or formula.", section, name)
        replacements = {}
        for node in nodes(expr):
            if node.is_Symbol:
                if node != self.symbol(node.name):
                    replacements[node] = self.symbol(node.name)
            elif node.is_Float:
                replacements[node] = exact(float(node))
            elif isinstance(node, AppliedUndef):
                replacements[node] = self._of_time(node, section, name)
            elif not can_evaluate(node) or (isinstance(node, sp.Piecewise) and node.args[-1].cond != sp.true):
                raise self._unsupported(node, section, name)
        return substitute(expr, replacements) if replacements else expr

    @property
    def _names(self) -> Names:
        if self._known_names.declared is not self.declared or self._known_names.varying is not self.varying:
            self._known_names = Names(self.declared, self.varying)
        return self._known_names

    def known(self, symbol: sp.Symbol) -> sp.Symbol:
        """The declared symbol that this one spells, as β does beta; or else itself."""
        if symbol.name not in self.declared:
            with contextlib.suppress(Ambiguous):
                return self.symbol(self._names.spelling.find(symbol.name, loosely=False) or symbol.name)
        return symbol

    def _parsed(self, text: str, section: str, name: object) -> sp.Expr:
        stand_ins: dict[str, str] = {}  # a name in LaTeX, such as beta', need not be one in a plain formula

        def stand_in(declared: str) -> str:
            if "/" in declared:
                raise ParseError(f"{declared} stands on a right-hand side", "Write that rate out.", 0, "E113")
            stand_ins[f"_{len(stand_ins)}"] = declared
            return f"_{len(stand_ins) - 1}"

        def meaning(word: str) -> sp.Expr:
            word = stand_ins.get(word, word)
            return sp.pi if word == "pi" and word not in self.declared else self.symbol(word)

        try:
            if isinstance(text, Latex) or "\\" in re.sub("#.*", "", text):
                arguments = dict.fromkeys(self.varying, (self.time_name,))
                plain = LatexReader(self._names.spelling, arguments, stand_in, self.open_ended).read(text)
                if not isinstance(plain, str):
                    raise ParseError(
                        "a list stands where one formula should", "Write decimals with a point.", 0
                    )
                return parse(plain, meaning)
            return parse(text, meaning, names=self._names)
        except ParseError as error:
            place, lines = self.source.place(section, name), text.split("\n")
            if isinstance(text, Latex):
                place = self.source.line_with(text.strip().split("\n")[0][:12], section)
            elif "".join(lines[: error.line]).strip():
                place = self.source.line_with(lines[min(error.line, len(lines) - 1)], section)
            where = f"in the {'equation' if section == 'equations' else 'formula'} for {name or section}"
            raise DeriveError(error.code, f"{where}, {error.message}", error.remedy, place) from None

    def _of_time(self, call: AppliedUndef, section: str, name: object) -> sp.Symbol:
        place = self.source.place(section, name, call.name)
        if [name_of(argument) for argument in call.args] != [self.time_name]:
            message = f"{call} is a delay or an unknown function, which derive does not handle"
            raise DeriveError("E113", message, "Replace a delay by a chain of compartments.", place)
        if call.name not in self.varying:
            remedy = f"{suggestion(call.name, self.varying)}Give it an equation or a definition."
            raise DeriveError("E120", f"{call} is not a state, a definition or a control", remedy, place)
        return self.symbol(call.name)

    def _unsupported(self, node: sp.Basic, section: str, name: object) -> DeriveError:
        if isinstance(node, sp.Piecewise):
            problem, remedy = "a Piecewise with no last case", "End it with (value, True)."
        elif node is sp.I:
            problem, remedy = "the imaginary unit", "If that is sympy's own I, declare I with sp.symbols."
        elif not node.args:
            problem, remedy = "a value that is not finite", "Look for a division by zero."
        else:
            problem, remedy = f"{node.func.__name__}, which derive does not handle", "See docs/models.md."
        return DeriveError(
            "E113", f"{name or section} holds {problem}", remedy, self.source.place(section, name)
        )
