"""Drives the generated stepper. A lane whose member is finished takes the next, so none waits for another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from derive.numerics.ensemble.work_array import (
    ACCEPTED,
    ATOL,
    BLOCKS,
    DONE,
    EARLIEST,
    ERROR,
    FAILED,
    GROWTH,
    HEADER,
    HIGHEST,
    LATEST,
    LONGEST,
    LOWEST,
    OLD,
    STEP,
    STIFF,
    STIFFNESS,
    TIME,
    WIDTH,
)
from derive.numerics.integrator_interface import VANISHING
from derive.numerics.native import compiled, invoke
from derive.numerics.peaks import HEIGHT, WHEN, follow_peaks, may_peak_within

_WORTH_SWITCHING = 4000  # steps still to go; an implicit step costs about thirty of these
_MOST_STEPS = 300_000  # in one leg


class Batch(NamedTuple):
    """Members by row. `stops` has each one's switches, then the final time; `out` may have no rows for times."""

    p: np.ndarray
    start: np.ndarray
    stops: np.ndarray
    floor: np.ndarray
    follow_troughs: bool
    times: np.ndarray
    out: np.ndarray
    final: np.ndarray
    lowest: np.ndarray
    peaks: np.ndarray
    status: np.ndarray
    steps: np.ndarray


@compiled
def integrate(
    addresses: tuple,
    batch: Batch,
    work: np.ndarray,
    terms: int,
    alternating: bool,
    noise: float,
    stop: np.ndarray,
) -> None:
    attempt, prepare, commit, interpolate, watched = addresses
    p, start, stops, floor, follow_troughs, times, out, final, lowest, peaks, status, steps = batch
    count, n = start.shape
    m, q, rows = p.shape[1], peaks.shape[2], out.shape[1]
    probes = HEADER + BLOCKS * n + m
    member, leg, row = np.zeros(WIDTH, np.int64) - 1, np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    tries, stiffness, passed = np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    end, wish, reached, limit = np.zeros(WIDTH), np.zeros(WIDTH), np.zeros(WIDTH), np.zeros(WIDTH)
    nested = np.empty((terms, n))
    taken = 0
    while stop[0] == 0:
        busy = False
        for lane in range(WIDTH):
            k, t = member[lane], reached[lane]
            if k < 0 or t >= end[lane]:
                if k >= 0 and t >= times[-1]:
                    for i in range(n):
                        final[k, i] = work[HEADER + OLD * n + i, lane]
                        lowest[k, i] = (
                            work[HEADER + LOWEST * n + i, lane] + noise * work[HEADER + HIGHEST * n + i, lane]
                        )
                    status[k], k = DONE, -1
                if k < 0:
                    if taken == count:
                        member[lane], work[STEP, lane] = -1, 0.0
                        continue
                    k, t, taken = taken, 0.0, taken + 1
                    member[lane], leg[lane], row[lane], reached[lane], stiffness[lane] = k, 0, 0, 0.0, 0
                    wish[lane] = 1e-3 * times[-1]
                    for i in range(n):
                        for block in (OLD, LOWEST, HIGHEST):
                            work[HEADER + block * n + i, lane] = start[k, i]
                    for j in range(m):
                        work[probes - m + j, lane] = p[k, j]
                while stops[k % stops.shape[0], leg[lane]] <= t:
                    leg[lane] += 1
                end[lane], tries[lane], limit[lane] = stops[k % stops.shape[0], leg[lane]], 0, 6.0
                margin = min(1e-11 * end[lane], (end[lane] - t) / 2)
                work[EARLIEST, lane], work[LATEST, lane] = t + margin, end[lane] - margin
                for i in range(n):
                    positive = follow_troughs and work[HEADER + OLD * n + i, lane] > 0
                    work[HEADER + ATOL * n + i, lane] = VANISHING if positive else floor[k]
            busy = True
            work[TIME, lane] = t
            work[STEP, lane] = end[lane] - t if t + 1.01 * wish[lane] >= end[lane] else wish[lane]
        if not busy:
            return
        invoke(attempt, (work,))
        dense = False
        for lane in range(WIDTH):
            k, t, h = member[lane], work[TIME, lane], work[STEP, lane]
            work[ACCEPTED, lane], passed[lane] = 0.0, 0
            if k < 0:
                continue
            tries[lane] += 1
            if work[ERROR, lane] <= 1:
                work[ACCEPTED, lane] = 1.0
                steps[k] += 1
                last = h == end[lane] - t
                reached[lane] = end[lane] if last else t + h
                wish[lane] = max(h * min(work[GROWTH, lane], limit[lane]), wish[lane] if last else 0.0)
                limit[lane] = 6.0
                while row[lane] + passed[lane] < rows and times[row[lane] + passed[lane]] <= reached[lane]:
                    passed[lane] += 1
                dense |= passed[lane] > 0
                for j in range(q):
                    first, final_value = work[probes + j, lane], work[probes + 3 * q + j, lane]
                    if may_peak_within(
                        first,
                        work[probes + q + j, lane],
                        work[probes + 2 * q + j, lane],
                        final_value,
                        peaks[k, HEIGHT, j],
                    ):
                        work[ACCEPTED, lane], dense = 2.0, True
                    for time, value in ((t, first), (reached[lane], final_value)):
                        if value > peaks[k, HEIGHT, j]:
                            peaks[k, HEIGHT, j], peaks[k, WHEN, j] = value, time
                held = work[STIFFNESS, lane] * wish[lane] > LONGEST * h and not last
                if held:
                    wish[lane] = h * max(0.5, LONGEST / work[STIFFNESS, lane])
                stiffness[lane] = max(0, stiffness[lane] + (1 if held else -1))
                if stiffness[lane] > 15 and times[-1] - t > _WORTH_SWITCHING * h and held:
                    status[k], member[lane] = STIFF, -1
            else:
                wish[lane], limit[lane] = h * work[GROWTH, lane], 1.0
            if t + 0.1 * wish[lane] == t or wish[lane] < 1e-200 or tries[lane] > _MOST_STEPS:
                status[k], member[lane] = FAILED, -1
        if dense:
            invoke(prepare, (work,))
            for lane in range(WIDTH):
                k = member[lane]
                if k >= 0 and passed[lane]:
                    invoke(
                        interpolate,
                        (
                            work,
                            lane,
                            times,
                            row[lane],
                            passed[lane],
                            out,
                            (k * rows + row[lane]) * out.shape[2],
                        ),
                    )
                    row[lane] += passed[lane]
                if k >= 0 and work[ACCEPTED, lane] == 2:
                    for block in range(terms):
                        for i in range(n):
                            nested[block, i] = work[HEADER + block * n + i, lane]
                    span = (
                        work[TIME, lane],
                        work[STEP, lane],
                        work[EARLIEST, lane],
                        work[LATEST, lane],
                        alternating,
                    )
                    follow_peaks(watched, span, nested, p[k], peaks[k])
        invoke(commit, (work,))
