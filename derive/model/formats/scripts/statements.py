"""Traces a script's statements. One that cannot be followed makes unknown whatever it may have changed."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp

from derive.model.formats.scripts.effects import (
    changed_by,
    is_arithmetic,
    jumps_in,
    within,
)
from derive.model.formats.scripts.expressions import Expressions
from derive.model.formats.scripts.values import (
    Array,
    Builtin,
    Function,
    Items,
    Language,
    Scope,
    Unknown,
    Unparsed,
    Untranslatable,
    Value,
    items_of,
    refuse_many,
)
from derive.model.formats.scripts.variables import Stop
from derive.model.notation.cases import is_possible

MAX_STEPS_OF_A_LOOP = 40_000  # outside the right-hand side, where a long one only handles data

_LIBRARIES = (
    "numpy",
    "math",
    "scipy",
    "pylab",
    "jax",
    "autograd",
    "copy",
    "functools",
    "collections",
    "dataclasses",
    "types",
)
_HARMLESS_DECORATORS = ("jit", "njit", "staticmethod", "dataclass", "cache", "lru_cache", "vectorize")
_MAY_SET_ANYTHING = (
    "eval",
    "exec",
    "evalin",
    "assignin",
    "assign",
    "list2env",
    "load",
    "source",
    "run",
    "setattr",
    "v2struct",
)


@dataclass(frozen=True)
class _Jump:
    kind: Literal["return", "break", "continue"]
    value: Value = None


class Statements(Expressions):
    def __init__(self, language: Language) -> None:
        super().__init__(language)
        self.solver_calls = 0
        self.lasting: list[Value] = []  # what outlives one call of the right-hand side
        self._path: list[sp.Basic] = []  # the conditions of the branches that are being traced

    def run(self, body: Sequence[ast.stmt], scope: Scope) -> Value:
        if self.language == "matlab":  # its functions may follow their use
            self._block([x for x in body if isinstance(x, ast.FunctionDef)], scope)
        jump = self._block(body, scope)
        return jump.value if jump else None

    def _block(self, body: Sequence[ast.stmt], scope: Scope) -> _Jump | None:
        for k, node in enumerate(body):
            self.line = node.lineno
            self.step()
            try:
                if isinstance(node, ast.If) and not isinstance(truth := self._test(node, scope), bool):
                    if jumps_in(node):  # then what follows belongs to each branch
                        return self._branches(
                            truth, [*node.body, *body[k + 1 :]], [*node.orelse, *body[k + 1 :]], scope
                        )
                    jump = self._branches(truth, node.body, node.orelse, scope)
                elif isinstance(node, ast.If):
                    jump = self._block(node.body if truth else node.orelse, scope)
                else:
                    jump = self._statement(node, scope)
            except (Untranslatable, *_SYMPY_AND_NUMPY_REFUSALS) as error:
                why = (
                    error
                    if isinstance(error, Untranslatable)
                    else Untranslatable(f"this has no meaning: {error}")
                )
                jump = self._give_up(node, self.unknown(why), scope)
            if jump:
                return jump
        return None

    def _test(self, node: ast.If, scope: Scope) -> bool | sp.Basic:
        truth = self.truth(self.value(node.test, scope))
        if isinstance(truth, bool):
            return truth
        if not self.in_rates:
            raise Untranslatable("it is not known which branch is taken")
        return truth if is_possible([*self._path, ~truth]) else True

    def _give_up(self, node: ast.stmt, unknown: Unknown, scope: Scope) -> _Jump | None:
        """The solver may be called within the statement, so its parts are still looked into."""
        if isinstance(node, ast.If | ast.For | ast.While) and not self.in_rates:
            for part in (node.body, node.orelse):
                before = self._state(scope)
                self._forget(node, unknown, scope, only_target=isinstance(node, ast.If))
                self._block(part, scope)
                changed = [
                    (s, x) for s, old in before.items() for x in s.values if s.values[x] is not old.get(x)
                ]
                self._restore(before)
                for holder, name in changed:
                    holder.values[name] = replace(unknown, name=name)
        self._forget(node, unknown, scope)
        returns = any(isinstance(x, ast.Return) for x in within(node))
        return (
            _Jump("return", unknown) if returns and (self.in_rates or isinstance(node, ast.Return)) else None
        )

    def _forget(self, node: ast.stmt, unknown: Unknown, scope: Scope, only_target: bool = False) -> None:
        for name, in_place in () if only_target else changed_by(node):
            old = self.look_up(name, scope)
            if in_place and self.language == "python" and isinstance(old, Array | Items):
                whole = old.view_of or old if isinstance(old, Array) else old
                self._replace_everywhere(whole, replace(unknown, name=name), scope)
            elif not in_place or self.language != "python":
                self._set(name, replace(unknown, name=name), scope)

    def _statement(self, node: ast.stmt, scope: Scope) -> _Jump | None:
        match node:
            case ast.Assign(targets=targets, value=formula):
                several = isinstance(targets[0], ast.Tuple) and self.language == "matlab"
                value = self.outputs(formula, scope) if several else self.attempted(formula, scope)
                self.line = node.lineno
                for target in targets:
                    self.assign(target, value, scope)
            case ast.AnnAssign(target=target, value=formula):
                unset = Unknown("", "it is only declared", node.lineno, True)
                self.assign(target, self.attempted(formula, scope) if formula else unset, scope)
            case ast.AugAssign(target=target, op=sign, value=formula):
                old = self.value(target, scope)
                new = self.operated(sign, old, self.value(formula, scope))
                if isinstance(target, ast.Name) and isinstance(old, Array | Items):
                    self._change(old, new, scope)
                else:
                    self.assign(target, new, scope)
            case ast.Expr(value=formula):
                self._effect(formula, scope)
            case ast.Return(value=formula):
                return _Jump("return", formula and self.outputs(formula, scope))
            case ast.Break() | ast.Continue():
                return _Jump("break" if isinstance(node, ast.Break) else "continue")
            case ast.For():
                return self._loop(node, scope)
            case ast.While(test=test):
                self.attempted(test, scope)  # it may ask a solver whether to go on
                raise Untranslatable("while is not translated")
            case ast.FunctionDef() | ast.ClassDef():
                self._set(node.name, self._defined(node, scope), scope)
            case ast.Import() | ast.ImportFrom():
                self._import(node, scope)
            case ast.Global(names=names):
                scope.outer |= dict.fromkeys(names, self.shared)
            case ast.Nonlocal(names=names):
                for name in names:
                    scope.outer[name] = next((x for x in scope.chain()[1:] if name in x.values), self.top)
            case ast.With(body=body):
                self._forget(
                    ast.With(node.items, []), self.unknown(Untranslatable("it is opened by with")), scope
                )
                return self._block(body, scope)
            case ast.Try(body=body, orelse=orelse, finalbody=last):
                return self._block([*body, *orelse, *last], scope)
            case Unparsed():
                raise Stop("E152", "this line cannot be parsed", node.lineno)
            case ast.Pass() | ast.Assert() | ast.Raise():
                pass
            case _:
                raise Untranslatable(f"{type(node).__name__.lower()} is not translated")
        return None

    def _defined(self, node: ast.FunctionDef | ast.ClassDef, scope: Scope) -> Value:
        decorators = {ast.unparse(x).partition("(")[0].rpartition(".")[2] for x in node.decorator_list}
        if others := decorators - {"property", *_HARMLESS_DECORATORS}:
            return Unknown(node.name, f"the decorator {min(others)} is not translated", node.lineno, False)
        if isinstance(node, ast.FunctionDef) and self.language == "matlab" and scope is self.top:
            # It sees the other functions, and none of the script's variables.
            functions = self.top.parent = self.top.parent or Scope()
            functions.values[node.name] = self.function(node.name, node.args, node.body, functions)
            return functions.values[node.name]
        if isinstance(node, ast.FunctionDef):
            return replace(
                self.function(node.name, node.args, node.body, scope), is_property="property" in decorators
            )
        inner = Scope(scope)
        for base in (self.attempted(x, scope) for x in node.bases):
            inner.values |= base.as_dict() if isinstance(base, Items) else {}
        own = set(inner.values.values())
        self._block(node.body, inner)
        # A method does not see the class's names.
        members = {
            k: replace(x, scope=scope) if isinstance(x, Function) and x not in own else x
            for k, x in inner.values.items()
        }
        return items_of(members, "class")

    def _import(self, node: ast.Import | ast.ImportFrom, scope: Scope) -> None:
        for alias in node.names:
            module = (node.module or "") if isinstance(node, ast.ImportFrom) else alias.name
            name = alias.asname or alias.name.partition(".")[0]
            if module.partition(".")[0] not in _LIBRARIES:
                self._set(
                    name,
                    Unknown(name, f"it comes from {module}, which is not read", node.lineno, True),
                    scope,
                )
            elif isinstance(node, ast.ImportFrom) and alias.name != "*":
                self._set(name, self._attribute(Builtin(module), alias.name, False), scope)
            elif alias.name != "*":
                self._set(name, Builtin(module), scope)

    def _effect(self, node: ast.expr, scope: Scope) -> None:
        """A call whose result is not used."""
        if self.language == "matlab" and isinstance(node, ast.Name):
            node = ast.Call(node, [], [])
        if self.in_rates and is_arithmetic(node):
            self.remarks[self.line] = (
                "this is a statement of its own, with no effect. If it is a term, the script drops it"
            )
        if not isinstance(node, ast.Call):
            return
        name = node.func.attr if isinstance(node.func, ast.Attribute) else getattr(node.func, "id", "")
        if (
            name in _MAY_SET_ANYTHING
            and isinstance(node.func, ast.Name)
            and self.look_up(name, scope, True) == Builtin(name)
        ):
            if self.in_rates:
                raise Stop("E152", f"{name} may change any value, and is not followed", self.line)
            self.remarks[self.line] = f"{name} is not followed, so any value that it sets is not read"
        elif name == "attach" and self.language == "r":
            self.top.parent = self.scope_of(self.value(node.keywords[0].value, scope), self.top.parent)
        elif (
            isinstance(node.func, ast.Attribute)
            and name in ("append", "extend", "update")
            and isinstance(whole := self.attempted(node.func.value, scope), Items)
        ):
            arguments = [self.value(x, scope) for x in node.args]
            if name == "update":
                keywords = {x.arg or "": self.value(x.value, scope) for x in node.keywords}
                new = self.named("", self.library_call(Builtin("dict"), arguments, keywords))
                self._change(whole, items_of(self._as_keywords(whole) | self._as_keywords(new)), scope)
            else:
                more = arguments if name == "append" else self.members(arguments[0])
                refuse_many(len(whole.values) + len(more))
                self._change(whole, Items((*whole.values, *more)), scope)
        else:
            self.value(node, scope)

    def _loop(self, node: ast.For, scope: Scope) -> _Jump | None:
        calls, start = self.solver_calls, self._steps
        for member in self.members(self.value(node.iter, scope)):
            if self.solver_calls > calls:
                self.remarks[node.lineno] = "the solver is called in a loop, whose first round is taken"
            if self.solver_calls > calls or (not self.in_rates and self._steps - start > MAX_STEPS_OF_A_LOOP):
                self._forget(
                    node, Unknown("", "it is set in a long loop", node.lineno, not self.in_rates), scope
                )
                return None
            is_counter = (
                isinstance(member, sp.Integer) and isinstance(node.target, ast.Name) and self.in_rates
            )
            if is_counter and isinstance(node.target, ast.Name):
                self._set(node.target.id, member, scope)
            else:
                self.assign(node.target, member, scope)
            jump = self._block(node.body, scope)
            if jump and jump.kind != "continue":
                return jump if jump.kind == "return" else None
        return self._block(node.orelse, scope)

    def _branches(
        self, condition: sp.Basic, first: Sequence[ast.stmt], second: Sequence[ast.stmt], scope: Scope
    ) -> _Jump | None:
        """Traces both, and gives each variable that they leave different a value with two cases."""
        before, mark, line = self._state(scope), len(self.ledger.quantities), self.line
        ends = []
        for body, holds in ((first, condition), (second, ~condition)):
            self._restore(before)
            self._path.append(holds)
            try:
                ends.append((self._block(body, scope), self._state(scope)))
            finally:
                self._path.pop()
        (jump, state), (other_jump, _) = ends
        self.line = line
        if any(x and x.kind != "return" for x in (jump, other_jump)) or bool(jump) != bool(other_jump):
            raise Untranslatable("only one branch leaves the loop or the function")

        def merged(name: str, one: Value, other: Value) -> Value:
            def own(value: Value) -> Value:
                quantity = self.ledger.quantities.get(value) if isinstance(value, sp.Symbol) else None
                is_new = (
                    quantity
                    and quantity.order >= mark
                    and quantity.name == name
                    and quantity.formula is not None
                )
                return quantity.formula if quantity and is_new else value

            try:
                return one if one is other else self.named(name, self.either(condition, own(one), own(other)))
            except Untranslatable as error:
                return self.unknown(error, name)

        for holder, values in state.items():
            for name in {*values, *holder.values}:
                unset = Unknown(name, f"only one branch gives {name} a value", line, False)
                outer = self.look_up(name, holder.parent) if self.language == "r" and holder.parent else unset
                outer = unset if isinstance(outer, Unknown) else outer
                holder.values[name] = merged(name, values.get(name, outer), holder.values.get(name, outer))
        return (
            _Jump("return", self.either(condition, jump.value, other_jump.value))
            if jump and other_jump
            else None
        )

    def assign(self, target: ast.expr, value: Value, scope: Scope) -> None:
        match target:
            case ast.Name(id=name):
                value = replace(value, name=name) if isinstance(value, Function) and not value.name else value
                new = self.named(name, value)
                if new is not value and self.language == "python" and isinstance(value, Array | Items):
                    self._replace_everywhere(value, new, scope)
                self._set(name, new, scope)
            case ast.Tuple(elts=targets) | ast.List(elts=targets):
                for part, member in zip(targets, self._unpacked(targets, value), strict=True):
                    self.assign(part.value if isinstance(part, ast.Starred) else part, member, scope)
            case ast.Subscript(value=whole, slice=keys):
                self._assign_part(
                    whole,
                    lambda old: self.keys(old, keys.elts if isinstance(keys, ast.Tuple) else [keys], scope),
                    value,
                    scope,
                )
            case ast.Attribute(value=whole, attr=name):
                self._assign_part(whole, lambda _: [name], value, scope)
            case _:
                raise Untranslatable("this assignment is not translated")

    def _unpacked(self, targets: Sequence[ast.expr], value: Value) -> list[Value]:
        if isinstance(value, Unknown):
            return [replace(value, name="")] * len(targets)
        members = self.members(value)
        star = next((k for k, x in enumerate(targets) if isinstance(x, ast.Starred)), None)
        if star is not None and (end := len(members) - (len(targets) - star - 1)) >= star:
            return [*members[:star], Items(tuple(members[star:end])), *members[end:]]
        if self.language == "matlab":
            members = members * len(targets) if len(members) == 1 else members[: len(targets)]
        if len(members) != len(targets):
            raise Untranslatable(
                f"{len(members)} values are unpacked into {len(targets)} names", of_size=True
            )
        return members

    def _assign_part(
        self, whole: ast.expr, keys_of: Callable[[Value], list[Value]], value: Value, scope: Scope
    ) -> None:
        old = self.attempted(whole, scope)
        is_new = (
            isinstance(old, Unknown)
            and (not old.line or not isinstance(whole, ast.Name))
            and self.language == "matlab"
        )
        old = None if is_new else old
        keys = keys_of(old)
        if isinstance(keys[0], str):
            value = self.named(keys[0], value)
        new = self.with_part(old, keys, value)
        if self.language == "python":
            if self.in_rates and isinstance(old, Items) and any(old is x for x in self.lasting):
                gone = (
                    x for x in old.values if isinstance(x, sp.Symbol) and x not in getattr(new, "values", ())
                )
                self.overwritten |= dict.fromkeys(gone, self.line)
            self._change(old, new, scope)
        elif isinstance(whole, ast.Name):
            self._set(whole.id, new, scope)
        else:
            self.assign(whole, new, scope)


# What they raise for a formula or an array that makes no sense.
_SYMPY_AND_NUMPY_REFUSALS = (TypeError, ValueError, IndexError, ZeroDivisionError, OverflowError)
