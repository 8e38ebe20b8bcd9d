"""Traces a script's expressions."""

from __future__ import annotations

import ast
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from derive.model.formats.scripts.calls import Calls
from derive.model.formats.scripts.library.records import combined
from derive.model.formats.scripts.values import (
    Builtin,
    Function,
    FunctionLiteral,
    Items,
    Scope,
    Unknown,
    Untranslatable,
    Value,
    items_of,
)
from derive.model.reading import exact


class Expressions(Calls):
    @abstractmethod
    def assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        """Gives the target this value."""

    def value(self, node: ast.expr, scope: Scope) -> Value:
        found = self.outputs(node, scope)
        return found.values[0] if isinstance(found, Items) and found.kind == "outputs" else found

    def attempted(self, node: ast.expr, scope: Scope) -> Value:
        try:
            return self.value(node, scope)
        except Untranslatable as error:
            return self.unknown(error)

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
            return combined(self, given)
        if callee == Builtin("list"):
            return Items(
                tuple(x for _, x in given), tuple(x for x, _ in given) if any(x for x, _ in given) else ()
            )
        if callee == Builtin("with") and len(given) == 2 and isinstance(body := given[1][1], Function):
            return self.call(replace(body, scope=self.scope_of(given[0][1], scope)), [], {})
        return self.call(callee, [x for name, x in given if not name], {name: x for name, x in given if name})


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
