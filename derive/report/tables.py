"""CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from derive.numerics.simulation import Run


def _as_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)
    return buffer.getvalue()


def columns_csv(columns: Mapping[str, np.ndarray]) -> str:
    return csv_text(list(columns), np.column_stack(list(columns.values())).tolist())


def run_columns(run: Run) -> dict[str, np.ndarray]:
    return {"t": run.t, **dict(zip(run.states, run.y.T, strict=True)), **run.definitions}


def run_csv(run: Run, more: Mapping[str, np.ndarray] | None = None) -> str:
    return columns_csv({**run_columns(run), **(more or {})})
