"""The functions of numpy, R and MATLAB that right-hand sides and their values are built with."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from derive.algebra.functions import FUNCTIONS, SPELLINGS
from derive.model.formats.scripts.arithmetic import OPERATORS
from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.values import (
    Array,
    Function,
    Items,
    Keywords,
    Language,
    Span,
    Unknown,
    Untranslatable,
    Value,
    entries_of,
    items_of,
    refuse_many,
)

Routine = Callable[..., Value]  # its first argument is the tracer's `Indexing`

_ZERO, _ONE = sp.S.Zero, sp.S.One
_ROUTINES: dict[Language, dict[str, Routine]] = {"python": {}, "r": {}, "matlab": {}}


def _offer(routine: Routine, python: str = "", r: str = "", matlab: str = "") -> None:
    for table, names in zip(_ROUTINES.values(), (python, r, matlab), strict=True):
        table.update(dict.fromkeys(names.split(), routine))


def _offered(python: str = "", r: str = "", matlab: str = "") -> Callable[[Routine], Routine]:
    def offer(routine: Routine) -> Routine:
        _offer(routine, python, r, matlab)
        return routine

    return offer


def is_offered(language: Language, name: str) -> bool:
    return name in _ROUTINES[language]


def called(on: Indexing, name: str, arguments: Sequence[Value], keywords: Keywords) -> Value:
    if name not in _ROUTINES[on.language]:
        raise Untranslatable(f"the function {name} is not translated")
    routine = _ROUTINES[on.language][name]
    keywords = {key.replace(".", "_"): x for key, x in keywords.items() if key not in ("dtype", "na.rm")}
    try:
        inspect.signature(routine).bind(on, *arguments, **keywords)
    except TypeError:
        raise Untranslatable(f"{name} is not translated with these arguments") from None
    return routine(on, *arguments, **keywords)


def _on_each(rule: Callable[..., sp.Basic], count: int = 1) -> Routine:
    return (lambda on, x, /: on.each(rule, x)) if count == 1 else (lambda on, x, y, /: on.each(rule, x, y))


for _row in FUNCTIONS.values():
    if _row.arity == range(1, 2):
        _words = f"{_row.name.lower()} {_row.called('numpy')} {_row.called('c')}"
        _offer(_on_each(_row.build or _row.kind), _words, _row.name.lower(), _row.called("octave"))
_MIN, _MAX, _MOD = (SPELLINGS[name][0] for name in ("Min", "Max", "Mod"))
_offer(_on_each(sp.log), "log", "", "log")
_offer(lambda on, x, base=sp.E: on.each(sp.log, x, base), r="log")
_offer(_on_each(lambda x: sp.log(x, 10)), "log10", "log10", "log10")
_offer(_on_each(lambda x: sp.log(x, 2)), "log2", "log2", "log2")
_offer(_on_each(lambda x: sp.log(1 + x)), "log1p", "log1p", "log1p")
_offer(_on_each(lambda x: sp.exp(x) - 1), "expm1", "expm1", "expm1")
_offer(_on_each(lambda x: 1 / (1 + sp.exp(-x))), "expit", "plogis")
_offer(_on_each(lambda x: x**2), "square")
_offer(_on_each(sp.Abs), "absolute")
_offer(_on_each(sp.Heaviside), matlab="heaviside")
_offer(_on_each(sp.Heaviside, 2), "heaviside")
_offer(_on_each(_MOD, 2), "mod remainder", matlab="mod")
_offer(_on_each(_MIN, 2), "minimum fmin", "pmin")
_offer(_on_each(_MAX, 2), "maximum fmax", "pmax")
_offer(lambda on, x, low, high: on.each(lambda a, b, c: _MIN(_MAX(a, b), c), x, low, high), "clip")
_offer(lambda on, x: x, "float float64 double squeeze", "invisible suppressWarnings", "double real")
for _rule, _python, _matlab in zip(
    OPERATORS.values(),
    "add subtract multiply divide power".split(),
    "plus minus times rdivide power".split(),
    strict=False,
):
    _offer(_on_each(_rule, 2), _python + " pow" * (_python == "power"), matlab=_matlab)


@_offered("int round", "as.integer round", "round fix")
def _whole_already(on: Indexing, x: Value, /) -> Value:
    """Rounding is translated where it changes nothing."""
    number = on.ledger.number(on.number(x))
    if number is None or not math.isfinite(number) or abs(number - round(number)) > 1e-9:
        raise Untranslatable("rounding is not translated")
    return x


@_offered("where", "ifelse if_else")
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
    return rule(*map(on.number, parts))


def _extreme(rule: Callable[..., sp.Expr], on: Indexing, x: Value, y: Value = None, /) -> Value:
    return _reduced(rule, on, x) if y is None else on.each(rule, x, y)


_offer(partial(_reduced, sp.Add), "numpy.sum fsum", matlab="sum")
_offer(partial(_reduced, sp.Mul), "prod", matlab="prod")
_offer(lambda on, x, /: _reduced(sp.Add, on, x, _ZERO), "sum")
_offer(lambda on, x, /: _reduced(sp.Add, on, x, sp.Integer(2)), r="rowSums")
_offer(lambda on, x, /: _reduced(sp.Add, on, x, _ONE), r="colSums")
_offer(partial(_of_all, sp.Add), r="sum")
_offer(partial(_of_all, sp.Mul), r="prod")
for _name, _rule in (("min", _MIN), ("max", _MAX)):
    _offer(partial(_of_all, _rule), _name, _name)
    _offer(partial(_reduced, _rule), f"numpy.{_name} a{_name}")
    _offer(partial(_extreme, _rule), matlab=_name)


def _size(on: Indexing, x: Value) -> tuple[int, ...]:
    if isinstance(x, Items | Span):
        shape: tuple[int, ...] = (x.count if isinstance(x, Span) else len(x.values),)
    else:
        shape = on.known_entries(x).shape
    return (1,) * (2 - len(shape)) + shape if on.language == "matlab" else shape


@_offered("shape", "dim", "size")
def _shape(on: Indexing, x: Value, axis: Value = None, /) -> Value:
    shape = [sp.Integer(k) for k in _size(on, x)]
    if axis is not None:
        return shape[on.whole(axis) - on.base]
    return Items(tuple(shape)) if on.language == "python" else on.vector(shape)


_offer(lambda on, x: sp.Integer(_size(on, x)[0]), "len", "nrow")
_offer(lambda on, x: sp.Integer(_size(on, x)[1]), r="ncol")
_offer(lambda on, x: sp.Integer(math.prod(_size(on, x))), "size", "length", "numel")
_offer(lambda on, x: sp.Integer(max(_size(on, x))), matlab="length")


def _filled(on: Indexing, shape: Sequence[Value], entry: Value) -> Value:
    sizes = [on.whole(k) for x in shape for k in on.flat(x)]
    refuse_many(math.prod(max(1, k) for k in sizes))
    return Array(
        np.full(sizes * 2 if on.language == "matlab" and len(sizes) == 1 else sizes, on.number(entry), object)
    )


for _entry, _word in ((_ZERO, "zeros"), (_ONE, "ones"), (sp.nan, "empty")):
    _offer(lambda on, shape, _type=None, *, _x=_entry: _filled(on, [shape], _x), _word)
    _offer(
        lambda on, like, *, _x=_entry: Array(np.full(on.known_entries(like).shape, _x, object)),
        f"{_word}_like",
    )
    _offer(lambda on, *shape, _x=_entry: _filled(on, shape, _x), matlab=_word.replace("empty", "nan NaN"))
_offer(lambda on, shape, fill_value: _filled(on, [shape], fill_value), "full")
_offer(lambda on, length=_ZERO: _filled(on, [length], _ZERO), r="numeric double")
_offer(
    lambda on, mode="", length=_ZERO: Items() if mode == "list" else _filled(on, [length], _ZERO), r="vector"
)
_offer(lambda on, n: _diagonal(on, on.vector([_ONE] * min(on.whole(n), 1000))), "eye identity", matlab="eye")


@_offered("diag", "diag", "diag")
def _diagonal(on: Indexing, x: Value, /) -> Value:
    entries = on.known_entries(x)
    if entries.ndim == 2 and min(entries.shape) > 1:
        return Array(np.diag(entries).reshape((-1, 1) if on.language == "matlab" else -1))
    values = on.flat(x) if entries.ndim or on.language != "r" else [_ONE] * min(on.whole(x), 1000)
    refuse_many(len(values) ** 2)
    rows = [value if j == k else _ZERO for j, value in enumerate(values) for k in range(len(values))]
    return Array(entries_of(rows, (len(values), len(values))))


@_offered("array asarray asanyarray copy deepcopy")
def _array(on: Indexing, x: Value, _type: Value = None, /) -> Value:
    return (
        replace(x)
        if isinstance(x, Unknown) or (isinstance(x, Items) and x.names)
        else on.wrapped(on.entries(x).copy())
    )


@_offered("reshape", "dim<- array", "reshape")
def _reshaped(on: Indexing, x: Value, /, *shape: Value) -> Value:
    sizes = [on.whole(k) for part in shape for k in (on.flat(part) or [-_ONE])]
    try:
        entries = on.known_entries(x).reshape(sizes, order="C" if on.language == "python" else "F")
    except ValueError:
        raise Untranslatable("an array is reshaped to another size", of_size=True) from None
    return on.view(entries, x)


@_offered(r="matrix")
def _matrix(
    on: Indexing, data: Value = sp.nan, nrow: Value = None, ncol: Value = None, byrow: Value = sp.false
) -> Value:
    values = on.flat(data)
    rows = on.whole(nrow) if nrow is not None else len(values) // (on.whole(ncol) if ncol is not None else 1)
    columns = on.whole(ncol) if ncol is not None else -(-len(values) // rows)
    refuse_many(rows * columns)
    entries = np.resize(entries_of(values), rows * columns)
    return Array(entries.reshape((rows, columns), order="C" if on.truth(byrow) is True else "F"))


@_offered(r="as.matrix")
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


_offer(partial(_joined, 0), r="rbind", matlab="vertcat [;]")
_offer(partial(_joined, 1), r="cbind", matlab="horzcat [,]")
_offer(lambda on, parts, /: _joined(0, on, *on.members(parts)), "vstack stack")
_offer(lambda on, parts, axis=None: _end_to_end(on, on.members(parts)), "concatenate hstack")
_offer(lambda on, *parts: _end_to_end(on, parts), "numpy.append r_")
_offer(
    lambda on, x, /: (
        x
        if isinstance(x, Unknown)
        else on.vector(list(on.entries(x).ravel("C" if on.language == "python" else "F")))
    ),
    "ravel flatten",
    "as.vector as.numeric as.double unname drop",
)
_offer(
    lambda on, x, /: on.wrapped(on.entries(x).T) if not isinstance(x, Unknown) else x,
    "transpose T",
    "t",
    "transpose '",
)
_offer(lambda on, x, y: on.matrix_product(x, y), "dot matmul")
_offer(lambda on, x, y: sp.Add(*(a * b for a, b in zip(on.flat(x), on.flat(y), strict=True))), matlab="dot")
_offer(
    lambda on, x, y: on.each(sp.Mul, _reshaped(on, x, -_ONE, _ONE), _reshaped(on, y, _ONE, -_ONE)), "outer"
)
_offer(lambda on, x, n: Items(tuple(on.members(_reshaped(on, x, n, -_ONE)))), "split")


def _of_matrices(sign: str, on: Indexing, left: Value, right: Value) -> Value:
    """MATLAB's *, / and ^, which are entry by entry only with a single number."""
    sizes = [on.entries(x).size for x in (left, right)]
    if sign == "*" and min(sizes) > 1:
        return on.matrix_product(left, right)
    if (sign == "/" and sizes[1] > 1) or (sign == "^" and max(sizes) > 1):
        raise Untranslatable(f"{sign} between matrices is not translated", of_size=True)
    return on.each(list(OPERATORS.values())["+-*/^".index(sign)], left, right)


