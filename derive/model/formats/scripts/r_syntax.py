"""R as Python's syntax tree. Each argument of a call is a keyword node, so that named and unnamed keep their order."""

from __future__ import annotations

import ast
from collections.abc import Callable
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
from derive.model.formats.scripts.values import FunctionLiteral, Unparsed

if TYPE_CHECKING:
    from tree_sitter import Node

Ending = Callable[[ast.expr], ast.stmt]  # what becomes of a statement's value

_ARITHMETIC: dict[str, type[ast.operator]] = {
    **{"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "^": ast.Pow, "**": ast.Pow},
    **{"%%": ast.Mod, "%/%": ast.FloorDiv, "%*%": ast.MatMult, "&": ast.BitAnd, "|": ast.BitOr},
}
_COMPARISONS: dict[str, type[ast.cmpop]] = {
    **{"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE, "==": ast.Eq, "!=": ast.NotEq, "%in%": ast.In}
}
_UNARY: dict[str, type[ast.unaryop]] = {"-": ast.USub, "+": ast.UAdd, "!": ast.Not}
_ASSIGNMENTS = ("<-", "=", "<<-", "->", "->>")
_CONSTANTS = {
    "true": True,
    "false": False,
    "null": None,
    "na": float("nan"),
    "nan": float("nan"),
    "inf": float("inf"),
}


def r_statements(text: str, place: str, offset: int) -> list[ast.stmt]:
    """Its lines are numbered from `offset`."""
    return _Rewriting(offset).block(parsed("r", text, place), ast.Expr)


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(name(function), [], [ast.keyword(None, x) for x in arguments])


def _sign(node: Node) -> str:
    return text_of(field(node, "operator")) if node.type == "binary_operator" else ""


class _Rewriting:
    def __init__(self, offset: int) -> None:
        self._offset = offset

    def block(self, node: Node, ending: Ending) -> list[ast.stmt]:
        """The grammar lets two statements share a line with no semicolon, which R does not."""
        parts, text = parts_of(node), node.text or b""
        found: list[ast.stmt] = []
        for part, following in zip(parts, [*parts[1:], None], strict=False):
            gap = (
                text[part.end_byte - node.start_byte : following.start_byte - node.start_byte]
                if following
                else b";"
            )
            is_parted = b"\n" in gap or b";" in gap
            rewritten = self.statements(part, ast.Expr if following else ending)
            found += rewritten if is_parted else [located(Unparsed(), part, self._offset)]
        return found

    def statements(self, node: Node, ending: Ending) -> list[ast.stmt]:
        try:
            if node.type == "ERROR" or node.is_missing:
                raise SyntaxError
            found = self._statements(node, ending)
        except SyntaxError:
            found = [Unparsed()]
        return [located(x, node, self._offset) for x in found]

    def _statements(self, node: Node, ending: Ending) -> list[ast.stmt]:
        if node.type == "braced_expression":
            return self.block(node, ending)
        if node.type == "if_statement":
            other = node.child_by_field_name("alternative")
            branches = [self.statements(x, ending) if x else [] for x in (field(node, "consequence"), other)]
            return [ast.If(self.value(field(node, "condition")), *branches)]
        if node.type == "for_statement":
            target, over = stored(self.value(field(node, "variable"))), self.value(field(node, "sequence"))
            return [ast.For(target, over, self.statements(field(node, "body"), ast.Expr), [])]
        if node.type in ("while_statement", "repeat_statement"):
            return [ast.While(name("TRUE"), self.statements(field(node, "body"), ast.Expr), [])]
        if node.type in ("break", "next"):
            return [ast.Break() if node.type == "break" else ast.Continue()]
        if node.type == "parenthesized_expression" and _sign(field(node, "body")) in _ASSIGNMENTS:
            return self.statements(field(node, "body"), ending)
        if _sign(node) in _ASSIGNMENTS:
            return self._assignment(node, ending)
        if node.type == "call" and field(node, "function").type == "return":
            given = self._arguments(node)
            return [ast.Return(given[0].value if given else None)]
        return [ending(self.value(node))]

    def _assignment(self, node: Node, ending: Ending) -> list[ast.stmt]:
        left, right = (field(node, side) for side in ("lhs", "rhs")[:: -1 if ">" in _sign(node) else 1])
        target = name(text_of(left).strip("\"'")) if left.type == "string" else self.value(left)
        whole = target.keywords[0].value if isinstance(target, ast.Call) and target.keywords else target

        def assigned(value: ast.expr) -> ast.stmt:
            if isinstance(target, ast.Call):  # names(x) <- v
                value = _call(f"{getattr(target.func, 'id', '')}<-", whole, value)
            return ast.Assign([stored(whole)], value)

        root = next((x.id for x in ast.walk(whole) if isinstance(x, ast.Name)), "")
        outer: list[ast.stmt] = [ast.Nonlocal([root])] if _sign(node) in ("<<-", "->>") else []
        return [*outer, *self.statements(right, assigned), *([] if ending is ast.Expr else [ending(whole)])]

    def _function(self, arguments: ast.arguments, body: Node) -> ast.expr:
        literal = FunctionLiteral()
        literal.args, literal.body = arguments, self.statements(body, ast.Return)
        return literal

    def _arguments(self, node: Node) -> list[ast.keyword]:
        """An index that is left empty, as in x[1, ], is a slice."""
        found: list[ast.keyword] = []
        is_empty = node.type != "call"
        for part in field(node, "arguments").children[1:]:
            if part.type == "argument":
                key, value = part.child_by_field_name("name"), field(part, "value")
                is_block = text_of(field(node, "function")) == "with" and len(found) == 1
                formula = self._function(parameters([], []), value) if is_block else self.value(value)
                found.append(
                    located(ast.keyword(key and text_of(key).strip("`\"'"), formula), part, self._offset)
                )
                is_empty = False
            elif part.type == "ERROR" or part.is_missing:
                raise SyntaxError
            elif part.type != "comment":
                found += [ast.keyword(None, ast.Slice())] * is_empty
                is_empty = node.type != "call"
        return found

    def value(self, node: Node) -> ast.expr:
        if node.is_missing or any(x.type == "ERROR" or x.is_missing for x in node.children):
            raise SyntaxError
        return located(self._value(node), node, self._offset)

    def _value(self, node: Node) -> ast.expr:
        match node.type:
            case "identifier" | "dots" | "return":
                return name(text_of(node).strip("`"))
            case "float" | "integer":
                digits = text_of(node).rstrip("L")
                return ast.Constant(float.fromhex(digits) if "x" in digits.lower() else float(digits))
            case "string":
                return ast.Constant(text_of(node)[1:-1])
            case kind if kind in _CONSTANTS:
                return ast.Constant(_CONSTANTS[kind])
            case "parenthesized_expression":
                return self.value(field(node, "body"))
            case "braced_expression" if len(parts_of(node)) == 1:
                return self.value(parts_of(node)[0])
            case "namespace_operator":
                return self.value(field(node, "rhs"))
            case "extract_operator":
                return ast.Attribute(
                    self.value(field(node, "lhs")), text_of(field(node, "rhs")).strip("`\"'"), ast.Load()
                )
            case "subset" | "subset2":
                keys = ast.Tuple([x.value for x in self._arguments(node) if not x.arg], ast.Load())
                return ast.Subscript(self.value(field(node, "function")), keys, ast.Load())
            case "call":
                return ast.Call(self.value(field(node, "function")), [], self._arguments(node))
            case "function_definition":
                return self._definition(node)
            case "if_statement" if other := node.child_by_field_name("alternative"):
                return ast.IfExp(
                    *map(self.value, (field(node, "condition"), field(node, "consequence"), other))
                )
            case "unary_operator" if (sign := text_of(field(node, "operator"))) in _UNARY:
                return ast.UnaryOp(_UNARY[sign](), self.value(field(node, "rhs")))
            case "binary_operator" if _sign(node) not in _ASSIGNMENTS:
                return self._operations(node)
            case "ERROR":
                raise SyntaxError
        return _call(_sign(node) or node.type)

    def _definition(self, node: Node) -> ast.expr:
        given = [
            (text_of(field(x, "name")), x.child_by_field_name("default"))
            for x in parts_of(field(node, "parameters"))
        ]
        named = [
            (word, self.value(default) if default else name("")) for word, default in given if word != "..."
        ]
        rest = "..." * (len(named) < len(given))
        return self._function(
            parameters([x for x, _ in named], [x for _, x in named], rest), field(node, "body")
        )

    def _operations(self, node: Node) -> ast.expr:
        """A long sum is a deep tree, which is rewritten without recursion."""
        steps = []
        while (
            _sign(node)
            and _sign(node) not in _ASSIGNMENTS
            and not any(x.type == "ERROR" for x in node.children)
        ):
            steps.append(node)
            node = field(node, "lhs")
        result = self.value(node)
        for step in reversed(steps):
            result = located(
                _operation(_sign(step), result, self.value(field(step, "rhs"))), step, self._offset
            )
        return result


def _operation(sign: str, left: ast.expr, right: ast.expr) -> ast.expr:
    if sign in _ARITHMETIC:
        return ast.BinOp(left, _ARITHMETIC[sign](), right)
    if sign in _COMPARISONS:
        return ast.Compare(left, [_COMPARISONS[sign]()], [right])
    if sign in ("&&", "||"):
        return ast.BoolOp(ast.And() if sign == "&&" else ast.Or(), [left, right])
    if sign in ("%>%", "|>") and isinstance(right, ast.Call):
        return ast.Call(right.func, [], [ast.keyword(None, left), *right.keywords])
    return _call(sign, left, right)
