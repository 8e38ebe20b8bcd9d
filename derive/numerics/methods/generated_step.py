"""What the methods that are generated for a model share. Each gives the functions `attempt` and `prepare`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise

import sympy as sp

from derive.codegen.llvm import Formulas, Function
from derive.numerics.stepping import work_array as at
from derive.numerics.stepping.peaks import NUDGE

LAST = 12  # the stage that holds the slope at the end of the step
_DIAGONAL = 16
_WIDEST_OUTPUT = 32
_SCREENED = (0, 0.25, 0.5, 0.75, 1)


class Step(Function):
    """A function of the work array. Within `each_state`, `get` and `put` take a block."""

    def __init__(self, name: str, states: int, parameters: int, width: int) -> None:
        super().__init__(name, "ptr %work, ptr %own", width)
        self.states, self.parameters = states, parameters

    def row(self, row: int) -> str:
        return self.load("%work", row)

    def set_row(self, row: int, value: str) -> None:
        self.store(value, "%work", row)

    @contextmanager
    def each_state(self) -> Iterator[None]:
        with self.loop(self.states) as index:
            self._state = self.offset("%work", self.let(f"mul i64 {index}, {self.width}"))
            yield

    def get(self, block: int) -> str:
        return self.load(self._state, at.HEADER + block * self.states)

    def put(self, block: int, value: str) -> None:
        self.store(value, self._state, at.HEADER + block * self.states)

    def slope(self, weights: Sequence[float]) -> str:
        return self.add(
            *(self.multiply(self.number(w), self.get(at.SLOPES + k)) for k, w in enumerate(weights) if w)
        )

    def move(self, target: int, weights: Sequence[float], start: int = at.OLD) -> None:
        h = self.row(at.STEP)
        with self.each_state():
            self.put(target, self.add(self.get(start), self.multiply(h, self.slope(weights))))

    def evaluate(self, routine: str, share: float, block: int, first_row: int) -> None:
        """At this share of the step, held just inside the leg so that no switch is seen."""
        time = self.add(self.row(at.TIME), self.multiply(self.number(share), self.row(at.STEP)))
        time = self.smaller(self.larger(time, self.row(at.EARLIEST)), self.row(at.LATEST))
        arrays = self._pointers(
            at.HEADER + block * self.states, at.HEADER + at.BLOCKS * self.states, first_row
        )
        if self.width > 1:
            self.set_row(at.CLOCK, time)
        clock = self._pointers(at.CLOCK) if self.width > 1 else f"double {time}"
        self.do(f"call void @{routine}({clock}, {arrays})")

    def _pointers(self, *rows: int) -> str:
        return ", ".join(f"ptr {self.offset('%work', k * self.width)}" for k in rows)

    def call(self, routine: str, *rows: int) -> None:
        self.do(f"call void @{routine}({self._pointers(*rows)})")

    def rates(self, share: float, block: int, stage: int) -> None:
        self.evaluate("rates", share, block, at.HEADER + (at.SLOPES + stage) * self.states)

    def weight(self, *blocks: int) -> str:
        """One over what the error of this state may be."""
        size = reduce(self.larger, [self.apply("Abs", self.get(block)) for block in blocks])
        return self.divide(
            self.number(1), self.add(self.get(at.ATOL), self.multiply(self.row(at.RTOL), size))
        )

    def add_square(self, row: int, value: str) -> None:
        self.set_row(row, self.add(self.row(row), self.multiply(value, value)))

    def judge(self, error: str, roots: int) -> None:
        """The next step scales as the error to the power -1/2^roots."""
        self.set_row(at.ERROR, error)
        for _ in range(roots):
            error = self.apply("sqrt", error)
        self.set_row(
            at.GROWTH,
            self.smaller(
                self.larger(self.divide(self.number(0.85), error), self.number(0.2)), self.number(6)
            ),
        )

    def fastest_decay(self) -> str:
        """From the routine `diagonal`, the Jacobian's. It shows a fast state even when that is at rest."""
        self.evaluate("diagonal", 1, at.NEW, at.HEADER + (at.SLOPES + _DIAGONAL) * self.states)
        self.set_row(at.STIFFNESS, self.number(0))
        with self.each_state():
            own = self.get(at.SLOPES + _DIAGONAL)
            decay = self.subtract(
                self.multiply(self.number(0), own), own
            )  # NaN if infinite, and so passed over
            self.set_row(at.STIFFNESS, self.larger(decay, self.row(at.STIFFNESS)))
        return self.row(at.STIFFNESS)

    def rough_power(self, value: str, exponent: float) -> str:
        """To within 6%: the upper half of a float's bits is nearly its logarithm."""
        long, short, one = f"<{self.width} x i64>", f"<{self.width} x i32>", self.number(0x3FF00000)
        half = f"<{', '.join(['i64 32'] * self.width)}>"
        bits = self.let(f"lshr {long} {self.let(f'bitcast {self.type} {value} to {long}')}, {half}")
        level = self.let(f"sitofp {short} {self.let(f'trunc {long} {bits} to {short}')} to {self.type}")
        level = self.add(one, self.multiply(self.number(exponent), self.subtract(level, one)))
        bits = self.let(f"zext {short} {self.let(f'fptosi {self.type} {level} to {short}')} to {long}")
        return self.let(f"bitcast {long} {self.let(f'shl {long} {bits}, {half}')} to {self.type}")

    def probe(self, watched: int) -> None:
        if watched:
            first = at.HEADER + at.BLOCKS * self.states + self.parameters
            self.evaluate("watched", 0, at.OLD, first)
            self.move(at.STAGE, [NUDGE])
            self.evaluate("watched", NUDGE, at.STAGE, first + watched)
            self.move(at.STAGE, [0] * LAST + [-NUDGE], at.NEW)
            self.evaluate("watched", 1 - NUDGE, at.STAGE, first + 2 * watched)
            self.evaluate("watched", 1, at.NEW, first + 3 * watched)


