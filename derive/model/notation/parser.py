"""Text to sympy, by a small precedence parser. No text is ever run as code."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import sympy as sp

from derive.algebra.conditions import comparison
from derive.algebra.functions import ANY_NUMBER, SPELLINGS
from derive.errors import listed, suggestion
from derive.model.notation.names import EXPONENTIAL, Names, Unclear, is_symbol
from derive.model.notation.tokens import ParseError, Token, tokens
from derive.model.notation.typography import doubtful_power, plain_formula, with_lost_powers

MAX_NESTING = 60
MAX_EXPONENT = 1000
MAX_NUMBER_BITS = 4000
MAX_FORMULA_LENGTH = 500_000

# name: (the function, how many arguments it takes)
FUNCTIONS: dict[str, tuple[Callable[..., sp.Basic], range]] = {
    **SPELLINGS,
    "Eq": (sp.Eq, range(2, 3)),
    "Ne": (sp.Ne, range(2, 3)),
    "And": (sp.And, ANY_NUMBER),
    "Or": (sp.Or, ANY_NUMBER),
    "Not": (sp.Not, range(1, 2)),
    "Piecewise": (sp.Piecewise, ANY_NUMBER),
}
_TAKE_CONDITIONS = ("And", "Or", "Not")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_CLOSING = {"(": ")", "[": "]"}


def parse(text: str, symbol: Callable[[str], sp.Expr], conditions: bool = False) -> sp.Basic:
    """The expression in `text`, with every * written. `symbol` says what each name stands for."""
    return Parser(text, symbol).whole(conditions)


def refuse_long_formula(text: str, most: int = MAX_FORMULA_LENGTH) -> None:
    if len(text) > most:
        message = f"the text is longer than {most:,} characters"
        raise ParseError(message, "Gather its like terms, or name its parts as definitions.", 0, "E104")


def _is_condition(value: Any) -> bool:
    return isinstance(value, sp.logic.boolalg.Boolean) and not value.is_Symbol


def _with_powers_restored(text: str, names: Names | None) -> str:
    restored = with_lost_powers(text)
    if doubtful := doubtful_power(restored) or (restored != text and names is None and text.strip()[:60]):
        message = f"{doubtful} may be arithmetic, or one number whose power of ten has lost its superscript"
        raise ParseError(message, "Write a power of ten as in 4.8e-3, and a product with *.", 0)
    if names and restored != text:
        names.settled.append(
            f"{text.strip()[:60]} has lost a superscript, and is read as {restored.strip()[:60]}."
        )
    return restored


class Parser:
    """With `names`, * may be left out. `is_plain` then tells whether the text needed no such help."""

    def __init__(
        self, text: str, symbol: Callable[[str], sp.Expr], names: Names | None = None, typeset: str = ""
    ) -> None:
        refuse_long_formula(text)
        if star := re.search(r"\w[*∗] [-−+] ", text):
            message, line = (
                f"in {star[0]}..., the star may be a product or part of the name",
                text.count("\n", 0, star.start()),
            )
            raise ParseError(message, f"Write {star[0][0]}_star, or put the factor in brackets.", line)
        plain = plain_formula(_with_powers_restored(text, names))
        last = Token("end", "", text.rstrip().count("\n"))
        self._tokens = [*tokens(plain, names, typeset), last, last, last]
        self._symbol, self._names, self._typeset = symbol, names, typeset
        self._position = 0
        self._depth = 0
        self.is_plain = plain == text and not any(token.respelt for token in self._tokens)

    def whole(self, conditions: bool = False) -> sp.Basic:
        try:
            result = self.disjunction()
        except Unclear as doubt:
            raise self.error(*doubt.args) from None
        except (TypeError, ValueError, ZeroDivisionError) as error:  # sympy's refusals, as for 1/0 < 2
            raise self.error(f"this has no meaning: {error}", "Check the formula.") from None
        if self.next.kind != "end":
            raise self.unexpected()
        return result if conditions and _is_condition(result) else self.quantity(result)

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def _take(self, *marks: str) -> str | None:
        if self.next.kind != "mark" or self.next.text not in marks:
            return None
        self._position += 1
        return self._tokens[self._position - 1].text

    def error(self, message: str, remedy: str, code: str = "E110") -> ParseError:
        return ParseError(message, remedy, self.next.line, code)

    def unexpected(self) -> ParseError:
        token = self.next
        if token.kind == "end":
            return self.error("the formula ends too soon", "Finish it, and close every bracket.")
        before = self._tokens[self._position - 1]
        if self._position and (token.kind in ("name", "number") or token.text in _CLOSING):
            remedy = "Write * for every product" + ", and a fraction as (a)/(b)" * (token.line > before.line)
            return self.error(f"no operator between '{before.text}' and '{token.text}'", f"{remedy}.")
        if token.text in ("\a", "\b", "\\"):
            return self.error(
                "a backslash was read as an escape",
                "Put LaTeX in '''...''' in TOML, and in r\"...\" in Python.",
            )
        if token.text == ",":
            return self.error("unexpected ','", "Write decimals with a point, and no thousands separator.")
        return self.error(
            f"unexpected {token.text!r}", "Formulas hold names, numbers, + - * / ^ and brackets."
        )

    def quantity(self, value: Any) -> sp.Expr:
        if not isinstance(value, sp.Expr):
            remedy = "Write a switch as Piecewise((1, t > 20), (0, True))."
            raise self.error("a condition or a list stands where a number should", remedy)
        return value

    def _condition(self, value: Any) -> sp.Basic:
        if not _is_condition(value):
            raise self.error(f"{value} is not a condition", "Write a comparison such as t > 20, or True.")
        return value

    def disjunction(self) -> Any:
        return self._joined("|", sp.Or, lambda: self._joined("&", sp.And, self._comparison))

    def _joined(self, mark: str, join: type, operand: Callable[[], Any]) -> Any:
        parts = [operand()]
        while self._take(mark):
            parts.append(operand())
        return join(*map(self._condition, parts)) if len(parts) > 1 else parts[0]

    def _comparison(self) -> Any:
        left, tests = self._sum(), []
        while mark := self._take(*_COMPARISONS):
            right = self.quantity(self._sum())
            tests.append(comparison(_COMPARISONS[mark], self.quantity(left), right))
            left = right
        return sp.And(*tests) if tests else left

    def _sum(self) -> Any:
        terms = [self._product()]
        while mark := self._take("+", "-"):
            terms.append(self._product(negated=mark == "-"))
        return sp.Add(*map(self.quantity, terms)) if len(terms) > 1 else terms[0]

    def _product(self, negated: bool = False) -> Any:
        factors = [sp.S.NegativeOne] if negated else []
        while mark := self._take("+", "-"):
            factors.append(sp.S.NegativeOne if mark == "-" else sp.S.One)
        factors.append(self._power())
        divided = False
        while (mark := self._take("*", "/")) or self._product_is_implied(divided):
            factor, divided = self.quantity(self._power()), mark == "/"
            factors.append(1 / factor if divided else factor)
        return self._bounded(sp.Mul(*map(self.quantity, factors))) if len(factors) > 1 else factors[0]

    def _product_is_implied(self, after_division: bool) -> bool:
        before, token = self._tokens[self._position - 1], self.next
        if (
            self._names is None
            or not (token.kind == "name" or token.text in _CLOSING)
            or token.line != before.line
        ):
            return False
        pair, ahead = (
            f"'{before.text}' and '{token.text}'",
            self._tokens[self._position + 1 : self._position + 3],
        )
        if after_division:
            raise self.error(
                f"with no sign between {pair}, it is unclear how much stands under the /",
                "Add brackets, or *.",
            )
        if token.text == "(" and ahead[0].kind == "number" and ahead[1].text == ")":
            raise self.error(
                f"({ahead[0].text}) may be a factor, an argument or an equation's number",
                "Write *, or remove it.",
            )
        is_spaced = token.kind == before.kind == "name" and not token.joined
        if is_spaced and (whole := self._names.whole(before.text, token.text)):
            raise self.error(f"{pair} may be a product, or {whole}", f"Write *, or {whole}.")
        if before.kind == "number" and any(
            letter in before.text and letter in self._names.declared for letter in "eE"
        ):
            raise self.error(f"{before.text} may be a number or a product", "Write * on both sides of it.")
        self.is_plain = False
        return True

    def _power(self) -> Any:
        self._depth += 1
        if self._depth > MAX_NESTING:
            message = f"the formula is nested more than {MAX_NESTING} deep"
            raise self.error(message, "Name its parts as definitions.", "E104")
        if mark := self._take("+", "-"):
            result = self.quantity(self._power()) * (-1 if mark == "-" else 1)
        elif self._take("~"):
            result = sp.Not(self._condition(self._power()))
        elif self.next.text == EXPONENTIAL:
            self._position += 2
            exponent = self._exponent()
            # An undeclared e with a whole power has always been a parameter.
            is_name = self._names and self._names.open_ended and exponent.is_Integer and exponent > 1
            result = self._raised(self._symbol("e"), exponent) if is_name else sp.exp(exponent)
        else:
            is_e, result = self.next.text == "e", self._atom()
            if self._take("^"):
                exponent = self._exponent()
                if is_e and self._names and exponent.free_symbols and exponent.could_extract_minus_sign():
                    self._names.refuse_doubtful_e()
                result = self._raised(self.quantity(result), exponent)
        self._depth -= 1
        return result

    def _exponent(self) -> sp.Expr:
        exponent = self.quantity(self._power())
        if self.next.joined:
            raise self.error("it is unclear how much stands in the exponent", "Add brackets, or *.")
        return exponent

    def _too_large(self) -> ParseError:
        remedy = (
            f"Keep exponents within {MAX_EXPONENT}, and numbers within {MAX_NUMBER_BITS * 3 // 10} digits."
        )
        return self.error("a number or an exponent is too large", remedy, "E104")

    def _bounded(self, expr: sp.Expr) -> sp.Expr:
        number = expr.as_coeff_Mul()[0]
        if number.is_Rational and max(abs(number.p), number.q).bit_length() > MAX_NUMBER_BITS:
            raise self._too_large()
        if expr.is_Pow and expr.exp.is_Rational and abs(expr.exp) > MAX_EXPONENT:
            raise self._too_large()
        return expr

    def _raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Rational and abs(exponent) > MAX_EXPONENT:
            raise self._too_large()
        if base.is_Rational and exponent.is_Rational and not exponent.is_Integer and exponent.q > 12:
            return sp.Pow(base, exponent, evaluate=False)  # sympy would look for an exact root
        return self._bounded(base**exponent)

    def _atom(self) -> Any:
        token = self.next
        if bracket := self._take(*_CLOSING):
            items = self._items(_CLOSING[bracket])
            return items[0] if len(items) == 1 else tuple(items)
        if token.kind not in ("number", "name"):
            raise self.unexpected()
        if token.kind == "number":
            digits, _, exponent = token.text.lower().partition("e")
            if len(digits) > MAX_EXPONENT or len(exponent) > 5 or abs(int(exponent or 0)) > MAX_EXPONENT:
                raise self._too_large()
            self._position += 1
            return sp.Rational(digits) * sp.Integer(10) ** int(exponent or 0)
        self._position += 1
        if token.text in ("True", "False"):
            return sp.true if token.text == "True" else sp.false
        if self._names and token.text not in FUNCTIONS and self._skips_arguments(token.text, self._names):
            return self._symbol(token.text)
        return (
            self._call(token) if self._is_call(token) and self._take("(", "[") else self._symbol(token.text)
        )

    def _skips_arguments(self, name: str, names: Names) -> bool:
        """Passes over the (t) of S(t), or the (N) of m(N) where m is defined in terms of N."""
        end, ahead = self._position, self._tokens
        while ahead[end].text == ("," if end > self._position else "(") and ahead[end + 1].kind == "name":
            end += 2
        arguments = [token.text for token in ahead[self._position + 1 : end : 2]]
        if not arguments or ahead[end].text != ")" or (name not in names.declared and arguments != ["t"]):
            return False
        if not names.is_function(name, arguments):
            return False
        self._position = end + 1
        return True

    def _is_call(self, name: Token) -> bool:
        """exp(x) is; beta(1 - u) is a product; and S(t - tau), a delay, is left for `_call` to refuse."""
        names = self._names
        if name.text in FUNCTIONS:
            return not (names and name.text in names.declared) or self.next.text == "("
        if self.next.text != "(" or names is None:
            return self.next.text == "("
        if name.text not in names.declared:
            return not (
                self._typeset and names.open_ended and (is_symbol(name.text) or not name.text.islower())
            )
        first, second = (token.text for token in self._tokens[self._position + 1 : self._position + 3])
        return name.text in names.varying and (first == "t" or second == ",")

    def _items(self, closing: str) -> list[Any]:
        items = [self.disjunction()]
        while self._take(",") and self.next.text != closing:
            items.append(self.disjunction())
        if not self._take(closing):
            raise self.unexpected()
        return items

    def _call(self, name: Token) -> Any:
        if name.text not in FUNCTIONS:
            if [token.text for token in self._tokens[self._position : self._position + 2]] == ["t", ")"]:
                self._position += 2
                return sp.Function(name.text)(self._symbol("t"))
            remedy = (
                f"{suggestion(name.text, FUNCTIONS)}For a product write {name.text}*(...). Delays are not "
                f"supported. The functions are {listed(FUNCTIONS, 40)}."
            )
            raise ParseError(f"{name.text} is not a known function", remedy, name.line)
        function, counts = FUNCTIONS[name.text]
        arguments = self._items(_CLOSING[self._tokens[self._position - 1].text])
        if len(arguments) not in counts:
            message = f"{name.text} cannot take {len(arguments)} arguments"
            raise ParseError(message, f"Give it {counts[0]}.", name.line)
        if name.text != "Piecewise":
            return function(
                *map(self._condition if name.text in _TAKE_CONDITIONS else self.quantity, arguments)
            )
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in arguments):
            remedy = "Write Piecewise((1, t > 20), (0, True))."
            raise ParseError("Piecewise takes (value, condition) pairs", remedy, name.line)
        return function(*((self.quantity(value), self._condition(test)) for value, test in arguments))
