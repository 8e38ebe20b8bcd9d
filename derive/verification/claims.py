"""Claims, as read from a file or given in Python. docs/verification.md has the format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from derive.errors import DeriveError, listed, suggestion
from derive.model.source import Source

SHARED = ("model", "let", "assume", "set", "parameter_set", "infected")
FORMS = ("is", "latex", "value", "statement")
_FIELDS = ("label", "of", *FORMS, "order", "against", "at", "only", "note", "copy", *SHARED)
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("label", "of", "statement", "note", "copy", "against", "parameter_set"), str),
    **dict.fromkeys(("let", "set"), Mapping),
    **dict.fromkeys(("order", "only", "infected", "latex"), str | list | tuple),
    "at": int | float,
    "assume": str | list | tuple | Mapping,
}
_ALIASES = {"r_0": "r0", "eigenvalue": "eigenvalues", "f": "F", "v": "V", "v_inverse": "V_inverse"}
_KINDS = {str: "text", Mapping: "a table", int | float: "a number"}


@dataclass(frozen=True)
class Claim:
    """`fields` are its own, over those of its file. With a `fault` it cannot be checked."""

    label: str
    fields: Mapping[str, Any]
    place: str
    fault: DeriveError | None = None

    @property
    def form(self) -> str:
        return next(form for form in FORMS if form in self.fields)

    @property
    def quantity(self) -> tuple[str, list[str]]:
        """The head of `of` as the table of quantities spells it, and its parts."""
        head, *rest = ("statement" if "statement" in self.fields else self.text("of")).strip().split(".")
        return _ALIASES.get(head.lower(), head.lower()), rest

    @property
    def subject(self) -> tuple[object, ...]:
        """Claims with the same subject are about one model, whatever values they set."""
        model = self.fields.get("model")
        return model if isinstance(model, str) else id(model), repr(self.fields.get("infected"))

    @property
    def is_computed(self) -> bool:
        """Whether its quantity comes from runs, which keep their own time limits."""
        return self.quantity[0] in ("objective", "optimum", "state")

    def text(self, key: str) -> str:
        value = self.fields.get(key, "")
        return value if isinstance(value, str) else ""


def _fault(fields: Mapping[str, Any], known: Sequence[str], place: str) -> DeriveError | None:
    for key, value in fields.items():
        if key not in known:
            remedy = f"{suggestion(str(key), known)}The fields are {listed(known, 20)}."
            return DeriveError("E111", f"there is no field '{key}'", remedy, place)
        if key in _TYPES and not isinstance(value, _TYPES[key]):
            kind = _KINDS.get(_TYPES[key], "text or a list")
            return DeriveError("E112", f"{key} must be {kind}", "See docs/verification.md.", place)
    return None


def _assumptions(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.items())
    return [given] if isinstance(given, str) else list(given or ())


def read_claims(data: Mapping[str, Any], source: Source) -> list[Claim]:
    if fault := _fault(data, [*SHARED, "title", "source", "claim"], source.path):
        raise fault
    given = data.get("claim")
    if not (isinstance(given, list | tuple) and given and all(isinstance(item, Mapping) for item in given)):
        remedy = 'Add a [[claim]] with of = "r0" and is = "beta/gamma".'
        raise DeriveError("E112", "there are no claims", remedy, source.path)
    shared = {key: data[key] for key in SHARED if key in data}
    claims = []
    for number, own in enumerate(given):
        place = source.line_with("[[claim]]", "claim", number) if source.text else ""
        fault, fields = _fault(own, _FIELDS, place), {**shared, **own}
        if fault is None:
            fields |= {key: {**shared.get(key, {}), **own.get(key, {})} for key in ("let", "set")}
            fields["assume"] = _assumptions(shared.get("assume")) + _assumptions(own.get("assume"))
            if sum(form in own for form in FORMS) != 1:
                fault = DeriveError(
                    "E112", f"a claim needs exactly one of {listed(FORMS)}", "Give one.", place
                )
            elif "of" not in own and "statement" not in own:
                fault = DeriveError(
                    "E112", "the claim does not say what it is of", 'Add of = "r0", say.', place
                )
        label = own.get("label") or own.get("of") or own.get("statement") or f"claim {number + 1}"
        claims.append(Claim(str(label), fields, place, fault))
    return claims