for _sign in "*/^":
    _offer(partial(_of_matrices, _sign), matlab=_sign)


def _span(on: Indexing, first: Value, last: Value, step: Value, closed: bool) -> Span:
    start, stride = on.number(first), on.number(step)
    steps = (on.number(last) - start) / stride
    number = on.ledger.number(steps)
    if number is None or not abs(number) < 1e12:
        raise Untranslatable("the length of a range is not fixed")
    if on.in_rates:
        on.ledger.structural.update(on.ledger.reached_from([steps]))
    return Span(start, stride, max(0, math.floor(number + 1e-9) + 1 if closed else math.ceil(number - 1e-9)))


@_offered("range xrange arange")
def _range(on: Indexing, start: Value, stop: Value = None, step: Value = _ONE) -> Value:
    return _span(on, _ZERO, start, step, False) if stop is None else _span(on, start, stop, step, False)


@_offered("linspace", matlab="linspace")
def _spaced(on: Indexing, start: Value, stop: Value, num: Value = None) -> Value:
    count = (50, 100)[on.base] if num is None else on.whole(num)
    return Span(on.number(start), (on.number(stop) - on.number(start)) / max(1, count - 1), count)


@_offered(r=": seq seq.int")
def _sequence(on: Indexing, /, *given: Value, **named: Value) -> Value:
    free = [key for key in ("from", "to", "by") if key not in named]
    parts = dict(zip(free, given, strict=False)) | {key.partition("_")[0]: x for key, x in named.items()}
    first, last = (parts.get("from", _ONE), parts["to"]) if "to" in parts else (_ONE, parts.get("from"))
    if "length" in parts:
        if "to" in parts:
            return _spaced(on, first, last, parts["length"])
        return Span(
            on.number(parts.get("from", _ONE)), on.number(parts.get("by", _ONE)), on.whole(parts["length"])
        )
    falls = (on.ledger.number(on.number(last) - on.number(first)) or 0) < 0
    return _span(on, first, last, parts.get("by", -_ONE if falls else _ONE), True)


