"""Silences warnings in the calling thread alone.

`warnings.catch_warnings` saves and restores the filters of the whole process, so where two threads overlap, one
restores the other's and the caller's warnings stay silenced. Here there is one filter, which asks who is warning.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_categories: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
_lock = threading.Lock()
_users: set[object] = set()


class _AsksTheThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _categories.get())


class _Silenced(Warning, metaclass=_AsksTheThread):
    pass


_FILTER = ("ignore", None, _Silenced, None, 0)


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    user, before = object(), _categories.get()
    try:
        _categories.set((*before, category))
        with _lock:
            _users.add(user)
            if _FILTER not in warnings.filters[:1]:
                warnings.simplefilter("ignore", _Silenced)
        yield
    finally:
        _categories.set(before)
        with _lock, suppress(ValueError):  # the caller may have reset the filters
            _users.discard(user)
            if not _users:
                warnings.filters.remove(_FILTER)  # type: ignore[attr-defined]
