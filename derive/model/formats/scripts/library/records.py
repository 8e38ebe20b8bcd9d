"""Lists, dicts, structs and named vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from derive.model.formats.scripts.indexing import Indexing
from derive.model.formats.scripts.library.offers import Offers
from derive.model.formats.scripts.values import (
    Array,
    Function,
    Items,
    Span,
    Unknown,
    Untranslatable,
    Value,
    items_of,
    refuse_many,
)

offer = Offers()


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


@offer.named(r="as.list")
def _as_list(on: Indexing, x: Value) -> Value:
    return (
        x
        if isinstance(x, Items | Unknown)
        else Items(tuple(on.flat(x)), x.names if isinstance(x, Array) else ())
    )


@offer.named(r="setNames names<-")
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


offer(lambda on, x, use_names=None: combined(on, _named_parts(x)), r="unlist")
offer(lambda on, x: Items(x.names) if isinstance(x, Items | Array) else _unknown(x), r="names")
offer(lambda on, x: sp.sympify(x is None) if not isinstance(x, Unknown) else _unknown(x), r="is.null")
offer(lambda on, x=None, /: Items(tuple(on.members(x))) if x is not None else Items(), "list tuple tolist")
offer(lambda on, *values: Items(values), matlab="{,}")
offer(lambda on, x: Items(tuple(on.flat(x))) if not isinstance(x, Unknown) else x, matlab="num2cell")
offer(lambda on, *values: Items(values, kind="outputs"), matlab="deal")
offer(lambda on, *lists: Items(tuple(map(Items, zip(*map(on.members, lists), strict=False)))), "zip")
offer(lambda on, x: Items(tuple(Items((sp.Integer(k), y)) for k, y in enumerate(on.members(x)))), "enumerate")
offer(lambda on, x: Items(x.values) if isinstance(x, Items) else _unknown(x), "values")
offer(lambda on, x: Items(x.names) if isinstance(x, Items) else _unknown(x), "keys")
offer(
    lambda on, x: (
        Items(tuple(map(Items, zip(x.names, x.values, strict=True)))) if isinstance(x, Items) else _unknown(x)
    ),
    "items",
)


def _unknown(value: Value) -> Value:
    raise value.error() if isinstance(value, Unknown) else Untranslatable("the value is not a record")


@offer.named("get")
def _entry_or(on: Indexing, table: Value, key: Value, default: Value = None) -> Value:
    return default if isinstance(table, Items) and on.key(key) not in table.names else on.part(table, [key])


@offer.named("dict OrderedDict", "data.frame", "struct")
def _record(on: Indexing, /, *given: Value, **fields: Value) -> Value:
    pairs: list[Sequence[Value]] = list(zip(given[::2], given[1::2], strict=False))
    if on.language == "python" and given:
        if isinstance(given[0], Items) and given[0].names:
            pairs = list(zip(given[0].names, given[0].values, strict=True))
        else:
            pairs = list(map(on.members, on.members(given[0])))
    return items_of({on.key(key): value for key, value in pairs} | fields)


offer(lambda on, /, **fields: items_of(fields, "object"), "SimpleNamespace")


@offer.named("namedtuple")
def _record_class(on: Indexing, _name: Value, fields: Value) -> Value:
    names = fields.replace(",", " ").split() if isinstance(fields, str) else map(on.key, on.members(fields))
    return items_of(dict.fromkeys(names), "class")


@offer.named("_replace replace")
def _changed_record(on: Indexing, record: Value, /, **fields: Value) -> Value:
    for name, value in fields.items():
        record = on.with_part(record, [name], value)
    return record


@offer.named("partial")
def _partial(on: Indexing, function: Value, /, *bound: Value, **keywords: Value) -> Value:
    if not isinstance(function, Function):
        return _unknown(function)
    return replace(
        function, bound=(*function.bound, *bound), bound_keywords={**function.bound_keywords, **keywords}
    )


offer(
    lambda on, *pairs: items_of(
        {
            str(k).lower(): x
            for k, x in zip(pairs[len(pairs) % 2 :: 2], pairs[len(pairs) % 2 + 1 :: 2], strict=False)
        }
    ),
    matlab="odeset",
)
