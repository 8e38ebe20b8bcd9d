"""What a script's variables hold while it is traced. Every value is immutable, and every number is sympy's."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
import sympy as sp

Language: TypeAlias = Literal["python", "r", "matlab"]
Value: TypeAlias = "sp.Basic | str | slice | Array | Items | Span | Function | Builtin | Unknown | None"
Keywords: TypeAlias = "Mapping[str, Value]"

MAX_ENTRIES = 30_000


class Untranslatable(Exception):
    """Something that the tracing cannot follow. `line` is that of the innermost statement, once it is known."""

    def __init__(self, why: str, line: int = 0, of_size: bool = False) -> None:
        super().__init__(why)
        self.why, self.line, self.of_size = why, line, of_size


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers, with R's names. MATLAB's always have two axes. numpy's may be a view of another."""

    entries: np.ndarray
    names: tuple[str, ...] = ()
    view_of: Array | None = None


@dataclass(frozen=True, eq=False)
class Items:
    """A list or a cell; with names, a dict, a struct or an object. `outputs` are a MATLAB function's."""

    values: tuple[Value, ...] = ()
    names: tuple[str, ...] = ()
    kind: Literal["list", "dict", "object", "class", "outputs"] = "list"

    def as_dict(self) -> dict[str, Value]:
        """Of two with one name, R takes the first."""
        return {name: x for name, x in reversed(list(zip(self.names, self.values, strict=False))) if name}


@dataclass(frozen=True)
class Span:
    """Evenly spaced numbers, which are only written out if they are used: most are a solver's times."""

    first: sp.Expr
    step: sp.Expr
    count: int


@dataclass(frozen=True, eq=False)
class Unknown:
    """What could not be followed. One that is `constant` can still stand as a parameter with no value."""

    name: str
    why: str
    line: int
    constant: bool
    of_size: bool = False

    def error(self) -> Untranslatable:
        return Untranslatable(self.why, self.line, self.of_size)


@dataclass(eq=False)
class Scope:
    """`outer` maps the names that are assigned in another scope to it. An `open` one may hold any name."""

    parent: Scope | None = None
    values: dict[str, Value] = field(default_factory=dict)
    outer: dict[str, Scope] = field(default_factory=dict)
    open: Unknown | None = None

    def chain(self) -> list[Scope]:
        return [self, *(self.parent.chain() if self.parent else ())]


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    parameters: ast.arguments
    body: list[ast.stmt]
    scope: Scope
    defaults: Mapping[str, Value | ast.expr]  # R's are evaluated at each call
    bound: tuple[Value, ...] = ()
    bound_keywords: Keywords = field(default_factory=dict)
    is_property: bool = False

    @property
    def names(self) -> list[str]:
        return [x.arg for x in (*self.parameters.posonlyargs, *self.parameters.args)]


@dataclass(frozen=True)
class Builtin:
    """A function or a module of the language's library; with a `receiver`, a method."""

    name: str
    module: str = ""
    receiver: Value = None


class FunctionLiteral(ast.expr):
    """R's function, which is an expression and yet has statements."""

    _fields = ("args", "body")
    args: ast.arguments
    body: list[ast.stmt]


class Unparsed(ast.stmt):
    """A statement that is not valid, so that what it assigns is not known."""


def items_of(table: Mapping[str, Value], kind: Literal["dict", "object", "class"] = "dict") -> Items:
    return Items(tuple(table.values()), tuple(table), kind)


def entries_of(values: list[sp.Basic], shape: tuple[int, ...] = (-1,)) -> np.ndarray:
    entries = np.empty(len(values), object)
    entries[:] = values
    return entries.reshape(shape)


def refuse_many(count: float) -> None:
    if count > MAX_ENTRIES:
        raise Untranslatable(f"an array has more than {MAX_ENTRIES:,} entries")


def described(value: Value) -> str:
    kinds = {Array: "an array", Items: "a list", Span: "a range", str: "text", Function: "a function"}
    return (
        value.name
        if isinstance(value, Builtin)
        else kinds.get(type(value), "nothing" if value is None else "a number")
    )
