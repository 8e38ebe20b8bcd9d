"""Traces a script's expressions and calls."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.model.formats.scripts import library
from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.ledger import TIME
from derive.model.formats.scripts.values import (
    Array,
    Builtin,
    Function,
    FunctionLiteral,
    Items,
    Keywords,
    Language,
    Scope,
    Unknown,
    Untranslatable,
    Value,
    described,
    items_of,
    refuse_many,
)
from derive.model.reading import exact

MAX_CALL_DEPTH = 25

_CONSTANTS: dict[Language, dict[str, sp.Basic]] = {
    "python": {"pi": sp.pi, "numpy.e": sp.E, "inf": sp.oo},
    "r": {"pi": sp.pi, "T": sp.true, "F": sp.false},
    "matlab": {
        "pi": sp.pi,
        "true": sp.true,
        "false": sp.false,
        "Inf": sp.oo,
        "inf": sp.oo,
        "eps": sp.Rational(1, 2**52),
    },
}


class Expressions(Indexing):
    """A subclass traces statements, and recognises solvers."""

    def __init__(self, language: Language) -> None:
        super().__init__(language)
        self.frames: list[Scope] = []  # of the calls in progress
        self.rates_depth = 0  # how many there were when the right-hand side was entered

    def run(self, body: Sequence[ast.stmt], scope: Scope) -> Value:
        raise NotImplementedError

    def assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        raise NotImplementedError

    def step(self) -> None:
        raise NotImplementedError

    def library_call(self, function: Builtin, arguments: list[Value], keywords: Keywords) -> Value:
        qualified = f"numpy.{function.name}" if function.module or function.receiver is not None else ""
        name = qualified if library.is_offered(self.language, qualified) else function.name
        receiver = [] if function.receiver is None else [function.receiver]
        return library.called(self, name, [*receiver, *arguments], keywords)

    def named(self, name: str, value: Value) -> Value:
        """The value as that of a variable or a field, whose name its numbers then carry."""
        if isinstance(value, Unknown):
            return (
                value
                if value.name and not value.name[-1].isdigit() and self.in_rates
                else replace(value, name=name)
            )
        if isinstance(value, sp.Expr):
            return self.ledger.named(name, value, self.line, self.in_rates)
        if not isinstance(value, Array | Items) or (self.in_rates and isinstance(value, Items)):
            return value
        if isinstance(value, Items):
            names = value.names or [f"{name}_{k}" for k in range(self.base, len(value.values) + self.base)]
            values = tuple(
                self._entry(key, x, bool(value.names)) for key, x in zip(names, value.values, strict=False)
            )
            return value if values == value.values else replace(value, values=values)
        entries = value.entries.copy()
        for place, entry in zip(np.ndindex(*entries.shape), value.entries.flat, strict=True):
            position = [k + self.base for k, size in zip(place, entries.shape, strict=True) if size > 1]
            entries[place] = self._entry("_".join(map(str, [name, *position])), entry, False)
        return value if (entries == value.entries).all() else replace(value, entries=entries)

    def _entry(self, name: str, value: Value, has_own_name: bool) -> Value:
        if isinstance(value, Items | Array):
            return value  # naming its entries would make it another object
        if has_own_name or (isinstance(value, Unknown) and not value.name):
            return self.named(name, value)
        if not isinstance(value, sp.Expr) or value in (0, sp.nan, TIME) or value in self.ledger.quantities:
            return value
        return self.ledger.named(name, value, self.line, self.in_rates, invented=True)

    def look_up(self, name: str, scope: Scope, is_called: bool = False) -> Value:
        for holder in scope.chain():
            holder = holder.outer.get(name, holder)
            value = holder.values.get(name, holder)
            # R passes over a variable c, and still finds the function.
            if not isinstance(value, Scope) and not (
                is_called and self.language == "r" and not isinstance(value, Function | Unknown)
            ):
                return value
            if holder.open and not is_called and name not in _CONSTANTS[self.language]:
                return replace(holder.open, name=name)
        if name in _CONSTANTS[self.language]:
            return _CONSTANTS[self.language][name]
        return self.not_assigned(name, is_called)

    def not_assigned(self, name: str, is_called: bool) -> Value:
        return Builtin(name) if is_called else Unknown(name, f"the script gives {name} no value", 0, True)

    def value(self, node: ast.expr, scope: Scope) -> Value:
        found = self.outputs(node, scope)
        return found.values[0] if isinstance(found, Items) and found.kind == "outputs" else found

    def attempted(self, node: ast.expr, scope: Scope) -> Value:
        """What cannot be followed is no error until it is needed."""
        try:
            return self.value(node, scope)
        except Untranslatable as error:
            return self.unknown(error)

    def unknown(self, error: Untranslatable, name: str = "") -> Unknown:
        return Unknown(name, error.why, error.line or self.line, not self.in_rates, error.of_size)

    def outputs(self, node: ast.expr, scope: Scope) -> Value:
        self.step()
        match node:
            case ast.Constant(value=constant):
                return _constant(constant)
            case ast.Name(id=name):
                return self.look_up(name, scope)
            case ast.BinOp():
                return self._chain(node, scope)
            case ast.UnaryOp(op=sign, operand=operand):
                return self.operated(sign, self.value(operand, scope))
            case ast.BoolOp(op=sign, values=operands):
                return self._logic(sign, operands, scope)
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [self.value(x, scope) for x in (left, *others)]
                tests = [self.operated(sign, *sides[k : k + 2]) for k, sign in enumerate(signs)]
                return tests[0] if len(tests) == 1 else self.operated(ast.And(), *tests)
            case ast.IfExp(test=test, body=first, orelse=second):
                truth = self.truth(self.value(test, scope))
                if isinstance(truth, bool):
                    return self.value(first if truth else second, scope)
                return self.either(truth, self.value(first, scope), self.value(second, scope))
            case ast.List(elts=parts) | ast.Tuple(elts=parts):
                return Items(tuple(self._spread(parts, scope)))
            case ast.Dict(keys=keys, values=values):
                return self._dictionary(keys, values, scope)
            case ast.ListComp(elt=part, generators=loops) | ast.GeneratorExp(elt=part, generators=loops):
                return Items(tuple(self.value(part, inner) for inner in self._rounds(loops, Scope(scope))))
            case ast.DictComp(key=key, value=part, generators=loops):
                rounds = self._rounds(loops, Scope(scope))
                return items_of({self.key(self.value(key, x)): self.value(part, x) for x in rounds})
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(*(x and self.value(x, scope) for x in (lower, upper, step)))
            case ast.Subscript(value=whole, slice=keys):
                return self._subscripted(self.value(whole, scope), keys, scope)
            case ast.Attribute(value=whole, attr=name):
                return self._attribute(self.value(whole, scope), name, False)
            case ast.Lambda(args=parameters, body=result):
                # MATLAB's takes the variables as they now are.
                kept = (
                    Scope(scope.parent, dict(scope.values), scope.outer)
                    if self.language == "matlab"
                    else scope
                )
                return self.function("", parameters, [ast.copy_location(ast.Return(result), result)], kept)
            case FunctionLiteral():
                return self.function("", node.args, node.body, scope)
            case ast.Call():
                return self._call(node, scope)
        raise Untranslatable(f"{type(node).__name__} is not translated")

    def _chain(self, node: ast.expr, scope: Scope) -> Value:
        """A long sum is a deep tree, which is followed without recursion."""
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append(node)
            node = node.left
        result = self.value(node, scope)
        for step in reversed(steps):
            result = self.operated(step.op, result, self.value(step.right, scope))
        return result

    def _logic(self, sign: ast.boolop, operands: list[ast.expr], scope: Scope) -> Value:
        """Python's `x or 1` gives an operand, and not a truth."""
        result = self.value(operands[0], scope)
        for operand in operands[1:]:
            truth = self.truth(result)
            if isinstance(truth, bool):
                result = result if truth == isinstance(sign, ast.Or) else self.value(operand, scope)
            elif self.language == "python" and isinstance(result, sp.Expr):
                other = self.value(operand, scope)
                result = self.either(
                    truth, *((result, other) if isinstance(sign, ast.Or) else (other, result))
                )
            else:
                result = self.operated(sign, truth, self.value(operand, scope))
        return result if self.language == "python" else self.condition(result)

    def _spread(self, nodes: Sequence[ast.expr], scope: Scope) -> Iterator[Value]:
        for node in nodes:
            if isinstance(node, ast.Starred):
                yield from self.members(self.value(node.value, scope))
            else:
                yield self.attempted(node, scope)

    def _dictionary(self, keys: Sequence[ast.expr | None], values: Sequence[ast.expr], scope: Scope) -> Value:
        table: dict[str, Value] = {}
        for key, node in zip(keys, values, strict=True):
            self.line = node.lineno
            if key is None:
                table |= self._as_keywords(self.value(node, scope))
            else:
                name = self.key(self.value(key, scope))
                table[name] = self.named(name, self.attempted(node, scope))
        return items_of(table)

    @staticmethod
    def _as_keywords(table: Value) -> dict[str, Value]:
        if not isinstance(table, Items):
            raise (
                table.error()
                if isinstance(table, Unknown)
                else Untranslatable("** is not followed by a dict")
            )
        return dict(zip(table.names, table.values, strict=True))

    def _rounds(self, loops: Sequence[ast.comprehension], scope: Scope) -> Iterator[Scope]:
        for member in self.members(self.value(loops[0].iter, scope)):
            self.assign(loops[0].target, member, scope)
            tests = [self.truth(self.value(test, scope)) for test in loops[0].ifs]
            if not all(isinstance(test, bool) for test in tests):
                raise Untranslatable("the length of a list depends on the states")
            if all(tests):
                yield from self._rounds(loops[1:], scope) if loops[1:] else [scope]

    def keys(self, whole: Value, nodes: Sequence[ast.expr], scope: Scope) -> list[Value]:
        """MATLAB's `end` is the length of the axis that it stands for."""
        if self.language != "matlab" or not any(
            isinstance(x, ast.Name) and x.id == "end" for node in nodes for x in ast.walk(node)
        ):
            return [self.value(node, scope) for node in nodes]
        sizes = [
            self.library_call(Builtin("size"), [whole, sp.Integer(k + 1)], {}) for k in range(len(nodes))
        ]
        sizes = sizes if len(nodes) > 1 else [self.library_call(Builtin("numel"), [whole], {})]
        return [
            self.value(node, Scope(scope, {"end": size})) for node, size in zip(nodes, sizes, strict=True)
        ]

    def _subscripted(self, whole: Value, keys: ast.expr, scope: Scope) -> Value:
        found = self.keys(whole, keys.elts if isinstance(keys, ast.Tuple) else [keys], scope)
        if isinstance(whole, Builtin):
            return self.library_call(whole, found, {})  # numpy's r_
        if isinstance(whole, Items) and self.language == "matlab" and found == [slice(None)]:
            return Items(whole.values, kind="outputs")
        return self.part(whole, found)

    def _attribute(self, whole: Value, name: str, is_called: bool) -> Value:
        if isinstance(whole, Builtin):
            constant = _CONSTANTS["python"].get(name, _CONSTANTS["python"].get(f"numpy.{name}"))
            return None if name == "newaxis" else Builtin(name, whole.name) if constant is None else constant
        if (
            isinstance(whole, Items)
            and name in whole.names
            and not (
                is_called
                and self.language == "python"
                and whole.kind == "dict"
                and library.is_offered("python", name)
            )
        ):
            found = self.part(whole, [name])
            is_method = whole.kind == "object" and isinstance(found, Function) and found.names[:1] == ["self"]
            return (
                replace(found, bound=(whole,))
                if isinstance(found, Function) and is_method and not found.bound
                else found
            )
        if self.language != "python" or (isinstance(whole, Unknown) and not (is_called and name == "get")):
            return self.part(whole, [name])
        if name == "value" and isinstance(whole, sp.Expr):
            return whole
        method = Builtin(name, receiver=whole)
        return method if is_called else self.library_call(method, [], {})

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

    def _call(self, node: ast.Call, scope: Scope) -> Value:
        if isinstance(node.func, ast.Name):
            callee = self.look_up(node.func.id, scope, is_called=True)
        elif isinstance(node.func, ast.Attribute):
            callee = self._attribute(self.value(node.func.value, scope), node.func.attr, True)
        else:
            callee = self.value(node.func, scope)
        if self.language == "matlab" and not isinstance(callee, Function | Builtin):
            return self.part(callee, self.keys(callee, node.args, scope)) if node.args else callee
        if self.language == "r":
            return self._r_call(callee, node, scope)
        arguments = list(self._spread(node.args, scope))
        arguments = [
            y for x in arguments for y in (x.values if isinstance(x, Items) and x.kind == "outputs" else [x])
        ]
        keywords: dict[str, Value] = {}
        for keyword in node.keywords:
            value = self.attempted(keyword.value, scope)
            keywords |= {keyword.arg: value} if keyword.arg else self._as_keywords(value)
        return self.call(callee, arguments, keywords)

    def _r_call(self, callee: Value, node: ast.Call, scope: Scope) -> Value:
        """Every argument is a keyword node, with or without a name, since c and list keep their order."""
        given: list[tuple[str, Value]] = []
        for keyword in node.keywords:
            self.line, name, value = keyword.lineno, keyword.arg or "", self.attempted(keyword.value, scope)
            if isinstance(keyword.value, ast.Name) and keyword.value.id == "..." and isinstance(value, Items):
                given += zip(value.names or [""] * len(value.values), value.values, strict=True)
            else:
                given.append(
                    (
                        name,
                        self.named(name, value)
                        if name and callee in (Builtin("c"), Builtin("list"))
                        else value,
                    )
                )
        self.line = node.lineno
        if callee == Builtin("c"):
            return library.combined(self, given)
        if callee == Builtin("list"):
            return Items(
                tuple(x for _, x in given), tuple(x for x, _ in given) if any(x for x, _ in given) else ()
            )
        if callee == Builtin("with") and len(given) == 2 and isinstance(body := given[1][1], Function):
            return self.call(replace(body, scope=self.scope_of(given[0][1], scope)), [], {})
        return self.call(callee, [x for name, x in given if not name], {name: x for name, x in given if name})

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

    def _instance(self, kind: Items, arguments: list[Value], keywords: Keywords) -> Value:
        """With no __init__, it is a dataclass."""
        holder = Scope(values={"self": replace(kind, kind="object")})
        if "__init__" not in kind.names:
            given = dict(zip(kind.names, arguments, strict=False)) | dict(keywords)
            return self.named("", items_of(dict(zip(kind.names, kind.values, strict=True)) | given, "object"))
        self.frames.append(holder)
        try:
            self.call(self._attribute(holder.values["self"], "__init__", True), arguments, keywords)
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


def _constant(constant: object) -> Value:
    if isinstance(constant, bool):
        return sp.sympify(constant)
    if isinstance(constant, int):
        return sp.Integer(constant)
    if isinstance(constant, float):
        return exact(constant) if not math.isnan(constant) else sp.nan
    if constant is None or isinstance(constant, str):
        return constant
    raise Untranslatable(f"the constant {str(constant)[:20]} is not translated")
