"""Mathematical functions, sums and extremes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.functions import FUNCTIONS, SPELLINGS
from derive.model.formats.scripts.arithmetic import OPERATORS
from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.library.offers import ONE, ZERO, Offers, Routine
from derive.model.formats.scripts.values import (
    Untranslatable,
    Value,
    entries_of,
)

offer = Offers()


def _on_each(rule: Callable[..., sp.Basic], count: int = 1) -> Routine:
    return (lambda on, x, /: on.each(rule, x)) if count == 1 else (lambda on, x, y, /: on.each(rule, x, y))


for _row in FUNCTIONS.values():
    if _row.arity == range(1, 2):
        _words = f"{_row.name.lower()} {_row.called('numpy')} {_row.called('c')}"
        offer(_on_each(_row.build or _row.kind), _words, _row.name.lower(), _row.called("octave"))
_MIN, _MAX, _MOD = (SPELLINGS[name][0] for name in ("Min", "Max", "Mod"))
offer(_on_each(sp.log), "log", "", "log")
offer(lambda on, x, base=sp.E: on.each(sp.log, x, base), r="log")
offer(_on_each(lambda x: sp.log(x, 10)), "log10", "log10", "log10")
offer(_on_each(lambda x: sp.log(x, 2)), "log2", "log2", "log2")
offer(_on_each(lambda x: sp.log(1 + x)), "log1p", "log1p", "log1p")
offer(_on_each(lambda x: sp.exp(x) - 1), "expm1", "expm1", "expm1")
offer(_on_each(lambda x: 1 / (1 + sp.exp(-x))), "expit", "plogis")
offer(_on_each(lambda x: x**2), "square")
offer(_on_each(sp.Abs), "absolute")
offer(_on_each(sp.Heaviside), matlab="heaviside")
offer(_on_each(sp.Heaviside, 2), "heaviside")
offer(_on_each(_MOD, 2), "mod remainder", matlab="mod")
offer(_on_each(_MIN, 2), "minimum fmin", "pmin")
offer(_on_each(_MAX, 2), "maximum fmax", "pmax")
offer(lambda on, x, low, high: on.each(lambda a, b, c: _MIN(_MAX(a, b), c), x, low, high), "clip")
offer(lambda on, x: x, "float float64 double squeeze", "Re invisible suppressWarnings", "double real")
for _rule, _python, _matlab in zip(
    OPERATORS.values(),
    "add subtract multiply divide power".split(),
    "plus minus times rdivide power".split(),
    strict=False,
):
    offer(_on_each(_rule, 2), _python + " pow" * (_python == "power"), matlab=_matlab)


@offer.named("int round", "as.integer round", "round fix")
def _whole_already(on: Indexing, x: Value, /) -> Value:
    """Rounding is translated where it changes nothing."""
    number = on.ledger.number(on.number(x))
    if number is None or not math.isfinite(number) or abs(number - round(number)) > 1e-9:
        raise Untranslatable("rounding is not translated")
    return x


@offer.named("where", "ifelse if_else")
def _where(on: Indexing, test: Value, yes: Value, no: Value) -> Value:
    if on.language == "r" and on.entries(test).size == 1:  # the result has the test's length
        yes, no = (on.entries(x).flat[0] for x in (yes, no))
    return on.where(test, yes, no)


def _reduced(rule: Callable[..., sp.Expr], on: Indexing, x: Value, axis: Value = None) -> Value:
    entries = np.atleast_1d(on.known_entries(x))
    along = None if axis is None or isinstance(axis, str) else on.whole(axis) - on.base
    if along is None and not (
        on.language == "matlab" and axis is None and min(entries.shape) > 1 and entries.ndim == 2
    ):
        return rule(*map(on.number, entries.flat))
    rows = np.moveaxis(entries, along or 0, -1)
    found = [rule(*map(on.number, row)) for row in rows.reshape(-1, rows.shape[-1])]
    shape = rows.shape[:-1] if on.language != "matlab" else (-1, 1) if along else (1, -1)
    return on.wrapped(entries_of(found, shape))


def _of_all(rule: Callable[..., sp.Expr], on: Indexing, /, *values: Value) -> Value:
    """Of several arguments, or of all that one holds."""
    parts = [x for value in values for x in (on.flat(value) if len(values) == 1 else on.entries(value).flat)]
    return on.unclipped(rule(*map(on.number, parts)))


def _extreme(rule: Callable[..., sp.Expr], on: Indexing, x: Value, y: Value = None, /) -> Value:
    return _reduced(rule, on, x) if y is None else on.each(rule, x, y)


offer(partial(_reduced, sp.Add), "numpy.sum fsum", matlab="sum")
offer(partial(_reduced, sp.Mul), "prod", matlab="prod")
offer(lambda on, x, /: _reduced(sp.Add, on, x, ZERO), "sum")
offer(lambda on, x, /: _reduced(sp.Add, on, x, sp.Integer(2)), r="rowSums")
offer(lambda on, x, /: _reduced(sp.Add, on, x, ONE), r="colSums")
offer(partial(_of_all, sp.Add), r="sum")
offer(partial(_of_all, sp.Mul), r="prod")
for _name, _rule in (("min", _MIN), ("max", _MAX)):
    offer(partial(_of_all, _rule), _name, _name)
    offer(partial(_reduced, _rule), f"numpy.{_name} a{_name}")
    offer(partial(_extreme, _rule), matlab=_name)
