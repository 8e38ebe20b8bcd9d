"""An audit as sections, as JSON, and as the manual's summary of the catalogue's papers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from derive.algebra.latex import LatexPrinter
from derive.algebra.printing import Printer
from derive.algebra.trees import nodes, size
from derive.codegen.templates import render
from derive.report.document import Block, Cell, Formula, Section, Table, number_text
from derive.report.markdown import escaped
from derive.verification.verdicts import Audit, Verdict

_OPENINGS = (
    "agrees an at computed entry exact for gave in it no number one only proved the what with"
).split()


def summary(audit: Audit) -> str:
    counts = ", ".join(f"{count} {verdict}" for verdict, count in audit.counts.items() if count)
    counts = counts.replace("holds", "hold").replace("fails", "fail")
    causes = f" The failures have {audit.causes} cause{'s' * (audit.causes > 1)}."
    repeated = audit.causes < audit.counts["fails"]
    return f"{len(audit.claims)} claim{'s' * (len(audit.claims) > 1)}: {counts}.{causes * repeated}"


def _unshared(printed: sp.Basic, derived: sp.Basic) -> list[sp.Basic]:
    """The terms or factors that one side has and the other has not, as deep as the two run alike."""
    alike = printed.func == derived.func and (printed.is_Mul or printed.is_Pow)
    sides = [x.args if alike else sp.Add.make_args(x) for x in (printed, derived)]
    left, right = ([x for x in own if x not in other] for own, other in (sides, sides[::-1]))
    if len(left) == len(right) == 1 and (left, right) != ([printed], [derived]):
        return _unshared(left[0], right[0])
    return [x.base if x.is_Pow else x for x in (*left, *right) if x not in (printed, derived)] or [
        printed,
        derived,
    ]


def _marked(printed: sp.Basic, derived: sp.Basic, edit: Sequence[sp.Expr | None]) -> tuple[sp.Basic, ...]:
    """The parts of the smallest repair; or, where they do not show as such, those that differ."""
    shown = set(nodes(printed, derived))
    visible = [x for x in edit if x not in (None, printed, derived) and (x in shown or -x in shown)]
    comparable = isinstance(printed, sp.Expr) and isinstance(derived, sp.Expr)
    return tuple(visible or (_unshared(printed, derived) if comparable else ()))


def _matrix_sides(claim: Verdict, derived: Any, name: str) -> list[Block]:
    """Of a matrix that fails, the entries that do."""
    printed, edits = claim.printed, {k: parts for k, *parts in claim._marks}
    paired = (
        isinstance(derived, sp.MatrixBase)
        and derived.shape == printed.shape
        and not claim.of.startswith("eigen")
    )
    wrong = list(edits) if paired else []
    rows: list[list[Cell]] = []
    for k in wrong or [k for k, x in enumerate(printed) if x != 0 or printed.cols == 1]:
        place = str(k + 1) if printed.cols == 1 else f"{k // printed.cols + 1}, {k % printed.cols + 1}"
        rows.append([place, printed[k], *([derived[k]] if paired else [])])
    marked = tuple(x for k in wrong for x in _marked(printed[k], derived[k], edits[k]))
    return [Table(["entry", name, *["derived"] * paired], rows, marked=marked)] if rows else []


def _sides(claim: Verdict, beside: bool) -> list[Block]:
    """What was read and, unless it holds, what was derived."""
    printed, derived = claim.printed, None if claim.verdict == "holds" else claim.derived
    first = "printed" if beside else "read"
    if isinstance(printed, sp.MatrixBase):
        return _matrix_sides(claim, derived, first)
    blocks: list[Block] = []
    if beside and isinstance(printed, sp.Basic) and isinstance(derived, sp.Basic):
        _, old, new = claim._marks[0] if claim._marks else (0, None, None)
        marked = _marked(printed, derived, (old, new)) if claim.verdict == "fails" else ()
        blocks.append(Table([first, "derived"], [[printed, derived]], marked=marked))
        if old is None and new is not None and new not in marked:
            blocks.append(Formula(sp.Symbol("missing"), new, marked=sp.Add.make_args(new)))
        return blocks
    for name, side in ((first, printed), ("derived", derived)):
        if isinstance(side, sp.Basic):
            blocks.append(Formula(sp.Symbol(name), side))
        elif isinstance(side, str) and side:
            blocks.append(f"{name.capitalize()}: {side}")
    return blocks


def _sentence(words: str) -> str:
    """Only a word of ours gets a capital: kappa and Kappa are different symbols."""
    start = words[:1].upper() if words.split(" ")[0].rstrip(":") in _OPENINGS else words[:1]
    return f"{start}{words[1:]}{'' if words.endswith('.') else '.'}"


def claim_section(claim: Verdict, beside: bool = False) -> Section:
    """For a page, the printed formula stands `beside` the derived one, and the verdict is not in the title."""
    section = Section(
        claim.label if beside else f"{claim.label}: {claim.verdict}", error=claim.error, status=claim.verdict
    )
    if claim.error is None:
        witness = ", ".join(f"{name} = {number_text(value)}" for name, value in claim.witness.items())
        section.blocks = [
            *([f"Quantity: {claim.of}"] if beside and claim.of not in ("", "statement") else []),
            *_sides(claim, beside),
            *([f"Judged against {claim.convention}."] if claim.convention else []),
            _sentence(claim.evidence),
            *([f"It follows from the slip in {claim.follows}."] if claim.follows else []),
            *([f"Witness: {witness}."] if witness and "at the model's values" not in claim.evidence else []),
            *(f"Difference: {words}." for words in claim.differences),
            *([f"It is right when {', or when '.join(claim.special_cases)}."] if claim.special_cases else []),
            *claim.consequences,
            *([f"Note: {claim.note}"] if claim.note else []),
            *([f"This may be the copy's slip: {claim.copy}"] if claim.copy and not claim else []),
        ]
    return section


def _remark(claim: Verdict) -> str:
    if claim.follows:
        return f" (follows from {claim.follows})"
    return " (error)" if claim.error else " (proved)" * claim.proved


def overview(audit: Audit) -> Section:
    rows: list[list[Cell]] = [[x.label, x.of, x.verdict + _remark(x)] for x in audit]
    return Section(
        "Summary", [*filter(None, [audit.source]), Table(["claim", "of", "verdict"], rows), summary(audit)]
    )


def audit_sections(audit: Audit) -> list[Section]:
    return [overview(audit), *(claim_section(claim, beside=True) for claim in audit)]


def audit_json(audit: Audit) -> dict[str, Any]:
    text, latex = Printer(audit._states), LatexPrinter(audit._states)

    def side(value: Any) -> Any:
        if isinstance(value, sp.MatrixBase):
            return [[side(entry) for entry in row] for row in value.tolist()]
        return {"expr": text(value), "latex": latex(value)} if isinstance(value, sp.Basic) else value

    claims = [
        {key: value for key, value in vars(x).items() if not key.startswith("_")}
        | {"printed": side(x.printed), "derived": side(x.derived)}
        | {"error": x.error and {"code": x.error.code, "message": x.error.message}}
        for x in audit
    ]
    return {"title": audit.title, "claims": claims, "counts": audit.counts, "causes": audit.causes}


def audits_page(audits: Mapping[str, Audit]) -> str:
    def finding(claim: Verdict) -> str:
        short = [
            words
            for words in claim.differences
            if len(words) < 200 and not words.endswith("times the true value")
        ]
        said = (
            f"{'; '.join(short[:3])}{f'; and {len(short) - 3} more' if len(short) > 3 else ''}"
            if short
            else claim.evidence
        )
        small = isinstance(claim.derived, sp.Expr) and size(claim.derived) < 12 and not short
        parts = [_sentence(said), *([f"It should be {Printer()(claim.derived)}."] if small else [])]
        parts += (
            [f"It is right when {claim.special_cases[0]}."] if claim.special_cases and not claim.copy else []
        )
        parts += [f"It follows from {claim.follows}."] * bool(claim.follows)
        return escaped(" ".join([*parts, *filter(None, [claim.copy or claim.note])]))

    papers = [
        {
            "name": name,
            "audit": audit,
            "source": escaped(audit.source),
            "groups": {
                "What does not follow from the paper's own equations": [
                    x for x in audit if x.verdict == "fails" and not x.copy
                ],
                "Slips that may be the copy's": [x for x in audit if x.verdict == "fails" and x.copy],
                "Not settled": [x for x in audit if x.verdict == "undecided"],
            },
            "costs": [
                escaped(text)
                for text in dict.fromkeys(text for x in audit for text in x.consequences if "sweep" in text)
            ],
        }
        for name, audit in audits.items()
    ]
    return render("audits.md.j2", papers=papers, finding=finding, escaped=escaped)
