"""The rows of a system of equations, without the numbers that label them."""

from __future__ import annotations

import re
from typing import NamedTuple

from derive.algebra.functions import SPELLINGS
from derive.model.notation.latex_tokens import without_layout

GAP = "\u2003"  # a wide space, which may part two equations or set off a label
LABEL = r"\(\s?(?:[A-Z]\.)?[1-9]\d{0,2}(?:[.-]\d{1,2}){0,2}[a-z]?\s?\)"

_LEADING_LABEL = re.compile(rf"\s*{LABEL}\s+(?=[^=]{{0,60}}=)")
_TRAILING_LABEL = re.compile(rf"(\s*)({LABEL}|(?<=\s)\[[1-9]\d?\]|(?<=\s\s)\([A-Z]\d\))[\s.,;]*$")
_ENVIRONMENT = (
    r"\\(?:begin|end)\s*\{(?:(?:align|flalign|gather|eqnarray|multline|equation|displaymath|dmath)\*?"
    r"|aligned|gathered|split|subequations|matrix)\}(?:\[[tbc]\])?"
    r"|\\begin\s*\{(?:array|alignat\*?|alignedat|IEEEeqnarray\*?|(?:sub)?numcases)\}\s*\{(?:[^{}]|\{[^{}]*\})*\}"
    r"|\\begin\s*\{empheq\}\s*(?:\[[^\]]*\])?\s*\{[^{}]*\}"
    r"|\\end\s*\{(?:array|alignat\*?|alignedat|IEEEeqnarray\*?|(?:sub)?numcases|empheq)\}"
)
_PIECES = re.compile(
    rf"(\\(?:begin|end)\s*\{{[dr]?cases\}}|\\\\\*?(?:\s*\[\s*-?[\d.]+\s*[a-z]{{2}}\s*\])?|\\cr\b|{_ENVIRONMENT}|&|\$\$|\\[\[\]])"
)
_OUTER_BRACE = re.compile(
    r"\\left\s*(?:\\\{|\\lbrace|\.)(?=[\s{]*\\begin)|\\right\s*\.|(?<=\})\s*\\right\s*(?:\\\}|\\rbrace)(?!\s*[\w\\^(+-])"
)
_ARRAY_OF_CASES = re.compile(
    r"=[\s&]*\\left\s*\\(?:\{|lbrace)\s*\\begin\{array\}\{[^{}]*\}(.{0,2000}?)\\end\{array\}\s*\\right\s*\.",
    re.DOTALL,
)
_WORDS = r"\\(?:text|mbox|textrm|textit|mathrm|intertext|shortintertext)\s*\{"
_CONJUNCTION = re.compile(rf"{_WORDS}[\s~]*(?:where|and|with|here)\b[^{{}}$]*\}}")
_REMARK = re.compile(
    rf"[,{GAP}][\s,]*(?:(?:{_WORDS}[^{{}}]*\}}|\\forall|for all|for|∀)\s*)?t\s*(?:>|\\geq?|≥|>=)\s*0[\s,.]*$"
    rf"|{GAP}\s*\(?{_WORDS}[^{{}}]*[a-z]{{4}}[^{{}}]*\}}\)?[\s,.]*$"
)


class Row(NamedTuple):
    line: int  # from 0, in the text that it came from
    text: str


def latex_rows(text: str) -> list[Row]:
    """A `cases` that opens after an = is a formula's own, and keeps its rows."""
    text = _ARRAY_OF_CASES.sub(r"= \\begin{cases}\1\\end{cases}", text)
    text = re.sub(r"\\q?quad(?![a-zA-Z])|\\hspace\*?\{[^{}]*\}|\\eqno", GAP, _OUTER_BRACE.sub(" ", text))
    text = _CONJUNCTION.sub(";", re.sub(rf"\\[lc]?dots(?=\s*{LABEL})", GAP, text))
    rows: list[tuple[int, list[str]]] = [(0, [])]
    line = inner = 0
    has_equals = False
    for k, piece in enumerate(_PIECES.split(text)):
        line += piece.count("\n")
        if k % 2 == 0:
            rows[-1][1].append(piece)
            has_equals |= "=" in piece
        elif inner or (has_equals and re.fullmatch(r"\\begin\s*\{[dr]?cases\}", piece)):
            inner += piece.startswith("\\begin") - piece.startswith("\\end")
            rows[-1][1].append(re.sub("[dr]cases", "cases", piece))
        elif piece == "&":
            rows[-1][1].append(GAP)
        else:
            rows.append((line, []))
            has_equals = False
    found = []
    for start, pieces in rows:
        # Equations may also stand one to a line, with no \\ between them.
        row = "".join(pieces)
        for part in (
            re.split(r"\n(?=[^\n=]*[^\s=][^\n=]*=)", row)
            if row.count("=") > 1 and "cases" not in row
            else [row]
        ):
            bare = without_layout(part)
            found.append(Row(start + bare[: len(bare) - len(bare.lstrip())].count("\n"), bare.strip()))
            start += part.count("\n") + 1
    return [row for row in found if row.text.strip(f" \t\n,;.{{}}{GAP}")]


def without_labels(rows: list[Row], typeset: bool) -> tuple[list[Row], list[str]]:
    """The rows, and the labels that could have been factors.

    A bracketed number after one space is a label if other rows are numbered too, or the system is `typeset`.
    """
    kept: list[Row] = []
    labels, doubtful = set(), {}
    for k, (line, text) in enumerate(rows):
        # A label may float into the middle of a row, but only an operand can end one that is unfinished.
        signs = "*/^" if k + 1 < len(rows) and "=" not in rows[k + 1].text else "*/^+-"
        if re.fullmatch(rf"\s*{LABEL}[\s.,]*", text) and not (kept and kept[-1].text.rstrip()[-1:] in signs):
            labels.add(text.strip())
            continue
        if leading := _LEADING_LABEL.match(text):
            text = text[leading.end() :]
        if trailing := _TRAILING_LABEL.search(text, max(0, len(text) - 400)):
            before, gap = text[: trailing.start()].rstrip(), trailing[1]
            is_apart = len(gap) > 1 or gap in ("\t", GAP, "\n") or before.endswith((",", ";", ".", "…"))
            is_operand = before.endswith((*"*/^+-−×·(=_", "\\cdot", "\\times", *SPELLINGS))
            if not is_operand and (is_apart or gap or (typeset and "\\" in before)):
                labels.add(trailing[2])
                if is_apart:
                    text = before.rstrip(" .…")
                else:
                    doubtful[len(kept)] = trailing[2], before
        kept.append(Row(line, text))
    if len(labels) > 1 or labels == {"(1)"} or (typeset and len(kept) > 1 and len(doubtful) == 1):
        for k, (_, before) in doubtful.items():
            kept[k] = Row(kept[k].line, before)
    else:
        doubtful = {}
    kept = [Row(line, text[:-200] + _REMARK.sub("", text[-200:])) for line, text in kept]
    return kept, [label for label, _ in doubtful.values()] if len(labels) == 1 and labels != {"(1)"} else []
