"""MATLAB and Octave as Python's syntax tree. x(1) is a call, which is traced as an index where x is an array."""

from __future__ import annotations

import ast
import re
from typing import TYPE_CHECKING

from derive.model.formats.scripts.grammars import (
    field,
    located,
    name,
    parameters,
    parsed,
    parts_of,
    stored,
    text_of,
)
from derive.model.formats.scripts.values import Unparsed

if TYPE_CHECKING:
    from tree_sitter import Node

_OPERATIONS = (
    "binary_operator",
    "unary_operator",
    "postfix_operator",
    "not_operator",
    "comparison_operator",
    "boolean_operator",
    "range",
)
# From loose to tight. Signs before an operand bind between the last two.
_LEVELS = [
    ["||"],
    ["&&"],
    ["|"],
    ["&"],
    ["<", "<=", ">", ">=", "==", "~="],
    [":"],
    ["+", "-"],
    ["*", "/", "\\", ".*", "./", ".\\"],
]
_ENTRYWISE: dict[str, type[ast.operator]] = {
    **{
        "+": ast.Add,
        "-": ast.Sub,
        ".*": ast.Mult,
        "./": ast.Div,
        ".^": ast.Pow,
        "&": ast.BitAnd,
        "|": ast.BitOr,
    }
}
_COMPARISONS: dict[str, type[ast.cmpop]] = {
    "<": ast.Lt,
    "<=": ast.LtE,
    ">": ast.Gt,
    ">=": ast.GtE,
    "==": ast.Eq,
    "~=": ast.NotEq,
}
_UNARY: dict[str, type[ast.unaryop]] = {"-": ast.USub, "+": ast.UAdd, "~": ast.Not}
_OCTAVE = [
    (r"\bend(?:function|if|for|while|switch|_try_catch)\b", "end"),
    (r"(?m)^([^'\"%\n]*?)#", r"\1%"),
    (r"!=", "~="),
    (r"(?m)^([ \t]*)(\w[\w.(), ]{0,40}?) *([-+*/])= *([^;%\n]*?)(?= *(?:[;%]|$))", r"\1\2 = \2 \3 (\4)"),
]


def matlab_statements(text: str, place: str, offset: int) -> list[ast.stmt]:
    """Its lines are numbered from `offset`."""
    for pattern, plain in _OCTAVE:
        text = re.sub(pattern, plain, text)
    return _Rewriting(offset).block(parsed("matlab", text, place), None)


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(name(function), list(arguments), [])


def _child(node: Node, kind: str) -> Node | None:
    return next((x for x in node.children if x.type == kind), None)


