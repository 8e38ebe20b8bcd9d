"""Searches the parameters and the states for a counter-example to a statement.

Floating point finds suspects among thousands of points. A suspect counts only once it has been confirmed at 50
digits, or by a second integrator, at values that meet every assumption. Finding none proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

from derive.algebra.trees import substitute, symbols_in
from derive.analysis import Analysis
from derive.analysis.results import DEFAULT_BUDGET
from derive.inner import inner
from derive.model import Model
from derive.verification.claims import Claim
from derive.verification.context import Context
from derive.verification.falsifier.attack import Example
from derive.verification.falsifier.search import Search
from derive.verification.readings import OURS, Reading
from derive.verification.wording import Kind, Statement, read_statement

__all__ = ["Example", "Search", "can_be_met", "falsify", "with_equalities_written_in"]


def falsify(
    subject: Model | Analysis,
    statement: str,
    assume: Sequence[str] = (),
    *,
    effort: float = 1.0,
    seconds: float = DEFAULT_BUDGET,
) -> Example | None:
    """A counter-example to a statement that is worded as in a claims file, or None. It consults no proof.

    Of "if and only if" it attacks the "if". `effort` scales the number of points that are tried.
    """
    analysis = subject if isinstance(subject, Analysis) else Analysis(subject)
    context = Context(analysis, Claim(statement, {"statement": statement, "assume": list(assume)}, ""))
    search = Search(with_equalities_written_in(context, statement)[1], seconds, effort)
    own = search.at()
    return own if own and not own.true else next(search.counterexamples(), None)


def with_equalities_written_in(context: Context, text: str) -> tuple[Statement, Statement]:
    """The statement as it is read, and the same about the model in which each parameter that it fixes is replaced.

    With omega = 0 a model may have another DFE, or a line of them, so nothing derived before can be trusted.
    """
    statement, model = read_statement(context, text), context.model
    fixed = {
        x: value
        for x, value in statement.equalities.items()
        if x in model.parameters and symbols_in(value) <= model.parameters.keys()
    }
    if not fixed:
        return statement, statement
    seconds = inner(context.analysis).system.seconds
    analysis = Analysis(model.variant(definitions=fixed), budget=seconds)
    reading = Reading(r0=substitute(context.derived.r0, fixed)) if context.derived.departs else OURS
    return statement, read_statement(Context(analysis, context.claim, reading), text)


def can_be_met(context: Context) -> bool:
    """Whether some admissible values meet the claim's assumptions."""
    statement = Statement(
        context.analysis,
        Kind.INEQUALITY,
        assumptions=tuple(context.conditions),
        equalities=context.equalities,
    )
    return Search(statement, 0).can_be_met()
