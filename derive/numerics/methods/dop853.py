"""Generates a step of Dormand and Prince's explicit method of order 8 (Hairer's DOP853)."""

from __future__ import annotations

from itertools import accumulate, cycle, islice
from operator import mul

from numpy.polynomial import Polynomial

from derive.numerics.methods import dop853_tableau as tableau
from derive.numerics.methods.generated_step import LAST, Step
from derive.numerics.stepping import work_array as at

TERMS = 8

_BASIS = list(accumulate(islice(cycle([Polynomial([0, 1]), Polynomial([1, -1])]), TERMS - 1), mul))
_CAUTION = 5  # its dense output is less accurate than the ends of its steps


def attempt(f: Step, watched: int) -> Step:
    f.rates(0, at.OLD, 0)
    for stage in range(1, LAST):
        f.move(at.STAGE, tableau.A[stage])
        f.rates(tableau.C[stage], at.STAGE, stage)
    f.move(at.NEW, tableau.B)
    f.rates(1, at.NEW, LAST)
    zero = f.number(0)
    for row in (at.FIFTH, at.THIRD, at.CHANGE, at.DISTANCE):
        f.set_row(row, zero)
    with f.each_state():
        new, weight = f.get(at.NEW), f.weight(at.OLD, at.NEW)
        change = f.subtract(f.get(at.SLOPES + LAST), f.get(at.SLOPES + LAST - 1))
        terms = {
            at.FIFTH: f.add(
                f.slope(tableau.E5), f.multiply(zero, f.add(new, change))
            ),  # an overflow becomes NaN
            at.THIRD: f.slope(tableau.E3),
            at.CHANGE: change,
            at.DISTANCE: f.subtract(new, f.get(at.STAGE)),
        }
        for row, term in terms.items():
            f.add_square(row, f.multiply(term, weight))
    h, tiny = f.row(at.STEP), f.number(1e-300)
    blend = f.add(f.row(at.FIFTH), f.multiply(f.number(0.01), f.row(at.THIRD)), tiny)
    error = f.divide(
        f.multiply(h, f.row(at.FIFTH), f.number(_CAUTION)),
        f.apply("sqrt", f.multiply(blend, f.number(f.states))),
    )
    f.judge(f.add(error, f.multiply(zero, blend)), 3)
    f.set_row(
        at.STIFFNESS,
        f.multiply(
            h,
            f.larger(
                f.apply("sqrt", f.divide(f.row(at.CHANGE), f.add(f.row(at.DISTANCE), tiny))),
                f.fastest_decay(),
            ),
        ),
    )
    f.probe(watched)
    return f


def prepare(f: Step) -> Step:
    """Multiplies out the dense output, old + s*(c0 + (1 - s)*(c1 + s*(c2 + (1 - s)*(...))))."""
    for stage, (weights, share) in enumerate(zip(tableau.A_EXTRA, tableau.C_EXTRA, strict=True), LAST + 1):
        f.move(at.STAGE, weights)
        f.rates(share, at.STAGE, stage)
    h = f.row(at.STEP)
    with f.each_state():
        rise = f.subtract(f.get(at.NEW), f.get(at.OLD))
        bend = f.subtract(f.multiply(h, f.get(at.SLOPES)), rise)
        twist = f.subtract(rise, bend, f.multiply(h, f.get(at.SLOPES + LAST)))
        nested = [rise, bend, twist, *(f.multiply(h, f.slope(row)) for row in tableau.D)]
        for power in range(1, TERMS):
            parts = [(x.coef[power], c) for x, c in zip(_BASIS, nested, strict=True) if power <= x.degree()]
            f.put(power, f.add(*(f.multiply(f.number(w), c) for w, c in parts if w)))
    return f
