"""What a statement may do, as far as its syntax shows."""

from __future__ import annotations

import ast
from collections.abc import Iterator

_READS_ONLY = ("copy", "get", "items", "keys", "values", "sum", "tolist")


def within(node: ast.AST) -> Iterator[ast.AST]:
    """Its parts, but not those of the functions that it defines."""
    pending = [node]
    while pending:
        yield (part := pending.pop())
        if not hasattr(part, "args") or isinstance(part, ast.Call):
            pending += ast.iter_child_nodes(part)


def is_arithmetic(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp | ast.UnaryOp) or getattr(getattr(node, "func", None), "id", "") in (
        "*",
        "/",
    )


def jumps_in(node: ast.stmt) -> bool:
    return any(isinstance(x, ast.Return | ast.Break | ast.Continue) for x in within(node))


def _root(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript | ast.Attribute):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""


def changed_by(node: ast.stmt) -> Iterator[tuple[str, bool]]:
    """Each name that the statement may assign, and whether it changes the object and not the name."""
    for part in within(node):
        if isinstance(part, ast.Name | ast.Subscript | ast.Attribute) and isinstance(
            getattr(part, "ctx", None), ast.Store | ast.Del
        ):
            yield _root(part), not isinstance(part, ast.Name)
        elif isinstance(part, ast.AugAssign):
            yield _root(part.target), True
        elif isinstance(part, ast.Expr) and isinstance(call := part.value, ast.Call):
            if isinstance(call.func, ast.Attribute) and call.func.attr not in _READS_ONLY:
                yield _root(call.func), True
                if call.func.attr in ("fill_diagonal", "copyto", "put", "at", "shuffle") and call.args:
                    yield _root(call.args[0]), True
            yield from ((_root(x.value), True) for x in call.keywords if x.arg == "out")
