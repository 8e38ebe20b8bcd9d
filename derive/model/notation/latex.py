"""LaTeX as pasted from a paper, rewritten as a plain formula in the declared names. Nothing is guessed or run."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from derive.algebra.latex import GREEK, greek_name
from derive.errors import suggestion
from derive.model.notation.parser import MAX_NESTING, ParseError
from derive.model.notation.spelling import Ambiguous, Spelling, spelt_out

_LAYOUT = re.compile(
    r"(?<!\\)%[^\n]*|\\(?:tag|label|hspace|vspace|phantom)\*?\s*\{[^{}]*\}|\\(?:left|right)\s*\."
    r"|\\(?:left|right|[bB]igg?[lr]?|displaystyle|textstyle|nonumber|notag|q?quad|limits)(?![a-zA-Z])"
    r"|(?<!\\)\\[,;:! \[\]()]|[$~]|\\(?:begin|end)\s*\{(?:equation|displaymath|math)\*?\}"
)
_EQUATION_NUMBER = re.compile(r"(?:\\q?quad|\\eqno|\s{2,}|\$)\s*\(\d+[a-z]?\)[\s$]*$")
_TOKEN = re.compile(r"\\(?:begin|end)\s*\{[a-zA-Z*]+\}|\\[a-zA-Z]+|\\.|[0-9]|\S", re.DOTALL)
_SAME = {
    **dict.fromkeys(("\\cdot", "\\times", "\\ast", "×", "·", "⋅", "∗"), "*"),
    **dict.fromkeys(("\\le", "\\leq", "\\leqslant", "≤"), "<="),
    **dict.fromkeys(("\\ge", "\\geq", "\\geqslant", "≥"), ">="),
    **dict.fromkeys(("\\dfrac", "\\tfrac", "\\cfrac"), "\\frac"),
    **dict.fromkeys(("−", "–"), "-"),
    **dict.fromkeys(("′", "’"), "'"),
    **dict.fromkeys(("\\vert", "\\lvert", "\\rvert"), "|"),
    **{
        "\\lt": "<",
        "\\gt": ">",
        "\\div": "/",
        "\\lbrace": "\\{",
        "\\rbrace": "\\}",
        "\\Re": "R",
        "\\ell": "l",
    },
}
_FUNCTIONS = {
    **{name: name for name in ("exp", "ln", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "min": "Min", "max": "Max"},
}
_FONTS = re.compile(r"\\(math[a-z]+|text[a-z]*|operatorname|boldsymbol)$")
_CLOSING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}", "|": "|"}
_ENDS = {"", ")", "]", "}", "\\}", ",", "&", "\\\\", "+", "-", "=", "<", ">", "<=", ">=", "*", "/"}
_MATRIX = re.compile(r"\\begin\{([pb]?matrix|smallmatrix|array)\}")
_LINES = re.compile(r"\\(?:begin|end)\s*\{(?:aligned|align|split|gathered|gather|multline|eqnarray)\*?\}")

Read = str | list[Any]


class Latex(str):
    """Text that is LaTeX, even if it holds no command."""


def without_layout(text: str) -> str:
    return _LAYOUT.sub(" ", _EQUATION_NUMBER.sub("", text.strip()))


class LatexReader:
    """`placeholder` gives the word that stands for a declared name in the plain formula.

    `arguments` says what a name may be written as a function of: S(t), or Lambda(a). With `open_ended`, a
    letter that is not declared is a new name.
    """

    def __init__(
        self,
        spelling: Spelling,
        arguments: Mapping[str, Collection[str]],
        placeholder: Callable[[str], str] = str,
        open_ended: bool = False,
    ) -> None:
        self._spelling, self._arguments, self._placeholder, self._open_ended = (
            spelling,
            arguments,
            placeholder,
            open_ended,
        )

    def read(self, text: str) -> Read:
        """A formula, or a list of them, or a list of rows. Of "left = right" it is the last side."""
        text = without_layout(text)
        if _LINES.search(text):
            text = (
                re.sub(r"\\\\(\[[^\]]*\])?|&", " ", _LINES.sub(" ", text))
                if "matrix" not in text
                else _LINES.sub(" ", text)
            )
        if len(re.findall(r"\\pm|\\mp|±", text)) and "matrix" not in text:
            sides = [re.sub(r"\\pm|±", a, text).replace("\\mp", b) for a, b in ("+-", "-+")]
            first, second = (x if isinstance(x, list) else [x] for x in map(self.read, sides))
            return [*first, *(b for a, b in zip(first, second, strict=True) if a != b)]
        tokens = [_SAME.get(token, re.sub(r"\s", "", token)) for token in _TOKEN.findall(text)]
        while tokens and tokens[-1] in (",", ".", ";", "\\\\"):
            tokens.pop()
        depth = start = 0
        for k, token in enumerate(tokens):
            depth += (token == "{" or token.startswith("\\begin")) - (
                token == "}" or token.startswith("\\end")
            )
            start = k + 1 if token in ("=", "\\approx") and depth == 0 else start
        self._tokens, self._at, self._depth, self._in_bars = [*tokens[start:], "", "", "", ""], 0, 0, False
        try:
            items = self._items()
        except Ambiguous as readings:
            raise self._error(
                f"a name could be any of {', '.join(readings.args[0])}", "Rename one."
            ) from None
        if self._next:
            raise self._error(f"unexpected '{self._next}'", "Check the brackets.")
        return items[0] if len(items) == 1 else items

    @property
    def _next(self) -> str:
        return self._tokens[self._at]

    def _take(self, *tokens: str) -> str:
        if self._next in tokens:
            self._at += 1
            return self._tokens[self._at - 1]
        return ""

    def _error(self, message: str, remedy: str, code: str = "E110") -> ParseError:
        near = "".join(self._tokens[max(0, self._at - 6) : self._at + 4])
        return ParseError(f"{message}, near {near}" if near else message, remedy, 0, code)

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise self._error(f"'{token}' is missing", "Close every bracket.")

    def _items(self) -> list[Read]:
        items = [self._relation()]
        while self._take(","):
            items.append(self._relation())
        return items

    def _scalar(self, read: Read) -> str:
        if isinstance(read, list):
            raise self._error("a matrix or a list stands inside a formula", "Multiply it out.")
        return read

    def _relation(self) -> Read:
        text = self._sum()
        while mark := self._take("<", ">", "<=", ">="):
            text = f"{self._scalar(text)} {mark} {self._scalar(self._sum())}"
        return text

    def _sum(self) -> Read:
        sign = self._take("+", "-")
        text = self._product()
        text = f"{sign}{self._scalar(text)}" if sign else text
        while sign := self._take("+", "-"):
            text = f"{self._scalar(text)} {sign} {self._take('+', '-')}{self._scalar(self._product())}"
        return text

    def _continues(self) -> bool:
        return (
            self._next not in _ENDS
            and not self._next.startswith(("\\end", "\\wedge"))
            and not (self._next == "|" and self._in_bars)
        )

    def _product(self) -> Read:
        factors = self._factors()
        text, divided = factors[0] if len(factors) == 1 else "*".join(map(self._scalar, factors)), False
        while (mark := self._take("*", "/")) or self._continues():
            sign, after_number = (
                self._take("-") if mark else "",
                self._tokens[self._at - 1].isdigit() and text[-1:].isdigit()
                if isinstance(text, str)
                else False,
            )
            if not mark and (self._next.isdigit() or self._next == "."):
                raise self._error(
                    "a number follows a factor with no sign between them", "Add braces or \\cdot."
                )
            if (
                not mark
                and after_number
                and self._next == "\\frac"
                and self._tokens[self._at + 2].isdigit()
                and re.fullmatch(r"\d+", str(text))
            ):
                raise self._error(
                    "a number before a fraction may be a sum or a product", "Write + or \\cdot."
                )
            factors = self._factors()
            if (divided and not mark) or (mark == "/" and len(factors) > 1):
                raise self._error("it is unclear how much stands under the /", "Use \\frac or brackets.")
            text, divided = (
                f"{self._scalar(text)}{mark or '*'}{sign}{'*'.join(map(self._scalar, factors))}",
                mark == "/",
            )
        return text

    def _factors(self) -> list[Read]:
        """One factor with its power; or several, where letters run together."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._error(
                f"the formula is nested more than {MAX_NESTING} deep", "Name its parts.", "E104"
            )
        found = self._names() if self._starts_name() else [self._atom()]
        if self._take("^"):
            found[-1] = f"{self._scalar(found[-1])}^{self._argument()}"
        self._depth -= 1
        return found

    def _argument(self) -> str:
        """A braced group, or else one token, as TeX takes it."""
        if self._next == "{":
            return self._scalar(self._factors_of_group())
        if self._next.isdigit():
            return self._take(self._next)
        if not (self._is_letter(self._next) and (name := self._declared(self._take(self._next)))):
            raise self._error("an argument is missing or unknown", "Put it in braces.")
        return name

    def _factors_of_group(self) -> Read:
        opening = self._take(*_CLOSING)
        outer, self._in_bars = self._in_bars, opening == "|"
        items = self._items()
        self._expect(_CLOSING[opening])
        self._in_bars = outer
        if len(items) > 1 or isinstance(items[0], list):
            return items if len(items) > 1 else items[0]
        return f"{'Abs' * (opening == '|')}({items[0]})"

    def _raw(self) -> str:
        """A subscript or superscript as text."""
        if not self._take("{"):
            if not self._next:
                raise self._error("the formula ends too soon", "Finish it.")
            token = self._take(self._next)
            return token + self._raw() if _FONTS.match(token) else token
        start, depth = self._at, 1
        while depth:
            if not self._next:
                raise self._error("'}' is missing", "Close every bracket.")
            depth += {"{": 1, "}": -1}.get(self._take(self._next), 0)
        return "".join(token for token in self._tokens[start : self._at - 1] if not _FONTS.match(token))

    @staticmethod
    def _is_letter(token: str) -> bool:
        return (len(token) == 1 and token.isalpha()) or token[1:] in GREEK

    def _function_ahead(self) -> str | None:
        start, word = self._at, self._next[1:]
        if _FONTS.match(self._next):
            self._at += 1
            word = self._raw()
        elif self._next.startswith("\\"):
            self._at += 1
        if word in _FUNCTIONS:
            return word
        self._at = start
        return None

    def _starts_name(self) -> bool:
        start, is_function = self._at, self._function_ahead()
        self._at = start
        return not is_function and (self._is_letter(self._next) or bool(_FONTS.match(self._next)))

    def _declared(self, written: str) -> str | None:
        name = self._spelling.find(written) or (spelt_out(written) if self._open_ended else None)
        return name and self._placeholder(name)

    def _of_argument(self) -> str:
        """The x of (x), if that comes next."""
        ahead = self._tokens[self._at : self._at + 3]
        return spelt_out(ahead[1]) if ahead[0] == "(" and ahead[2] == ")" else ""

    def _names(self) -> list[Read]:
        letters = [self._take(self._next)]
        if _FONTS.match(letters[0]):
            letters = [self._raw()]
        while (
            letters[0].isascii()
            and letters[0].isalpha()
            and len(letters[0]) == 1
            and self._next.isascii()
            and self._next.isalpha()
            and len(letters) < 200
        ):
            letters.append(self._take(self._next))
        if self._of_argument() == "t" and self._tokens[self._at + 3] == "_":
            self._at += 3
        ending = star = ""
        while mark := self._take("_", "'", "^"):
            before = self._at - 1
            script = "" if mark == "'" else self._raw()
            if mark == "^" and not self._is_part_of_name(letters, ending, script):
                if not re.fullmatch(r"\*+|\\star", script):
                    if script == "0":
                        raise self._error(
                            "a superscript 0 is not declared as part of a name", "Declare it under let."
                        )
                    self._at = before
                    break
                star = "*"
                continue
            ending += "'" if script == "\\prime" else mark + (f"{{{script}}}" if script else "")
        return self._resolved([greek_name(x) or x if len(x) == 1 else x for x in letters], ending, star)

    def _is_part_of_name(self, letters: list[str], ending: str, script: str) -> bool:
        start = self._at
        later = f"_{{{self._raw()}}}" if self._take("_") else ""
        self._at = start
        return script == "\\prime" or bool(self._spelling.readings(letters, f"{ending}^{{{script}}}{later}"))

    def _resolved(self, letters: list[str], ending: str, star: str) -> list[Read]:
        written = "".join(letters) + ending
        if (
            letters[-1] == "e"
            and not ending
            and self._next == "^"
            and not self._spelling.find("e")
            and not self._spelling.find(written)
        ):
            self._take("^")
            return [
                *(self._resolved(letters[:-1], "", "") if letters[1:] else []),
                f"exp({self._argument()})",
            ]
        readings = self._spelling.readings(letters, ending)
        if len(readings) > 1:
            first, second = ("*".join(reading) for reading in readings)
            raise self._error(
                f"{spelt_out(written)} could be {first} or {second}",
                "Write \\cdot, or \\mathrm{...} round a name.",
            )
        if not readings and spelt_out(written) in ("pi", "t"):
            return [spelt_out(written)]
        if not readings and self._open_ended and "'" not in ending:
            readings = [[*map(spelt_out, letters[:-1]), spelt_out(letters[-1] + ending)]]
        if not readings:
            unknown = spelt_out(
                letters[-1] + ending if all(map(self._spelling.find, letters[:-1])) else written
            )
            raise self._error(
                f"{unknown} is not declared",
                f"{suggestion(unknown, self._spelling.names)}Declare it.",
                "E120",
            )
        last = readings[0][-1]
        if star and "t" not in self._arguments.get(last, ()):
            raise self._error(f"{last} with a star is not declared", "Declare it under let.", "E120")
        if self._of_argument() in self._arguments.get(last, ()):
            self._at += 3
        elif "t" in self._arguments.get(last, ()) and self._tokens[self._at : self._at + 3] == [
            "(",
            "t",
            "-",
        ]:
            raise self._error(
                f"{last}(t - ...) may be a delay, which derive does not handle",
                "For a product write \\cdot.",
                "E113",
            )
        return [self._placeholder(name) for name in readings[0]]

    def _atom(self) -> Read:
        if self._next.isdigit() or (self._next == "." and self._tokens[self._at + 1].isdigit()):
            digits = ""
            while self._next.isdigit() or (self._next == "." and "." not in digits):
                digits += self._take(self._next)
            return digits
        if self._next in _CLOSING:
            return self._factors_of_group()
        if self._take("\\frac"):
            return self._fraction()
        if self._take("\\sqrt"):
            degree = self._scalar(self._factors_of_group()) if self._next == "[" else "2"
            return f"({self._argument()}^(1/{degree}))"
        if function := self._function_ahead():
            return self._call(function)
        if _MATRIX.match(self._next) or self._next == "\\begin{cases}":
            return self._environment()
        problem = f"'{self._next}' is not understood here" if self._next else "the formula ends too soon"
        raise self._error(problem, "Write this part as a plain formula.")

    def _fraction(self) -> str:
        if self._tokens[self._at : self._at + 2] == ["{", "d"]:
            start, top, bottom = self._at, self._raw(), self._raw()
            if bottom == "dt" and (state := self._spelling.find(top[1:].removesuffix("(t)"))):
                return self._placeholder(f"d{state}/dt")
            self._at = start
        return f"({self._argument()}/{self._argument()})"

    def _call(self, function: str) -> str:
        power = self._argument() if self._take("^") else ""
        if power.startswith("(-"):
            raise self._error(
                f"{function} to a negative power may be its inverse", "Write arcsin, or a fraction."
            )
        bracketed = self._next in _CLOSING
        inside = self._factors_of_group() if bracketed else self._factors()
        if not bracketed and (len(inside) > 1 or self._continues()):
            raise self._error(f"it is unclear how much {function} applies to", "Add brackets.")
        arguments = inside if isinstance(inside, list) else [inside]
        text = f"{_FUNCTIONS[function]}({', '.join(map(self._scalar, arguments))})"
        return f"({text}^{power})" if power else text

    def _environment(self) -> Read:
        opening = self._take(self._next)
        if "array" in opening:
            self._raw()
        rows: list[list[str]] = []
        while not self._take(opening.replace("begin", "end")):
            rows.append([self._scalar(self._relation())])
            self._take(",")
            while self._take("&"):
                rows[-1].append(self._condition() if "cases" in opening else self._scalar(self._relation()))
                self._take(",", ".")
            if not self._take("\\\\") and not self._next.startswith("\\end"):
                raise self._error(f"unexpected '{self._next}'", "End each row with \\\\.")
        if "cases" in opening:
            return f"Piecewise({', '.join('(' + ', '.join(row) + ')' for row in rows)})"
        return rows

    def _condition(self) -> str:
        start = self._at
        if _FONTS.match(self._take(self._next)) and (word := self._raw()) in (
            "if",
            "for",
            "when",
            "otherwise",
            "else",
        ):
            return "True" if word in ("otherwise", "else") else self._scalar(self._relation())
        self._at = start
        return self._scalar(self._relation())
