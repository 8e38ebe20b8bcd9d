"""No modules import each other in a circle, even from inside a function or by name."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import derive

_BY_NAME = ("import_module", "__import__")


def running(node):
    """The node and all within it, but for what only a type checker reads."""
    yield node
    skipped = (
        node.body if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING") else ()
    )
    for child in ast.iter_child_nodes(node):
        if child not in skipped:
            yield from running(child)


def imported(path, package, modules):
    for node in running(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{x.name}" if f"{base}.{x.name}" in modules else base for x in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_BY_NAME):
            if isinstance(node.args[0], ast.Constant):
                yield resolve_name(node.args[0].value, package)
            else:
                assert path.stem == "__init__", f"{path}: only a package may load a module by a computed name"


def circle(root):
    """The modules of one circle, or None."""
    parts = {path: path.relative_to(root.parent).with_suffix("").parts for path in sorted(root.rglob("*.py"))}
    modules = {".".join(words).removesuffix(".__init__"): path for path, words in parts.items()}
    graph = {name: set(imported(path, ".".join(parts[path][:-1]), modules)) for name, path in modules.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_there_is_no_circle():
    assert circle(Path(derive.__file__).parent) is None


@pytest.mark.parametrize(
    ("back", "found"),
    [
        ("import p.high", True),
        ("def f():\n    from . import high", True),
        ("def f():\n    importlib.import_module('p.high')", True),
        ("if TYPE_CHECKING:\n    from p.high import X", False),
    ],
)
def test_a_hidden_circle_is_found(tmp_path, back, found):
    (tmp_path / "p").mkdir()
    (tmp_path / "p/high.py").write_text("from p.low import f")
    (tmp_path / "p/low.py").write_text(back)
    assert bool(circle(tmp_path / "p")) == found


def test_heavy_libraries_wait_until_they_are_needed():
    program = """
import sys, derive
assert not {"sympy", "numpy"} & set(sys.modules)
model = derive.load("sir")
assert not {"matplotlib", "pandas", "numba"} & set(sys.modules)
assert "beta" in model._repr_markdown_()
assert not {"pandas", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(derive.__file__).parents[1])