_offer(lambda on, first, *rest: _span(on, first, rest[-1], rest[0] if rest[1:] else _ONE, True), matlab=":")
_offer(lambda on, n: Span(_ONE, _ONE, on.whole(n)), r="seq_len")
_offer(lambda on, x: Span(_ONE, _ONE, math.prod(_size(on, x))), r="seq_along")


@_offered(r="rep")
def _repeated(on: Indexing, x: Value, times: Value = _ONE, *, each: Value = _ONE) -> Value:
    values = list(on.entries(x).ravel("F"))
    refuse_many(len(values) * on.whole(times) * on.whole(each))
    return on.vector([value for value in values for _ in range(on.whole(each))] * on.whole(times))


def _named_parts(value: Value, name: str = "") -> list[tuple[str, Value]]:
    if isinstance(value, Items | Array):
        parts = value.values if isinstance(value, Items) else list(value.entries.ravel("F"))
        own = value.names or [""] * len(parts)
        several = len(parts) > 1
        names = [
            ".".join(filter(None, (name, x))) + str(k) * bool(name and several and not x)
            for k, x in enumerate(own, 1)
        ]
        return list(zip(names, parts, strict=True))
    return [] if value is None else [(name, value)]


def combined(on: Indexing, arguments: Sequence[tuple[str, Value]]) -> Value:
    """R's c, in which named and unnamed arguments keep their order."""
    written_out = [(name, Array(on.entries(x)) if isinstance(x, Span) else x) for name, x in arguments]
    parts = [part for name, value in written_out for part in _named_parts(value, name)]
    refuse_many(len(parts))
    names = tuple(name for name, _ in parts) if any(name for name, _ in parts) else ()
    # What is unknown and unnamed may be a whole vector.
    is_list = any(isinstance(x, Items) for _, x in arguments) or not all(
        isinstance(x, sp.Basic) or (isinstance(x, Unknown) and name) for name, x in parts
    )
    return (
        Items(tuple(x for _, x in parts), names)
        if is_list
        else on.vector([on.scalar(x) for _, x in parts], names)
    )


