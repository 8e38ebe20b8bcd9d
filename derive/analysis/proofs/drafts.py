"""What every prover starts from: the model and its premises as the checker reads them, and the way to a finding."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Protocol, TypeVar

import sympy as sp

from derive.algebra.budget import GaveUp, within
from derive.algebra.evaluate import Undefined
from derive.algebra.trees import Substitution, by_name, symbols_in
from derive.analysis.findings import Finding
from derive.analysis.proofs.examples import find_example
from derive.analysis.proofs.premises import Premises
from derive.analysis.proofs.sign_search import SignSearch
from derive.analysis.system import System
from derive.checker import Proof, Rejected, certify, conclude, needs_example
from derive.checker.formulas import Json, encoded
from derive.checker.system import System as Checked
from derive.inner import inner
from derive.model import Model

Draft = dict[str, Json]
Owner = TypeVar("Owner", bound="HasProver")
T = TypeVar("T")


class HasProver(Protocol):
    prover: Prover


def remembered(find: Callable[[Owner], T]) -> Callable[[Owner], T]:
    """For a method with no arguments: its result is found once, and so is its failure; which it also is to have
    been cut off after most of a budget.
    """

    @wraps(find)
    def recall(owner: Owner) -> T:
        known, key, start = vars(owner), f"(result of {find.__name__})", time.monotonic()
        if key not in known:
            try:
                known[key] = find(owner)
            except Rejected as missing:
                known[key] = missing
            finally:
                if time.monotonic() - start > owner.prover.system.seconds / 2:
                    known.setdefault(key, Obstacle("gave up because it ran out of time"))
        if isinstance(known[key], Rejected):
            raise known[key]
        return known[key]

    return recall


def described(model: Model) -> Json:
    """The raw equations and the domains: all that the checker is told of a model."""
    core, control = inner(model), model.control
    space = core.space()
    found: Draft = {
        "name": model.name,
        "time": model.time,
        "states": [x.name for x in model.states],
        "equations": core.rates,
        "domains": {x: (space.domain(x).low, space.domain(x).high) for x in by_name(model.details)},
    }
    if control is not None:
        cost = core.expand(control.minimise if control.maximise is None else control.maximise)
        discount = sp.exp(-core.expand(control.discount) * model.time)
        sense = 1 if control.maximise is None else -1
        found["control"] = {"controls": model.controls, "cost": discount * cost, "sense": sense}
    return encoded(found)


def _adviser(model: Model) -> SignSearch:
    return SignSearch()


class Prover:
    """Turns drafts into findings under one set of premises."""

    def __init__(self, system: System, premises: Premises | None = None) -> None:
        self.system, self.premises = system, premises or Premises()
        self.adviser = inner(system.model).kept(_adviser)
        self._moving = {*system.rates, system.model.time}

    @cached_property
    def model(self) -> Json:
        return inner(self.system.model).kept(described)

    @cached_property
    def fixed(self) -> dict[sp.Symbol, sp.Expr]:
        """Proofs are for the inside of the domains, so a value that is on an end is written in."""
        equal, space = dict(self.premises.equal), self.system.space
        if self.premises.at_values:
            values = self.system.model.values.items()
            equal |= {
                x: v
                for x, v in values
                if v in (space.domain(x).low, space.domain(x).high) or not v.is_Rational
            }
        rewrite = Substitution(equal)
        return {**{x: rewrite(value) for x, value in self.system.fixed.items()}, **equal}

    @cached_property
    def fix(self) -> Substitution:
        return Substitution(self.fixed)

    @cached_property
    def declared(self) -> dict[sp.Symbol, sp.Expr]:
        """For each state whose domain has an upper end, the room below it."""
        ends = {x: self.system.space.domain(x).high for x in self.system.rates}
        return {x: high - x for x, high in ends.items() if high.is_finite}

    def is_constant(self, formula: sp.Expr) -> bool:
        return self._moving.isdisjoint(symbols_in(formula))

    def draft(
        self, theorem: str, provided: Iterable[sp.Expr] = (), with_states: bool = False, **parts: Json
    ) -> Draft:
        """With the premises, and these further provisos. Premises on states count only `with_states`."""

        def usable(formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
            found = (self.fix(x) for x in formulas if with_states or self.is_constant(x))
            return list(dict.fromkeys(x for x in found if not (x.is_Rational and x > 0)))

        shared = {
            "fixed": self.fixed,
            "provided": usable([*self.premises.positive, *provided]),
            "assumed": usable(self.premises.nonnegative),
        }
        return {"theorem": theorem, **{key: x for key, x in {**shared, **parts}.items() if x or key in parts}}

    def checked(self, draft: Draft) -> Checked:
        """The checker's own view of a draft, on which steps can be tried."""
        return Checked(self.model, encoded(draft), self.adviser)

    def prove(self, draft: Draft) -> Proof:
        """Raises `Rejected`."""
        if needs_example(draft) and "example" not in draft:
            draft = {**draft, "example": find_example(conclude(self.model, encoded(draft), self.adviser)[0])}
        return certify(self.model, draft, self.adviser)

    def unmet(self, provided: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        """The provisos that are false at the model's values and initial state."""
        start = Substitution(self.system.model.initial)
        values = ((x, self.system.number(start(x))) for x in provided)
        return tuple(
            x
            for x, value in values
            if value is not None and (value < 0 or value == 0 and self.is_constant(x))
        )

    def finding(
        self,
        statement: str,
        reason: str,
        proofs: Sequence[Proof],
        provided: Iterable[sp.Expr] = (),
        certificate: Mapping[str, sp.Expr] | None = None,
    ) -> Finding:
        extra = tuple(dict.fromkeys(x for x in provided if x not in self.premises.positive))
        return Finding.proved(statement, reason, proofs, extra, certificate or {}, self.unmet(extra))

    def attempt(self, statement: str, *ways: Callable[[], Finding]) -> Finding:
        """The first way that is not rejected; or else the first one's obstacle.

        They share the budget, but each is left a tenth of it.
        """
        obstacles, seconds = [], self.system.seconds
        deadline = time.monotonic() + seconds
        for way in ways:
            try:
                return within(max(deadline - time.monotonic(), seconds / 10), way)
            except Rejected as missing:
                obstacles.append(
                    str(missing) if isinstance(missing, Obstacle) else f"it was not shown that {missing}"
                )
            except (GaveUp, Undefined) as reason:
                obstacles.append(f"gave up because {reason}")
        return Finding(statement, "undecided", obstacles[0])


class Obstacle(Rejected):
    """A prover's own account of what stands in the way, as a whole clause."""
