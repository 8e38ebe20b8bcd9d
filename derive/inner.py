"""The one way from a public object to what the engine knows of it. None of this is promised to users."""

from __future__ import annotations

from typing import Generic, TypeVar

T = TypeVar("T")


class HasInner(Generic[T]):
    _inner: T


def inner(owner: HasInner[T]) -> T:
    """A `Model` gives its `Core`, and an `Analysis` its `Workings`."""
    return owner._inner
