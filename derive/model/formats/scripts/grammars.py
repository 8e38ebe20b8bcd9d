"""tree-sitter's parsers, and the making of Python's nodes from theirs."""

from __future__ import annotations

import ast
from typing import TYPE_CHECKING, Literal, TypeVar

from derive.errors import DeriveError

if TYPE_CHECKING:
    from tree_sitter import Node

N = TypeVar("N", bound=ast.AST)


def parsed(language: Literal["r", "matlab"], text: str, place: str) -> Node:
    try:
        from tree_sitter_language_pack import get_parser
    except ImportError:
        message = "reading R and MATLAB needs tree-sitter's grammars"
        raise DeriveError("E106", message, "Install derive with its extra scripts.", place) from None
    return get_parser(language).parse(f"{text}\n".encode()).root_node


def text_of(node: Node) -> str:
    return (node.text or b"").decode()


def parts_of(node: Node) -> list[Node]:
    return [x for x in node.named_children if x.type not in ("comment", "line_continuation", "comma")]


def field(node: Node, name: str) -> Node:
    found = node.child_by_field_name(name)
    if found is None:
        raise SyntaxError(f"{node.type} has no {name}")
    return found


def located(new: N, node: Node, offset: int) -> N:
    """Gives the node's line to whatever in `new` has none yet."""
    pending: list[ast.AST] = [new]
    while pending:
        if not hasattr(part := pending.pop(), "lineno"):
            vars(part).update(lineno=node.start_point[0] + 1 + offset, col_offset=0)
            pending += ast.iter_child_nodes(part)
    return new


def name(word: str) -> ast.Name:
    return ast.Name(word, ast.Load())


def stored(target: ast.expr) -> ast.expr:
    for part in (target, *(target.elts if isinstance(target, ast.Tuple) else ())):
        vars(part)["ctx"] = ast.Store()
    return target


def parameters(names: list[str], defaults: list[ast.expr], rest: str = "") -> ast.arguments:
    return ast.arguments(
        [], [ast.arg(x) for x in names], ast.arg(rest) if rest else None, [], [], None, defaults
    )