@_offered(r="as.list")
def _as_list(on: Indexing, x: Value) -> Value:
    return (
        x
        if isinstance(x, Items | Unknown)
        else Items(tuple(on.flat(x)), x.names if isinstance(x, Array) else ())
    )


@_offered(r="setNames names<-")
def _with_names(on: Indexing, x: Value, names: Value) -> Value:
    words = [names] if isinstance(names, str) else on.members(names)
    values = on.members(x)
    if len(words) != len(values) or not all(isinstance(word, str) for word in words):
        raise Untranslatable("the names do not fit the values", of_size=True)
    if isinstance(x, Items):
        return Items(x.values, tuple(map(str, words)))
    named = (
        on.ledger.named(str(k), on.number(v), on.line, on.in_rates) if not on.in_rates else v
        for k, v in zip(words, values, strict=True)
    )
    return on.vector(list(named), list(map(str, words)))


_offer(lambda on, x, use_names=None: combined(on, _named_parts(x)), r="unlist")
_offer(lambda on, x: Items(x.names) if isinstance(x, Items | Array) else _unknown(x), r="names")
_offer(lambda on, x: sp.sympify(x is None) if not isinstance(x, Unknown) else _unknown(x), r="is.null")
_offer(lambda on, x: sp.sympify(not math.prod(_size(on, x))), matlab="isempty")
_offer(lambda on, x=None, /: Items(tuple(on.members(x))) if x is not None else Items(), "list tuple tolist")
_offer(lambda on, *values: Items(values), matlab="{,}")
_offer(lambda on, x: Items(tuple(on.flat(x))) if not isinstance(x, Unknown) else x, matlab="num2cell")
_offer(lambda on, *values: Items(values, kind="outputs"), matlab="deal")
_offer(lambda on, *lists: Items(tuple(map(Items, zip(*map(on.members, lists), strict=False)))), "zip")
_offer(
    lambda on, x: Items(tuple(Items((sp.Integer(k), y)) for k, y in enumerate(on.members(x)))), "enumerate"
)
_offer(lambda on, x: Items(x.values) if isinstance(x, Items) else _unknown(x), "values")
_offer(lambda on, x: Items(x.names) if isinstance(x, Items) else _unknown(x), "keys")
_offer(
    lambda on, x: (
        Items(tuple(map(Items, zip(x.names, x.values, strict=True)))) if isinstance(x, Items) else _unknown(x)
    ),
    "items",
)