class _Rewriting:
    def __init__(self, offset: int) -> None:
        self._offset = offset

    def block(self, node: Node | None, result: ast.expr | None) -> list[ast.stmt]:
        """`result` is what the function that it is in returns."""
        found: list[ast.stmt] = []
        for part in node.children if node else ():
            if part.type in ("comment", "line_continuation") or not text_of(part).strip(" \t\n;,"):
                continue
            try:
                statement = self._statement(part, result)
            except SyntaxError:
                statement = Unparsed()
            found.append(located(statement, part, self._offset))
        return found

    def _statement(self, node: Node, result: ast.expr | None) -> ast.stmt:
        if (
            not node.is_named
            or node.type == "ERROR"
            or _child(node, "ERROR")
            or (node.has_error and not _child(node, "block"))
        ):
            raise SyntaxError
        body = _child(node, "block")
        match node.type:
            case "function_definition":
                return self._function(node)
            case "assignment":
                return ast.Assign(
                    [stored(self._target(field(node, "left")))], self.value(field(node, "right"))
                )
            case "if_statement" | "switch_statement":
                return self._choice(node, result)
            case "for_statement" if loop := _child(node, "iterator"):
                target, over = parts_of(loop)[:2]
                return ast.For(stored(self.value(target)), self.value(over), self.block(body, result), [])
            case "while_statement" | "for_statement":
                return ast.While(name("true"), self.block(body, result), [])
            case "try_statement":
                return ast.Try(self.block(body, result), [], [], [])
            case "global_operator":
                return ast.Global([text_of(x) for x in parts_of(node)])
            case "persistent_operator":
                raise SyntaxError
            case "return_statement":
                return ast.Return(result)
            case "break_statement" | "continue_statement":
                return ast.Break() if node.type == "break_statement" else ast.Continue()
            case "command":
                if "=" in text_of(node) and not text_of(node).startswith(("disp", "title", "echo", "!")):
                    raise SyntaxError
                return ast.Expr(_call(text_of(node.children[0])))
            case "arguments_statement":
                return ast.Pass()
        return ast.Expr(self.value(node))

    def _function(self, node: Node) -> ast.stmt:
        outputs, arguments = _child(node, "function_output"), _child(node, "function_arguments")
        results = [name(word) for word in re.findall(r"\w+", text_of(outputs))] if outputs else []
        result = _call("deal", *results) if results[1:] else results[0] if results else None
        names = [text_of(x) for x in parts_of(arguments)] if arguments else []
        rest = names.pop() if names[-1:] == ["varargin"] else ""
        body = [*self.block(_child(node, "block"), result), ast.Return(result)]
        return ast.FunctionDef(
            text_of(field(node, "name")), parameters(_distinct(names), [], rest), body, [], None
        )

    def _choice(self, node: Node, result: ast.expr | None) -> ast.stmt:
        """Each elseif or case is an if within the else before it."""
        clauses = [x for x in node.children if x.type.endswith("_clause")]
        is_switch = node.type == "switch_statement"
        rest: list[ast.stmt] = []
        for clause in reversed(clauses if is_switch else [node, *clauses]):
            if _child(clause, "ERROR"):
                raise SyntaxError
            body = self.block(_child(clause, "block"), result)
            if clause.type in ("else_clause", "otherwise_clause"):
                rest = body
                continue
            test = self.value(field(clause, "condition"))
            test = (
                ast.Compare(self.value(field(node, "condition")), [ast.Eq()], [test]) if is_switch else test
            )
            rest = [located(ast.If(test, body, rest), clause, self._offset)]
        return ast.Try(rest, [], [], []) if is_switch else rest[0]

    def _target(self, node: Node) -> ast.expr:
        if node.type == "multioutput_variable":
            return ast.Tuple([self._target(x) for x in parts_of(node)], ast.Store())
        return _as_index(self.value(node))

    def value(self, node: Node) -> ast.expr:
        if node.has_error:
            raise SyntaxError
        return located(self._value(node), node, self._offset)

    def _value(self, node: Node) -> ast.expr:
        match node.type:
            case "identifier" | "end_keyword" | "ignored_argument" | "boolean":
                return name(text_of(node))
            case "number" if not text_of(node).endswith(("i", "j")):
                return ast.Constant(
                    float(re.sub("[dD]", "e", text_of(node)))
                    if not re.match("0[xXbB]", text_of(node))
                    else None
                )
            case "string":
                return ast.Constant(text_of(node)[1:-1])
            case "spread_operator":
                return ast.Slice()
            case "parenthesis":
                return self.value(parts_of(node)[0])
            case "matrix":
                return _call(
                    "[;]", *(_call("[,]", *map(self.value, parts_of(row))) for row in parts_of(node))
                )
            case "cell":
                return _call("{,}", *(self.value(x) for row in parts_of(node) for x in parts_of(row)))
            case "function_call":
                return self._applied(self.value(field(node, "name")), node)
            case "field_expression":
                return self._fields(node)
            case "handle_operator":
                return _call("@", ast.Constant(text_of(node)[1:].strip()))
            case "lambda":
                arguments = _child(node, "arguments")
                names = [text_of(x) for x in parts_of(arguments)] if arguments else []
                return ast.Lambda(parameters(_distinct(names), []), self.value(field(node, "expression")))
            case kind if kind in _OPERATIONS:
                return _Precedence(self._operands_and_signs(node)).at_level(0)
        return _call(node.type)

    def _applied(self, whole: ast.expr, call: Node) -> ast.expr:
        given = _child(call, "arguments")
        arguments = [self.value(x) for x in parts_of(given)] if given else []
        if _child(call, "{"):
            return ast.Subscript(whole, ast.Tuple(arguments, ast.Load()), ast.Load())
        return ast.Call(whole, arguments, [])

    def _fields(self, node: Node) -> ast.expr:
        first, *fields = parts_of(node)
        whole = self.value(first)
        for part in fields:
            if part.type == "function_call":
                whole = self._applied(ast.Attribute(whole, text_of(field(part, "name")), ast.Load()), part)
            elif part.type == "identifier":
                whole = ast.Attribute(whole, text_of(part), ast.Load())
            else:
                whole = ast.Subscript(whole, self.value(parts_of(part)[0]), ast.Load())
        return whole

    def _operands_and_signs(self, node: Node) -> list[ast.expr | str]:
        found: list[ast.expr | str] = []
        pending = [node]
        while pending:
            part = pending.pop()
            if part.type in _OPERATIONS:
                pending += reversed(part.children)
            elif part.type not in ("comment", "line_continuation"):
                found.append(self.value(part) if part.is_named else text_of(part).strip())
        return found


class _Precedence:
    """The grammar makes -a^2 into (-a)^2, and a^b^c into a^(b^c). So operators are grouped again, as MATLAB does."""

    def __init__(self, parts: list[ast.expr | str]) -> None:
        self._parts = parts[::-1]

    def _take(self, signs: list[str] | tuple[str, ...]) -> str:
        return str(self._parts.pop()) if self._parts and self._parts[-1] in signs else ""

    def at_level(self, level: int) -> ast.expr:
        if level == len(_LEVELS):
            return self._signed(with_powers=True)
        operands = [self.at_level(level + 1)]
        while sign := self._take(_LEVELS[level]):
            operands.append(self.at_level(level + 1))
            operands = operands if sign == ":" else [_operation(sign, *operands)]
        return _call(":", *operands) if operands[1:] else operands[0]

    def _signed(self, with_powers: bool) -> ast.expr:
        if sign := self._take(tuple(_UNARY)):
            return ast.UnaryOp(_UNARY[sign](), self._signed(with_powers))
        if not self._parts or isinstance(result := self._parts.pop(), str):
            raise SyntaxError
        while with_powers and (sign := self._take(("^", ".^", "'", ".'"))):
            result = _call("'", result) if "'" in sign else _operation(sign, result, self._signed(False))
        return result


def _operation(sign: str, left: ast.expr, right: ast.expr) -> ast.expr:
    if sign in _ENTRYWISE:
        return ast.BinOp(left, _ENTRYWISE[sign](), right)
    if sign in _COMPARISONS:
        return ast.Compare(left, [_COMPARISONS[sign]()], [right])
    if sign in ("&&", "||"):
        return ast.BoolOp(ast.And() if sign == "&&" else ast.Or(), [left, right])
    return _call(sign, left, right)


def _as_index(target: ast.expr) -> ast.expr:
    if isinstance(target, ast.Call):
        return ast.copy_location(
            ast.Subscript(_as_index(target.func), ast.Tuple(target.args, ast.Load()), ast.Load()), target
        )
    if isinstance(target, ast.Attribute | ast.Subscript):
        target.value = _as_index(target.value)
    return target


def _distinct(names: list[str]) -> list[str]:
    return [f"~{k}" if word == "~" else word for k, word in enumerate(names)]
