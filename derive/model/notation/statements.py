"""Tells what each clause in the rows of a system states: a rate, a definition or a starting value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal

from derive.algebra.latex import GREEK
from derive.model.notation.rows import GAP, Row
from derive.model.notation.spelling import ACCENT_COMMANDS, name_for
from derive.model.notation.tokens import NAME
from derive.model.notation.typography import plain_formula, plain_name

Kind = Literal["rate", "definition", "start", "bound", "unhandled", "other"]
Reading = tuple[Kind, str, str]  # with its name and its formula

OTHER_DERIVATIVE = "is not a first derivative in t of one state"

_LONGEST_LEFT_SIDE = 200
_EQUALS = re.compile(r"(?<![<>=!])(?<!_\{\w):?=(?!=)|≡|\\equiv\b|\\coloneqq\b|\\triangleq\b")
_SEPARATOR = re.compile(rf"[;,{GAP}\n]|\b(?:[Ww]here|and|with|[Hh]ere)(?=[\s\\])|(?<=\S)\. ")
_PROSE = re.compile(
    r"\s(?:is|are|denotes?|represents?|being|be|stands|gives|which|for|the|as|to|of|in|at|so|then)\s"
    r"|[.,;] +[A-Za-z]{2,} [a-z]{2}"
)
_STATE = r"([^=/()]+?|[^=/()]+?\^\(\w+\))"
_PLAIN_RATE = re.compile(
    rf"\(?[d∂] ?{_STATE}\)? ?[/ ] ?\(?[d∂] ?(?P<time>[tτ]) ?\)?"
    rf"|\(?[d∂] ?/ ?[d∂] ?t\)? ?[(\[]?{_STATE}[)\]]?|[D∂]_t {_STATE}"
    r"|([^=/()']+?) ?['\u0307]([^=/()']*|\^\(\w+\))"
)
_FLATTENED_RATE = re.compile(
    r"(?<=\s)d ?\w{1,6}(?:\(t\))? ?[/ ] ?dt\s*$|(?<=\s)\\[dt]?frac\s*\{\s*d[^{}]*(?:\{[^{}]*\})?\}\s*\{\s*dt\s*\}\s*$"
)
_LATEX_RATE = re.compile(
    r"\\[dtc]?frac\{*d\}*\{+dt\}+[(\[]?(.+?)[)\]]?|\\[dtc]?frac\{+d(.+?)\}+\{+d(?:t|(?P<time>\\tau))\}+|d(.+)/dt|\{?d(.+)\\overdt\}?"
    r"|\{*\\(?:dot|overset\{(?:\.|\\cdot|\\bullet)\})(.+)|[Dd]_\{?t\}?(.+)|(.+?)(?:'|\^\{*(?:\\prime|')\}*)(_.+|\}*)"
)
_UPRIGHT_D = re.compile(
    r"\\(?:mathrm|text|textrm|operatorname|mathop|mbox)\s*\{\s*(d\s*t?)\s*\}|\\(?:partial|dd|diff|rmd|ud|d|rm\s+d)(?![a-zA-Z])"
)
_OTHER_DERIVATIVE = re.compile(
    r"[d∂D]\}?\^|D_\{?t\}?\^|\\ddot|''|[\u0307\u0308]|\\dot|dt\W*$|\\[dt]?frac\{+d|[d∂] ?\w+ ?/ ?[d∂] ?\w"
)
_BOUND = re.compile(
    r"[^=]*\(\s*0\s*\)\s*(?:[<>≤≥]|\\[gl]eq?|\\geqslant)[^=]*|(?:with|and|where|subject to)[a-z ,:-]*"
)
_PRIMED_GREEK = re.compile(
    rf"(\\(?:{'|'.join(GREEK)})|[Α-ω]) ?(?:_\{{?\w{{1,9}}\}}?)? ?(?:['′]|\^\{{?\\prime)"
)
_LETTERS = re.compile(
    rf"\\(?:{'|'.join([*GREEK, *ACCENT_COMMANDS])}|math[a-z]+|text[a-z]*|operatorname|prime|ast|star)"
    r"|[\w{}^*',\u0300-\u036f]"
)


@dataclass(frozen=True)
class Statement:
    """`name` is what the left side is about. Of one that is "unhandled", it says why."""

    kind: Kind
    name: str
    formula: str
    line: int
    text: str


def statements(rows: list[Row], is_latex: bool) -> list[Statement]:
    """A row with no = continues the formula before it."""
    found: list[Statement] = []
    parts: list[list[str]] = []
    last_line = 0
    for line, text in (clause for row in _with_left_sides(rows) for clause in _clauses(row)):
        stated = _stated(text, line, is_latex)
        is_open = bool(found) and found[-1].kind in ("rate", "definition")
        if stated[0].kind == "other" and not _EQUALS.search(text) and is_open:
            parts[-1].append("\n" * (line - last_line) + f" {text}")
        else:
            found += stated
            parts += [[statement.formula] for statement in stated]
        last_line = line + text.count("\n")
    return [replace(x, formula=_trimmed("".join(part))) for x, part in zip(found, parts, strict=True)]


def with_primed_names(found: Sequence[Statement]) -> list[Statement]:
    """β' = ... is a definition, and no rate, where a right-hand side uses β'."""
    primed = {name_for(letter) for x in found for letter in _PRIMED_GREEK.findall(x.formula)}
    return [
        replace(x, kind="definition", name=f"{name_for(x.name)}_prime")
        if x.kind == "rate" and name_for(x.name).partition("_")[0] in primed and _PRIMED_GREEK.match(x.text)
        else x
        for x in found
    ]


def _trimmed(formula: str) -> str:
    """Without its punctuation, or the end of a brace that opened before its left side."""
    end = f" \t\n,;.:{GAP}"
    for _ in range(min(3, formula.count("}") - formula.count("{"))):
        formula = formula.rstrip(end).removesuffix("}")
    return formula.rstrip(end)


def _with_left_sides(rows: list[Row]) -> list[Row]:
    """A row that opens with = has its left side on the row before."""
    joined: list[Row] = []
    for row in rows:
        if joined and _EQUALS.match(row.text.lstrip()) and not _EQUALS.search(joined[-1].text):
            joined[-1] = Row(row.line, f"{joined[-1].text} {row.text}")
        else:
            joined.append(row)
    return joined


def _clauses(row: Row) -> Iterator[Row]:
    """Parts equations that share a row, at the last comma, gap or "and" before each left side."""
    text, start, line = row.text, 0, row.line
    signs = list(_EQUALS.finditer(text))
    for k, sign in enumerate(signs):
        first = max(signs[k - 1].end() if k else 0, sign.start() - _LONGEST_LEFT_SIDE)
        before = text[first : sign.start()].rstrip()
        cuts = [x.span() for x in _SEPARATOR.finditer(before) if _is_balanced(before[x.end() :])]
        if k and not cuts and (flattened := _FLATTENED_RATE.search(before.lstrip())):
            cuts = [(len(before) - len(flattened[0]),) * 2]
        if cuts and not (k == 0 and before[cuts[-1][0]] in f"\n{GAP}"):
            clause = re.sub(r"\b(?:where|and|with)\s*$", "", text[start : first + cuts[-1][0]])
            if clause.strip(f" \t\n,;.{GAP}"):
                yield Row(line, clause)
            line += text.count("\n", start, first + cuts[-1][1])
            start = first + cuts[-1][1]
    yield Row(line, text[start:])


def _is_balanced(text: str) -> bool:
    return bool(text.strip()) and sum(map(text.count, "([{")) == sum(map(text.count, ")]}"))


def _stated(text: str, line: int, is_latex: bool) -> list[Statement]:
    """One statement; or one for each name in a = b = 0."""
    *lefts, right = sides = _EQUALS.split(text)
    if not lefts or len(lefts[0].strip()) > _LONGEST_LEFT_SIDE:
        is_bound = len(text) < 1000 and _BOUND.fullmatch(text.strip())
        return [Statement("bound" if is_bound else "other", "", "", line, text.strip())]
    lefts = [
        (_latex_left_side if is_latex else _plain_left_side)(x.strip()[:_LONGEST_LEFT_SIDE])
        for x in lefts[:20]
    ]
    found: list[Reading] = [rate] if (rate := _rate(lefts, right, is_latex)) else []
    targets = [] if found else list(takewhile(bool, (_target(left, is_latex) for left in lefts)))
    for kind, name, is_reciprocal in filter(None, targets):
        formula = _before_prose(sides[len(targets)])
        formula = re.split(r"[<>≤≥]|\\[gl]eq?", formula)[0] if kind == "start" else formula
        found.append((kind, name, f"1/({_trimmed(formula)})" if is_reciprocal else formula))
    return [Statement(*x, line, text.strip()) for x in found] or [
        Statement("other", "", "", line, text.strip())
    ]


def _rate(lefts: list[str], right: str, is_latex: bool) -> Reading | None:
    """None if the left side is no derivative of any kind."""
    bare = re.sub(r" ?\( ?(?:t|τ|\\tau) ?\)", "", lefts[0])
    match = (_LATEX_RATE if is_latex else _PLAIN_RATE).fullmatch(bare)
    written = (
        "".join(x or "" for k, x in enumerate(match.groups(), 1) if k != match.re.groupindex["time"])
        if match
        else ""
    )
    if not match or not (state := _name(written, is_latex)):
        if _OTHER_DERIVATIVE.search(lefts[0]):
            return "unhandled", OTHER_DERIVATIVE, ""
        if re.fullmatch("[ijk]", lefts[0]) and re.match(r"\s*[01]\s*,", right):
            return "unhandled", "makes a family of equations, which must be written out", ""
        return None
    if lefts[1:]:
        return "unhandled", "has more than one =", ""
    if match["time"] in ("τ", "\\tau"):
        right = re.sub(r"\(\s*(?:τ|\\tau)\s*\)", "(t)", right)
        if re.search(r"(?:τ|\\tau)(?![\w_])", right):
            return "unhandled", "has τ for time, which derive calls t", ""
    return "rate", state, right


def _target(left: str, is_latex: bool) -> tuple[Kind, str, bool] | None:
    """What N, N(t), f(S, I), S(0) or 1/γ sets, and whether it is the reciprocal."""
    reciprocal = re.fullmatch(r"1/(.+)|\\[dt]?frac\{1\}\{(.+)\}", left)
    left = "".join(reciprocal.groups("")) if reciprocal else left
    call = re.fullmatch(r"(.+?) ?\(([^()]*(?:\(t\)[^()]*)*)\)", left)
    base, argument = call.groups() if call and not call[1].endswith("^") else (left, "")
    name, is_start = _name(base, is_latex), argument.strip() == "0"
    if not name or (not is_start and re.search(r"[-+]|^\d", argument)) or _is_product(base):
        return None
    return "start" if is_start else "definition", name, bool(reciprocal)


def _is_product(written: str) -> bool:
    """As βS is, on the left of an identity."""
    return bool(re.fullmatch(r"\\[a-z]+\{\}[A-Za-z].*", written))


def _before_prose(formula: str) -> str:
    """Without the "is the total population" that may follow it."""
    return _PROSE.split(f"{formula} ", maxsplit=1)[0] if "\\" not in formula else formula


def _plain_left_side(left: str) -> str:
    left = (
        plain_formula(left.lstrip("{█(&@ " if left.startswith(("{", "█")) else "&@ "))
        .replace("&", "")
        .strip()
    )
    return "".join(
        unicodedata.normalize("NFD", x) if "DOT ABOVE" in unicodedata.name(x, "") else x for x in left
    )


def _latex_left_side(left: str) -> str:
    left = left[max(0, left.count("{") - left.count("}")) :] if left.startswith("{") else left
    left = _UPRIGHT_D.sub(lambda found: found[1] or "d", left.replace("′", "'"))
    left = re.sub(r"\s", "", re.sub(r"(\\[a-zA-Z]+)\s+(?=[a-zA-Z])(?<!\\over )", r"\1{}", left))
    left = re.sub(r"\{d\}(?!\}*\{+\{?d)|\{d\}(?=\{?t)", "d", left).replace("d{t}", "dt")
    return re.sub(r"\(\{t\}\)", "(t)", left)


def _name(written: str, is_latex: bool) -> str | None:
    """The name that is written here, if it is one."""
    if is_latex:
        is_one = not _LETTERS.sub("", re.sub(r"\^\{\(\w+\)\}", "", written)) and not re.search(
            r"\w\\[a-z]+(?!.*\})", written
        )
        name = name_for(written) if is_one else ""
    else:
        written = re.sub(r"(?<=\w) (?=\w{1,2}$)", "_", written.strip())
        name = name_for(written) if re.search(r"['^*]", written) else plain_name(written)
    return name if re.fullmatch(NAME, name) else None