def _unknown(value: Value) -> Value:
    raise value.error() if isinstance(value, Unknown) else Untranslatable("the value is not a record")


@_offered("get")
def _entry_or(on: Indexing, table: Value, key: Value, default: Value = None) -> Value:
    return default if isinstance(table, Items) and on.key(key) not in table.names else on.part(table, [key])


@_offered("dict OrderedDict SimpleNamespace", matlab="struct")
def _record(on: Indexing, /, *given: Value, **fields: Value) -> Value:
    pairs: list[Sequence[Value]] = list(zip(given[::2], given[1::2], strict=False))
    if on.language == "python" and given:
        if isinstance(given[0], Items) and given[0].names:
            pairs = list(zip(given[0].names, given[0].values, strict=True))
        else:
            pairs = list(map(on.members, on.members(given[0])))
    return items_of({on.key(key): value for key, value in pairs} | fields)


@_offered("partial")
def _partial(on: Indexing, function: Value, /, *bound: Value, **keywords: Value) -> Value:
    if not isinstance(function, Function):
        return _unknown(function)
    return replace(
        function, bound=(*function.bound, *bound), bound_keywords={**function.bound_keywords, **keywords}
    )


_offer(
    lambda on, *pairs: items_of(
        {
            str(k).lower(): x
            for k, x in zip(pairs[len(pairs) % 2 :: 2], pairs[len(pairs) % 2 + 1 :: 2], strict=False)
        }
    ),
    matlab="odeset",
)
