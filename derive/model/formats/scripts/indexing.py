"""Takes the parts of arrays, lists and records, and makes copies with a part replaced."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from derive.model.formats.scripts.arithmetic import Arithmetic
from derive.model.formats.scripts.values import (
    Array,
    Items,
    Span,
    Unknown,
    Untranslatable,
    Value,
    described,
    items_of,
    refuse_many,
)

Position = int | slice | list[int] | None  # None adds an axis


class Indexing(Arithmetic):
    def part(self, whole: Value, keys: Sequence[Value]) -> Value:
        if isinstance(whole, Unknown):
            return self._part_of_unknown(whole, keys)
        if isinstance(whole, Items) and len(keys) == 1:
            return self._item(whole, keys[0])
        if isinstance(whole, Span) and len(keys) == 1 and isinstance(keys[0], sp.Expr):
            position = self._position(keys[0], whole.count, ())
            if isinstance(position, int):
                return whole.first + whole.step * (position % whole.count)
        entries, names = self.known_entries(whole), whole.names if isinstance(whole, Array) else ()
        if self.language == "python" or (len(keys) > 1 and entries.ndim == len(keys)):
            found = entries[self._positions(keys, entries.shape)]
            return (
                self.view(found, whole)
                if isinstance(found, np.ndarray) and found.size > 1
                else self.wrapped(found)
            )
        if len(keys) > 1:
            return (
                self.part(Array(entries.reshape(-1, 1)), keys)
                if entries.ndim < 2 == len(keys)
                else self._misfit()
            )
        position = self._position(keys[0], entries.size, names)
        found = entries.ravel("F")[position]
        if not isinstance(found, np.ndarray) or found.size == 1:
            return self.wrapped(found)
        if self.language == "matlab":
            is_row = keys[0] != slice(None) and (entries.shape[0] == 1 or entries.shape[-1] > 1)
            return Array(found.reshape((1, -1) if is_row else (-1, 1)))
        return Array(found, tuple(np.array(names)[position]) if names else ())

    def view(self, entries: np.ndarray, whole: Value) -> Array:
        """In numpy, a change to a slice is a change to the whole."""
        if self.language == "python" and isinstance(whole, Array):
            return Array(entries, view_of=whole.view_of or whole)
        return Array(entries)

    @staticmethod
    def _misfit() -> Value:
        raise Untranslatable("an array is given the wrong number of indices")

    def _part_of_unknown(self, whole: Unknown, keys: Sequence[Value]) -> Unknown:
        if not (whole.constant and whole.name) or any(isinstance(key, slice) for key in keys):
            raise whole.error()
        if len(keys) == 1 and isinstance(keys[0], str):
            return replace(whole, name=keys[0])
        try:
            return replace(whole, name="_".join([whole.name, *(str(self.whole(key)) for key in keys)]))
        except Untranslatable:
            raise whole.error() from None

    def key(self, value: Value) -> str:
        return value if isinstance(value, str) else str(self.whole(value))

    def _item(self, whole: Items, key: Value) -> Value:
        if whole.kind == "dict" and self.language == "python":
            key = self.key(key)
        position = self._position(key, len(whole.values), whole.names)
        if isinstance(position, int):
            return whole.values[position]
        chosen = np.arange(len(whole.values))[position].ravel()
        return Items(
            tuple(whole.values[k] for k in chosen), tuple(whole.names[k] for k in chosen if whole.names)
        )

    def _positions(self, keys: Sequence[Value], shape: tuple[int, ...]) -> tuple[Position | np.ndarray, ...]:
        if sum(key is not None for key in keys) > len(shape):
            self._misfit()
        sizes = iter(shape)
        found = [None if key is None else self._position(key, next(sizes), ()) for key in keys]
        if self.language == "matlab" or (
            self.language == "r" and sum(isinstance(x, list) for x in found) > 1
        ):
            return np.ix_(*(np.atleast_1d(np.arange(size)[x]) for size, x in zip(shape, found, strict=True)))
        return tuple(found)

    def _position(self, key: Value, size: int, names: Sequence[str]) -> Position:
        if isinstance(key, slice):
            return slice(*(None if x is None else self.whole(x) for x in (key.start, key.stop, key.step)))
        if isinstance(key, str):
            if key not in names:
                raise Untranslatable(f"there is no entry named {key}")
            return names.index(key)
        if isinstance(key, Items | Array | Span):
            keys = key.values if isinstance(key, Items) else self.flat(key)
            found = [self._position(x, size, names) for x in keys]
            if found and all(isinstance(x, list) for x in found):  # R leaves these out
                return [k for k in range(size) if all(isinstance(x, list) and k in x for x in found)]
            return [x for x in found if isinstance(x, int)]
        if isinstance(key, sp.Basic) and not isinstance(key, sp.Expr):
            raise Untranslatable("entries are chosen by a condition")
        position = self.whole(key)
        if self.language == "r" and position < 0:
            return [k for k in range(size) if k != -position - 1]
        if not (-size if self.language == "python" else 1) <= position < size + self.base:
            raise Untranslatable(f"there is no entry {position} among {size}", of_size=True)
        return position - self.base

    def with_part(self, whole: Value, keys: Sequence[Value], new: Value) -> Value:
        if isinstance(whole, Unknown):
            raise whole.error()
        is_record = isinstance(whole, Items) and whole.kind != "list" and self.language == "python"
        if len(keys) == 1 and (is_record or (isinstance(keys[0], str) and not isinstance(whole, Array))):
            return self._with_field(whole, self.key(keys[0]), new)
        if isinstance(whole, Items) and len(keys) == 1 and isinstance(keys[0], sp.Expr):
            values = list(whole.values) + [None] * (
                self.base and self.whole(keys[0]) == len(whole.values) + 1
            )
            if not isinstance(position := self._position(keys[0], len(values), ()), int):
                raise Untranslatable("several entries of a list are assigned at once")
            values[position] = new
            return replace(whole, values=tuple(values))
        if isinstance(whole, Array) and whole.view_of:
            raise Untranslatable("a slice of another array is assigned to")
        if isinstance(keys[0], Array) and not any(
            isinstance(x, sp.Expr) for x in keys[0].entries.flat
        ):  # y[y < 0]
            return self.where(keys[0], self.number(new), whole)
        entries = self._grown(np.zeros((0, 0), object) if whole is None else self.known_entries(whole), keys)
        names = whole.names if isinstance(whole, Array) else ()
        if isinstance(keys[0], str) and keys[0] not in names and len(names) == entries.size:
            return self.vector([*entries, self.number(new)], [*names, keys[0]])
        given = self.entries(self.each(lambda x: x, new))
        try:
            if self.language == "python" or len(keys) > 1:
                positions = self._positions(keys, entries.shape)
                fits = self.language != "python" and given.size > 1
                entries[positions] = (
                    given.reshape(entries[positions].shape, order="F") if fits else _bare(given)
                )
            else:
                flat = entries.ravel("F")
                flat[self._position(keys[0], flat.size, names)] = _bare(given.ravel("F"))
                entries = flat.reshape(entries.shape, order="F")
        except ValueError:
            raise Untranslatable(
                "a part of an array is given the wrong number of values", of_size=True
            ) from None
        if any(isinstance(x, np.ndarray) for x in entries.flat):
            raise Untranslatable("one entry of an array is given several values", of_size=True)
        return (
            Items(tuple(entries)) if isinstance(whole, Items) and entries.ndim == 1 else Array(entries, names)
        )

    def _with_field(self, whole: Value, name: str, new: Value) -> Items:
        if whole is None:
            return items_of({name: new})
        if not isinstance(whole, Items) or len(whole.names) != len(whole.values):
            raise Untranslatable(f"{described(whole)} is given the field {name}")
        at = whole.names.index(name) if name in whole.names else len(whole.names)
        names, values = whole.names, whole.values
        return Items(
            (*values[:at], new, *values[at + 1 :]), (*names[:at], name, *names[at + 1 :]), whole.kind
        )

    def _grown(self, entries: np.ndarray, keys: Sequence[Value]) -> np.ndarray:
        """A copy. R and MATLAB make room for what is assigned beyond the end."""
        if self.language == "python":
            return entries.copy()
        ends = [
            max(map(self.whole, self.flat(key)), default=0) if isinstance(key, sp.Expr | Array | Span) else 0
            for key in keys
        ]
        if self.language == "r" and len(keys) == 1 and (entries.ndim < 2 or not entries.size):
            entries, shape = entries.ravel(), [max(entries.size, ends[0])]
        elif len(keys) == 1:
            entries = np.atleast_2d(entries)
            is_column = entries.shape[0] > 1
            shape = (
                [*entries.shape] if ends[0] <= entries.size else [ends[0], 1] if is_column else [1, ends[0]]
            )
        else:
            entries = np.atleast_2d(entries)
            shape = [max(size, end, 1) for size, end in zip(entries.shape, ends, strict=False)]
        refuse_many(np.prod(shape, dtype=float))
        grown = np.full(shape, sp.S.Zero if self.language == "matlab" else sp.nan, object)
        grown[tuple(map(slice, entries.shape))] = entries
        return grown

    def members(self, value: Value) -> list[Value]:
        """What a loop or an unpacking takes in turn."""
        if isinstance(value, Items):
            return list(value.names if value.kind == "dict" and self.language == "python" else value.values)
        entries = self.known_entries(value)
        if self.language == "python" and not entries.ndim:
            raise Untranslatable("one number stands where several should", of_size=True)
        if self.language == "python":
            return [self.view(x, value) if isinstance(x, np.ndarray) else x for x in entries]
        return (
            [self.wrapped(x.reshape(-1, 1)) for x in entries.T]
            if self.language == "matlab" and entries.ndim == 2
            else [*self.flat(value)]
        )


def _bare(entries: np.ndarray) -> np.ndarray | sp.Basic:
    return entries.item() if entries.size == 1 else entries
