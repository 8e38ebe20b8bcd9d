"""`verify`: every claim of a paper, each judged apart so that one fault spoils no other."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from derive import catalogue
from derive.algebra.budget import GaveUp, within
from derive.analysis import Analysis
from derive.analysis.results import DEFAULT_BUDGET
from derive.errors import DeriveError, DeriveWarning, suggestion
from derive.inner import inner
from derive.loading import load_beside, with_values
from derive.model import Model
from derive.model.formats.table_file import ValueTable
from derive.model.formats.toml_file import read_toml
from derive.model.source import Source
from derive.verification import conventions
from derive.verification.claims import Claim, read_claims
from derive.verification.context import Context
from derive.verification.digits import check_numbers
from derive.verification.formulas import check_formulas
from derive.verification.spectra import as_coefficients, check_spectrum
from derive.verification.statements import Statement
from derive.verification.targets import QUANTITIES, quantity_of
from derive.verification.verdicts import Audit, Verdict

_STEPS_IN_A_CLAIM = 6  # a claim may take this many budgets in all
_RUN_COMPILED = ("objective", "optimum", "state")  # these keep their own time limits


def verify(
    subject: Model | str | os.PathLike[str],
    claims: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    *,
    budget: float = DEFAULT_BUDGET,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Check a claims file or a catalogue paper; or, given `claims`, check those against the model `subject`.

    `claims` maps quantities to formulas, as in {"r0": "beta/gamma"}, or is a list of tables like a file's.
    """
    if claims is None:
        if isinstance(subject, Model):
            raise DeriveError(
                "E112", "there are no claims", 'Give them too: verify(model, {"r0": "beta/gamma"}).'
            )
        return verify_file(subject, {}, budget, progress)
    tables = (
        [{"of": key, "is": value} for key, value in claims.items()] if isinstance(claims, Mapping) else claims
    )
    model = subject if isinstance(subject, Model) else load_beside(os.fspath(subject), Path())
    return _Auditor({"model": model, "claim": tables}, Source(), Path(), {}, budget).audit(progress)


def verify_file(
    name: str | os.PathLike[str],
    overrides: Mapping[str, Any],
    budget: float,
    progress: Callable[[int, int], None] | None,
) -> Audit:
    path = catalogue.claims_file(os.fspath(name)) or Path(name).expanduser()
    if not path.exists():
        remedy = f"{suggestion(path.name, catalogue.PAPERS)}The catalogue has claims for {', '.join(catalogue.PAPERS)}."
        raise DeriveError("E101", f"'{name}' is neither a paper in the catalogue nor a file", remedy)
    data, source = read_toml(path)
    return _Auditor(data, source, path.parent, overrides, budget).audit(progress)


