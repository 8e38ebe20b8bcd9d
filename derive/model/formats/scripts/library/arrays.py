"""Making, measuring, joining and multiplying arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from derive.model.formats.scripts.arithmetic import OPERATORS
from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.library.offers import ONE, ZERO, Offers
from derive.model.formats.scripts.values import (
    Array,
    Items,
    Span,
    Unknown,
    Untranslatable,
    Value,
    entries_of,
    refuse_many,
)

offer = Offers()


def _size(on: Indexing, x: Value) -> tuple[int, ...]:
    if isinstance(x, Items | Span):
        shape: tuple[int, ...] = (x.count if isinstance(x, Span) else len(x.values),)
    else:
        shape = on.known_entries(x).shape
    return (1,) * (2 - len(shape)) + shape if on.language == "matlab" else shape


@offer.named("shape", "dim", "size")
def _shape(on: Indexing, x: Value, axis: Value = None, /) -> Value:
    shape = [sp.Integer(k) for k in _size(on, x)]
    if axis is not None:
        return shape[on.whole(axis) - on.base]
    return Items(tuple(shape)) if on.language == "python" else on.vector(shape)


offer(lambda on, x: sp.Integer(_size(on, x)[0]), "len", "nrow")
offer(lambda on, x: sp.Integer(_size(on, x)[1]), r="ncol")
offer(lambda on, x: sp.Integer(math.prod(_size(on, x))), "size", "length", "numel")
offer(lambda on, x: sp.Integer(max(_size(on, x))), matlab="length")


def _filled(on: Indexing, shape: Sequence[Value], entry: Value) -> Value:
    sizes = [on.whole(k) for x in shape for k in on.flat(x)]
    refuse_many(math.prod(max(1, k) for k in sizes))
    return Array(
        np.full(sizes * 2 if on.language == "matlab" and len(sizes) == 1 else sizes, on.number(entry), object)
    )


for _entry, _word in ((ZERO, "zeros"), (ONE, "ones"), (sp.nan, "empty")):
    offer(lambda on, shape, _type=None, *, _x=_entry: _filled(on, [shape], _x), _word)
    offer(
        lambda on, like, *, _x=_entry: Array(np.full(on.known_entries(like).shape, _x, object)),
        f"{_word}_like",
    )
    offer(lambda on, *shape, _x=_entry: _filled(on, shape, _x), matlab=_word.replace("empty", "nan NaN"))
offer(lambda on, shape, fill_value: _filled(on, [shape], fill_value), "full")
offer(lambda on, length=ZERO: _filled(on, [length], ZERO), r="numeric double")
offer(lambda on, mode="", length=ZERO: Items() if mode == "list" else _filled(on, [length], ZERO), r="vector")


@offer.named("diag", "diag", "diag")
def _diagonal(on: Indexing, x: Value, /) -> Value:
    entries = on.known_entries(x)
    if entries.ndim == 2 and min(entries.shape) > 1:
        return Array(np.diag(entries).reshape((-1, 1) if on.language == "matlab" else -1))
    values = on.flat(x) if entries.ndim or on.language != "r" else [ONE] * min(on.whole(x), 1000)
    refuse_many(len(values) ** 2)
    rows = [value if j == k else ZERO for j, value in enumerate(values) for k in range(len(values))]
    return Array(entries_of(rows, (len(values), len(values))))


offer(lambda on, n: _diagonal(on, on.vector([ONE] * min(on.whole(n), 1000))), "eye identity", matlab="eye")


@offer.named("array asarray asanyarray copy deepcopy")
def _array(on: Indexing, x: Value, _type: Value = None, /) -> Value:
    return (
        replace(x)
        if isinstance(x, Unknown) or (isinstance(x, Items) and x.names)
        else on.wrapped(on.entries(x).copy())
    )


@offer.named("reshape", "dim<- array", "reshape")
def _reshaped(on: Indexing, x: Value, /, *shape: Value) -> Value:
    sizes = [on.whole(k) for part in shape for k in (on.flat(part) or [-ONE])]
    try:
        entries = on.known_entries(x).reshape(sizes, order="C" if on.language == "python" else "F")
    except ValueError:
        raise Untranslatable("an array is reshaped to another size", of_size=True) from None
    return on.view(entries, x)


@offer.named(r="matrix")
def _matrix(
    on: Indexing, data: Value = sp.nan, nrow: Value = None, ncol: Value = None, byrow: Value = sp.false
) -> Value:
    values = on.flat(data)
    rows = on.whole(nrow) if nrow is not None else len(values) // (on.whole(ncol) if ncol is not None else 1)
    columns = on.whole(ncol) if ncol is not None else -(-len(values) // rows)
    refuse_many(rows * columns)
    entries = np.resize(entries_of(values), rows * columns)
    return Array(entries.reshape((rows, columns), order="C" if on.truth(byrow) is True else "F"))


@offer.named(r="as.matrix")
def _as_matrix(on: Indexing, x: Value) -> Value:
    return (
        x if isinstance(x, Unknown) or on.entries(x).ndim == 2 else on.wrapped(on.entries(x).reshape(-1, 1))
    )


def _joined(axis: int, on: Indexing, /, *parts: Value) -> Value:
    if parts and all(isinstance(x, str) for x in parts):
        return "".join(map(str, parts))[:1000]
    arrays = [
        x.T if axis and x.ndim == 2 and on.language == "r" and y.ndim < 2 else x
        for y in map(on.entries, parts)
        if (x := np.atleast_2d(y)).size
    ]
    refuse_many(sum(x.size for x in arrays))
    try:
        return on.wrapped(np.concatenate(arrays, axis)) if arrays else Array(np.zeros((0, 0), object))
    except ValueError:
        raise Untranslatable("the rows of an array differ in length", of_size=True) from None


def _end_to_end(on: Indexing, parts: Sequence[Value]) -> Value:
    if any(on.entries(x).ndim > 1 for x in parts):
        raise Untranslatable("joining matrices is not translated")
    return on.vector([x for part in parts for x in on.entries(part).flat])


offer(partial(_joined, 0), r="rbind", matlab="vertcat [;]")
offer(partial(_joined, 1), r="cbind", matlab="horzcat [,]")
offer(lambda on, parts, /: _joined(0, on, *on.members(parts)), "vstack stack")
offer(lambda on, parts, axis=None: _end_to_end(on, on.members(parts)), "concatenate hstack")
offer(lambda on, *parts: _end_to_end(on, parts), "numpy.append r_")
offer(
    lambda on, x, /: (
        x
        if isinstance(x, Unknown)
        else on.vector(list(on.entries(x).ravel("C" if on.language == "python" else "F")))
    ),
    "ravel flatten",
    "as.vector as.numeric as.double unname drop",
)
offer(
    lambda on, x, /: on.wrapped(on.entries(x).T) if not isinstance(x, Unknown) else x,
    "transpose T",
    "t",
    "transpose '",
)
offer(lambda on, x, y: on.matrix_product(x, y), "dot matmul")
offer(lambda on, x, y: sp.Add(*(a * b for a, b in zip(on.flat(x), on.flat(y), strict=True))), matlab="dot")
offer(lambda on, x, y: on.each(sp.Mul, _reshaped(on, x, -ONE, ONE), _reshaped(on, y, ONE, -ONE)), "outer")
offer(lambda on, x, n: Items(tuple(on.members(_reshaped(on, x, n, -ONE)))), "split")


def _of_matrices(sign: str, on: Indexing, left: Value, right: Value) -> Value:
    """MATLAB's *, / and ^, which are entry by entry only with a single number."""
    sizes = [on.entries(x).size for x in (left, right)]
    if sign == "*" and min(sizes) > 1:
        return on.matrix_product(left, right)
    if (sign == "/" and sizes[1] > 1) or (sign == "^" and max(sizes) > 1):
        raise Untranslatable(f"{sign} between matrices is not translated", of_size=True)
    return on.each(list(OPERATORS.values())["+-*/^".index(sign)], left, right)


