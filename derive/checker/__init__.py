"""The checker: the only source of the status *proved*. See docs/proofs.md.

It takes a model's raw equations and a certificate, both as JSON, and verifies each hypothesis of the named theorem in
exact arithmetic. It searches for nothing, and imports nothing else of this project.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field

from derive.checker import elementary, local, long_run
from derive.checker.facts import Adviser, Pivot
from derive.checker.formulas import Json, Rejected, encoded, require, table
from derive.checker.polynomials import Chart, Poly, Signs
from derive.checker.system import System

__all__ = ["Proof", "Rejected", "certify", "conclude", "needs_example", "recheck"]

THEOREMS: dict[str, Callable[[System], str]] = {
    "inequality": elementary.inequality,
    "conserved": elementary.conserved,
    "never grows": elementary.never_grows,
    "invariant": elementary.invariant,
    "A1": elementary.condition_1,
    "A2": elementary.condition_2,
    "A3": elementary.condition_3,
    "A4": elementary.condition_4,
    "A5": local.condition_5,
    "convex Hamiltonian": elementary.convex_hamiltonian,
    "conditions hold": local.conditions_hold,
    "DFE stable": local.dfe_stable,
    "DFE unstable": local.dfe_unstable,
    "endemic stable": local.endemic_stable,
    "endemic count": local.endemic_count,
    "no endemic": local.no_endemic,
    "bifurcation": local.bifurcation,
    "Hopf": local.hopf,
    "dies out": long_run.dies_out,
    "DFE attracts": long_run.dfe_attracts,
    "persists": long_run.persists,
    "endemic unique": long_run.endemic_unique,
    "endemic attracts": long_run.endemic_attracts,
}

_ADDED = ("statement", "hypotheses", "signs", "model", "seal")
_KEY = object()


@dataclass(frozen=True)
class Proof:
    """A certificate that has been checked. Only `certify` can make one."""

    certificate: Json = field(repr=False)
    key: object = field(repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.key is not _KEY:
            raise TypeError("only the checker makes a Proof")


def digest(value: Json) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _provisos(draft: Json) -> str:
    words = [f"R0 {draft['when']} 1"] if draft.get("when") else []
    words += [
        f"{x} = {value}" for key in ("fixed", "eliminated") for x, value in sorted(draft.get(key, {}).items())
    ]
    words += [f"{x} > 0" for x in draft.get("provided", ())] + [f"{x} >= 0" for x in draft.get("assumed", ())]
    bounds = [f"{x} >= 0" for x in draft.get("faces", ())] + [f"{x} = 0" for x in draft.get("levels", ())]
    region = f"; the region has {', '.join(bounds)}" if bounds and draft["theorem"] != "invariant" else ""
    aside = f"; {', '.join(draft['left_out'])} left aside" if draft.get("left_out") else ""
    return f"{', where ' * bool(words)}{' and '.join(words)}{region}{aside}"


def needs_example(draft: Json) -> bool:
    return any(draft.get(key) for key in ("when", "provided", "assumed", "unknowns", "point", "example"))


def conclude(model: Json, draft: Json, adviser: Adviser) -> tuple[System, str]:
    """Checks the hypotheses of a draft's theorem, and gives its statement. Raises `Rejected`."""
    system = System(model, draft, adviser)
    statement = THEOREMS[draft["theorem"]](system)
    require(system.threshold or not draft.get("when"), "the theorem is about R0")
    return system, statement + _provisos(draft)


def certify(model: Json, draft: Json, adviser: Adviser) -> Proof:
    """Checks a draft, and completes it with its statement and with the adviser's witnesses. Raises `Rejected`."""
    draft, advice = encoded(draft), []

    def noted(chart: Chart, target: Poly, wanted: Signs) -> list[Pivot] | None:
        advice.append(adviser(chart, target, wanted))
        return advice[-1]

    system, statement = conclude(model, draft, noted)
    if needs_example(draft):
        system.require_example(table(draft["example"]))
    found = {"statement": statement, "hypotheses": list(system.hypotheses), **draft, "signs": encoded(advice)}
    found["model"] = digest(model)
    return Proof({**found, "seal": digest(found)}, _KEY)


def recheck(model: Json, certificate: Json) -> Proof:
    """Checks a complete certificate with its own witnesses. Raises `Rejected`."""
    try:
        require(certificate["model"] == digest(model), "the certificate belongs to this model")
        advice = iter(certificate["signs"])
        draft = {key: value for key, value in certificate.items() if key not in _ADDED}
        proof = certify(model, draft, lambda *_: next(advice, None))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError):
        raise Rejected("the certificate is well formed") from None
    require(proof.certificate == certificate, "the certificate is as it was written")
    return proof
