"""A script's statements, and those of the files beside it that it calls on."""

from __future__ import annotations

import ast
import re
import warnings
from pathlib import Path

from derive.errors import DeriveError, DeriveWarning
from derive.files import read_text
from derive.model.formats.scripts.matlab_syntax import matlab_statements
from derive.model.formats.scripts.r_syntax import r_statements
from derive.model.formats.scripts.values import Language
from derive.model.source import Source
from derive.silence import silenced

LANGUAGES: dict[str, Language] = {".py": "python", ".r": "r", ".m": "matlab"}
MAX_SCRIPT_BYTES = 1_000_000
MAX_FILES = 50
MAX_BRACKETS = 60

_LINES_OF_A_FILE = 10**7  # so that one number gives both the file and the line
_NOT_PYTHON_3 = re.compile(r"(?m)^([ \t]*)(?:print[ \t]+[^(\s=]|[%!]\w).*")


class Files:
    def __init__(self, path: Path) -> None:
        self.language = LANGUAGES[path.suffix.lower()]
        self.sources: list[Source] = []
        self._folder = path.parent
        self._read: dict[Path, list[ast.stmt]] = {}
        self.statements = self._statements(path)

    def place(self, line: int) -> str:
        file, number = divmod(line, _LINES_OF_A_FILE)
        return self.sources[file].line(number) if number else self.sources[0].path

    def neighbour(self, name: str) -> list[ast.stmt]:
        """MATLAB keeps each function in a file of its name."""
        path = self._folder / f"{name}.m"
        return self._statements(path) if name.isidentifier() and len(name) < 100 and path.is_file() else []

    def _statements(self, path: Path) -> list[ast.stmt]:
        if path.resolve() in self._read or len(self.sources) > MAX_FILES:
            return self._read.get(path.resolve(), [])
        self._read[path.resolve()] = []
        source, offset = (
            Source(str(path), read_text(path, MAX_SCRIPT_BYTES).replace("\u00a0", " ")),
            len(self.sources) * _LINES_OF_A_FILE,
        )
        self.sources.append(source)
        _refuse_deep_brackets(source)
        if self.language == "python":
            found = _python_statements(source)
        else:
            found = (r_statements if self.language == "r" else matlab_statements)(
                source.text, source.path, offset
            )
        self._read[path.resolve()] = found = [x for node in found for x in self._included(node)]
        return found

    def _included(self, node: ast.stmt) -> list[ast.stmt]:
        """For R's source("file.R"), or the name of a MATLAB script, the statements of that file."""
        call = node.value if isinstance(node, ast.Expr) else None
        word = getattr(call.func if isinstance(call, ast.Call) else call, "id", "")
        if (
            self.language == "matlab"
            and (body := self.neighbour(word))
            and not isinstance(body[0], ast.FunctionDef)
        ):
            return body
        if self.language == "r" and word == "source" and isinstance(call, ast.Call) and call.keywords:
            given = call.keywords[0].value
            file = str(given.value) if isinstance(given, ast.Constant) else ""
            path = self._folder / file
            if (
                file.isprintable()
                and len(file) < 200
                and path.resolve().is_relative_to(self._folder.resolve())
                and path.is_file()
            ):
                return self._statements(path)
        return [node]


def _refuse_deep_brackets(source: Source) -> None:
    """Brackets in comments and strings count too, so only a run of them within one paragraph is refused."""
    depth = 0
    for found in re.finditer(r"[(\[{]|[)\]}]|\n\n", source.text):
        depth = 0 if found[0] == "\n\n" else depth + 1 if found[0] in "([{" else max(0, depth - 1)
        if depth > MAX_BRACKETS:
            place = source.line(source.text.count("\n", 0, found.start()) + 1)
            raise DeriveError(
                "E104", f"brackets are nested more than {MAX_BRACKETS} deep", "Name the parts.", place
            )


def _python_statements(source: Source) -> list[ast.stmt]:
    """Python 2's print and a notebook's magics do nothing to a model, so they are passed over."""
    try:
        with silenced():  # of escapes in the script's strings
            try:
                return ast.parse(source.text).body
            except SyntaxError:
                body = ast.parse(_NOT_PYTHON_3.sub(r"\1pass", source.text)).body
    except (SyntaxError, ValueError) as error:
        message = f"this is not valid Python: {getattr(error, 'msg', error)}"
        raise DeriveError(
            "E152", message, "Correct the line.", source.line(getattr(error, "lineno", 1) or 1)
        ) from None
    except MemoryError:  # how Python's parser says that its stack is full
        raise RecursionError from None
    is_old = re.search(r"(?m)^[ \t]*print [^(]", source.text) and "import division" not in source.text
    if is_old and (found := re.search(r"(?<![\w.])\d+ ?/ ?\d+(?![\w.])", re.sub("#.*", "", source.text))):
        text = f"{source.path} is Python 2, which rounds {found[0]} down. It is read as a fraction."
        warnings.warn(text, DeriveWarning, stacklevel=2)
    return body
