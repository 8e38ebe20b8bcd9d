"""Verdicts on theorems. One holds only by proof; it fails by an example; samples that agree leave it undecided."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from derive.algebra.budget import within
from derive.algebra.evaluate import Evaluator, Undefined, sorted_eigenvalues
from derive.algebra.printing import Printer
from derive.algebra.trees import substitute, symbols_in
from derive.algebra.zero import proved_zero
from derive.analysis.dynamics.endemic_points import Steady, growth_rate
from derive.analysis.dynamics.invariant_regions import Bound, Regions
from derive.analysis.findings import Finding
from derive.errors import DeriveError
from derive.inner import inner
from derive.verification.context import Context
from derive.verification.identity import proved_equal
from derive.verification.sampling import Sampler
from derive.verification.verdicts import Verdict

Test = Callable[[Evaluator], str | None]  # why the statement is false at a point, "" if true, None if moot

_SAMPLES = 40
_SUBJECT = (
    r"(?:(?:the |an? )?(?P<dfe>dfe|disease[- ]free(?: equilibrium| point)?)|(?:the "
    r"|an? )?(?P<endemic>endemic(?: equilibrium| point)?)) "
)
_TAIL = re.compile(
    r"(?P<body>.*?)(?:,? (?P<link>if and only if|iff|exactly when|whenever|when|if|for) (?P<condition>.+?))?"
    r"(?P<here>,? at (?:these|its|the (?:model's|paper's)) values)?\.?",
    re.IGNORECASE,
)
_EXAMPLES = (
    '"the DFE is stable when R0 < 1", "the DFE is globally stable when R0 < 1", '
    '"the endemic equilibrium exists when R0 > 1", '
    '"the bifurcation is forward", "solutions stay non-negative", "S + I <= N is invariant", "S + I is conserved" or '
    '"R0 < 1 at these values"'
)


class Statement:
    def __init__(self, context: Context, text: str) -> None:
        self._context, self._analysis, self._reduced = (
            context,
            context.analysis,
            inner(context.analysis).reduced,
        )
        parts = _TAIL.fullmatch(" ".join(text.split()))
        assert parts is not None
        self._body, self._only_here = parts["body"], bool(parts["here"])
        self._both_ways = (parts["link"] or "").lower() in ("if and only if", "iff", "exactly when")
        self._condition = context.condition(parts["condition"]) if parts["condition"] else sp.true
        self._text = Printer(context.model.states)

    def verdict(self) -> Verdict:
        body = self._body
        if found := re.fullmatch(
            rf"(?:{_SUBJECT})?(?:is )?(?P<reach>locally |globally )?(?:asymptotically )?(?P<un>un)?stable",
            body,
            re.IGNORECASE,
        ):
            stable, everywhere = not found["un"], (found["reach"] or "").lower() == "globally "
            return (
                self._endemic_stability(stable, everywhere)
                if found["endemic"]
                else self._dfe_stability(stable, everywhere)
            )
        if found := re.fullmatch(
            r"(?:there is )?(?P<count>no|a unique|one|an|the) endemic "
            r"(?:equilibrium|point)(?: exists)?(?P<unique> (?:and )?is unique)?",
            body,
            re.IGNORECASE,
        ):
            count = found["count"].lower()
            return self._existence(
                0 if count == "no" else 1, count in ("no", "a unique", "one") or bool(found["unique"])
            )
        if found := re.fullmatch(r"(?:the )?bifurcation is (forward|backward)", body, re.IGNORECASE):
            return self._direction(found[1].lower())
        if re.fullmatch(
            r"(?:all |the )?(?:solutions|states) (?:are|stay|remain) (?:positive|non-?negative)",
            body,
            re.IGNORECASE,
        ):
            return self._positivity()
        if found := re.fullmatch(r"(.+) is (?:conserved|constant)", body, re.IGNORECASE):
            return self._conserved(self._context.scalar(self._context.formula(found[1])))
        if found := re.fullmatch(r"(.+) is (?:positively )?invariant", body, re.IGNORECASE):
            return self._invariant(self._context.condition(found[1]))
        if re.search(r"[<>]", body):
            return self._inequality(self._context.condition(body))
        raise DeriveError(
            "E110", f"the statement '{body[:80]}' is not understood", f"Write it like {_EXAMPLES}."
        )

    def _side(self) -> int:
        """1 if the condition is proved to be R0 > 1, -1 if R0 < 1, and else 0."""
        condition, r0 = self._condition, self._reduced.r0
        if r0 is None or not isinstance(condition, sp.Lt | sp.Gt) or 1 not in condition.args:
            return 0
        number, side = (condition.gts, 1) if condition.lts == 1 else (condition.lts, -1)
        ties, space = self._context.ties([number]), self._reduced.system.space
        return side * any(
            proved_equal(substitute(number, ties), substitute(r0**k, ties), space) for k in (1, 2, sp.S.Half)
        )

    def _judge(
        self, test: Test, proof: Finding | None, more: tuple[sp.Expr, ...] = (), needs_r0: bool = True
    ) -> Verdict:
        if proof is not None and proof.status == "proved" and not self._only_here:
            provided = " and ".join(f"{self._text(x)} > 0" for x in proof.provided)
            return Verdict(
                "holds", f"proved{f' where {provided}' * bool(provided)}: {proof.reason}", proved=True
            )
        sampler = Sampler(
            self._context, [], [self._condition, *more, *self._reduced.system.rates.values()], needs_r0
        )
        if not more:
            sampler.shown -= set(self._context.model.states)
        if self._only_here and not sampler.has_values:
            raise inner(self._context.model).missing_value(self._reduced.system.lacking(sampler.shown))
        tried = 0
        for k, here in enumerate(
            [sampler.at(sampler.own())] if self._only_here else sampler.points(8 * _SAMPLES)
        ):
            try:
                applies = bool(here(self._condition))
                reason = test(here) if applies or self._both_ways else None
            except Undefined:
                continue
            if reason is not None and bool(reason) == applies:
                own = (
                    k == 0
                    and sampler.has_values
                    and all(here.point[x] == v for x, v in sampler.own().items())
                )
                reason = reason or "it is so although the condition is not met"
                return Verdict(
                    "fails",
                    f"at {'the model' + chr(39) + 's values' if own else 'the witness'}, {reason}",
                    witness=sampler.witness(here),
                )
            tried += reason is not None
            if tried == _SAMPLES:
                break
        if self._only_here and tried:
            return Verdict("holds", "computed at the model's values")
        return Verdict("undecided", f"it is so at {tried} sampled points, but was not proved")

    def _dfe_stability(self, stable: bool, everywhere: bool) -> Verdict:
        local, side = self._analysis.dfe_stability, self._side()
        matrix = local.jacobian.todok()

        def test(here: Evaluator) -> str | None:
            growth = growth_rate(sorted_eigenvalues(here.array(len(local.states), matrix)))
            if growth == 0:
                return None
            if everywhere and stable and growth < 0:
                return (
                    "an endemic equilibrium exists"
                    if Steady(self._reduced, here).search(count=40)
                    else None
                    if self._only_here
                    else ""
                )
            return (
                ""
                if (growth < 0) == stable
                else f"the leading eigenvalue at the DFE has real part {growth:.7g}"
            )

        proof = local.theorem if side == (-1 if stable else 1) else None
        if proof and not stable:
            proof = replace(
                proof, reason="F is non-negative and V an M-matrix, so F - V has a positive eigenvalue"
            )
            proof = (
                proof
                if all(self._analysis.conditions[name].status == "proved" for name in ("A1", "A2"))
                else None
            )
        if proof and everywhere and stable:
            found = self._analysis.global_stability
            if (
                found.finding.status == "refuted"
                and not self._context.equalities
                and not self._context.conditions
            ):
                return Verdict(
                    "fails",
                    found.finding.reason,
                    witness={x.name: v for x, v in found.finding.witness.items()},
                )
            region = "; ".join(
                f"{self._text(b.total)} {'=' if b.exact else '<='} {self._text(b.limit)}"
                for b in found.region
            )
            proof = replace(
                found.finding,
                reason=(
                    "by a linear Lyapunov function, on the invariant region "
                    f"{region or 'where no state is negative'}"
                ),
            )
        return self._judge(test, proof)

    def _endemic_stability(self, stable: bool, everywhere: bool) -> Verdict:
        def test(here: Evaluator) -> str | None:
            steady = Steady(self._reduced, here)
            rates = [growth_rate(steady.eigenvalues(x)) for x in steady.search(count=30)]
            if not any(rates) or (everywhere and self._only_here and min(rates) < 0):
                return None
            fits = any((rate < 0) == stable for rate in rates if rate)
            return "" if fits else f"its leading eigenvalue has real part {min(rates):.7g}"

        provable = (
            stable
            and not everywhere
            and not self._both_ways
            and self._side() == 1
            and len(self._analysis.endemic.families or ()) == 1
        )
        theorems = self._analysis.endemic_stability if provable else ()
        return self._judge(test, theorems[0].theorem if theorems else None)

    def _existence(self, count: int, exactly: bool) -> Verdict:
        families = self._analysis.endemic.families

        def test(here: Evaluator) -> str | None:
            found = (
                sum(len(x.at(here)) for x in families)
                if families is not None
                else len(Steady(self._reduced, here).search())
            )
            if found < count and families is None:
                return None  # a search may have missed it
            return (
                ""
                if found == count or (found > count and not exactly)
                else f"there are {found} endemic equilibria"
            )

        provable = families is not None and len(families) == 1 and self._side() == (1 if count else -1)
        return self._judge(test, families[0].existence if families and provable else None)

    def _direction(self, direction: str) -> Verdict:
        found = self._analysis.bifurcation()
        a = found.a

        def test(here: Evaluator) -> str | None:
            if (a.is_Float and not self._only_here) or here.real(found.critical) <= 0 or here.real(a) == 0:
                return None
            return (
                ""
                if (here.real(a) > 0) == (direction == "backward")
                else f"the coefficient a is {here.real(a):.4g}"
            )

        return self._judge(
            test, found.finding if found.direction == direction and not self._both_ways else None
        )

    def _positivity(self) -> Verdict:
        findings = list(self._analysis.positivity.values())
        inflows = {
            x: next(iter(f.certificate.values()))
            for x, f in self._analysis.positivity.items()
            if f.certificate
        }

        def test(here: Evaluator) -> str | None:
            falling = [x for x, inflow in inflows.items() if here.real(inflow) < 0]
            return f"{falling[0]} falls when it is empty" if falling else ""

        proved = all(finding.status == "proved" for finding in findings)
        provided = tuple(dict.fromkeys(x for finding in findings for x in finding.provided))
        proof = (
            Finding("", "proved", "no state's rate is negative when it is empty", provided)
            if proved
            else None
        )
        return self._judge(test, proof, tuple(inflows.values()), needs_r0=False)

    def _rate_of(self, total: sp.Expr) -> sp.Expr:
        rates = inner(self._context.model).rates
        return substitute(
            sp.Add(*(total.diff(x) * rates[x] for x in symbols_in(total) & rates.keys())),
            self._context.equalities,
        )

    def _conserved(self, total: sp.Expr) -> Verdict:
        rate = self._rate_of(total)
        proof = Finding("", "proved", "its rate is identically zero") if proved_zero(rate) else None
        return self._judge(
            lambda here: (
                f"it changes at the rate {here.real(rate):.7g}" if abs(here.real(rate)) > 1e-30 else ""
            ),
            proof,
            (rate,),
            False,
        )

    def _invariant(self, region: sp.Basic) -> Verdict:
        states, bounds = self._context.model.states, []
        for part in region.args if isinstance(region, sp.And) else [region]:
            members = (
                sp.Add.make_args(part.lts) if isinstance(part, sp.Le | sp.Ge | sp.Lt | sp.Gt) else [None]
            )
            if not set(members) <= set(states) or symbols_in(part.gts) & set(states):
                raise DeriveError(
                    "E110",
                    "a region must bound sums of states by constants",
                    'Write "S + I <= Lambda/mu is invariant".',
                )
            bounds.append(Bound(tuple(x for x in states if x in members), part.gts))
        bounds.sort(key=lambda bound: len(bound.states))
        nested = all(
            set(a.states).isdisjoint(b.states) or set(a.states) < set(b.states)
            for k, b in enumerate(bounds)
            for a in bounds[:k]
        )
        nets = [self._rate_of(bound.total) for bound in bounds]
        proved = nested and Regions(self._reduced).is_invariant(bounds)
        proof = (
            Finding("", "proved", "no run points outward on any face", self._reduced.regime.provided)
            if proved
            else None
        )
        sampler = Sampler(self._context, [], [*nets, region], False)
        for here in sampler.points(3 * _SAMPLES) if not proved else ():
            for bound, net in zip(bounds, nets, strict=True):
                try:
                    there = here
                    for other in [*(b for b in bounds if b is not bound), bound]:
                        stretch = there(other.limit / other.total) * (1 if other is bound else 0.9)
                        there = there.moved({x: there(x) * stretch for x in other.states})
                    inside = all(there.real(b.limit - b.total) > 0 for b in bounds if b is not bound)
                    if (
                        inside
                        and there.real(bound.limit) > 0
                        and there.real(net) > 1e-20 * there.real(bound.limit)
                    ):
                        reason = (
                            f"at the witness, {self._text(bound.total)} is at its bound and "
                            f"grows at the rate {there.real(net):.7g}"
                        )
                        return Verdict("fails", reason, witness=sampler.witness(there))
                except Undefined:
                    continue
        return (
            self._judge(lambda here: None, proof)
            if proved
            else Verdict("undecided", "no run was found to leave it, but it was not proved invariant")
        )

    def _inequality(self, claim: sp.Basic) -> Verdict:
        proof = None
        if isinstance(claim, sp.Lt | sp.Gt | sp.Le | sp.Ge) and not self._both_ways:
            gap = substitute(claim.gts - claim.lts, self._context.ties([claim]))
            if self._reduced.side_of(gap, self._side()) > 0:
                proof = Finding(
                    "", "proved", "the difference has positive coefficients", self._reduced.regime.provided
                )

        def test(here: Evaluator) -> str | None:
            sides = (
                f": the two sides are {here.real(claim.lhs):.7g} and {here.real(claim.rhs):.7g}"
                if claim.is_Relational
                else ""
            )
            return "" if here(claim) else f"it is false{sides}"

        return self._judge(test, proof, (claim,), needs_r0=False)


def check_statement(context: Context, seconds: float) -> Verdict:
    text = str(context.claim.fields[context.claim.form])
    return replace(within(6 * seconds, lambda: Statement(context, text).verdict()), printed=text)
