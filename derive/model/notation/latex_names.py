"""Reads the names in LaTeX: runs of letters, with their fonts, accents, subscripts, primes and arguments."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping

from derive.algebra.functions import LATEX_WORDS
from derive.algebra.latex import GREEK, greek_name
from derive.errors import suggestion
from derive.model.notation.latex_tokens import FONTS, TokenStream
from derive.model.notation.names import EXPONENTIAL, Names
from derive.model.notation.spelling import ACCENT_COMMANDS, LONGEST_NAME, Spelling, name_for, spelt_out

_MOST_LETTERS = 200
# One name in braces, as equation editors write each: {S_h}, {\beta _{1}}, {{S}}. A letter is L and a font F.
_SCRIPT = r"(?:[_^]F*(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})|')"
_BRACED_NAME = re.compile(rf"\{{(?:F*L|F+\{{L+\}}|\{{L\}}){_SCRIPT}*\}}|\{{\{{L{_SCRIPT}*\}}\}}")


def _is_letter(token: str) -> bool:
    return (len(token) == 1 and token.isalpha()) or token[1:] in GREEK or token == "\\varpi"


def _is_accent(token: str) -> bool:
    return token[1:] in ACCENT_COMMANDS


class NameReader(TokenStream):
    def __init__(
        self,
        spelling: Spelling,
        arguments: Mapping[str, Collection[str]],
        placeholder: Callable[[str], str],
        names: Names | None,
    ) -> None:
        super().__init__()
        self._spelling, self._arguments, self._placeholder, self._names = (
            spelling,
            arguments,
            placeholder,
            names,
        )
        self._open_ended = bool(names and names.open_ended)

    def _function_ahead(self) -> str | None:
        start, word = self._at, self._next[1:]
        if FONTS.match(self._next):
            word = self._raw()
        elif self._next.startswith("\\"):
            self._at += 1
        elif self._names and "".join(self._ahead(4)) in ("exp(", "cos(", "sin(", "exp["):  # with no backslash
            word, self._at = "".join(self._ahead(3)), start + 3
        if word in LATEX_WORDS:
            return word
        self._at = start
        return None

    def _at_function(self) -> bool:
        start, found = self._at, self._function_ahead()
        self._at = start
        return bool(found)

    def _starts_name(self) -> bool:
        self._unbrace()
        token = self._next
        return not self._at_function() and (
            _is_letter(token) or _is_accent(token) or bool(FONTS.match(token))
        )

    def _unbrace(self) -> None:
        """Braces round one name do not show, so {S}_h(t) is S_h(t)."""
        while self._next == "{":
            shape = "".join(
                "L"
                if _is_letter(x)
                else "F"
                if FONTS.match(x) or _is_accent(x)
                else x
                if len(x) == 1
                else "?"
                for x in self._ahead(LONGEST_NAME)
            )
            if not (found := _BRACED_NAME.match(shape)):
                return
            inside = self._ahead(found.end())[1:-1]
            if "^" in inside and self._tokens[self._at + found.end()] == "^":
                return
            del self._tokens[self._at + found.end() - 1], self._tokens[self._at]

    def _one_letter(self) -> str | None:
        if not _is_letter(self._next):
            return None
        written = self._take(self._next)
        name = self._spelling.find(written)
        if not name and (self._open_ended or spelt_out(written) in ("t", "pi")):
            name = spelt_out(written)
        return name and self._placeholder(name)

    def _letters(self) -> tuple[list[str], str]:
        """A run of letters and digits; and the subscript that stood under an accent, with that accent."""
        if _is_accent(self._next):
            accent = self._take(self._next)
            letter, _, subscript = self._raw().partition("_")
            if not re.fullmatch(r"\\?\w+", letter) or not re.fullmatch(r"[\w,\\]*", subscript):
                raise self._error(
                    f"{accent} stands over more than one name", "Write this part as a plain formula."
                )
            return [letter], f"_{{{subscript}}}" * bool(subscript) + f"{accent} "
        is_latin = self._next.isascii() and self._next.isalpha()
        letters = [self._raw() if FONTS.match(self._next) else self._take(self._next)]
        while len(letters) < _MOST_LETTERS and self._next.isascii() and not self._at_function():
            if not (self._next.isdigit() or (is_latin and self._next.isalpha())):
                break
            letters.append(self._take(self._next))
        return [greek_name(x) or x if len(x) == 1 else x for x in letters], ""

    def _names_here(self) -> list[str]:
        """One name, or several where letters run together."""
        is_upright = bool(FONTS.match(self._next))
        letters, ending = self._letters()
        if self._ahead(4) == ["(", "t", ")", "_"]:
            self._at += 3
        star = ""
        while mark := self._take("_", "'", "^"):
            before = self._at - 1
            script = "" if mark == "'" else self._raw()
            if mark == "^" and self._is_label(letters, ending, script):
                mark = "_"
            elif mark == "^" and not self._is_part_of_name(letters, ending, script):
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
        if (
            letters[-1] == "e"
            and not ending
            and self._next == "^"
            and not self._is_declared_e(letters, is_upright)
        ):
            return [*(self._resolved(letters[:-1], "", "") if letters[1:] else []), EXPONENTIAL]
        return self._resolved(letters, ending, star)

    def _is_declared_e(self, letters: list[str], is_upright: bool) -> bool:
        if self._names and is_upright and letters == ["e"]:
            return False
        if self._names and self._spelling.find("e") and self._ahead(3) == ["^", "{", "-"]:
            self._names.refuse_doubtful_e()
        return bool(self._spelling.find("e") or self._spelling.find("".join(letters)))

    def _is_label(self, letters: list[str], ending: str, script: str) -> bool:
        label = spelt_out(script)
        if not (self._names and label.isalnum()) or letters[-1] + ending == "e":
            return False
        is_bracketed = self._open_ended and script.startswith("(") and (label.isdigit() or len(label) == 1)
        return is_bracketed or self._names.is_label(letters[-1] + ending, label)

    def _is_part_of_name(self, letters: list[str], ending: str, script: str) -> bool:
        start = self._at
        later = f"_{{{self._raw()}}}" if self._take("_") else ""
        self._at = start
        if script == "\\prime" or self._spelling.readings(letters, f"{ending}^{{{script}}}{later}"):
            return True
        return self._open_ended and script in ("*", "\\star", "0")

    def _resolved(self, letters: list[str], ending: str, star: str) -> list[str]:
        written = "".join(letters) + ending
        readings = self._spelling.readings(letters, ending)
        if len(readings) > 1:
            first, second = ("*".join(reading) for reading in readings[:2])
            raise self._error(
                f"{spelt_out(written)} could be {first} or {second}",
                "Write \\cdot, or \\mathrm{...} round a name.",
            )
        names = readings[0] if readings else self._with_new_names(letters, ending)
        last = names[-1]
        if star and "t" not in self._arguments.get(last, ()):
            raise self._error(f"{last} with a star is not declared", "Declare it under let.", "E120")
        self._skip_arguments(last)
        return [name if name in ("t", "pi") and not readings else self._placeholder(name) for name in names]

    def _with_new_names(self, letters: list[str], ending: str) -> list[str]:
        """From the left: the longest declared name, or else one letter with its digits."""
        pieces = re.findall(r"[^\0\d][^\0]*(?:\0\d)*|\d[^\0]*", "\0".join(letters))
        pieces = [piece.replace("\0", "_", 1).replace("\0", "") for piece in pieces]
        pieces[-1:] = ["".join(pieces[-1:]) + ending]
        names: list[str] = []
        while pieces:
            ends = range(min(len(pieces), LONGEST_NAME), 0, -1)
            found = (
                (name, end) for end in ends if (name := self._spelling.find("".join(pieces[:end]), end == 1))
            )
            name, end = next(found, (name_for(pieces[0]), 1))
            if name not in (*self._spelling.names, "t", "pi") and not (
                self._open_ended and name.isidentifier()
            ):
                unknown = spelt_out(pieces[0] if names or len(pieces) == 1 else "".join(pieces))
                remedy = f"{suggestion(unknown, self._spelling.names)}Declare it."
                raise self._error(f"{unknown} is not declared", remedy, "E120")
            names.append(name)
            del pieces[:end]
        return names

    def _skip_arguments(self, name: str) -> None:
        """The (t) of S(t), or the (N) of m(N)."""
        ahead = self._ahead(LONGEST_NAME)
        if ahead[0] != "(":
            return
        end = ahead.index(")") if ")" in ahead else 0
        inside = "".join(ahead[1:end]).strip("{}")
        varies = "t" in self._arguments.get(name, ())
        if varies and (inside.startswith("t-") or ahead[1:3] == ["t", "-"]):
            message = f"{name}(t - ...) may be a delay, which derive does not handle"
            raise self._error(message, "For a product write \\cdot.", "E113")
        if "(" not in inside and "," not in inside and spelt_out(inside) in self._arguments.get(name, ()):
            self._at += end + 1
        elif self._names and name not in ("t", "pi") and (found := self._bracketed_names()):
            arguments, end = found
            self._at = end if self._names.is_function(name, arguments) else self._at

    def _bracketed_names(self) -> tuple[list[str], int] | None:
        """The names in (S, I), and where the bracket ends; or None if it holds anything else."""
        start, arguments = self._at, list[str]()
        while self._take(",") if arguments else self._take("("):
            braced = self._take("{")
            if not (self._starts_name() and len(letters := self._letters()[0]) == 1):
                break
            written = letters[0] + (f"_{{{self._raw()}}}" if self._take("_") else "")
            self._at += 3 * (self._ahead(3) == ["(", "t", ")"])
            self._at += bool(braced) and self._next == "}"
            arguments.append(self._spelling.find(written) or spelt_out(written))
            if self._take(")"):
                end, self._at = self._at, start
                return arguments, end
        self._at = start
        return None
