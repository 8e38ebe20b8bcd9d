"""Reads a theorem's words as one of the kinds of statement that can be judged."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import sympy as sp

from derive.algebra.trees import nodes, substitute, symbols_in
from derive.analysis import Analysis
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import EQUALS, THESE_VALUES, Context
from derive.verification.identity import proved_equal


class Kind(Enum):
    DFE_STABLE = auto()
    DFE_UNSTABLE = auto()
    DFE_ATTRACTS = auto()
    DIES_OUT = auto()
    PERSISTS = auto()
    ENDEMIC_STABLE = auto()
    ENDEMIC_UNSTABLE = auto()
    ENDEMIC_ATTRACTS = auto()
    NO_ENDEMIC = auto()
    ENDEMIC_EXISTS = auto()
    ENDEMIC_UNIQUE = auto()
    TWO_ENDEMIC = auto()
    FORWARD = auto()
    BACKWARD = auto()
    HOPF = auto()
    NO_HOPF = auto()
    BOUNDED = auto()
    NONNEGATIVE = auto()
    INVARIANT = auto()
    CONSERVED = auto()
    INEQUALITY = auto()


DIRECTIONS = (Kind.FORWARD, Kind.BACKWARD)
ON_STATES = (Kind.BOUNDED, Kind.NONNEGATIVE, Kind.INVARIANT, Kind.CONSERVED, Kind.INEQUALITY)

_POINT = r"(?:equilibri(?:um|a)(?: points?)?|points?|steady states?|states?)"
_DFE = rf"(?:(?:the |an? )?(?:dfe|(?:disease|infection)[- ]free(?: {_POINT})?) (?:is )?|is )?"
_ENDEMIC = rf"(?:endemic|positive)(?: {_POINT})?"
_THE_ENDEMIC = rf"(?:the |an? )?{_ENDEMIC} (?:is )?"
_LOCALLY = r"(?:locally )?(?:asymptotically )?"
_GLOBALLY = r"globally (?:asymptotically )?(?:stable|attractive|attracting)"
_THERE_IS = r"(?:there (?:is|are|exists?) |the (?:model|system) has )?"
_EXISTS = r"(?: exists?)?"
_DISEASE = r"(?:the )?(?:disease|infection)"
_SOLUTIONS = r"(?:all |the )?(?:solutions|states) (?:are|stay|remain)"
_HAS = r"(?:there is |the (?:model|system) (?:has|undergoes|exhibits) )?"
_OCCURS = r"(?: occurs?| exists?)?"
_PHRASES = {
    Kind.DFE_STABLE: rf"{_DFE}{_LOCALLY}stable",
    Kind.DFE_UNSTABLE: rf"{_DFE}(?:locally |globally )?(?:asymptotically )?unstable",
    Kind.DFE_ATTRACTS: rf"{_DFE}{_GLOBALLY}",
    Kind.ENDEMIC_STABLE: rf"{_THE_ENDEMIC}{_LOCALLY}stable",
    Kind.ENDEMIC_UNSTABLE: rf"{_THE_ENDEMIC}(?:locally |globally )?(?:asymptotically )?unstable",
    Kind.ENDEMIC_ATTRACTS: rf"{_THE_ENDEMIC}{_GLOBALLY}",
    Kind.DIES_OUT: rf"{_DISEASE} dies out",
    Kind.PERSISTS: rf"(?:{_DISEASE}|the (?:model|system)) (?:persists(?: uniformly)?|is (?:uniformly )?persistent)",
    Kind.NO_ENDEMIC: rf"{_THERE_IS}no {_ENDEMIC}{_EXISTS}",
    Kind.ENDEMIC_UNIQUE: (
        rf"{_THERE_IS}(?:(?:a unique|(?:exactly )?one) {_ENDEMIC}{_EXISTS}"
        rf"|(?:an|the|one|a unique) {_ENDEMIC}{_EXISTS} (?:and )?is unique)"
    ),
    Kind.ENDEMIC_EXISTS: rf"{_THERE_IS}(?:an?|the|at least one) {_ENDEMIC}{_EXISTS}",
    Kind.TWO_ENDEMIC: rf"{_THERE_IS}two {_ENDEMIC}{_EXISTS}",
    **{
        kind: rf"(?:the )?bifurcation is {word}|{_HAS}(?:an? )?{word} bifurcation{_OCCURS}"
        for kind, word in ((Kind.FORWARD, "forward"), (Kind.BACKWARD, "backward"))
    },
    Kind.HOPF: rf"{_HAS}(?:an? )?hopf bifurcation{_OCCURS}",
    Kind.NO_HOPF: rf"{_HAS}no hopf bifurcation{_OCCURS}",
    Kind.NONNEGATIVE: rf"{_SOLUTIONS} (?:positive|non-?negative)",
    Kind.BOUNDED: rf"{_SOLUTIONS} (?:uniformly |ultimately )?bounded",
    Kind.CONSERVED: r"(?P<subject>.+) is (?:conserved|constant)",
    Kind.INVARIANT: r"(?P<subject>.+?) is (?:positively )?invariant",
    Kind.INEQUALITY: r"(?P<subject>.*[<>].*)",
}
_TAIL = re.compile(
    r"(?P<body>.*?)(?:,? (?P<link>if and only if|iff|exactly when|whenever|when|if|for|provided(?: that)?) "
    r"(?P<condition>.+))?",
    re.IGNORECASE,
)
_SOMEWHERE = r",? for some (?:parameter )?values| (?:can|may)(?= (?:exist|occur|be)\b)"
_EXAMPLES = (
    '"the DFE is globally stable when R0 < 1", "a unique endemic equilibrium exists when R0 > 1", '
    '"the disease persists when R0 > 1", "the bifurcation is forward", "a Hopf bifurcation occurs", '
    '"solutions stay non-negative", "S + I <= N is invariant", "S + I is conserved" or "R0 < 1 at these values"'
)


@dataclass(frozen=True)
class Statement:
    """That `kind` is so wherever `condition`, the `assumptions` and the `equalities` are met.

    `subject` is the region, the conserved formula or the inequality. `both_ways` adds that it is not so where the
    condition is false. It may be claimed only `at_values`, or only `somewhere`. `against` is the parameter to move.
    """

    analysis: Analysis
    kind: Kind
    subject: sp.Basic = sp.true
    condition: sp.Basic = sp.true
    assumptions: tuple[sp.Basic, ...] = ()
    equalities: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    both_ways: bool = False
    at_values: bool = False
    somewhere: bool = False
    against: sp.Symbol | None = None

    @property
    def conditions(self) -> list[sp.Basic]:
        """Each that must be met."""
        found = [x for whole in (self.condition, *self.assumptions) for x in sp.And.make_args(whole)]
        return [x for x in found if x != sp.true]


def _without(pattern: str, text: str) -> tuple[str, bool]:
    left, count = re.subn(pattern, "", text, flags=re.IGNORECASE)
    return left, count > 0


def _chained(text: str) -> str:
    """a < b < c, or a = b, as two comparisons."""

    def split(part: str) -> str:
        if len(sides := EQUALS.split(part)) == 2:
            return " and ".join(f"({sides[0]} {order} {sides[1]})" for order in ("<=", ">="))
        pieces = re.split(r"(<=|>=|<|>|≤|≥)", part)
        if len(pieces) < 5 or re.search(r"[&|]|\bor\b", part):
            return part
        return " and ".join(f"({''.join(pieces[k : k + 3])})" for k in range(0, len(pieces) - 2, 2))

    return " and ".join(map(split, re.split(r",? and ", text)))


def _on_our_threshold(context: Context, kind: Kind, condition: sp.Basic) -> sp.Basic:
    """Every convention's R0 is on the same side of 1. The bifurcation is at R0 = 1, whichever side is named."""
    changes, space = {}, inner(context.analysis).system.space
    for x in nodes(condition, into_named=False):
        compared = x.is_Relational and 1 in x.args and inner(context.analysis).reduced.r0 is not None
        if compared and any(side != 1 and proved_equal(side, context.derived.r0, space) for side in x.args):
            ours = x.func(*(side if side == 1 else context.analysis.r0 for side in x.args), evaluate=False)
            changes[x] = sp.true if kind in DIRECTIONS else ours
    return substitute(condition, changes)


