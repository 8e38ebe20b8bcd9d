"""A manuscript's text, with the files that it includes and its own commands expanded."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from derive.errors import DeriveError, DeriveWarning
from derive.files import read_text
from derive.model.notation.macros import expanded, without_comments
from derive.model.notation.tokens import ParseError
from derive.model.source import Source

MAX_MANUSCRIPT_LENGTH = 2_000_000
MAX_INCLUDED_FILES = 200

_INCLUDE = re.compile(r"\\(?:input|include|subfile)\s*\{([^{}]{1,200})\}")
_HIDDEN = re.compile(
    r"\\begin\{(comment|verbatim|lstlisting|minted|tikzpicture|thebibliography)\}|\\iffalse\b|\\end\{document\}"
)


@dataclass(frozen=True)
class _Assembled(Source):
    """Text from several files, with the file and line that each of its lines came from."""

    origins: tuple[tuple[str, int], ...] = ()

    def line(self, number: int) -> str:
        path, own = self.origins[min(number, len(self.origins)) - 1]
        return f"{path}:{own}\n{super().line(number).partition(chr(10))[2]}"

    def files(self) -> list[Path]:
        return [Path(path) for path in dict.fromkeys(path for path, _ in self.origins)]


def read_manuscript(path: Path) -> tuple[Source, str]:
    """The file as it stands, and the same lines as they would be typeset."""
    text = read_text(path)
    is_tex = path.suffix.lower() == ".tex" or bool(re.search(r"\\(?:newcommand|def|documentclass)\b", text))
    lines = list(_with_includes(path, text, path.parent.resolve(), [path.resolve()])) if is_tex else []
    source = (
        _Assembled(str(path), "\n".join(x for _, _, x in lines), origins=tuple((p, k) for p, k, _ in lines))
        if is_tex
        else Source(str(path), text)
    )
    _refuse_long(source.text, path)
    try:
        return source, expanded(_without_hidden(without_comments(source.text))) if is_tex else text
    except ParseError as error:
        raise DeriveError(error.code, error.message, error.remedy, source.line(error.line + 1)) from None


def _refuse_long(text: str, path: Path) -> None:
    if len(text) > MAX_MANUSCRIPT_LENGTH:
        message = f"the text is longer than {MAX_MANUSCRIPT_LENGTH:,} characters"
        raise DeriveError("E104", message, "Give the part that holds the model.", str(path))


def _with_includes(path: Path, text: str, folder: Path, seen: list[Path]) -> Iterator[tuple[str, int, str]]:
    """Each line with its file and number. Only files within the manuscript's own folder are read, each once."""
    _refuse_long(text, path)
    for number, line in enumerate(text.split("\n"), 1):
        yield str(path), number, line
        for name in _INCLUDE.findall(without_comments(line)) if "\\" in line else ():
            file = folder / (name if name.endswith(".tex") else f"{name.strip()}.tex")
            if not (name.isprintable() and file.resolve().is_relative_to(folder) and file.is_file()):
                text = f"{path}:{number}: {name} is not in the manuscript's folder, so it is not read."
                warnings.warn(text, DeriveWarning, stacklevel=2)
            elif file.resolve() not in seen:
                if len(seen) > MAX_INCLUDED_FILES:
                    message = f"the manuscript includes more than {MAX_INCLUDED_FILES} files"
                    raise DeriveError("E104", message, "Give the file that holds the model.", str(path))
                seen.append(file.resolve())
                yield from _with_includes(file, read_text(file), folder, seen)


def blank(text: str) -> str:
    return "\n" * text.count("\n")


def _without_hidden(text: str) -> str:
    parts, at = [], 0
    while found := _HIDDEN.search(text, at):
        closing = (
            rf"\\end\{{{found[1]}\}}" if found[1] else r"\\(?:fi|else)\b" if "iffalse" in found[0] else r"\Z"
        )
        end = re.compile(rf"{closing}|\Z").search(text, found.end())
        parts += [
            text[at : found.start()],
            blank(text[found.start() : (at := end.end() if end else len(text))]),
        ]
    return "".join([*parts, text[at:]])
