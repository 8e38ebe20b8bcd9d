"""Models from Python files. Such a file is a program, and loading it runs it."""

from __future__ import annotations

import ast
import contextlib
import importlib
import re
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path

from derive.errors import DeriveError, suggestion
from derive.files import read_text
from derive.model.model import Model
from derive.model.notation.equations import duplicate_equation
from derive.model.source import Source

_MODULE = "__derive_model__"


def read_python_model(path: Path) -> Model:
    source = Source(str(path), read_text(path))
    module = types.ModuleType(_MODULE)
    vars(module).update(__file__=str(path), __derive_source__=source.text)
    try:
        tree = ast.parse(source.text, str(path))
        _refuse_to_run_a_script(tree, source)
        _refuse_repeated_keys(tree, source)
        with _fresh_neighbours(path.resolve().parent, module):
            exec(compile(tree, str(path), "exec"), vars(module))
    except DeriveError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = (lines[-1] if lines else getattr(error, "lineno", 1)) or 1
        message = f"the model file failed with {type(error).__name__}: {getattr(error, 'msg', None) or error}"
        remedy = "Correct this line."
        if isinstance(error, NameError) and error.name:
            remedy = f"{suggestion(error.name, vars(module))}Declare every symbol with sp.symbols."
        raise DeriveError("E105", message, remedy, source.line(line)) from None
    model = vars(module).get("model")
    if not isinstance(model, Model):
        raise DeriveError("E105", "the file defines no model", "End it with model = Model(...).", str(path))
    return model


def _refuse_to_run_a_script(tree: ast.Module, source: Source) -> None:
    """A scipy script would draw its plots and write its files, and still give no model."""
    imports = " ".join(ast.unparse(x) for x in ast.walk(tree) if isinstance(x, ast.Import | ast.ImportFrom))
    assigned = (x.id for x in ast.walk(tree) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store))
    if "scipy" in imports and not re.search(r"\b(derive|[Mm]odel)\b", imports) and "model" not in assigned:
        remedy = f"Read its model with: derive import {source.path} --out model.toml"
        raise DeriveError("E105", "this is a scipy script, so it is not run", remedy, source.path)


def _refuse_repeated_keys(tree: ast.Module, source: Source) -> None:
    """Python keeps the last of two equal keys without a word, which would lose an equation."""
    equations = {
        node.value for node in ast.walk(tree) if isinstance(node, ast.keyword) and node.arg == "equations"
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            seen = set()
            for key in node.keys:
                if isinstance(key, ast.Name | ast.Constant):
                    name = ast.unparse(key)
                    if name in seen and node in equations:
                        raise duplicate_equation(name, source.line(key.lineno))
                    if name in seen:
                        place = source.line(key.lineno)
                        raise DeriveError("E122", f"{name} is given twice", "Remove one of the two.", place)
                    seen.add(name)


@contextlib.contextmanager
def _fresh_neighbours(folder: Path, module: types.ModuleType) -> Iterator[None]:
    """Let the file import its neighbours as they now stand, not as Python last cached them."""
    before, writes = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.modules[_MODULE] = module
    sys.dont_write_bytecode = True  # bytecode is dated to the second, so a quick edit would go unseen
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes
        sys.path.remove(str(folder))
        sys.modules.pop(_MODULE, None)
        for name in set(sys.modules) - before:
            top = folder / name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if top.name != "derive" and (file == top.with_suffix(".py") or file.is_relative_to(top)):
                del sys.modules[name]
