"""A document in no particular format. A `str` in it is always text, and a sympy object always mathematics."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy as sp

from derive.errors import DeriveError

MOST_ROWS = 400

Cell: TypeAlias = str | float | complex | sp.Basic | None


@dataclass(frozen=True)
class Rate:
    """The left side dX/dt."""

    of: sp.Symbol


@dataclass(frozen=True)
class Formula:
    """`names` shortens it: each of these subexpressions is shown as its symbol. Those in `marked` stand out."""

    left: sp.Basic | Rate | None
    right: sp.Basic
    value: float | complex | None = None
    names: Mapping[sp.Basic, sp.Symbol] = field(default_factory=dict)
    relation: str = "="
    marked: tuple[sp.Basic, ...] = ()


@dataclass(frozen=True)
class Matrix:
    name: sp.Basic
    labels: Sequence[sp.Symbol]
    entries: Mapping[tuple[int, int], sp.Expr]
    names: Mapping[sp.Basic, sp.Symbol] = field(default_factory=dict)

    def rows(self) -> list[list[sp.Expr]]:
        order = range(len(self.labels))
        return [[self.entries.get((i, j), sp.S.Zero) for j in order] for i in order]


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    names: Mapping[sp.Basic, sp.Symbol] = field(default_factory=dict)
    marked: tuple[sp.Basic, ...] = ()


@dataclass(frozen=True)
class Figure:
    """`draw` makes it, when a format that has pictures asks. `name` can name its file."""

    name: str
    draw: Callable[[], Any]
    caption: str


Block = str | Formula | Matrix | Table | Figure


@dataclass
class Section:
    """`data` is the same content as JSON. With an `error`, the section could not be derived.

    `status` says how its statements are known, and `key` names the section in files.
    """

    title: str
    blocks: list[Block] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: DeriveError | None = None
    status: str = ""
    key: str = ""


def number_text(value: float | complex | None) -> str:
    if value is None:
        return ""
    if isinstance(value, complex):
        return f"{value.real + 0:.7g} {'-' if value.imag < 0 else '+'} {abs(value.imag):.7g}i"
    return f"{value + 0.0:.0f}" if 1e7 <= abs(value) < 1e12 else f"{value + 0.0:.7g}"


def adds_to(expr: sp.Basic, value: float | complex | None) -> bool:
    """Whether the number tells a reader anything that the formula does not."""
    return value is not None and not (
        expr.is_Float or (expr.is_Rational and 10**6 % expr.q == 0 and expr.q not in (2, 4))
    )


def shortened(blocks: Sequence[Block]) -> list[Block]:
    """Long tables and matrices cut to what anyone would read."""
    kept: list[Block] = []
    for block in blocks:
        extra = 0
        if isinstance(block, Matrix) and len(block.labels) > 10:
            rows = [[block.labels[i], block.labels[j], entry] for (i, j), entry in block.entries.items()]
            block = Table(["row", "column", block.name], rows, block.names)
        if isinstance(block, Table) and (extra := len(block.rows) - MOST_ROWS) > 0:
            block = Table(block.header, block.rows[:MOST_ROWS], block.names)
        kept += [block, *([f"{extra} more rows are left out; --json has them all."] if extra > 0 else [])]
    return kept


def not_derived(error: DeriveError) -> str:
    return f"Not derived: {error.message} ({error.code}). {error.remedy}".strip()
