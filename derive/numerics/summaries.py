"""One number from each run, asked for as text such as "peak(I)" or "integral(beta*S*I/N)"."""

from __future__ import annotations

import re
from dataclasses import dataclass

import sympy as sp

from derive.algebra.trees import by_name, symbols_in
from derive.errors import DeriveError, suggestion
from derive.model import Model
from derive.model.reading import Reader
from derive.model.source import Source

KINDS = ("peak", "peak_time", "final", "integral")


@dataclass(frozen=True)
class Summary:
    text: str
    kind: str
    formula: sp.Expr


def read_summary(model: Model, text: str) -> Summary:
    found = re.fullmatch(r"\s*(\w+)\s*\((.+)\)\s*", str(text), re.DOTALL)
    if found is None or found[1] not in KINDS:
        x = model.states[-1]
        remedy = (
            f"{suggestion(found[1], KINDS) if found else ''}Write peak({x}), "
            f"peak_time({x}), final({x}) or integral({x}), of any formula."
        )
        raise DeriveError("E140", f"'{text}' is not a summary", remedy)
    known = {x.name: x for x in [*model.details, *model.definitions, model.time]}
    read = Reader(Source(), model.time)
    read.symbols, read.declared, read.varying = dict(known), set(known), set(known)
    formula = read.expression(found[2], "summaries", text)
    for symbol in by_name(symbols_in(formula) - set(known.values())):
        raise DeriveError(
            "E120",
            f"{symbol} in {text} is not declared",
            f"{suggestion(symbol.name, known)}Use the model's names.",
        )
    return Summary(str(text), found[1], formula)
