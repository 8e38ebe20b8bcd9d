"""Cuts a plain formula into numbers, signs and names, parting the names that were run together."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from derive.algebra.functions import SPELLINGS
from derive.model.notation.names import Names
from derive.model.notation.spelling import Ambiguous, name_for
from derive.model.notation.typography import COMBINING, RAISED, SUBSCRIPTS

NAME = rf"[^\W\d{RAISED}](?:[^\W{RAISED}]|[{COMBINING}])*"

_WORD = rf"[^\W\d][\w'{COMBINING}]*"
_TOKEN = re.compile(
    rf"(?P<space>\s+|#[^\n]*)|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_WORD})"
    r"|(?P<mark>\*\*|[<>=!]=|[-+*/^()\[\],<>&|~≤≥≠])|(?P<other>.)"
)
_SPACED_WORDS = re.compile(rf"{_WORD}(?: (?:{_WORD}|[0-9]{{1,2}}(?![0-9.]))){{1,30}}")
_SUPERSCRIPT = re.compile(r"\^(?:\((\w{1,10})\)|(\w)(?![a-z0-9.]))")
_SAME = {"≤": "<=", "≥": ">=", "≠": "!=", "**": "^"}


class ParseError(Exception):
    """`line` counts from 0."""

    def __init__(self, message: str, remedy: str, line: int, code: str = "E110") -> None:
        super().__init__(message)
        self.message, self.remedy, self.line, self.code = message, remedy, line, code


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    joined: bool = False  # it was cut from the same word as the token before
    respelt: bool = False


def tokens(text: str, names: Names | None, typeset: str) -> Iterator[Token]:
    words = names and _Words(text, names, typeset)
    line = at = 0
    while match := _TOKEN.match(text, at):
        kind, word, at = str(match.lastgroup), match[0], match.end()
        if kind == "space":
            line += word.count("\n")
        elif kind == "name" and words:
            try:
                found, at = words.starting(match)
            except Ambiguous as readings:
                message = f"{word} could be {' or '.join(readings.args[0])}"
                remedy = "Write * between factors, and each name as it is declared."
                raise ParseError(message, remedy, line) from None
            yield from (Token(kind, name, line, k > 0, found != [word]) for k, name in enumerate(found))
        else:
            yield Token(kind, _SAME.get(word, word), line)


class _Words:
    def __init__(self, text: str, names: Names, typeset: str) -> None:
        self._text, self._names, self._typeset = text, names, typeset
        self._flattened = not re.search(f"[_{SUBSCRIPTS}]", text)

    def _reading(self, word: str, end: int) -> list[str] | None:
        return self._names.reading(word, self._text[end : end + 1], self._flattened)

    def starting(self, word: re.Match[str]) -> tuple[list[str], int]:
        """The names that start with this word, and where they end."""
        start, end = word.span()
        if found := self._with_label(word) or self._with_loose_subscripts(start):
            return found
        names = self._reading(word[0], end)
        return names or self._names.undeclared(word[0], self._text[end : end + 1], self._typeset), end

    def _with_label(self, word: re.Match[str]) -> tuple[list[str], int] | None:
        """S^H for S_H."""
        if not (raised := _SUPERSCRIPT.match(self._text, word.end())) or len(word[0]) > 40:
            return None
        script, spelling = raised[1] or raised[2], self._names.spelling
        cuts = [k for k in range(len(word[0])) if spelling.find_label(f"{word[0][k:]}^{script}")] or [0]
        before, base = word[0][: cuts[0]], word[0][cuts[0] :]
        if base.endswith("e") or not self._names.is_label(base, script):
            return None
        name = spelling.find_label(f"{base}^{script}") or name_for(f"{base}^{script}")
        factors = before and (self._reading(before, -1) or self._names.undeclared(before, "", self._typeset))
        return [*factors, name], raised.end()

    def _with_loose_subscripts(self, start: int) -> tuple[list[str], int] | None:
        """β h S h, where a PDF has put a space before each subscript, and the words do not stand alone."""
        if not (run := _SPACED_WORDS.match(self._text, start)):
            return None
        words = run[0].split(" ")
        if words[0] in SPELLINGS or all(self._reading(word, run.end()) for word in words):
            return None
        found = self._names.reading("".join(words), self._text[run.end() : run.end() + 1], True)
        return (found, run.end()) if found else None
