"""Puts together the fractions that a PDF's text has spread over several lines.

A viewer copies a fraction's top and then its bottom. pdftotext gives every top of a row, then the row, then every
bottom; with -layout they keep their columns.
"""

from __future__ import annotations

import re
from itertools import zip_longest

from derive.model.notation.rows import LABEL, Row
from derive.model.notation.typography import plain_letters

_MOST_LINES = 16  # from dS to dt
_TOP = re.compile(r"\s*[d∂](?: ?[^\W\d_](?:[^\s=+−,-]| (?=[a-z0-9](?!\w)|\(t\))){0,12})?(?=\s|$)")
_BOTTOM = re.compile(r"\s*[d∂] ?t(?![^\W\d])")
_TOP_AT_THE_END = re.compile(r"(?<![\w/])[d∂] ?[^\s/]{0,12}( \(t\)| \w)? *$")
_FURNITURE = re.compile(
    rf"[⎧⎨⎩⎪⎫⎬⎭\uf8f1-\uf8f4\uf8fc-\uf8fe─\x00-\x08\x0c\x0e-\x1f]|^\s*{LABEL}(?=\s)|^\s*\{{(?=\s|$|d)"
)
_CHUNK = re.compile(r"\S+(?: \S+)*")
_ENDS_A_TERM = re.compile(r"[\w)\]′'] *$")
_STARTS_A_TERM = re.compile(r" *[\w(\[]")


def unstacked(text: str) -> tuple[list[Row], list[str]]:
    """The text's rows, and each fraction whose extent had to be inferred."""
    bare = [
        _FURNITURE.sub(lambda found: " " * len(found[0]), line.expandtabs() if len(line) < 500 else line)
        for line in plain_letters(text).split("\n")
    ]
    lines = [Row(k, line) for k, line in enumerate(bare) if line.strip()]
    rows: list[Row] = []
    copied: list[int] = []
    inferred: list[str] = []
    at = 0
    while at < len(lines):
        if found := _around_the_row(lines, at):
            rows.append(found[0])
            at, inferred = found[1], inferred + found[2]
            continue
        top = rows and _BOTTOM.match(lines[at].text) and _TOP_AT_THE_END.search(rows[-1].text[-40:])
        if not top:
            rows.append(lines[at])
            at += 1
            continue
        before = rows.pop()
        rows += [Row(before.line, rest) for rest in [before.text[: -len(top[0])]] if rest.strip()]
        line, row = lines[at].line, f"{top[0].strip()}/{lines[at].text.strip()}"
        at += 1
        if "=" not in row and lines[at : at + 1] and lines[at].text.lstrip().startswith("="):
            right, at = _one_part_to_a_line(lines, at)
            row = f"{row} {right}"
        else:
            copied.append(len(rows))
        rows.append(Row(line, row))
    rows, more = _with_copied_fractions(rows, copied) if copied else (rows, [])
    return rows, inferred + more


def _one_part_to_a_line(lines: list[Row], at: int) -> tuple[str, int]:
    """Where dt has a line of its own, so has every top and every bottom. Gives the row, and the line after it."""

    def is_part(k: int) -> bool:
        text = lines[k].text if k < len(lines) else "="
        is_next_top = k + 1 < len(lines) and _BOTTOM.match(lines[k + 1].text)
        return not (is_next_top or "=" in text or re.search(rf"[a-z]{{4}}|^\s*{LABEL}\s*$", text))

    parts = [lines[at].text]
    at += 1
    while is_part(at) and not parts[-1].rstrip().endswith((",", ".", ";")):
        # After a fraction the row goes on, unless two more lines come before the next sign.
        starts = [is_part(k) and bool(_STARTS_A_TERM.match(lines[k].text)) for k in range(at, at + 3)]
        is_top = starts[0] and (not parts[-1].startswith(" ((") or (starts[1] and not starts[2]))
        if is_top and starts[1]:
            parts.append(_fraction(lines[at].text, lines[at + 1].text))
            at += 2
        elif is_top:
            break  # a top with no bottom, which is refused
        else:
            parts.append(lines[at].text.strip())
            at += 1
    return " ".join(parts), at


