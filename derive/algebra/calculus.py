"""Derivatives of real functions, by all variables in one pass.

sympy's `diff` takes one variable at a time, and treats a symbol without assumptions as complex, which turns
the derivative of `Abs(x)` into real and imaginary parts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from derive.algebra.functions import BY_KIND, STEP_FUNCTIONS
from derive.algebra.trees import extremum

Gradient = dict[sp.Symbol, sp.Expr]


def summed(parts: Mapping[sp.Symbol, list[sp.Expr]]) -> Gradient:
    sums = {variable: sp.Add(*terms) for variable, terms in parts.items()}
    return {variable: total for variable, total in sums.items() if total != 0}


class SelfDifferentiating(sp.Expr):
    """An expression that has no formula, and its own rule for its derivatives."""

    def gradient(self, of: Differentiator) -> Gradient:
        raise NotImplementedError

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return derivative(self, symbol)


class Differentiator:
    """Called with an expression, gives its nonzero partial derivatives.

    `through` maps a symbol to the expression that it stands for: the chain rule is applied, and the symbol
    stays in the result. Step functions have derivative zero, as they do everywhere but at the step.
    """

    def __init__(
        self, variables: Iterable[sp.Symbol], through: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> None:
        self._known: dict[sp.Basic, Gradient] = {variable: {variable: sp.S.One} for variable in variables}
        self.variables = list(self._known)
        self._through = through or {}

    def __call__(self, expr: sp.Expr) -> Gradient:
        gradient = self._known.get(expr)
        if gradient is None:
            gradient = self._known[expr] = self._gradient(expr)
        return gradient

    def remember(self, gradients: Mapping[sp.Expr, Gradient]) -> None:
        self._known.update(gradients)

    def _gradient(self, expr: sp.Expr) -> Gradient:
        if expr in self._through:
            return self(self._through[expr])
        if not expr.args or isinstance(expr, STEP_FUNCTIONS):
            return {}
        if isinstance(expr, SelfDifferentiating):
            return expr.gradient(self)
        if isinstance(expr, sp.Piecewise):
            return self._of_branches([tuple(pair) for pair in expr.args])
        if isinstance(expr, sp.Min | sp.Max):
            return self._of_branches(branches(expr)) if any(map(self, expr.args)) else {}
        parts = defaultdict(list)
        for position, argument in enumerate(expr.args):
            if inner := self(argument):
                outer = _partial(expr, position)
                for variable, slope in inner.items():
                    parts[variable].append(slope if outer is sp.S.One else outer * slope)
        return summed(parts)

    def _of_branches(self, pairs: Sequence[tuple[sp.Expr, sp.Basic]]) -> Gradient:
        variables = dict.fromkeys(variable for value, _ in pairs for variable in self(value))
        return {
            variable: sp.Piecewise(*((self(value).get(variable, 0), test) for value, test in pairs))
            for variable in variables
        }


def branches(expr: sp.Min | sp.Max) -> list[tuple[sp.Expr, sp.Basic]]:
    """`Min` or `Max` as (value, condition) pairs, of which the first true one holds."""
    wins = sp.Le if isinstance(expr, sp.Min) else sp.Ge
    values = expr.args
    pairs = [
        (value, wins(value, extremum(expr.func, values[i + 1 :]), evaluate=False))
        for i, value in enumerate(values[:-1])
    ]
    return [*pairs, (values[-1], sp.true)]


def _partial(expr: sp.Expr, position: int) -> sp.Expr:
    arguments = expr.args
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*arguments[:position], *arguments[position + 1 :])
    if expr.is_Pow:
        base, exponent = arguments
        return exponent * base ** (exponent - 1) if position == 0 else expr * sp.log(base)
    row = BY_KIND.get(expr.func)
    return row.slopes(*arguments)[position] if row and row.slopes else expr.fdiff(position + 1)


def derivative(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    return Differentiator([variable])(expr).get(variable, sp.S.Zero)


def jacobian_entries(
    functions: Iterable[sp.Expr],
    variables: Sequence[sp.Symbol],
    through: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> dict[tuple[int, int], sp.Expr]:
    """The nonzero entries of the Jacobian, row by row."""
    gradient = Differentiator(variables, through)
    column = {variable: j for j, variable in enumerate(variables)}
    found = {(i, column[x]): slope for i, f in enumerate(functions) for x, slope in gradient(f).items()}
    return dict(sorted(found.items()))


class Elasticities:
    """Called with f, gives (x/f) df/dx for each variable, by rules that keep products as short sums."""

    def __init__(self, variables: Iterable[sp.Symbol]) -> None:
        self._known: dict[sp.Basic, Gradient] = {variable: {variable: sp.S.One} for variable in variables}
        self._gradient = Differentiator(self._known)

    def __call__(self, expr: sp.Expr) -> Gradient:
        if expr not in self._known:
            self._known[expr] = self._elasticities(expr)
        return self._known[expr]

    def _elasticities(self, expr: sp.Expr) -> Gradient:
        if expr.is_Mul:
            parts = defaultdict(list)
            for factor in expr.args:
                for variable, share in self(factor).items():
                    parts[variable].append(share)
            return summed(parts)
        if expr.is_Pow and expr.exp.is_Number:
            return {variable: expr.exp * share for variable, share in self(expr.base).items()}
        if expr.is_Add:
            return self._of_sum(expr)
        if isinstance(expr, sp.Min | sp.Max):
            pairs = branches(expr)
            variables = dict.fromkeys(variable for value, _ in pairs for variable in self(value))
            return {
                x: sp.Piecewise(*((self(value).get(x, 0), test) for value, test in pairs), evaluate=False)
                for x in variables
            }
        return {variable: variable * slope / expr for variable, slope in self._gradient(expr).items()}

    def _of_sum(self, expr: sp.Add) -> Gradient:
        alike: dict[sp.Symbol, dict[sp.Expr, list[sp.Expr]]] = defaultdict(lambda: defaultdict(list))
        for term in expr.args:
            for variable, share in self(term).items():
                alike[variable][share].append(term)
        return {
            variable: sp.Add(*(share * sp.Add(*terms) for share, terms in groups.items())) / expr
            if len(groups) > 1
            else next(share * (sp.Add(*terms) / expr) for share, terms in groups.items())
            for variable, groups in alike.items()
        }
