"""The table in which each routine is offered, under its names in each language."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from derive.model.formats.scripts.values import (
    Value,
)

Routine = Callable[..., Value]  # its first argument is the tracer's `Indexing`

ZERO, ONE = sp.S.Zero, sp.S.One


class Offers:
    def __init__(self) -> None:
        self.routines: dict[tuple[str, str], Routine] = {}  # by language and name

    def __call__(self, routine: Routine, python: str = "", r: str = "", matlab: str = "") -> Routine:
        for language, names in (("python", python), ("r", r), ("matlab", matlab)):
            self.routines |= {(language, name): routine for name in names.split()}
        return routine

    def named(self, python: str = "", r: str = "", matlab: str = "") -> Callable[[Routine], Routine]:
        """As a decorator."""
        return lambda routine: self(routine, python, r, matlab)
