"""Splits a block of text, plain or LaTeX, into one equation for each state."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from derive.errors import DeriveError
from derive.model.notation.latex import Latex, without_layout
from derive.model.notation.parser import NAME
from derive.model.notation.spelling import spelt_out
from derive.model.notation.typography import plain_formula, plain_name
from derive.model.source import Source

_OF_TIME = r"(?:\s*\(\s*t\s*\))?"
_LEFT_SIDE = re.compile(
    rf"\s*(?:[d∂]\s*({NAME}){_OF_TIME}\s*/\s*[d∂] ?t|({NAME})\s*['\u0307]{_OF_TIME}|(\w)\u0307(\w+){_OF_TIME}"
    rf"|d\s*/\s*dt\s*\(?\s*({NAME}){_OF_TIME}\s*\)?)\s*=(?!=)"
)
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_NEXT_ON_THE_LINE = re.compile(r"[;,](?=[^=;,]{1,80}(?<![<>=!])=(?!=))")
_ENDING = re.compile(r"(?:[,;.]|\s\s|\t)\s{0,200}\(\d+(?:\.\d+)?[a-z]?\)$")
_LATEX_LEFT_SIDE = re.compile(
    r"\\[dt]?frac\{?d\}?\{dt\}\(?(.+?)\)?|\\[dt]?frac\{d(.+)\}\{dt\}|d(.+)/dt|\\dot(.+)|(.+?)(?:'|\^\{?\\prime\}?)(_.+)?"
)
_UPRIGHT_D = re.compile(
    r"\\(?:mathrm|text|operatorname)\s*\{\s*(d|dt)\s*\}|\{\s*\\rm\s+(d)\s*\}|\\(partial|dd)\b"
)
_ENVIRONMENT = (
    r"\\(?:begin|end)\s*\{(?:(?:align|flalign|gather|eqnarray|multline|equation|alignat)\*?"
    r"|aligned|gathered|split|subequations)\}"
)
_PIECES = re.compile(
    rf"(\\begin\s*\{{array\}}\s*\{{[^{{}}]*\}}|\\(?:begin|end)\s*\{{(?:[dr]?cases|array)\}}|\\\\(?:\s*\[\s*-?[\d.]+\s*[a-z]{{2}}\s*\])?|{_ENVIRONMENT}(?:\{{\d\}})?|&)"
)


def split_equations(text: str, source: Source) -> list[tuple[str, str]]:
    """Each state's name and right-hand side. A line with no = continues the one before."""
    uncommented = re.sub("#.*", "", text)
    if re.search("[\a\b\f\v]", uncommented):
        remedy = "Put LaTeX in '''...''' in TOML, and in a raw string in Python."
        raise DeriveError(
            "E110", "a backslash in the equations was read as an escape", remedy, source.place("equations")
        )
    is_latex = "\\" in uncommented
    equations: dict[str, str] = {}
    left_sides: list[str] = []
    for line, name, right in _latex_rows(uncommented) if is_latex else _plain_lines(uncommented):
        if name in equations:
            left = line.partition("=")[0].strip()
            raise duplicate_equation(name, source.line_with(left, "equations", left_sides.count(left)))
        if name:
            left_sides.append(line.partition("=")[0].strip())
            equations[name] = right
        elif equations and not _EQUALS.search(right):
            equations[next(reversed(equations))] += f"\n{right}"
        else:
            raise DeriveError(
                "E110",
                f"'{line.strip()[:60]}' is not a differential equation",
                "Write each as dS/dt = ..., and put a formula such as N = S + I under [definitions].",
                source.line_with(line.strip().split("\n")[0], "equations"),
            )
    return [
        (name, Latex(right) if is_latex else right.rstrip(" \t\n,;.")) for name, right in equations.items()
    ]


def _plain_lines(text: str) -> Iterator[tuple[str, str, str]]:
    """Each as written; the state that it opens an equation for, if any; and its formula."""
    for whole in text.splitlines():
        for line in _NEXT_ON_THE_LINE.split(_ENDING.sub("", whole.rstrip())):
            left, equals, right = line.partition("=")
            left = plain_formula(left).lstrip("( \t" if left.lstrip().startswith("{") else " \t")
            dotted = "".join(
                unicodedata.normalize("NFD", x) if "DOT ABOVE" in unicodedata.name(x, "") else x
                for x in left[:200]
            )
            if len(left) < 200 and (match := _LEFT_SIDE.match(f"{dotted}{equals}{right[:1]}")):
                yield line, plain_name("".join(filter(None, match.groups()))), right
            elif line.strip():
                yield line, "", line


def _latex_rows(text: str) -> Iterator[tuple[str, str, str]]:
    """As `_plain_lines`. A `cases` that opens after an = is a formula's own, and keeps its rows."""
    text = re.sub(
        r"\\left\s*\\(?:\{|lbrace)(?=\s*\\begin)|\\right\s*\.", " ", re.sub(r"(?<!\\)%.*", "", text)
    )
    rows, inner = [""], 0
    for k, piece in enumerate(_PIECES.split(text)):
        if k % 2 == 0:
            rows[-1] += piece
        elif inner or (piece.startswith("\\begin") and "cases" in piece and "=" in rows[-1]):
            inner += piece.startswith("\\begin") - piece.startswith("\\end")
            rows[-1] += re.sub("[dr]cases", "cases", piece)
        elif piece == "&":
            rows[-1] += " "
        else:
            rows.append("")
    for row in rows:
        # Equations may also stand one to a line, with no \\ between them.
        for line in re.split(r"\n(?=[^\n=]*=)", row) if row.count("=") > 1 and "cases" not in row else [row]:
            left, _, right = without_layout(line).partition("=")
            left = _UPRIGHT_D.sub(lambda d: d[1] or "d", left)
            left = re.sub(r"\s|\(t\)", "", re.sub(r"\(\s*t\s*\)", "", left))
            match = _LATEX_LEFT_SIDE.fullmatch(left) if len(left) < 200 and "=" in line else None
            name = spelt_out("".join(filter(None, match.groups()))) if match else ""
            if re.fullmatch(NAME, name) and "=" not in right:
                yield line, name, right.rstrip(" \t\n,;.")
            elif without_layout(line).strip(" \t\n,;."):
                yield line, "", without_layout(line)


def duplicate_equation(name: str, place: str) -> DeriveError:
    return DeriveError("E121", f"{name} has two equations", "Remove one, or rename its state.", place)
