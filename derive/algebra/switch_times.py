"""The times at which a model's switching functions cross, each found to the last bit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from derive.errors import DeriveError

MOST_STOPS = 100_000

_GRID = 512


def just_inside(start: float, end: float) -> tuple[float, float]:
    """Times within a leg that rounding cannot put on the other side of the switches at its ends."""
    margin = min(1e-11 * end, (end - start) / 2)
    return start + margin, end - margin


def find_stops(
    switches: Callable[[np.ndarray], np.ndarray], every_integer: Sequence[bool], end: float
) -> np.ndarray:
    """0, the crossings in order, and `end`."""
    stops = np.array([0.0, end])
    for row, whole in enumerate(every_integer):

        def level(times: np.ndarray, row: int = row, whole: bool = whole) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = switches(times)[row]
            return np.nan_to_num(np.floor(values) if whole else np.sign(values))

        margin = 16 * np.spacing(stops)
        grid = np.unique(
            np.concatenate([np.linspace(0, end, _GRID), stops - margin, stops + margin]).clip(0, end)
        )
        stops = np.unique(np.concatenate([stops, _crossings(level, grid)]))
        stops = stops[np.concatenate([[True], np.diff(stops) > 1e-12 * end])]
        stops[-1] = end
    return stops


def straight_stops(
    first: np.ndarray, last: np.ndarray, every_integer: Sequence[bool], end: float
) -> np.ndarray:
    """A row of stops for each member, from the values at 0 and at `end` of functions that are linear in time."""
    found = [np.full((first.shape[1], 1), end)]
    for a, b, whole in zip(first[..., None], last[..., None], every_integer, strict=True):
        count = np.nan_to_num(abs(b - a), posinf=0).max() + 1 if whole else 0
        _check_count(count)
        levels = np.ceil(np.minimum(a, b)) + np.arange(int(count)) if whole else 0
        found.append(np.nan_to_num(end * ((levels - a) / (b - a))).clip(0, end))
    stops = np.sort(np.hstack(found))
    stops[stops > end * (1 - 1e-12)] = end
    # A sliver between two stops that should coincide is left out.
    return np.maximum.accumulate(np.where(np.diff(stops, prepend=0) > 1e-12 * end, stops, 0), axis=1)


def _check_count(stops: float) -> None:
    if stops > MOST_STOPS:
        message = f"the rates switch or turn more than {MOST_STOPS:,} times in this run"
        raise DeriveError("E302", message, "Shorten the run, or replace the switching by its average.")


def _crossings(level: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    """Halves every interval whose ends differ in level, keeping both halves where both do."""
    levels = level(grid)
    low, high, at_low, at_high = grid[:-1], grid[1:], levels[:-1], levels[1:]
    for _ in range(64):
        differ = at_low != at_high
        low, high, at_low, at_high = low[differ], high[differ], at_low[differ], at_high[differ]
        _check_count(low.size)
        middle = (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        at_middle = level(middle)
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        at_low, at_high = np.concatenate([at_low, at_middle]), np.concatenate([at_middle, at_high])
    return high[at_low != at_high]
