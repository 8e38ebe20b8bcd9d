"""Generates a step of the Rosenbrock method RODAS of order 4 (Hairer and Wanner 1996, VI.4), for a vector of members.

Its linear systems are solved by elimination written out for the model's own sparsity. No rows are exchanged: a poor
pivot spoils the error estimate, so the step shrinks until the diagonal dominates.
"""

from __future__ import annotations

from collections.abc import Sequence

from derive.codegen.llvm import Function
from derive.numerics.methods.generated_step import LAST, Step
from derive.numerics.stepping import work_array as at

Entry = tuple[int, int]

TERMS = 4

_MOST_OPERATIONS = 8000  # beyond this, compiling costs more than it saves
_GAMMA = 0.25
_NODES = (0, 0.386, 0.21, 0.63, 1, 1)
_OF_TIME = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1),
    (*_FIFTH, 1, 1),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568723, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
_RATES, _DRIFT = 7, 8  # stages 1 to 6 hold the method's own increments


class Elimination:
    """The pivots in Markowitz's order, each with the rows below it and the columns beside it."""

    def __init__(self, order: int, entries: Sequence[Entry]) -> None:
        self.entries = list(entries)
        self.rows = {
            entry: k for k, entry in enumerate(dict.fromkeys([*entries, *((i, i) for i in range(order))]))
        }
        self.pivots: list[tuple[int, list[int], list[int]]] = []
        below: dict[int, set[int]] = {k: set() for k in range(order)}
        beside: dict[int, set[int]] = {k: set() for k in range(order)}
        for i, j in entries:
            below[j].add(i)
            beside[i].add(j)
        operations = len(self.rows)
        while below and operations < _MOST_OPERATIONS:
            k = min(below, key=lambda k: len(below[k]) * len(beside[k]))
            rows, columns = sorted(below.pop(k) - {k}), sorted(beside.pop(k) - {k})
            self.pivots.append((k, rows, columns))
            operations += len(rows) * len(columns)
            for i in rows:
                beside[i] = {*beside[i], *columns} - {k}
                self.rows |= {
                    (i, j): len(self.rows) + n
                    for n, j in enumerate(j for j in columns if (i, j) not in self.rows)
                }
            for j in columns:
                below[j] = {*below[j], *rows} - {k}
        self.is_small = not below

    def factor(self) -> Function:
        """Turns the Jacobian's entries into the factors of J - shift*I, with each pivot inverted."""
        f = Function("factor", "ptr noalias %shift, ptr noalias %matrix", at.WIDTH)
        a = {
            entry: f.load("%matrix", row) if row < len(self.entries) else f.number(0)
            for entry, row in self.rows.items()
        }
        for k, rows, columns in self.pivots:
            a[k, k] = f.divide(f.number(1), f.subtract(a[k, k], f.load("%shift")))
            for i in rows:
                a[i, k] = f.multiply(a[i, k], a[k, k])
                a |= {(i, j): f.subtract(a[i, j], f.multiply(a[i, k], a[k, j])) for j in columns}
        for entry, row in self.rows.items():
            f.store(a[entry], "%matrix", row)
        return f

    def solve(self) -> Function:
        f = Function("solve", "ptr noalias %matrix, ptr noalias %x", at.WIDTH)
        x = {k: f.load("%x", k) for k, _, _ in self.pivots}

        def times(i: int, j: int) -> str:
            return f.multiply(f.load("%matrix", self.rows[i, j]), x[j])

        for k, rows, _ in self.pivots:
            x |= {i: f.subtract(x[i], times(i, k)) for i in rows}
        for k, _, columns in reversed(self.pivots):
            x[k] = f.subtract(x[k], *(times(k, j) for j in columns))
            x[k] = times(k, k)
            f.store(x[k], "%x", k)
        return f


def attempt(f: Step, watched: int) -> Step:
    """It calls `jacobian` for the nonzero entries, and `drift` for the rates' own change with time."""
    matrix = at.HEADER + at.BLOCKS * f.states + f.parameters + at.PROBES * watched
    f.evaluate("jacobian", 0, at.OLD, matrix)
    f.evaluate("drift", 0, at.OLD, at.HEADER + (at.SLOPES + _DRIFT) * f.states)
    h, zero = f.row(at.STEP), f.number(0)
    pace = f.divide(f.number(1), h)
    f.set_row(at.THIRD, f.multiply(pace, f.number(1 / _GAMMA)))
    f.call("factor", at.THIRD, matrix)
    for stage, share in enumerate(_NODES):
        f.rates(share, at.STAGE if stage else at.OLD, _RATES)
        with f.each_state():
            terms = [f.get(at.SLOPES + _RATES)]
            terms += [f.multiply(pace, f.slope((0, *_C[stage])))] if stage else []
            terms += (
                [f.multiply(h, f.number(_OF_TIME[stage]), f.get(at.SLOPES + _DRIFT))]
                if _OF_TIME[stage]
                else []
            )
            f.put(at.SLOPES + 1 + stage, f.subtract(zero, *terms))
        f.call("solve", matrix, at.HEADER + (at.SLOPES + 1 + stage) * f.states)
        with f.each_state():
            f.put(at.STAGE if stage < 5 else at.NEW, f.add(f.get(at.OLD), f.slope((0, *_A[stage + 1]))))
    f.set_row(at.FIFTH, zero)
    with f.each_state():
        rise, (bend, twist) = f.subtract(f.get(at.NEW), f.get(at.OLD)), (f.slope((0, *row)) for row in _DENSE)
        f.add_square(
            at.FIFTH,
            f.multiply(f.add(f.get(at.SLOPES + 6), f.multiply(zero, rise)), f.weight(at.OLD, at.NEW)),
        )
        for k, coefficient in enumerate(
            (f.add(rise, bend), f.subtract(twist, bend), f.subtract(zero, twist))
        ):
            f.put(at.SERIES + k, coefficient)
        if watched:
            f.put(at.SLOPES, f.multiply(pace, f.add(rise, bend)))
            f.put(at.SLOPES + LAST, f.multiply(pace, f.subtract(rise, bend, twist)))
    f.judge(f.apply("sqrt", f.divide(f.row(at.FIFTH), f.number(f.states))), 2)
    f.probe(watched)
    return f
