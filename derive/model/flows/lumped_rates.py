"""Gains that are part of another state's loss without matching a term of it: p*sigma*E of sigma*E, or sigma*E of k*E.

Such a gain may be members who move, or something that they make, as cells make virus. It is a move only if the
model says so: the share is a declared fraction, the shares add up to 1, or the formula for k has sigma as a term.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy as sp

from derive.algebra.evaluate import defined
from derive.algebra.monomials import Expander, Monomial, Powers, netted
from derive.algebra.parameter_space import Space
from derive.algebra.trees import substitute, symbols_in
from derive.model.flows.routes import Draft


def find_shares(
    drafts: Sequence[Draft], expand: Expander, space: Space, formulas: Mapping[sp.Symbol, sp.Expr]
) -> None:
    """Makes moves of those entries, and marks the other shares with the state that they are of."""
    formulas = {x: formula for x, formula in formulas.items() if not formula.is_Number}
    entries = [
        draft for draft in drafts if draft.source is None and draft.parts and not draft.traits.get("born")
    ]
    births = {
        (draft.target, draft.lead.constant) for draft in entries if draft.lead.shape == {(draft.target, 1)}
    }
    by_shape: dict[Powers, list[Draft]] = defaultdict(list)
    for draft in entries:
        if (draft.target, draft.lead.constant) not in births:
            by_shape[draft.lead.shape].append(draft)

    def terms_of(draft: Draft) -> dict[Monomial, Fraction]:
        rate = draft.rate
        while not symbols_in(rate).isdisjoint(formulas):
            rate = substitute(rate, formulas)
        return netted(expand(rate))

    def is_term(part: Draft, whole: Draft) -> bool:
        if part.is_limited or all(base not in formulas for base, _ in whole.lead.constant):
            return False
        terms = terms_of(whole)
        return all(0 < number <= terms.get(monomial, 0) for monomial, number in terms_of(part).items())

    for exit_ in [
        draft for draft in drafts if draft.target is None and (draft.source, 1) in draft.lead.shape
    ]:
        others = [
            d for d in by_shape.get(exit_.lead.shape, ()) if d.source is None and d.target != exit_.source
        ]
        shares = [draft for draft in others if _is_share(draft, exit_)]
        sizes = (
            defined(space.nominal, [draft.rate for draft in [exit_, *shares]]) if len(shares) > 1 else None
        )
        add_up = sizes and abs(sum(sizes[1:]) - sizes[0]) <= 1e-12 * sizes[0]
        for draft in others:
            if (draft in shares and (add_up or _is_fraction(draft, exit_, space))) or is_term(draft, exit_):
                draft.source = exit_.source
                exit_.lessen(draft)
            elif draft in shares:
                draft.traits["share_of"] = exit_.source


def _is_share(part: Draft, whole: Draft) -> bool:
    return (
        bool(whole.lead.constant)
        and whole.lead.divides(part.lead)
        and (part.lead != whole.lead or len(part.parts) > 1)
    )


def _is_fraction(part: Draft, whole: Draft, space: Space) -> bool:
    factors = part.lead.times(whole.lead, -1).constant
    return not part.is_limited and all(
        k > 0 and base.is_Symbol and space.domain(base).high <= 1 for base, k in factors
    )