def _summed(f: Function, series: Sequence[str], share: str) -> str:
    return reduce(lambda rest, term: f.add(term, f.multiply(share, rest)), reversed(series))


def commit(f: Step) -> Step:
    """Takes the accepted steps, and notes when a state is first below zero by more than the tolerances explain."""
    accepted, reached = f.test(f.row(at.ACCEPTED), ">", f.number(0)), f.row(at.REACHED)
    floor, rtol = (f.multiply(f.number(-100), f.row(row)) for row in (at.FLOOR, at.RTOL))
    with f.each_state():
        y = f.choose(accepted, f.get(at.NEW), f.get(at.OLD))
        highest, before = f.larger(y, f.get(at.HIGHEST)), f.get(at.NEGATIVE_BY)
        is_negative = f.test(y, "<", f.add(floor, f.multiply(rtol, highest)))
        f.put(at.OLD, y)
        f.put(at.HIGHEST, highest)
        f.put(at.NEGATIVE_BY, f.choose(is_negative, f.smaller(reached, before), before))
    return f


def _room(f: Function, level: str, side: str, whole: bool) -> str:
    """As `crossings.room`, with no allowance for rounding."""
    if whole:
        return f.smaller(f.subtract(level, side), f.subtract(f.add(side, f.number(1)), level))
    at_zero = f.subtract(f.number(0), f.apply("Abs", level))
    return f.choose(f.test(side, "==", f.number(0)), at_zero, f.multiply(side, level))


def screen(
    f: Step,
    switches: Sequence[tuple[sp.Expr, sp.Symbol, bool]],
    time: sp.Symbol,
    states: Mapping[sp.Symbol, int],
    parameters: Sequence[sp.Symbol],
    terms: int,
) -> Step:
    """Clears NEAR in lanes where each switch (g, its side, whether whole) is clear of the step.

    That is so if it keeps further off than g bends, or moves steadily away, or steadily nearer without arriving.
    """
    places = {x: ("%work", at.HEADER + at.BLOCKS * f.states + k) for k, x in enumerate(parameters)}
    series = {x: [f.row(at.HEADER + k * f.states + i) for k in range(terms)] for x, i in states.items()}
    zero, samples, clear = f.number(0), [], []
    for share in map(f.number, _SCREENED):
        samples.append(value := Formulas(f, places))
        value.known[time] = f.add(f.row(at.TIME), f.multiply(share, f.row(at.STEP)))
        value.known |= {x: _summed(f, own, share) for x, own in series.items()}
    for g, symbol, whole in switches:
        side, levels = samples[0](symbol), [value(g) for value in samples]
        triples = zip(levels, levels[1:], levels[2:], strict=False)
        bend = reduce(f.larger, [f.apply("Abs", f.subtract(f.add(a, c), b, b)) for a, b, c in triples])
        rooms = [_room(f, level, side, whole) for level in levels]
        gains = [f.subtract(b, a) for a, b in pairwise(rooms)]
        ways = (
            [f.test(room, ">=", bend) for room in rooms],
            [f.test(rooms[1], ">", zero), *(f.test(gain, ">", bend) for gain in gains)],
            [f.test(rooms[-1], ">", zero), *(f.test(f.add(gain, bend), "<", zero) for gain in gains)],
        )
        clear.append(f.logic("or", [f.logic("and", tests) for tests in ways]))
    f.set_row(at.NEAR, f.choose(f.logic("and", clear), zero, f.number(1)))
    return f


def interpolate(states: int, reported: int, terms: int) -> Function:
    """Writes one member's states at `count` times. Here the vector runs across states, as the output does."""
    f = Function(
        "interpolate", "ptr %work, i64 %lane, ptr %all_times, i64 %row, i64 %count, ptr %all, i64 %at", 1
    )
    times, out = f.offset("%all_times", "%row"), f.offset("%all", "%at")
    lane = f.offset("%work", "%lane")

    def scalar(row: int) -> str:
        return f.let(f"load double, ptr {f.offset(lane, row * at.WIDTH)}")

    start, pace = scalar(at.TIME), f.divide(f.number(1), scalar(at.STEP))
    for first in range(0, reported, _WIDEST_OUTPUT):
        group = range(first, min(first + _WIDEST_OUTPUT, reported))
        f.set_width(len(group))
        series = [
            f.gathered([scalar(at.HEADER + block * states + i) for i in group]) for block in range(terms)
        ]
        begin, rate = f.spread(start), f.spread(pace)
        with f.loop("%count") as index:
            share = f.multiply(
                f.subtract(f.spread(f.let(f"load double, ptr {f.offset(times, index)}")), begin), rate
            )
            f.store(
                _summed(f, series, share),
                f.offset(f.offset(out, f.let(f"mul i64 {index}, {reported}")), first),
            )
    return f
