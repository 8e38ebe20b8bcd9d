"""What a model says and SBML has no place for, kept as JSON in an annotation that other tools pass over."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import unescape

import sympy as sp

from derive.algebra.trees import Substitution
from derive.errors import DeriveError
from derive.model.source import Source

NAMESPACE = "urn:epiderive:model:1"
EXTRA_FIELDS = (
    "name",
    "description",
    "source",
    "infected",
    "new_infections",
    "dfe",
    "parameter_sets",
    "until",
)


def read_annotation(xml: str, source: Source) -> dict[str, Any]:
    found = re.search(rf"""["']{NAMESPACE}["'][^<>]*>([^<]*)<""", xml)
    try:
        data = json.loads(unescape(found[1], {"&quot;": '"', "&apos;": "'"})) if found else {}
        names, details = data.get("names", {}), data.get("details", {})
        if all(isinstance(x, str) for x in names.values()) and all(
            isinstance(x, dict) for x in details.values()
        ):
            return dict(data)
    except (ValueError, AttributeError, RecursionError):
        pass
    raise DeriveError(
        "E107", f"the annotation {NAMESPACE} is damaged", "Remove it, or export the model again.", source.path
    )


def restored(fields: Mapping[str, Any], annotation: Mapping[str, Any]) -> dict[str, Any]:
    """With the names that SBML could not spell, and the fields that it could not hold."""
    rename = Substitution(
        {sp.Symbol(id_): sp.Symbol(name) for id_, name in annotation.get("names", {}).items()}
    )

    def renamed(value: Any) -> Any:
        if isinstance(value, dict):
            return {renamed(key): renamed(item) for key, item in value.items()}
        if isinstance(value, list):
            return [renamed(item) for item in value]
        return rename(value) if isinstance(value, sp.Basic) else value

    whole = (
        renamed(dict(fields))
        | {"description": ""}
        | {key: annotation[key] for key in EXTRA_FIELDS if key in annotation}
    )
    # Marks are by position, so they are stale if another tool has added or removed a reaction.
    if isinstance(marks := annotation.get("infections"), list) and len(marks) == len(whole["flows"]):
        whole["flows"] = [
            flow | {"infection": bool(mark)} for flow, mark in zip(whole["flows"], marks, strict=True)
        ]
    for table in ("parameters", "states"):
        for x, details in whole[table].items():
            details.update(annotation.get("details", {}).get(x.name, {}))
    return dict(whole)
