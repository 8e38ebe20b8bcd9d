"""LaTeX as pasted from a paper, rewritten as a plain formula in the declared names. Nothing is guessed or run."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping

from derive.algebra.functions import LATEX_WORDS
from derive.model.notation.latex_names import NameReader
from derive.model.notation.latex_tokens import FONTS, without_layout
from derive.model.notation.names import EXPONENTIAL, Names, Unclear
from derive.model.notation.parser import MAX_NESTING, refuse_long_formula
from derive.model.notation.spelling import Ambiguous, Spelling

MAX_LATEX_LENGTH = 100_000

_CLOSING = {
    "(": ")",
    "[": "]",
    "{": "}",
    "\\{": "\\}",
    "|": "|",
    "\\lfloor": "\\rfloor",
    "\\lceil": "\\rceil",
}
_FENCED = {"|": "Abs", "\\lfloor": "floor", "\\lceil": "ceiling"}
_ENDS = {"", *",&+-=<>*/", "\\\\", "<=", ">=", "\\over", *_CLOSING.values()} - {"|"}
_MATRIX = re.compile(r"\\begin\{([pb]?matrix|smallmatrix|array)\}")
_LINES = re.compile(r"\\(?:begin|end)\s*\{(?:aligned|align|split|gathered|gather|multline|eqnarray)\*?\}")

Read = str | list["Read"]


class LatexReader(NameReader):
    """`placeholder` gives the word that stands for a declared name in the plain formula.

    `arguments` says what a name may be written as a function of: S(t), or Lambda(a). In a model's own
    formulas, its `names` decide that, and what an undeclared letter is.
    """

    def __init__(
        self,
        spelling: Spelling,
        arguments: Mapping[str, Collection[str]],
        placeholder: Callable[[str], str] = str,
        names: Names | None = None,
    ) -> None:
        super().__init__(spelling, arguments, placeholder, names)
        self._depth, self._in_bars = 0, False

    def read(self, text: str) -> Read:
        """A formula, or a list of them, or a list of rows. Of "left = right" it is the last side."""
        refuse_long_formula(text, MAX_LATEX_LENGTH)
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
        self._start(text)
        self._depth, self._in_bars = 0, False
        try:
            items = self._items()
        except Ambiguous as readings:
            raise self._error(
                f"a name could be any of {', '.join(readings.args[0])}", "Rename one."
            ) from None
        except Unclear as doubt:
            raise self._error(*doubt.args) from None
        if self._next:
            raise self._error(f"unexpected '{self._next}'", "Check the brackets.")
        return items[0] if len(items) == 1 else items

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
        if self._take("\\over"):
            text = f"({self._scalar(text)})/({self._scalar(self._sum())})"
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
            and not (self._next == "." and not self._tokens[self._at + 1].isdigit())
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
            if not mark and self._names and re.fullmatch(r"\([0-9.]+\)", "".join(self._ahead(9))):
                raise self._error(
                    "the last bracket may be a factor or an equation's number", "Write \\cdot, or remove it."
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
        found: list[Read] = [*self._names_here()] if self._starts_name() else [self._atom()]
        if self._take("^"):
            base, exponent = self._scalar(found[-1]), self._argument()
            found[-1] = f"exp({exponent})" if base == EXPONENTIAL else f"{base}^{exponent}"
        self._depth -= 1
        return found

    def _argument(self) -> str:
        """A braced group, or else one token, as TeX takes it."""
        if self._next == "{":
            return self._scalar(self._factors_of_group())
        if self._next.isdigit():
            return self._take(self._next)
        if not (name := self._one_letter()):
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
        return f"{_FENCED.get(opening, '')}({items[0]})"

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
        if self._ahead(2) == ["{", "d"]:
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
        text = f"{LATEX_WORDS[function]}({', '.join(map(self._scalar, arguments))})"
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
        return [[*row] for row in rows]

    def _condition(self) -> str:
        start = self._at
        if FONTS.match(self._take(self._next)) and (word := self._raw()) in (
            "if",
            "for",
            "when",
            "otherwise",
            "else",
        ):
            return "True" if word in ("otherwise", "else") else self._scalar(self._relation())
        self._at = start
        return self._scalar(self._relation())
