"""Reads a model's `equations` when they are text, typed or pasted, with the definitions and values among them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from derive.errors import DeriveError, DeriveWarning, listed
from derive.model.notation.code_lines import code_as_equations
from derive.model.notation.macros import expanded
from derive.model.notation.rows import Row, latex_rows, without_labels
from derive.model.notation.spelling import spelt_out
from derive.model.notation.stacked import unstacked
from derive.model.notation.statements import Statement, statements, with_primed_names
from derive.model.notation.tokens import ParseError
from derive.model.notation.typography import plain_formula
from derive.model.source import Source

MAX_EQUATIONS_LENGTH = 2_000_000

_LONGEST_TYPESET = 50_000  # as no printed system is
_NUMBER = re.compile(r"(?:[-+−\d\s.*/^(){}×·⁻⁰¹²³⁴-⁹]|(?<=\d)[eE]|\\(?:times|cdot|[dt]?frac))+")


class Pasted(str):
    """A formula from a block of text, with what the block shows of how to read it.

    `lines` are the lines that it stands on. `typeset` is the whole system, if its products have no *. It is
    `rearranged` if the block was not in plain syntax.
    """

    lines: list[str]
    is_latex: bool
    typeset: str
    rearranged: bool


def pasted(statement: Statement, lines: list[str], is_latex: bool, typeset: str, rearranged: bool) -> Pasted:
    formula = Pasted(statement.formula)
    formula.lines = lines[statement.line : statement.line + statement.formula.count("\n") + 1]
    formula.is_latex, formula.typeset, formula.rearranged = is_latex, typeset, rearranged
    return formula


def is_number(formula: str) -> bool:
    return bool(_NUMBER.fullmatch(formula)) and any(map(str.isdigit, formula))


def typeset_text(found: Iterable[Statement]) -> str:
    """The right-hand sides, if none of them writes a product with *."""
    text = "\n;".join(x.formula for x in found if x.kind == "rate")
    return "" if "*" in text or len(text) > _LONGEST_TYPESET else plain_formula(text)


def _with_starred_states(text: str) -> str:
    """T_star for T*, where T* has an equation and no * is a product."""
    starred = set(re.findall(r"(?<!\w)d ?(\w) ?[*∗]", text)) | set(
        re.findall(r"(?m)^[ \t]*(\w) ?[*∗] ?['′]", text)
    )
    if not starred or set(re.findall(r"(\w)\*\w", text)) - starred:
        return text
    return re.sub(rf"([{''.join(starred)}]) ?[*∗]", r"\1_star ", text).replace("_star /", "_star/")


def rows_of(text: str, is_latex: bool) -> tuple[list[Row], list[str]]:
    """The rows without their labels, and the doubts that were settled."""
    if not is_latex and "█" in text:  # Word's array of equations
        text = re.sub(r"\{?█\(([^█\n]*)\)[ \t]*┤?", lambda found: found[1].replace("@", ";"), text)
    rows, fractions = (latex_rows(text), []) if is_latex else unstacked(_with_starred_states(text))
    rows, labels = without_labels(rows, typeset=is_latex or not text.isascii())
    doubts = [f"{label} is read as an equation's number, and not as a factor." for label in labels]
    if fractions:
        doubts.append(f"Lines that a PDF has broken are read as {listed(dict.fromkeys(fractions))}.")
    return rows, doubts


def with_equations_read(fields: Mapping[str, Any], source: Source) -> dict[str, Any]:
    """The fields, with `equations` that were text as a table, and whatever else they state in its own table."""
    text = fields.get("equations")
    if isinstance(text, list | tuple) and text and all(isinstance(line, str) for line in text):
        text = "\n".join(text)
    if not isinstance(text, str):
        return dict(fields)
    read = {**fields, "equations": {}}
    for statement, formula in _formulas(text, source):
        section = {"rate": "equations", "start": "initial"}.get(statement.kind) or (
            "parameters" if is_number(formula) else "definitions"
        )
        if statement.kind == "start" and re.sub(
            r"[\W_]", "", spelt_out(formula)
        ) == f"{statement.name}0".replace("_", ""):
            continue  # S(0) = S_0 only names the start
        table = read.get(section) or {}
        table = dict.fromkeys(table) if isinstance(table, list | tuple) else table
        if not isinstance(table, Mapping):
            continue  # the declaration refuses it
        place = _place(statement, formula.lines, source) if statement.name in table else ""
        if place and section == "equations":
            raise duplicate_equation(statement.name, place)
        if place and table[statement.name] is not None and _bare(table[statement.name]) != _bare(formula):
            message = f"{statement.name} is given both among the equations and under {section}"
            raise DeriveError("E122", message, "Remove one of the two.", place)
        if section == "equations":
            read[section][statement.name] = formula
        else:
            read[section] = {**table, statement.name: formula}
    return read


def _bare(formula: object) -> str:
    return re.sub(r"\s|\(t\)", "", plain_formula(str(formula)))


def _place(statement: Statement, lines: list[str], source: Source) -> str:
    return source.line_with(lines[0].partition("#")[0] if lines else statement.text, "equations", -1)


def _formulas(text: str, source: Source) -> list[tuple[Statement, Pasted]]:
    if len(text) > MAX_EQUATIONS_LENGTH:
        message = f"the equations are longer than {MAX_EQUATIONS_LENGTH:,} characters"
        remedy = "Gather their like terms, and name what they share as definitions."
        raise DeriveError("E104", message, remedy, source.place("equations"))
    lines, code = text.split("\n"), re.sub("#.*", "", text)
    if re.search("[\a\b\v]|\f(?=rac)", code):
        remedy = "Put LaTeX in '''...''' in TOML, and in a raw string in Python."
        message = "a backslash in the equations was read as an escape"
        raise DeriveError("E110", message, remedy, source.place("equations"))
    is_latex = "\\" in code
    try:
        code = re.sub("#.*", "", expanded(re.sub(r"(?<!\S)#(?!\d).*", "", text))) if is_latex else code
    except ParseError as error:
        place = source.line_with(lines[min(error.line, len(lines) - 1)], "equations")
        raise DeriveError(error.code, f"in the equations, {error.message}", error.remedy, place) from None
    rows, doubts = rows_of(code, is_latex)
    found = with_primed_names(statements(rows, is_latex))
    if not any(x.kind == "rate" for x in found) and (rewritten := code_as_equations(code)):
        rows, doubts = rows_of(rewritten, False)
        found = statements(rows, False)
    for doubt in doubts:
        warnings.warn(doubt, DeriveWarning, stacklevel=2)
    for statement in found:
        if statement.kind in ("other", "unhandled"):
            raise unread(statement, _place(statement, lines[statement.line : statement.line + 1], source))
    kept = {row.line: row.text.strip() for row in rows}
    rearranged = any(kept.get(k, "") != line.strip() for k, line in enumerate(code.split("\n")))
    rearranged |= any(not re.match(r"d\w+(\(t\))? ?/ ?dt|\w+'", x.text, re.ASCII) for x in found)
    typeset = typeset_text(found)
    return [(x, pasted(x, lines, is_latex, typeset, rearranged)) for x in found if x.kind != "bound"]


def unread(statement: Statement, place: str) -> DeriveError:
    problem = statement.name or "is neither a differential equation nor a definition"
    remedy = (
        "Write each equation as dS/dt = ..., with a fraction as (a)/(b), and each definition as N = S + I."
    )
    return DeriveError("E110", f"'{' '.join(statement.text.split())[:60]}' {problem}", remedy, place)


def duplicate_equation(name: str, place: str) -> DeriveError:
    return DeriveError("E121", f"{name} has two equations", "Remove one, or rename its state.", place)
