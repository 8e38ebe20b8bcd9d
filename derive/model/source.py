"""Finds the line of a TOML, Python or SBML file at which something was declared, for error messages."""

from __future__ import annotations

import inspect
import linecache
import re
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_LONGEST_QUOTE = 160


@dataclass(frozen=True)
class Source:
    path: str = ""
    text: str = ""
    first_line: int = 1
    parent: Source | None = None
    reported: tuple[tuple[str, str], ...] = ()  # names that a run reports, each with the symbol that it reads

    def all_reported(self) -> dict[str, str]:
        return (self.parent.all_reported() if self.parent else {}) | dict(self.reported)

    @classmethod
    def of_caller(cls, parent: Source | None = None) -> Source:
        """The user's code that is declaring a model; for a variant made by derive itself, the parent's."""
        frame = inspect.currentframe()
        while frame is not None and Path(frame.f_code.co_filename).parent == _PACKAGE / "model":
            frame = frame.f_back
        if frame is None:
            return parent or cls()
        path = Path(frame.f_code.co_filename)
        if path.is_relative_to(_PACKAGE) and path.parent.name != "catalogue":
            return parent or cls()
        text = frame.f_globals.get("__derive_source__") or "".join(linecache.getlines(str(path)))
        return cls(str(path), text, frame.f_lineno, parent)

    def place(self, section: str = "", name: object = "", mention: object = "") -> str:
        """ "file:line" and the line itself: in `section`, the entry for `name`, where `mention` occurs."""
        if not self.text:
            return self.parent.place(section, name, mention) if self.parent else self.path
        if self.text.startswith("<"):
            found = re.search(rf'\b(?:id|variable|symbol)="{re.escape(str(name or mention))}"', self.text)
            return self.line(self.text.count("\n", 0, found.start()) + 1) if found else self.path
        code = re.sub(r"#[^\n]*", lambda comment: " " * len(comment[0]), self.text)
        position = sum(len(line) + 1 for line in code.split("\n")[: self.first_line - 1])
        patterns = []
        if section:
            patterns.append(rf"\[\s*{re.escape(section)}\b|\b{re.escape(section)}\s*[=.]")
        if name != "":
            word = re.escape(str(name))
            patterns.append(
                rf"""(?<!\w)["']?{word}["']?\s*[:=]|\bd\s*{word}\s*(\(t\))?\s*/\s*dt|(?<!\w){word}['′]"""
                rf"|(?<!\w){word}(\(t\))?\.diff|\.{word}\s*\]"
            )
        for pattern in patterns:
            match = re.compile(pattern).search(code, position)
            if match is None and self.parent is not None:
                return self.parent.place(section, name, mention)
            match = match or re.search(pattern, code)
            position = match.start() if match else position
        if mention != "":
            match = re.compile(rf"(?<!\w){re.escape(str(mention))}(?!\w)").search(code, position)
            position = match.start() if match else position
        return self.line(code.count("\n", 0, position) + 1)

    def files(self) -> list[Path]:
        """This file and those that it builds on."""
        return [Path(self.path), *(self.parent.files() if self.parent else ())]

    def line(self, number: int) -> str:
        lines = self.text.split("\n")
        quote = lines[number - 1].strip() if number <= len(lines) else ""
        return f"{self.path}:{number}\n{quote[:_LONGEST_QUOTE]}"

    def line_with(self, fragment: str, section: str, occurrence: int = 0) -> str:
        """The line that holds this text, or else the start of the section."""
        found = [
            i for i, line in enumerate(self.text.split("\n"), 1) if fragment.strip() in line.split("#")[0]
        ]
        return self.line(found[min(occurrence, len(found) - 1)]) if found else self.place(section)