for _sign in "*/^":
    offer(partial(_of_matrices, _sign), matlab=_sign)


def _span(on: Indexing, first: Value, last: Value, step: Value, closed: bool) -> Span:
    start, stride = on.number(first), on.number(step)
    steps = (on.number(last) - start) / stride
    number = on.ledger.number(steps)
    if number is None or not abs(number) < 1e12:
        raise Untranslatable("the length of a range is not fixed")
    if on.in_rates:
        on.ledger.structural.update(on.ledger.reached_from([steps]))
    return Span(start, stride, max(0, math.floor(number + 1e-9) + 1 if closed else math.ceil(number - 1e-9)))


@offer.named("range xrange arange")
def _range(on: Indexing, start: Value, stop: Value = None, step: Value = ONE) -> Value:
    return _span(on, ZERO, start, step, False) if stop is None else _span(on, start, stop, step, False)


@offer.named("linspace", matlab="linspace")
def _spaced(on: Indexing, start: Value, stop: Value, num: Value = None) -> Value:
    count = (50, 100)[on.base] if num is None else on.whole(num)
    return Span(on.number(start), (on.number(stop) - on.number(start)) / max(1, count - 1), count)


@offer.named(r=": seq seq.int")
def _sequence(on: Indexing, /, *given: Value, **named: Value) -> Value:
    free = [key for key in ("from", "to", "by") if key not in named]
    parts = dict(zip(free, given, strict=False)) | {key.partition("_")[0]: x for key, x in named.items()}
    first, last = (parts.get("from", ONE), parts["to"]) if "to" in parts else (ONE, parts.get("from"))
    if "length" in parts:
        if "to" in parts:
            return _spaced(on, first, last, parts["length"])
        return Span(
            on.number(parts.get("from", ONE)), on.number(parts.get("by", ONE)), on.whole(parts["length"])
        )
    falls = (on.ledger.number(on.number(last) - on.number(first)) or 0) < 0
    return _span(on, first, last, parts.get("by", -ONE if falls else ONE), True)


offer(lambda on, first, *rest: _span(on, first, rest[-1], rest[0] if rest[1:] else ONE, True), matlab=":")
offer(lambda on, n: Span(ONE, ONE, on.whole(n)), r="seq_len")
offer(lambda on, x: Span(ONE, ONE, math.prod(_size(on, x))), r="seq_along")


@offer.named(r="rep")
def _repeated(on: Indexing, x: Value, times: Value = ONE, *, each: Value = ONE) -> Value:
    values = list(on.entries(x).ravel("F"))
    refuse_many(len(values) * on.whole(times) * on.whole(each))
    return on.vector([value for value in values for _ in range(on.whole(each))] * on.whole(times))


offer(lambda on, x: sp.sympify(not math.prod(_size(on, x))), matlab="isempty")
