"""LaTeX without its layout, as a stream of tokens in which commands that mean the same are the same."""

from __future__ import annotations

import re

from derive.algebra.latex import GREEK
from derive.model.notation.tokens import ParseError
from derive.model.notation.typography import plain_letters, plain_name, plain_numbers

FONTS = re.compile(r"\\(math[a-z]+|text[a-z]*|operatorname|boldsymbol)$")

_LAYOUT = re.compile(
    r"(?<!\\)%[^\n]*|\\(?:tag|label|hspace|vspace|[hv]?phantom|color)\*?\s*\{[^{}]*\}|\\(?:left|right)\s*\."
    r"|\\(?:left|right|middle|[bB]igg?[lrm]?|(?:display|text|script)style|nonumber|notag|q?quad|(?:no)?limits"
    r"|hfill|enspace|thinspace|medskip|smallskip|bigskip|allowbreak|mathstrut|ensuremath|xspace|small|ds)(?![a-zA-Z])"
    r"|(?<!\\)\\[,;:!> \n\[\]()]|[$~]|\\(?:begin|end)\s*\{(?:equation|displaymath|math)\*?\}"
)
_FONT_SWITCH = re.compile(r"\{\s*\\(?:rm|it|bf|cal|sf)(?![a-zA-Z])")
_EQUATION_NUMBER = re.compile(r"(?:\\q?quad|\\eqno|\s\s|\$)\s*\(\d+[a-z]?\)[\s$]*$")
_TOKEN = re.compile(r"\\(?:begin|end)\s*\{[a-zA-Z*]+\}|\\[a-zA-Z]+|\\.|[0-9]|\S", re.DOTALL)
_SAME = {
    **dict.fromkeys(("\\cdot", "\\times", "\\ast", "×", "·", "⋅", "∗"), "*"),
    **dict.fromkeys(("\\le", "\\leq", "\\leqslant", "≤"), "<="),
    **dict.fromkeys(("\\ge", "\\geq", "\\geqslant", "≥"), ">="),
    **dict.fromkeys(("\\dfrac", "\\tfrac", "\\cfrac", "\\nicefrac", "\\sfrac"), "\\frac"),
    **dict.fromkeys(("−", "–"), "-"),
    **dict.fromkeys(("′", "’"), "'"),
    **dict.fromkeys(("\\vert", "\\lvert", "\\rvert"), "|"),
    **dict.fromkeys(("\\mbox", "\\hbox", "\\bm", "\\pmb"), "\\mathrm"),
    **{f"\\up{name}": f"\\{name}" for name in GREEK},
    **{f"\\Up{name.lower()}": f"\\{name}" for name in GREEK if name.istitle()},
    **{f"\\var{name}": f"\\{name}" for name in GREEK if name.istitle() or name in ("kappa", "sigma")},
    **{
        "\\lt": "<",
        "\\gt": ">",
        "\\div": "/",
        "\\lbrace": "\\{",
        "\\rbrace": "\\}",
        "\\Re": "R",
        "\\ell": "l",
    },
    **{"\\lbrack": "[", "\\rbrack": "]"},
}


def without_layout(text: str) -> str:
    """It keeps the lines as they were."""
    text = text.rstrip()
    text = _FONT_SWITCH.sub(r"\\mathrm{", text[:-200] + _EQUATION_NUMBER.sub("", text[-200:]))
    return _LAYOUT.sub(lambda found: "\n" * found[0].count("\n") or " ", text)


def latex_tokens(text: str) -> list[str]:
    if not text.isascii():
        text = plain_letters(text)
        text = re.sub("[₀-₉ₐ-ₜᵢᵣᵤᵥⱼ]+", lambda run: f"_{{{plain_name(run[0])[1:]}}}", text)
        text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda run: f"^{{{plain_numbers(run[0])[2:-1]}}}", text)
    return [_SAME.get(token, re.sub(r"\s", "", token)) for token in _TOKEN.findall(text)]


class TokenStream:
    """It ends in empty tokens, so that a reader may look ahead."""

    def __init__(self) -> None:
        self._tokens: list[str] = []
        self._at = 0

    def _start(self, text: str) -> None:
        """Of "left = right" it takes the last side."""
        tokens = latex_tokens(text)
        while tokens and tokens[-1] in (",", ".", ";", "\\\\"):
            tokens.pop()
        depth = start = 0
        for k, token in enumerate(tokens):
            depth += (token == "{" or token.startswith("\\begin")) - (
                token == "}" or token.startswith("\\end")
            )
            start = k + 1 if token in ("=", "\\approx") and depth == 0 else start
        self._tokens, self._at = [*tokens[start:], "", "", "", ""], 0

    @property
    def _next(self) -> str:
        return self._tokens[self._at]

    def _ahead(self, count: int) -> list[str]:
        return self._tokens[self._at : self._at + count]

    def _take(self, *tokens: str) -> str:
        if self._next in tokens and self._next:
            self._at += 1
            return self._tokens[self._at - 1]
        return ""

    def _error(self, message: str, remedy: str, code: str = "E110") -> ParseError:
        near = "".join(self._tokens[max(0, self._at - 6) : self._at + 4])
        return ParseError(f"{message}, near {near}" if near else message, remedy, 0, code)

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise self._error(f"'{token}' is missing", "Close every bracket.")

    def _raw(self) -> str:
        """A subscript or superscript as text."""
        while FONTS.match(self._next):
            self._at += 1
        if not self._take("{"):
            if not self._next:
                raise self._error("the formula ends too soon", "Finish it.")
            return self._take(self._next)
        start, depth = self._at, 1
        while depth:
            if not self._next:
                raise self._error("'}' is missing", "Close every bracket.")
            depth += {"{": 1, "}": -1}.get(self._take(self._next), 0)
        inside = self._tokens[start : self._at - 1]
        return "".join(token for token in inside if token not in ("{", "}") and not FONTS.match(token))
