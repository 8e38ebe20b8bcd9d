"""The formulas of a document as LaTeX, in pieces between which a line may break. Every typeset format uses it."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp

from derive.algebra.latex import GREEK, LatexPrinter, with_powers_of_ten
from derive.algebra.printing import SUM, Printed, all_negative, parts_of
from derive.report.document import Formula, Matrix, Rate, Section, adds_to, number_text

LINE = 72.0  # letters
LONGEST_TO_SET = 6000  # characters of LaTeX; beyond this a piece is shown as text

_RELATIONS = {"<=": "\\le", ">=": "\\ge"}
_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_FACTOR = rf"(?:{_NAME}|\d+)(?:\*\*\d+)?"
_INLINE = re.compile(rf"(?<![^\s(]){_FACTOR}(?:[*/]{_FACTOR})*(?=[.,:;)\]]*(?:\s|$))")
Names = Mapping[sp.Basic, sp.Symbol]


def letters_in(latex: str) -> float:
    """About how wide LaTeX with no fraction in it is."""
    text = re.sub(r"\\[a-zA-Z]+", "x", re.sub(r"\\(mathrm|left|right)", "", latex))
    small = sum(map(len, re.findall(r"[_^]\{([^{}]*)", text)))
    return len(re.sub(r"[{}_^ ]", "", text)) - 0.25 * small + text.count("+") + text.count("-") + 0.3


class Widths:
    """About how many letters wide a formula is once it is set."""

    def __init__(self, names: Names) -> None:
        self._latex = LatexPrinter()
        self._names, self._known = names, dict[sp.Basic, float]()

    def __call__(self, expr: sp.Basic) -> float:
        if expr not in self._known:
            self._known[expr] = self._width(self._names.get(expr, expr))
        return self._known[expr]

    def _width(self, expr: sp.Basic) -> float:
        if expr.is_Atom or getattr(expr, "prints_as_name", False):
            return letters_in(self._latex(expr))
        if (all_negative(expr) or expr.is_Mul) and -expr in self._names:
            return 1.5 + self(-expr)
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp.is_negative):
            number, *lines = parts_of(expr)
            return (self(abs(number)) if abs(number) != 1 else 0) + max(
                sum(self(x) + 2.0 * (x.is_Add and x not in self._names) for x in line) for line in lines
            )
        if isinstance(expr, sp.Piecewise):
            return (
                6
                + max(self(value) for value, _ in expr.args)
                + max(9, *(self(test) for _, test in expr.args))
            )
        return sum(map(self, expr.args)) + (
            2.4 * (len(expr.args) - 1) if expr.is_Add else 1 if expr.is_Pow else 5
        )

    def of_matrix(self, block: Matrix) -> float:
        return sum(2 + max(map(self, column)) for column in zip(*block.rows(), strict=True))


class _Printer(LatexPrinter):
    def __init__(self, states: Sequence[sp.Symbol], names: Names, marked: Collection[sp.Basic]) -> None:
        super().__init__(states)
        self.names = {x: self.name(name.name) for x, name in names.items()}
        self._marked = {side for x in marked for side in ((x, -x) if isinstance(x, sp.Expr) else (x,))}

    def printed(self, expr: sp.Basic) -> Printed:
        if (all_negative(expr) or expr.is_Mul) and expr not in self.names and -expr in self.names:
            return f"-{self.names[-expr]}", SUM
        text, binding = super().printed(expr)
        if expr in self._marked:
            sign = "-" * (text.startswith("-") and not expr.is_Add)
            return f"{sign}{{\\color{{red}}{{{text[len(sign) :]}}}}}", binding
        return text, binding


def _has_long_left(block: Formula) -> bool:
    """Such a left side breaks into lines like a right side."""
    return isinstance(block.left, sp.Add) and Widths({})(block.left) > LINE / 3


class Typesetter:
    """In sentences, the `names` of a model are set as mathematics too."""

    def __init__(
        self, states: Sequence[sp.Symbol], time: sp.Symbol | None = None, names: Collection[str] = ()
    ) -> None:
        self.states, self._time = states, time or sp.Symbol("t")
        self._names = {
            x
            for x in names
            if x.isascii() and x not in ("a", "A") and (len(x) == 1 or not x.isalpha() or x in GREEK)
        }

    def within(self, section: Section) -> Typesetter:
        """The words of the model's own section are the user's, and stay as they are."""
        return Typesetter(self.states, self._time) if section.key == "model" else self

    def sentence(self, text: str, as_text: Callable[[str], str], as_math: Callable[[str], str]) -> list[str]:
        """In pieces. Only names, digits and operators ever become mathematics."""
        latex, pieces, done = LatexPrinter(self.states), [], 0
        for found in _INLINE.finditer(text) if self._names else ():
            words = set(re.findall(_NAME, found[0]))
            if words and words <= self._names:
                formula = re.sub(_NAME, lambda word: f"{{{latex.name(word[0])}}}", found[0])
                formula = re.sub(r"\*\*(\d+)", r"^{\1}", formula)
                pieces += [
                    as_text(text[done : found.start()]),
                    as_math(re.sub(r"\*(?=\d)", r" \\cdot ", formula).replace("*", " ")),
                ]
                done = found.end()
        return [*pieces, as_text(text[done:])]

    def of(self, names: Names, marked: Collection[sp.Basic] = ()) -> LatexPrinter:
        return _Printer(self.states, names, marked)

    def pieces(self, expr: sp.Basic, latex: LatexPrinter, names: Names) -> list[tuple[str, float]]:
        """With their widths. Each but the first opens with its sign."""
        width = Widths(names)
        if not expr.is_Add or expr in names or -expr in names or latex(expr).startswith("{\\color"):
            return [(latex(expr), width(expr))]
        return [
            (f"{'-' if negative else '+' * bool(k)} {text}".strip(), 2.4 + width(term))
            for k, (negative, text, term) in enumerate(latex.signed_terms(expr))
        ]

    def left(self, block: Formula) -> str:
        """With its relation, or nothing."""
        latex, left = LatexPrinter(self.states), block.left
        if left is None or _has_long_left(block):
            return ""
        side = (
            f"\\frac{{d{latex(left.of)}}}{{d{latex(self._time)}}}" if isinstance(left, Rate) else latex(left)
        )
        return f"{side} {_RELATIONS.get(block.relation, block.relation)}"

    def formula(self, block: Formula) -> list[tuple[str, float]]:
        """The right side, and then its number."""
        pieces = self.pieces(block.right, self.of(block.names, block.marked), block.names)
        if _has_long_left(block):
            pieces[0] = f"{_RELATIONS.get(block.relation, block.relation)} {pieces[0][0]}", 2.4 + pieces[0][1]
            pieces[:0] = self.pieces(block.left, self.of({}), {})
        if adds_to(block.right, block.value) and not (block.right.is_Rational and "frac" not in pieces[0][0]):
            number = with_powers_of_ten(number_text(block.value))
            pieces.append((f"= {number}", 2.4 + letters_in(number)))
        return pieces

    def matrix(self, block: Matrix) -> str:
        latex = self.of(block.names)
        name = latex(block.name) if block.name.is_Symbol else f"{latex(block.name.base)}^{{-1}}"
        rows = " \\\\ ".join(" & ".join(map(latex, row)) for row in block.rows())
        return f"{name} = \\begin{{bmatrix}}{rows}\\end{{bmatrix}}"


def in_lines(pieces: Sequence[tuple[str, float]], room: float = LINE) -> list[tuple[str, float]]:
    lines = [pieces[0]]
    for text, width in pieces[1:]:
        if lines[-1][1] + width <= room:
            lines[-1] = f"{lines[-1][0]} {text}", lines[-1][1] + width
        else:
            lines.append((text, width))
    return lines


def aligned_rows(
    setter: Typesetter, blocks: Sequence[Formula], fitted: Callable[[str, float], str]
) -> list[str]:
    """Lined up at their relations. Each side's LaTeX passes, with its width, through `fitted`."""
    rows = []
    for block in blocks:
        side, _, relation = setter.left(block).rpartition(" ")
        first, *rest = (fitted(text, width) for text, width in in_lines(setter.formula(block)))
        rows += [f"{fitted(side, 0)} &{relation} {first}", *(f"&\\quad {text}" for text in rest)]
    return rows


def aligned(setter: Typesetter, blocks: Sequence[Formula]) -> str:
    """For MathJax and KaTeX."""
    rows = aligned_rows(setter, blocks, lambda text, _: text)
    return "\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}"