def read_statement(context: Context, text: str) -> Statement:
    text, at_values = _without(rf",? {THESE_VALUES}", " ".join(text.split()).rstrip("."))
    text, somewhere = _without(_SOMEWHERE, re.sub(r"\b(can|may) be\b", r"\1 be is", text))
    text, _ = _without(r" be(?= is)|(?<=ward|tion|curs) at R_?0 ?= ?1\b", text)
    if (named := re.search(r"\b(R_?0) ?[<>]=? ?1(?![\d.])", text)) and named[1] in context.model.equations:
        other = "R_0" if named[1] == "R0" else "R0"
        raise DeriveError("E110", f"{named[1]} is a state of this model", f"Write {other} for the threshold.")
    parts = _TAIL.fullmatch(text)
    assert parts is not None
    found = ((kind, re.fullmatch(words, parts["body"], re.IGNORECASE)) for kind, words in _PHRASES.items())
    kind, match = next(((kind, match) for kind, match in found if match), (Kind.INEQUALITY, None))
    if match is None:
        message = f"the statement '{parts['body'][:80]}' is not understood"
        raise DeriveError("E110", message, f"Write it like {_EXAMPLES}.")
    both_ways = (parts["link"] or "").lower() in ("if and only if", "iff", "exactly when")
    clauses = re.split(r",? and ", parts["condition"]) if parts["condition"] else []
    if len(clauses) > 1 and any(EQUALS.search(x) for x in clauses) and " or " in parts["condition"]:
        raise DeriveError("E110", "an equality cannot stand beside 'or'", "Make a claim of each case.")
    if fixed := [x for x in clauses if EQUALS.search(x)]:
        if both_ways:
            raise DeriveError("E110", "an equality cannot follow 'if and only if'", "Put it under assume.")
        fields = {**context.claim.fields, "assume": [*context.claim.fields.get("assume", ()), *fixed]}
        context = Context(context.analysis, replace(context.claim, fields=fields), context.derived.reading)
    compared = " and ".join(x for x in clauses if x not in fixed)
    subject = sp.true
    if kind is Kind.CONSERVED:
        subject = context.scalar(context.formula(match["subject"]))
    elif kind in (Kind.INVARIANT, Kind.INEQUALITY):
        subject = context.condition(_chained(match["subject"]))
    if kind is Kind.INVARIANT and not all(
        x.is_Relational and x.rel_op != "!=" and symbols_in(x) & set(context.model.states)
        for x in sp.And.make_args(subject)
    ):
        raise DeriveError(
            "E110", "a region must bound the states", 'Write "S + I <= Lambda/mu is invariant".'
        )
    condition = context.condition(_chained(compared)) if compared else sp.true
    against = context.claim.text("against")
    return Statement(
        context.analysis,
        kind,
        subject,
        _on_our_threshold(context, kind, condition),
        tuple(_on_our_threshold(context, kind, x) for x in context.conditions),
        context.equalities,
        both_ways,
        at_values or context.at_values,
        somewhere or kind is Kind.HOPF,
        context.parameter(against) if against else None,
    )
