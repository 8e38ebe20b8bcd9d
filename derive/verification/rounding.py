"""The values that a paper may have computed with, where those that it prints are rounded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from decimal import Decimal

import sympy as sp

from derive.algebra.evaluate import Evaluator
from derive.algebra.trees import by_name, symbols_in
from derive.inner import inner
from derive.model import Model

Values = Mapping[sp.Symbol, sp.Expr]

_FEWEST_DIGITS = 3  # a shorter value, such as 0.25, is taken to be chosen and not measured
_MOST_DIGITS = 12
EXTRA_DIGITS = 2  # a result with more digits than this beyond an input's was computed from it as printed


def _decimal(value: sp.Rational) -> Decimal | None:
    """Its digits, if they end."""
    found = Decimal(f"{float(value):.{_MOST_DIGITS}g}")
    return found if sp.Rational(str(found)) == value else None


def inputs(model: Model, used: set[sp.Symbol]) -> dict[sp.Symbol, sp.Rational]:
    """The parameters that are given as numbers, other than whole ones, and on which these symbols depend."""
    formulas = inner(model).declaration.formula_of
    for x in reversed(list(formulas)):
        used = used | symbols_in(formulas[x]) if x in used else used
    given = {x: formulas[x] for x in by_name(used) if x in formulas}
    return {x: value for x, value in given.items() if value.is_Rational and not value.is_Integer}


def with_followers(model: Model, changes: Values) -> Values:
    """The changes, and the parameters whose values are formulas in them."""
    found = dict(changes)
    for x, formula in inner(model).declaration.formula_of.items():
        if not symbols_in(formula).isdisjoint(found):
            found[x] = Evaluator({**model.values, **found})(formula)
    return found


def half_units(given: Values) -> Iterator[tuple[sp.Symbol, int, sp.Rational]]:
    """Each value that looks rounded, with its number of digits and half a unit in the last of them."""
    for x, value in given.items():
        if (decimal := _decimal(value)) and len(decimal.as_tuple().digits) >= _FEWEST_DIGITS:
            yield x, len(decimal.as_tuple().digits), sp.Integer(10) ** int(decimal.as_tuple().exponent) / 2


def _as_period(value: sp.Rational) -> sp.Rational | None:
    """1/n, if that alone rounds to this rate, as 1/7 does to 0.14."""
    decimal = _decimal(value)
    if decimal is None or not 0 < value < sp.S.Half or len(decimal.as_tuple().digits) < 2:
        return None
    half, near = sp.Integer(10) ** int(decimal.as_tuple().exponent) / 2, round(1 / value)
    fits = [n for n in (near - 1, near, near + 1) if abs(sp.Rational(1, n) - value) <= half]
    return sp.Rational(1, near) if fits == [near] and _decimal(sp.Rational(1, near)) is None else None


def other_spellings(given: Values) -> Iterator[Values]:
    """Fractions such as 1/7 as a table would round them; and rounded rates as the fractions that they are."""
    endless = {x: float(value) for x, value in given.items() if _decimal(value) is None}
    for form in (".4g", ".3g", ".2g", ".5f", ".4f", ".3f") if endless else ():
        rounded = {x: sp.Rational(format(value, form)) for x, value in endless.items()}
        if all(abs(rounded[x] / value - 1) < 0.05 for x, value in endless.items()):
            yield rounded
    periods = {x: period for x, value in given.items() if (period := _as_period(value))}
    yield from [periods] * bool(periods)
    yield from ({x: period} for x, period in periods.items() if len(periods) > 1)
