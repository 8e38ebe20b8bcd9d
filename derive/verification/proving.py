"""Asks the analysis for the theorems that would make a statement true. Nothing is proved here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, product

import sympy as sp

from derive.algebra.trees import substitute, symbols_in
from derive.analysis.findings import Finding
from derive.analysis.proofs import Premises
from derive.analysis.proofs.theorems import Theorems
from derive.inner import inner
from derive.verification.falsifier.on_states import faces_of
from derive.verification.falsifier.scope import Scope
from derive.verification.identity import proved_equal
from derive.verification.wording import Kind, Statement

_MOST_CASES = 8
_THEOREMS: dict[Kind, Callable[[Theorems], Finding]] = {
    Kind.DFE_STABLE: lambda t: t.dfe_stable(),
    Kind.DFE_UNSTABLE: lambda t: t.dfe_unstable(),
    Kind.DFE_ATTRACTS: lambda t: t.dfe_attracts(),
    Kind.DIES_OUT: lambda t: t.dfe_attracts(),
    Kind.PERSISTS: lambda t: t.persists(),
    Kind.ENDEMIC_STABLE: lambda t: t.endemic_stable(),
    Kind.ENDEMIC_ATTRACTS: lambda t: t.endemic_attracts(),
    Kind.NO_ENDEMIC: lambda t: t.no_endemic(),
    Kind.ENDEMIC_EXISTS: lambda t: t.endemic_exists(),
    Kind.ENDEMIC_UNIQUE: lambda t: t.endemic_unique(),
    Kind.TWO_ENDEMIC: lambda t: t.two_endemic(),
    Kind.FORWARD: lambda t: t.bifurcation("forward"),
    Kind.BACKWARD: lambda t: t.bifurcation("backward"),
    Kind.HOPF: lambda t: t.hopf(),
    Kind.NONNEGATIVE: lambda t: t.nonnegative_states(),
}


def is_proof(finding: Finding) -> bool:
    return finding.status == "proved" and not finding.restricted


def _cases(condition: sp.Basic) -> list[list[sp.Basic]]:
    """The ways to meet it, each a list of comparisons."""
    if isinstance(condition, sp.Or):
        return [case for part in condition.args for case in _cases(part)]
    if isinstance(condition, sp.And):
        return [sum(parts, []) for parts in islice(product(*map(_cases, condition.args)), _MOST_CASES + 1)]
    return [[condition]]


def side_of(statement: Statement, comparison: sp.Basic) -> str:
    """ "<", "<=", ">" or ">=" if it sets R0, or a power of it, against 1; and else nothing."""
    if not isinstance(comparison, sp.Lt | sp.Le | sp.Gt | sp.Ge) or 1 not in comparison.args:
        return ""
    reduced, facing = (
        inner(statement.analysis).reduced,
        comparison if comparison.rhs == 1 else comparison.reversed,
    )
    if reduced.r0 is None or not symbols_in(facing.lhs).isdisjoint(reduced.system.rates):
        return ""
    ties = {**reduced.system.fixed, **statement.equalities}
    theirs, ours = substitute(facing.lhs, ties), substitute(reduced.r0, ties)
    powers = (1, 2, sp.S.Half, 3)
    return facing.rel_op if any(proved_equal(theirs, ours**k, reduced.system.space) for k in powers) else ""


def _premises(statement: Statement, comparisons: Sequence[sp.Basic]) -> Premises:
    """What cannot be passed on is left out, which only makes the theorem stronger."""
    side, positive, nonnegative, equal = "", list[sp.Expr](), list[sp.Expr](), []
    for x in comparisons:
        if not side and (found := side_of(statement, x)) in ("<", "<=", ">"):
            side = found
        elif isinstance(x, sp.Lt | sp.Gt | sp.Le | sp.Ge):
            (positive if isinstance(x, sp.Lt | sp.Gt) else nonnegative).append(x.gts - x.lts)
    for x, value in Scope(statement).ties.items():
        if x not in statement.analysis.model.equations:
            equal += [(x, value)] * (x not in inner(statement.analysis).reduced.system.fixed)
        else:
            nonnegative += [x - value, value - x]
    return Premises(side, tuple(positive), tuple(nonnegative), tuple(equal), statement.at_values)


def _invariance(statement: Statement, theorems: Theorems) -> Finding:
    """A bound on one population may be meant within those on the others."""
    faces, scope = faces_of(statement.subject), Scope(statement)
    if is_proof(alone := theorems.invariant(tuple(faces))):
        return alone
    bounded = symbols_in(statement.subject) & set(statement.analysis.model.states)
    others = [x.limit - x.total for x in scope.bounds(bounded)]
    if not others or not is_proof(found := theorems.invariant((*faces, *others))):
        return alone
    return replace(found, reason=f"{found.reason}, within the bounds on the other populations")


def _findings(statement: Statement, premises: Premises) -> Iterator[Finding]:
    analysis, kind = statement.analysis, statement.kind
    theorems = inner(analysis).theorems(premises)
    if kind is Kind.ENDEMIC_ATTRACTS and not (
        premises.side or premises.at_values or is_proof(theorems.endemic_attracts())
    ):
        # With no word on R0, it is meant wherever the point exists.
        yield inner(analysis).theorems(replace(premises, side=">")).endemic_attracts()
        yield inner(analysis).theorems(replace(premises, side="<=")).no_endemic()
    elif kind in _THEOREMS:
        yield _THEOREMS[kind](theorems)
    elif kind is Kind.INVARIANT:
        yield _invariance(statement, theorems)
    elif kind is Kind.CONSERVED:
        yield theorems.conserved(statement.subject)
    elif kind is Kind.BOUNDED and not premises.equal:
        yield theorems.nonnegative_states()
        yield from (x.finding for x in analysis.region.populations)
    elif kind is Kind.INEQUALITY and all(
        isinstance(x, sp.Lt | sp.Gt | sp.Le | sp.Ge) for x in sp.And.make_args(statement.subject)
    ):
        for x in sp.And.make_args(statement.subject):
            yield theorems.inequality(x.gts - x.lts, isinstance(x, sp.Lt | sp.Gt))
    else:
        yield Finding("", "undecided", "derive has no theorem of this kind")


def findings_for(statement: Statement, side: str = "") -> list[Finding]:
    """All that it needs, up to the first that is no proof. `side` narrows it to one side of R0 = 1."""
    cases = _cases(sp.And(*statement.conditions, evaluate=False)) if statement.conditions else [[]]
    found = []
    for comparisons in cases if len(cases) <= _MOST_CASES else [[]]:
        premises = _premises(statement, comparisons)
        for finding in _findings(statement, replace(premises, side=premises.side or side)):
            found.append(finding)
            if not is_proof(finding):
                return found
    return found