class _Auditor:
    def __init__(
        self,
        data: Mapping[str, Any],
        source: Source,
        folder: Path,
        overrides: Mapping[str, Any],
        budget: float,
    ) -> None:
        self._data, self._source, self._folder, self._overrides, self._budget = (
            data,
            source,
            folder,
            overrides,
            budget,
        )
        self._claims = read_claims(data, source)
        self._analyses: dict[str, Analysis] = {}
        self._models: dict[str, Model] = {}
        self._contexts: dict[int, Context] = {}

    def _analysis(self, fields: Mapping[str, Any]) -> Analysis:
        settings = {**fields.get("set", {}), **self._overrides.get("set", {})}
        changes = {
            key: value
            for key in ("parameter_set", "infected")
            if (value := self._overrides.get(key) or fields.get(key))
        }
        name = fields.get("model")
        if not isinstance(name, str | Model):
            raise DeriveError(
                "E112",
                "the claims name no model",
                'Put model = "kenya", or a path, above the first table.',
                self._source.path,
            )
        key = repr((name if isinstance(name, str) else id(name), settings, changes))
        if key not in self._analyses:
            if isinstance(name, str) and name not in self._models:
                self._models[name] = load_beside(name, self._folder, self._source.place("model"))
            model = self._models[name] if isinstance(name, str) else name
            model = model.variant(**changes) if changes else model
            if table := self._overrides.get("table"):
                settings = {**settings, **ValueTable(table, model).values(), **self._overrides["set"]}
            self._analyses[key] = Analysis(
                with_values(model, settings, "set") if settings else model, budget=self._budget
            )
        return self._analyses[key]

    def audit(self, progress: Callable[[int, int], None] | None) -> Audit:
        every_claim_has_its_own = (
            all("model" in claim.fields for claim in self._claims) and "model" not in self._data
        )
        model = self._analysis(self._claims[0].fields if every_claim_has_its_own else self._data).model
        verdicts = []
        for number, claim in enumerate(self._claims):
            if progress:
                progress(number, len(self._claims))
            with warnings.catch_warnings(action="ignore", category=DeriveWarning):
                verdicts.append(self._judged(number, claim))
        with warnings.catch_warnings(action="ignore", category=DeriveWarning):
            self._pair_splits(verdicts)
            self._price_control_slips(verdicts)
        for analysis in self._analyses.values():
            for (topic, text), caution in inner(analysis).system.notes.entries.items():
                if caution and topic in ("dfe", "r0", "control"):
                    warnings.warn(text, DeriveWarning, stacklevel=3)
        return Audit(
            str(self._data.get("title") or model.name),
            str(self._data.get("source") or model.source),
            tuple(verdicts),
            model.states,
        )

    def _judged(self, number: int, claim: Claim) -> Verdict:
        def work() -> Verdict:
            if claim.fault:
                raise claim.fault
            context = self._contexts[number] = Context(self._analysis(claim.fields), claim)
            return _check(context)

        try:
            runs_compiled = claim.text("of").startswith(_RUN_COMPILED)
            verdict = work() if runs_compiled else within(_STEPS_IN_A_CLAIM * max(self._budget, 5), work)
        except GaveUp as reason:
            verdict = Verdict("undecided", f"gave up because {reason}")
        except DeriveError as error:
            placed = DeriveError(error.code, error.message, error.remedy, claim.place)
            verdict = Verdict("undecided", f"not checked: {error.message}", error=placed)
        return replace(
            verdict,
            label=claim.label,
            of=claim.text("of") or "statement",
            note=claim.text("note"),
            copy=claim.text("copy"),
        )

    def _failures(self, verdicts: list[Verdict], *names: str) -> list[int]:
        return [
            k
            for k, x in enumerate(verdicts)
            if x.verdict == "fails" and x.of != "statement" and quantity_of(x.of)[0] in names
        ]

    def _pair_splits(self, verdicts: list[Verdict]) -> None:
        for i in self._failures(verdicts, "F"):
            for j in self._failures(verdicts, "V"):
                a, b = self._contexts[i], self._contexts[j]
                alike = a.analysis is b.analysis and a.claim.fields.get("order") == b.claim.fields.get(
                    "order"
                )
                if alike and all(isinstance(verdicts[k].printed, sp.MatrixBase) for k in (i, j)):
                    ours = QUANTITIES["F"](a, []), QUANTITIES["V"](a, [])
                    if conventions.is_another_split(a, verdicts[i].printed, verdicts[j].printed, ours):
                        evidence = (
                            "the printed F - V is ours, and at sampled points F and V "
                            "have the signs of a valid split"
                        )
                        for k in (i, j):
                            verdicts[k] = replace(
                                verdicts[k],
                                verdict="equivalent",
                                evidence=evidence,
                                witness={},
                                differences=(),
                                special_cases=(),
                                consequences=(),
                            )

    def _price_control_slips(self, verdicts: list[Verdict]) -> None:
        """The wrong adjoints are solved with together, as their authors did; each wrong law on its own."""
        groups: dict[Any, dict[int, tuple[sp.Symbol, sp.Expr]]] = {}
        for k in self._failures(verdicts, "adjoint", "control", "law"):
            context, (name, rest) = self._contexts[k], quantity_of(verdicts[k].of)
            if rest and isinstance(verdicts[k].printed, sp.Expr):
                symbol = context.state(
                    rest[0], context.model.states if name == "adjoint" else context.model.controls
                )
                groups.setdefault((context.analysis, None if name == "adjoint" else k), {})[k] = (
                    symbol,
                    verdicts[k].printed,
                )
        for (analysis, law), members in groups.items():
            from derive.verification.printed_sweep import cost_of

            formulas = dict(members.values())
            said = cost_of(analysis.model, *((formulas, {}) if law is None else ({}, formulas)))
            for k in members:
                verdicts[k] = replace(verdicts[k], consequences=(*verdicts[k].consequences, *said))


def _check(context: Context) -> Verdict:
    claim = context.claim
    given = claim.fields[claim.form]
    if claim.form == "statement" or claim.text("of") == "statement":
        return replace(Statement(context, str(given)).verdict(), printed=str(given))
    name, rest = quantity_of(claim.text("of"))
    read = (
        None
        if claim.form == "value"
        else context.latex(given)
        if claim.form == "latex"
        else context.formula(given)
    )
    target = QUANTITIES[name](context, rest)
    if target.kind == "characteristic":
        target = as_coefficients(context, given if read is None else read, target)
    if read is None:
        return check_numbers(context, given, target, name == "r0")
    if target.kind == "number":
        raise DeriveError("E141", "this quantity is a number with no formula", 'Give it as value = "...".')
    if target.kind == "spectrum":
        return check_spectrum(context, read, target)
    verdict = check_formulas(context, read, target)
    if verdict.verdict != "fails" or verdict.printed is None:
        return verdict
    if name == "r0":
        other = conventions.as_a_power(context, verdict.printed, target) or conventions.as_a_threshold(
            context, verdict.printed, target, verdict
        )
        return replace(other, printed=verdict.printed, derived=verdict.derived)
    at_dfe = name in ("F", "V", "next_generation", "dfe_jacobian") or (name, rest) == ("jacobian", ["dfe"])
    if at_dfe and len(target.shape) == 2:
        partner = QUANTITIES["V" if name == "F" else "F"](context, []) if name in ("F", "V") else None
        implied = conventions.what_a_matrix_implies(context, name, verdict, partner)
        return replace(verdict, consequences=(*verdict.consequences, *implied))
    if (
        (name, rest) == ("jacobian", [])
        and inner(context.analysis).reduced.dfe
        and check_formulas(context, read, QUANTITIES["dfe_jacobian"](context, []))
    ):
        return replace(
            verdict,
            differences=('it is the Jacobian at the DFE; if that was meant, write of = "dfe_jacobian"',),
        )
    return verdict
