"""What one cell of a table says, without its markup, its unit and the remarks that follow its value."""

from __future__ import annotations

import re
from collections.abc import Callable

from derive.model.notation.doubts import refuse_doubtful_value
from derive.model.notation.latex_tokens import without_layout
from derive.model.notation.names import Unclear
from derive.model.notation.typography import plain_numbers, with_lost_powers

NUMBER = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[eE][-+]?[0-9]{1,3})?%?")
NO_VALUE = re.compile(  # a spreadsheet's errors too
    r"#(N/A|NV|[^\s#]+[!?]|#+)|N/?A|n/a|NaN|nan|[-+]?[Ii]nf(inity)?|null|NULL|[-–—?]+|[Vv]ari(able|es|ed)|[Ff]itted"
)

_LONGEST_CELL = 500
_NARROW = str.maketrans("０１２３４５６７８９．", "0123456789.")
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3}(?![0-9]))| (?=%)")
_FIGURES = r"[-+(]*[0-9.,][-+0-9.,eE*×x·/^()% ]*?"
_PERIOD = r"(?:day|week|month|year|hour|yr|wk|hr|mo)s?|[dhy]"
_WORDS = r"(?:\s*[A-Za-z]{3,}(?:\s*\^\s*\(?-1\)?|-1)?)*"
_WITH_UNIT = re.compile(
    rf"({_FIGURES})\s*(\(?(?:{_WORDS}\s*(?:/|per)|1/|{_WORDS})\s*(?P<period>{_PERIOD})(?:\s*\^\s*\(?-1\)?|-1)?\)?"
    r"|(?:people|persons|individuals|humans|cases|mosquitoes|cells/ml|per capita))",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(?<=[0-9%a-z)])(?:\s*\[[0-9,–\s-]+\]|\s*(?:±|\+/-)\s*[0-9.]+"
    r"|\s+[(\[][^()\[\]]*(?:[a-z]{4}|\d\s*(?:–|-|, |to)\s*\d)"
    r"[^()\[\]]*[)\]]|\s*[*†‡]+)\s*$"
)
_SPAN = re.compile(
    r"[(\[]?[0-9.,/]+(?:[eE]-?\d+)?%?(?:-|\s*(?:to|–|—)\s*|, )[0-9.,/]+(?:[eE]-?\d+)?%?[)\]]?"
    r"|(?!1 - 0)[0-9./]+ - [0-9./]+"
)
_SHORT_DATE = re.compile(r"\d\d?([/.-])\d\d?\1\d\d")


def cleaned(cell: str) -> str:
    cell = cell.strip().translate(_NARROW)
    if NUMBER.fullmatch(cell) or len(cell) > _LONGEST_CELL:
        return cell
    return _SPACED_THOUSANDS.sub("", with_lost_powers(plain_numbers(cell))).replace("−", "-").strip()


def without_latex(cell: str) -> str:
    """Numbers and words as plain text. Names and formulas keep their commands."""
    if len(cell) > _LONGEST_CELL:
        return cell
    cell = re.sub(r"~?\\(?:cite[a-z]*|footnote[a-z]*|ref|tnote)\*?(?:\[[^\]]*\])*\{[^{}]*\}", "", cell)
    cell = re.sub(r"(?<=\d)(?:\\,|\{,\})(?=\d{3}(?!\d))", "", cell).replace("{,}", ",").replace("\\%", "\0")
    cell = re.sub(
        r"\\(?:SI|qty)\{([^{}]*)\}\{([^{}]*)\}", lambda x: f"{x[1]} {x[2].replace(chr(92), ' ')}", cell
    )
    cell = re.sub(
        r"\\(?:text(?:bf|it|rm)?|emph|num|mbox|thead|makecell)\s*\{([^{}]*)\}|\\(?:bf|it)\b", r"\1", cell
    )
    cell = re.sub(r"\\mathrm\s*\{(\s*[a-z]{3,}|d)\s*\}", r" \1", cell)
    cell = " ".join(without_layout(cell.replace("%", "\0")).split()).replace("\0", "%")
    for command, sign in (("\\times", "×"), ("\\cdot", "·"), ("\\pm", "±"), ("--", "–"), ("\\approx", "")):
        cell = cell.replace(command, sign)
    cell = re.sub(r"\s*\^\s*\{\s*([-+−]?)\s*(\d+)\s*\}", r"^(\1\2)", re.sub(r"\{(10)\}", r"\1", cell))
    figures = r"\s*\{([-\d.×·*/^() ]+)\}"
    cell = re.sub(rf"\\[dt]?frac{figures}{figures}", lambda x: "/".join(map(_operand, x.groups())), cell)
    return re.sub(r"^\{([^{}]*)\}$", r"\1", cell.strip()).strip()


def _operand(text: str) -> str:
    return text.strip() if NUMBER.fullmatch(text.strip()) else f"({text})"


def is_figure(cell: str) -> bool:
    """Whether it is a number, or arithmetic, perhaps with a unit."""
    return bool(NUMBER.fullmatch(cell) or re.match(r"\(?\d[\d.,]*\s*[/×*^]", cell) or _unit_in(cell))


def _unit_in(cell: str) -> re.Match[str] | None:
    return _WITH_UNIT.fullmatch(cell) if len(cell) < 60 else None


def period_in(unit: str) -> str:
    """Such as "day", for a unit that has one."""
    found = re.search(r"(?<![a-z])(?:day|week|month|year|hour|yr|d(?![a-z]))", unit.lower())
    return {"d": "day", "yr": "year"}.get(found[0], found[0]) if found else ""


def value_and_unit(cell: str, is_name: Callable[[str], object]) -> tuple[str, str]:
    """In a cell, what may be a range or a date is never taken for arithmetic."""
    if NUMBER.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell):
        return cell, ""
    value, unit = cell, ""
    if len(cell) < _LONGEST_CELL and re.match(r"[-+(]?[.\d]", cell):
        value = _REMARK.sub("", _REMARK.sub("", cell))
    if found := _unit_in(value):
        words = re.findall(r"[A-Za-z]+", found[2])
        if len(words) > 1 and all(map(is_name, words)):
            return value, ""
        value, unit = found[1].strip(), found[2]
        if name := next((word for word in words if is_name(word)), None):
            formula = f"{value}*(1/{name})" if "/" in unit else f"{name}*{value}"
            raise Unclear(
                f"in {cell}, {name} may be a unit or the model's own {name}",
                f"For a unit write {value} alone; for a formula, {formula}.",
            )
    refuse_doubtful_value(value)
    if _SPAN.fullmatch(value[:100]):
        raise Unclear(f"{value} may be a range or a difference", "Give one value.")
    if _SHORT_DATE.fullmatch(value) or re.fullmatch(r"\d\d?\.\d\d?\.\d+", value):
        raise Unclear(
            f"{value} may be a date, such as a spreadsheet makes of 1/7", "Write the value as a decimal."
        )
    return value, unit
