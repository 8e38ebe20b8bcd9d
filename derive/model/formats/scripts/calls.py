"""Calls a script's functions, methods and classes, and those of its language's library."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from derive.model.formats.scripts import library
from derive.model.formats.scripts.values import (
    Builtin,
    Function,
    Items,
    Keywords,
    Scope,
    Unknown,
    Untranslatable,
    Value,
    described,
    items_of,
    refuse_many,
)
from derive.model.formats.scripts.variables import CONSTANTS, Variables

MAX_CALL_DEPTH = 25


class Calls(Variables, ABC):
    rates_depth = 0  # how many calls were in progress when the right-hand side was entered

    @abstractmethod
    def run(self, body: Sequence[ast.stmt], scope: Scope) -> Value:
        """What the statements return."""

    @abstractmethod
    def attempted(self, node: ast.expr, scope: Scope) -> Value:
        """What cannot be followed is no error until it is needed."""

    def function(self, name: str, parameters: ast.arguments, body: list[ast.stmt], scope: Scope) -> Function:
        positional = [*parameters.posonlyargs, *parameters.args][::-1]
        pairs = [
            *zip(positional, parameters.defaults[::-1], strict=False),
            *zip(parameters.kwonlyargs, parameters.kw_defaults, strict=True),
        ]
        given = {
            x.arg: node
            for x, node in pairs
            if node is not None and not (isinstance(node, ast.Name) and not node.id)
        }
        defaults = (
            given if self.language == "r" else {x: self.attempted(node, scope) for x, node in given.items()}
        )
        return Function(name, parameters, body, scope, defaults)

    def call(self, callee: Value, arguments: list[Value], keywords: Keywords) -> Value:
        if isinstance(callee, Builtin):
            return self.library_call(callee, arguments, keywords)
        if isinstance(callee, Items) and callee.kind == "class":
            return self._instance(callee, arguments, keywords)
        if isinstance(callee, Items) and "__call__" in callee.names:
            callee = self._attribute(callee, "__call__", True)
        if isinstance(callee, Unknown):
            raise Untranslatable(f"{callee.name} is called, but {callee.why}", callee.line)
        if not isinstance(callee, Function):
            raise Untranslatable(f"{described(callee)} is called as a function")
        if len(self.frames) > MAX_CALL_DEPTH:
            raise Untranslatable("the calls are nested too deeply")
        scope, line = Scope(callee.scope), self.line
        self._bind(callee, [*callee.bound, *arguments], {**callee.bound_keywords, **keywords}, scope)
        self.frames.append(scope)
        try:
            return self.run(callee.body, scope)
        finally:
            self.frames.pop()
            self.line = line

    def library_call(self, function: Builtin, arguments: list[Value], keywords: Keywords) -> Value:
        qualified = f"numpy.{function.name}" if function.module or function.receiver is not None else ""
        name = qualified if library.is_offered(self.language, qualified) else function.name
        receiver = [] if function.receiver is None else [function.receiver]
        return library.called(self, name, [*receiver, *arguments], keywords)

    def _attribute(self, whole: Value, name: str, is_called: bool) -> Value:
        if isinstance(whole, Builtin):
            constant = CONSTANTS["python"].get(name, CONSTANTS["python"].get(f"numpy.{name}"))
            return None if name == "newaxis" else Builtin(name, whole.name) if constant is None else constant
        if (
            isinstance(whole, Items)
            and name in whole.names
            and (whole.kind != "dict" or self.language != "python")
        ):
            found = self.part(whole, [name])
            if (
                whole.kind != "object"
                or not isinstance(found, Function)
                or found.bound
                or found.names[:1] != ["self"]
            ):
                return found
            return (
                self.named(name, self.call(found, [whole], {}))
                if found.is_property
                else replace(found, bound=(whole,))
            )
        if self.language != "python" or (isinstance(whole, Unknown) and not (is_called and name == "get")):
            return self.part(whole, [name])
        method = Builtin(name, receiver=whole)
        return method if is_called else self.library_call(method, [], {})

    def _instance(self, kind: Items, arguments: list[Value], keywords: Keywords) -> Value:
        """With no __init__, it is a dataclass."""
        holder, setter = Scope(values={"self": replace(kind, kind="object")}), "__init__"
        if setter not in kind.names:
            fields = dict(zip(kind.names, kind.values, strict=True)) | dict(
                zip(kind.names, arguments, strict=False)
            )
            holder.values["self"] = self.named("", items_of(fields | dict(keywords), "object"))
            setter, arguments, keywords = "__post_init__", [], {}
        if setter in kind.names:
            self.frames.append(holder)
            try:
                self.call(self._attribute(holder.values["self"], setter, True), arguments, keywords)
            finally:
                self.frames.pop()
        return holder.values["self"]

    def _bind(self, function: Function, arguments: list[Value], keywords: Keywords, scope: Scope) -> None:
        parameters, names = function.parameters, function.names
        every = [*names, *(x.arg for x in parameters.kwonlyargs)]
        keywords = completed(keywords, every) if self.language == "r" else keywords
        free = [name for name in names if name not in keywords]
        given = dict(zip(free, arguments, strict=False)) | {x: keywords[x] for x in every if x in keywords}
        more, others = arguments[len(free) :], {x: value for x, value in keywords.items() if x not in every}
        refuse_many(len(more))
        if parameters.vararg and self.language == "r":
            given["..."] = Items((*more, *others.values()), (*[""] * len(more), *others))
        elif (more and not parameters.vararg) or (others and not parameters.kwarg):
            raise Untranslatable(
                f"{function.name or 'a function'} is given arguments that it does not take", of_size=True
            )
        else:
            given |= {
                x.arg: value
                for x, value in (
                    (parameters.vararg, Items(tuple(more))),
                    (parameters.kwarg, items_of(others)),
                )
                if x
            }
        scope.values["nargin"] = sp.Integer(len(arguments))
        # One of R's defaults may use another.
        unset = sorted(
            (x for x in every if x not in given), key=lambda x: _uses(function.defaults.get(x), every)
        )
        for name in [*given, *unset]:
            default = function.defaults.get(
                name, Unknown(name, f"{function.name} is not given {name}", self.line, True)
            )
            value = (
                given[name]
                if name in given
                else self.attempted(default, scope)
                if isinstance(default, ast.expr)
                else default
            )
            is_literal = (
                isinstance(value, sp.Expr)
                and not value.is_Symbol
                and not (self.in_rates and len(self.frames) > self.rates_depth + 1)
            )
            is_entry = (
                value in self.ledger.quantities and self.ledger.quantities[value].invented
                if isinstance(value, sp.Expr)
                else False
            )
            scope.values[name] = (
                self.named(name, value)
                if is_literal or is_entry or (isinstance(value, Unknown) and not value.name)
                else value
            )

    def scope_of(self, table: Value, parent: Scope | None) -> Scope:
        """For R's with. An unnamed part that is unknown may hold any name."""
        items = library.called(self, "as.list", [table], {})
        if not isinstance(items, Items):
            return Scope(parent, open=items if isinstance(items, Unknown) else None)
        names = items.names or [""] * len(items.values)
        unknown = (
            x for name, x in zip(names, items.values, strict=True) if isinstance(x, Unknown) and not name
        )
        values = {name: self.named(name, x) for name, x in items.as_dict().items()}
        return Scope(parent, values, open=next(unknown, None))


def _uses(default: Value | ast.expr, names: Sequence[str]) -> int:
    nodes = ast.walk(default) if isinstance(default, ast.expr) else ()
    return sum(isinstance(x, ast.Name) and x.id in names for x in nodes)


def completed(keywords: Keywords, names: Sequence[str]) -> dict[str, Value]:
    """R takes the start of an argument's name for the whole."""
    found = {}
    for key, value in keywords.items():
        fits = [name for name in names if name.startswith(key) and name not in keywords]
        found[fits[0] if key not in names and len(fits) == 1 else key] = value
    return found