def _around_the_row(lines: list[Row], at: int) -> tuple[Row, int, list[str]] | None:
    """The equation that opens here, with dS before its = and dt after it; the next line; and what was inferred."""
    ahead = [row.text for row in lines[at : at + _MOST_LINES]]
    middle = next((k for k, text in enumerate(ahead) if "=" in text), 0)
    end, bottom = next(
        ((k, found) for k, text in enumerate(ahead) if (found := _BOTTOM.match(text))), (0, None)
    )
    tops = ahead[:middle]
    top = next(filter(None, map(_TOP.match, tops)), None)
    if not (top and bottom and middle < end) or any("=" in text for text in ahead[middle + 1 : end + 1]):
        return None
    tops.remove(top.string)
    if any(
        not _STARTS_A_TERM.match(text) or re.search(rf"[a-z]{{4}}|^\s*{LABEL}\s*$", text) for text in tops
    ):
        return None
    pieces = [text for text in ahead[middle:end] if not re.fullmatch(rf"\s*{LABEL}\s*", text)]
    above, below = (
        re.sub(rf"\s\s{LABEL}\s*$", "", " " * x.end() + x.string[x.end() :]) for x in (top, bottom)
    )
    bottoms = [row.text for row in lines[at + end + 1 : at + end + 1 + len(tops)]]
    fractions = list(map(_fraction, tops, bottoms))
    if above.strip() or below.strip():
        right = _by_columns(above, pieces[0], below) if len(pieces) == 1 and not tops else None
    else:
        fits = len(bottoms) == len(tops) and (not tops or len(pieces) - len(tops) in (0, 1))
        right = "".join(a + b for a, b in zip_longest(pieces, fractions, fillvalue=" ")) if fits else None
    if right is None:
        return None
    row = Row(lines[at + middle].line, f"{top[0].strip()}/dt {right.strip()}")
    return row, at + end + 1 + len(tops), [x[2:-2] for x in fractions if fractions[1:]]


def _fraction(top: str, bottom: str) -> str:
    return f" (({top.strip()})/({bottom.strip()})) "


def _by_columns(above: str, row: str, below: str) -> str | None:
    """Each top goes with the bottom in its order, into the one gap of the row that lies between them."""
    tops, bottoms = list(_CHUNK.finditer(above)), list(_CHUNK.finditer(below))
    gaps = [
        gap
        for gap in re.finditer(r"\s{2,}|(?<=[=+−-]) (?=[+−-])", row + " " * 80)
        if gap.start() > row.index("=")
    ]
    if len(tops) != len(bottoms):
        return None
    for top, bottom in zip(tops[::-1], bottoms[::-1], strict=True):
        start, end = min(top.start(), bottom.start()), max(top.end(), bottom.end())
        near = [gap for gap in gaps if gap.start() <= end and gap.end() >= start]
        if len(near) != 1 or top.end() + 2 < bottom.start() or bottom.end() + 2 < top.start():
            return None
        row = row[: near[0].start()] + _fraction(top[0], bottom[0]) + row[near[0].end() :]
        gaps = gaps[: gaps.index(near[0])]
    return row


def _terms(text: str) -> list[str]:
    """Each with its sign. A bracket that does not close here ends them."""
    terms, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if depth < 0 or (depth == 0 and letter in ",;"):
            break
        if depth == 0 and letter in "+−-" and terms[-1].strip():
            terms.append("")
        terms[-1] += letter
    return terms


def _squeezed(text: str) -> str:
    return re.sub(r"\s|\.$", "", text).replace("−", "-")


def _with_copied_fractions(rows: list[Row], openings: list[int]) -> tuple[list[Row], list[str]]:
    """A viewer marks only where a fraction's top ends, so its extent is taken from the flow's two mentions.

    In "- βSI⏎N - μS" and "βSI⏎N - γI", the top is the term that is lost and gained, and the bottom what follows both.
    """
    breaks: dict[int, tuple[str, str, list[str]]] = {}  # by the bottom's row: the sign, the top, what follows
    for k in range(openings[0] + 1, len(rows)):
        before, below = rows[k - 1].text, rows[k].text
        if "=" not in below and _ENDS_A_TERM.search(before[-200:]) and _STARTS_A_TERM.match(below):
            alone = k > 1 and rows[k - 2].text.rstrip().endswith(tuple("=+−-")) and "=" not in before
            term = _terms(before.rpartition("=")[2])[-1].strip()
            if alone or k - 1 not in breaks or term[:1] in "+−-":
                sign = rows[k - 2].text.rstrip()[-1] if alone else term[0]
                top = before.strip() if alone else term.lstrip("+−- ")
                breaks[k] = "-" if sign in "−-" else "+", top, _terms(below)
    edited, inferred = [row.text for row in rows], []
    for k, (sign, top, after) in sorted(breaks.items(), reverse=True):
        others = [x for s, y, x in breaks.values() if s != sign and _squeezed(y) == _squeezed(top)]
        shared = min((_shared_terms(after, other) for other in others), default=0)
        if shared and top.count("(") == top.count(")"):
            bottom = "".join(after[:shared]).rstrip(" .")
            edited[k - 1] = (
                edited[k - 1].rstrip().removesuffix(top) + _fraction(top, bottom) + edited[k][len(bottom) :]
            )
            edited[k] = ""
            inferred.append(f"({top})/({bottom.strip()})")
    return [Row(row.line, text) for row, text in zip(rows, edited, strict=True) if text], inferred


def _shared_terms(first: list[str], second: list[str]) -> int:
    pairs = zip(map(_squeezed, first), map(_squeezed, second), strict=False)
    return next((k for k, (a, b) in enumerate(pairs) if a != b), min(len(first), len(second)))
