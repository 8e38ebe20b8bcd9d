"""Picks the displayed equations, and the formulas within sentences, out of a manuscript's prose."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, groupby

from derive.algebra.functions import SPELLINGS
from derive.algebra.latex import GREEK
from derive.model.formats.manuscript import blank
from derive.model.notation.code_lines import code_as_equations
from derive.model.notation.equations import rows_of
from derive.model.notation.rows import Row
from derive.model.notation.statements import Statement, statements, with_primed_names

_OPENING = re.compile(
    r"\\begin\s*\{((?:align|flalign|alignat|gather|eqnarray|multline|equation|displaymath|dmath|IEEEeqnarray|empheq"
    r"|(?:sub)?numcases|aligned|[dr]?cases|array)\*?)\}|\\\\|\\\$|\$\$?|\\[\[(]"
)
_HEADING = re.compile(
    r"\s*(?:\\(?:sub)*section\b|\\chapter\b|#+ |\d+(?:\.\d+)*\.? +[A-Z][a-z]+\b[^=]{0,80}$)"
)
_SUPPOSING = re.compile(
    r"\b(?:when(?:ever)?|if|for|case|at|setting|putting|suppose|absence)\b[^.$]{0,25}$", re.IGNORECASE
)
_MARKUP = re.compile(r"\\(?:begin|end|label|vspace)\*?\{[^{}]*\}")
_SIGNS = "+−-–*/×·"
_WORD = re.compile(r"(?<![\w\\^*/])[A-Za-z][a-z]+(?![\w*/(^])")
_IN_PROSE = re.compile(
    r"(?:^|(?<=[a-z]{2} )|(?<=[,;:.] )|(?<=\())([^\s=(),;]{1,20}(?: ?\((?:t|0)\))?) ?=(?!=)"
)


@dataclass(frozen=True)
class Found:
    """A statement in a manuscript. Those of one `display` stand together; one that is in a sentence has none."""

    statement: Statement
    is_latex: bool
    display: int | None
    doubts: tuple[str, ...] = ()

    @property
    def line(self) -> int:
        return self.statement.line


def _words(text: str) -> list[re.Match[str]]:
    return [x for x in _WORD.finditer(text) if x[0] not in GREEK and x[0] not in SPELLINGS and x[0] != "dt"]


class Mathematics:
    """Every statement of a manuscript in order, and how much prose lies between its lines, which count from 0."""

    def __init__(self, text: str) -> None:
        self.found: list[Found] = []
        self.labels: dict[int, str] = {}  # by display
        self._displays = self._prose = 0
        self._prose_before: dict[int, int] = {}  # each display in LaTeX, which may share its line with prose
        prose = self._take_latex(text)
        self._letters = [0] * (text.count("\n") + 1)
        self._take_plain(prose)
        self.found.sort(key=lambda x: x.line)
        read = with_primed_names([x.statement for x in self.found])
        self.found = [replace(x, statement=statement) for x, statement in zip(self.found, read, strict=True)]
        self._letters = [0, *accumulate(self._letters)]
        self._headings = [k for k, line in enumerate(prose.split("\n")) if _HEADING.match(line)]

    def prose_between(self, first: int, last: int) -> int:
        """In letters."""
        return abs(self._letters[last] - self._letters[first])

    def prose_parting(self, first: Found, second: Found) -> int:
        if first.display in self._prose_before and second.display in self._prose_before:
            return self._prose_before[second.display] - self._prose_before[first.display]
        return self.prose_between(first.line, second.line)

    def section_of(self, line: int) -> int:
        return bisect_left(self._headings, line + 1)

    def _add_display(self, rows: list[Row], doubts: list[str], is_latex: bool) -> None:
        self._displays += 1
        self.found += [Found(x, is_latex, self._displays, tuple(doubts)) for x in statements(rows, is_latex)]

    def _take_latex(self, text: str) -> str:
        """Gives the text that is left."""
        if (
            "\\" in text
            and not re.search(r"\$|\\\[|\\begin", text)
            and re.search(r"\\(?:[dt]?frac|dot)|'.*=.*\\", text)
        ):
            self._add_display(*rows_of(text, True), True)  # rows with nothing round them
            return blank(text)
        parts, at, line, unclosed = [], 0, 0, set()
        for opening in _OPENING.finditer(text):
            closing = (
                f"\\end{{{opening[1]}}}"
                if opening[1]
                else {"\\[": "\\]", "\\(": "\\)"}.get(opening[0], opening[0])
            )
            if opening.start() < at or closing in ("\\\\", "\\$") or closing in unclosed:
                continue
            if (end := text.find(closing, opening.end())) < 0:
                unclosed.add(closing)
                continue
            body = text[opening.start() : end + len(closing)]
            is_inline = closing in ("$", "\\)") and "\\begin" not in body
            if is_inline and "\n\n" in body:
                continue  # a dollar sign
            before = text[at : opening.start()]
            parts += [before, " ¤ " * is_inline + blank(body)]
            line += before.count("\n")
            self._prose += sum(len(word[0]) for word in _words(_MARKUP.sub("", before)))
            is_supposed = _SUPPOSING.search(text[max(0, opening.start() - 40) : opening.start()])
            if is_inline and ("=" in body or "equiv" in body) and not is_supposed:
                self.found += [Found(x, True, None) for x in statements(_rows_at(line, body)[0], True)]
            elif not is_inline:
                self._take_display(body, line)
            at, line = end + len(closing), line + body.count("\n")
        return "".join([*parts, text[at:]])

    def _take_display(self, body: str, line: int) -> None:
        rows, doubts = _rows_at(line, body)
        last = self.found[-1] if self.found else None
        follows = last and last.display and self._prose_before.get(last.display) == self._prose
        if last and follows and rows and "=" not in rows[0].text and rows[0].text[0] in "+-":
            # One equation, broken over two displays.
            rows[0] = Row(last.line, f"{self.found.pop().statement.text} {rows[0].text}")
        self._add_display(rows, doubts, True)
        self._prose_before[self._displays] = self._prose
        if label := re.search(r"\\(?:label|tag)\s*\{([^{}]*)\}", body):
            self.labels[self._displays] = label[1]

    def _take_plain(self, text: str) -> None:
        text = re.sub(r"(?m)^[ \t]*#.*|```\w*|[^\S\n]#[^\S\n].*", lambda found: blank(found[0]), text)
        if not self.found and not re.search(r"/ ?dt|['′]\s*=|\bdt\b", text):
            text = code_as_equations(text) or text
        rows, doubts = rows_of(text, False)
        marks: list[bool] = []
        for k, row in enumerate(rows):
            marks.append(_is_displayed(row, rows[k - 1] if k and marks[-1] else None))
        for is_displayed, run in groupby(zip(marks, rows, strict=True), key=lambda pair: pair[0]):
            part = [row for _, row in run]
            if is_displayed:
                self._add_display(part, doubts, False)
                continue
            for row in part:
                self._letters[row.line] += sum(len(word[0]) for word in _words(row.text))
            self.found += [Found(x, False, None) for x in _in_sentences(part)]


def _rows_at(line: int, latex: str) -> tuple[list[Row], list[str]]:
    rows, doubts = rows_of(latex, True)
    return [Row(line + k, text) for k, text in rows], doubts


def _is_displayed(row: Row, before: Row | None) -> bool:
    """Whether a line of plain text is an equation, or part of the one `before` it."""
    text = row.text.strip()
    if "¤" in text or len(text) > 100_000:
        return len(text) > 100_000
    is_wordy = any(len(word[0]) > 2 for word in _words(text))
    if not is_wordy:
        is_page_number = text.isdigit() and (not before or row.line > before.line + 1)
        return not is_page_number and bool(before or re.search(r"=|^[+−-]|\bdt\b", text))
    if "=" in text:
        kind = statements([row], False)[0].kind
        is_rate = kind in ("rate", "unhandled") and not _words(text.partition("=")[0])[1:]
        return is_rate or (kind == "definition" and not re.search(r"[a-z]{2} [a-z]{2}", text))
    is_joined = before is not None and (text[0] in _SIGNS or before.text.rstrip()[-1:] in f"{_SIGNS}(=")
    return is_joined and not re.search(r"[a-z]{3} [a-z]{3,} [a-z]{2}", text)


def _in_sentences(rows: list[Row]) -> Iterator[Statement]:
    """Such as N = S + I + R, in "the total N = S + I + R is constant"."""
    text = " ".join(row.text for row in rows)
    starts = list(accumulate((len(row.text) + 1 for row in rows), initial=0))
    for left in _IN_PROSE.finditer(text):
        if _SUPPOSING.search(text[max(0, left.start() - 40) : left.start()]):
            continue
        right = text[left.end() : left.end() + 300]
        ends = [word.start() for word in _words(right) if word[0].islower() or len(word[0]) > 2]
        ends += [x.start() for x in re.finditer(r"[,;:.](?:\s|$)|¤|\s\[\d", right)]
        formula = right[: min(ends, default=len(right))].rstrip(" (")
        formula = formula.removesuffix(")") if formula.count(")") > formula.count("(") else formula
        line = rows[bisect_left(starts, left.start() + 1) - 1].line
        for statement in statements([Row(line, f"{left[1]} = {formula}")], False) if formula.strip() else ():
            yield replace(statement, line=line)
