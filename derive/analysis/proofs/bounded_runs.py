"""The region of a global theorem, and the totals which show that all runs in it end in a bounded set."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.algebra.trees import nodes
from derive.analysis.proofs.drafts import Draft, Obstacle, Prover
from derive.analysis.proofs.shapes import terms_of
from derive.checker import Rejected
from derive.checker.formulas import put, slope, symbols
from derive.checker.polynomials import NEGATIVE, NONNEGATIVE, NONPOSITIVE, POSITIVE
from derive.checker.system import System
from derive.errors import listed


def _is_room(system: System, formula: sp.Expr) -> bool:
    """As 1 - x and 1 - (S + I)/K are."""
    members = [x for x in system.rates if x in symbols(formula)]
    if not members or not system.is_affine(formula):
        return False
    size = put(formula, dict.fromkeys(members, sp.S.Zero))
    return system.facts.show(size, POSITIVE) and all(
        system.facts.show(slope(formula, x), NEGATIVE) for x in members
    )


def presumed_rooms(system: System) -> list[sp.Expr]:
    """The bounds that the equations presume: as a factor, or as one that has been multiplied out."""
    written = [x for node in nodes(*system.rates.values()) if node.is_Mul for x in node.args if x.is_Add]
    for x, rate in system.rates.items():
        terms = terms_of(rate, system.rates)
        written += [
            terms[y] / -terms[x * y] - x for y in system.rates if y != x and {y, x * y} <= terms.keys()
        ]
    distinct: list[sp.Expr] = []
    for room in (x for x in dict.fromkeys(written) if _is_room(system, x)):
        if not any(system.is_constant(sp.cancel(room / other)) for other in [*system.faces, *distinct]):
            distinct.append(room)
    return distinct


def _floors(system: System) -> list[list[sp.Symbol]]:
    """The members of each divisor that is 0 when they all are."""
    divisors = [x.base for x in nodes(*system.rates.values()) if x.is_Pow and x.exp.is_negative]
    groups = [(divisor, [x for x in system.rates if x in symbols(divisor)]) for divisor in divisors]
    empty = [
        group for divisor, group in groups if group and put(divisor, dict.fromkeys(group, sp.S.Zero)) == 0
    ]
    return [list(group) for group in dict.fromkeys(map(tuple, sorted(empty, key=len)))]


def invariant_part(system: System, faces: Sequence[sp.Expr]) -> list[sp.Expr]:
    """As many of these faces as no run leaves through, within the rest."""
    kept = list(faces)
    for face in kept:
        try:
            system.require_invariant([face], system.inside([*system.faces, *kept]))
        except Rejected:
            return invariant_part(system, [x for x in kept if x != face])
    return kept


def _at_most(shape: sp.Expr, new: Sequence[sp.Symbol]) -> sp.Expr:
    """A guess at a polynomial in the new states that is no smaller: the ceiling, of a shape that saturates."""
    decays = {x: 1 / (1 - x.args[0]) for x in shape.atoms(sp.exp) if x.args[0].could_extract_minus_sign()}
    top, bottom = sp.fraction(put(shape, decays))
    for x in (x for x in new if x in symbols(top) & symbols(bottom)):
        top, bottom = top / x, slope(bottom, x)
    return top / (put(bottom, dict.fromkeys(new, sp.S.Zero)) or bottom)


class _Totals:
    def __init__(self, system: System, populations: Sequence[Sequence[sp.Symbol]]) -> None:
        self._system, self._facts, self._populations = system, system.region, populations
        self._terms = {x: terms_of(rate, system.rates) for x, rate in system.rates.items()}
        self.bounded: set[sp.Symbol] = set()

    def _new(self, formula: sp.Expr) -> list[sp.Symbol]:
        return [x for x in self._system.rates if x in symbols(formula) and x not in self.bounded]

    def _with_sources(self, x: sp.Symbol) -> sp.Expr:
        """x, plus enough of each state that loses what x gains by contact for that gain to cancel."""
        total = x
        for _ in self._terms:
            gains = terms_of(self._system.rate(total), self._system.rates).items()
            options = (
                (gain / -terms[shape], y)
                for shape, gain in gains
                if not shape.is_Atom and self._new(shape) and self._facts.show(gain, POSITIVE)
                for y, terms in self._terms.items()
                if shape in terms and self._facts.show(terms[shape], NEGATIVE)
            )
            weight, source = next(options, (0, x))
            total += sp.cancel(weight) * source
        return total

    def _falling(self, total: sp.Expr) -> Draft | None:
        """Drops from its rate the losses of too high a degree, until what is left falls when the total is large."""
        new, system = self._new(total), self._system
        terms = terms_of(system.rate(total), system.rates)
        for degree in (1, 2, 3) if new else ():
            kept = []
            for shape, coefficient in terms.items():
                is_plain = shape.is_polynomial(*new) and sp.total_degree(shape, *new) <= degree
                if is_plain and self._new(shape) and set(self._new(shape)) <= set(new):
                    kept.append(coefficient * shape)
                elif not self._facts.show(coefficient * shape, NONPOSITIVE):
                    kept.append(coefficient * _at_most(shape, new))
            try:
                system.require_falling(total, new, sp.Add(*kept), self.bounded | set(new))
            except Rejected:
                continue
            return {"total": total, "rate_at_most": sp.Add(*kept)}
        return None

    def _entries(self) -> Iterator[Draft | None]:
        system = self._system
        for face in (x for x in system.faces if self._new(x) and _is_room(system, x)):
            cap = put(face, dict.fromkeys(system.rates, sp.S.Zero))
            if self._facts.show(face, NONNEGATIVE):
                yield {"total": cap - face, "cap": cap}
        yield from (self._falling(sp.Add(*members)) for members in self._populations)
        yield from (self._falling(x) for x in system.rates)
        yield from (self._falling(self._with_sources(x)) for x in system.rates if x not in self.bounded)
        yield self._falling(sp.Add(*system.rates))

    def all(self) -> list[Draft]:
        found = []
        while self.bounded != self._system.rates.keys():
            entry = next(filter(None, self._entries()), None)
            if entry is None:
                raise Obstacle(f"no bound was found for {listed(self._new(sp.Add(*self._system.rates)))}")
            found.append(entry)
            self.bounded.update(self._new(entry["total"]))
        return found


def bounded_region(
    prover: Prover, draft: Draft, declared: Sequence[sp.Expr], populations: Sequence[Sequence[sp.Symbol]]
) -> Draft:
    """The first region that serves: with the room that infection needs; with all that the equations presume; with
    no population larger than at the DFE; or with only the `declared` domains.
    """
    plain = prover.checked(draft)
    rooms = [*declared, *(x for x in presumed_rooms(plain) if x not in declared)]
    needed = [x for x in rooms if x in declared or symbols(x) & set(plain.formulas("infected"))]
    totals = [put(sp.Add(*members), plain.table("dfe")) - sp.Add(*members) for members in populations]
    failure, tried = Rejected(), []
    for faces in (invariant_part(plain, x) for x in (needed, rooms, totals, declared)):
        if faces in tried:
            continue
        tried.append(faces)
        region = {"faces": list(faces), "floors": _floors(plain)}
        try:
            return {**region, "bounded": _Totals(prover.checked({**draft, **region}), populations).all()}
        except Rejected as missing:
            failure = missing if len(tried) == 1 else failure
    raise failure
