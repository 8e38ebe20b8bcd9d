"""What a word in a model's formula means, given the names that the model declares.

Each doubt is settled from those names, or else refused with both readings. Plain text and LaTeX share these rules.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

from derive.algebra.functions import SPELLINGS
from derive.algebra.latex import GREEK, greek_name
from derive.model.notation.spelling import LONGEST_NAME, Ambiguous, Spelling, name_for
from derive.model.notation.typography import COMBINING, SUBSCRIPTS

EXPONENTIAL = "\x00e"  # the e of e^x, which no name can be

_LONGEST_WORD = 100
_GRAMMAR = ("t", "pi", "True", "False", "Eq", "Ne", "And", "Or", "Not", "Piecewise")
_LETTER = re.compile(rf"{'|'.join(sorted(GREEK, key=len, reverse=True))}|.")
_CLINGS = re.compile(rf"_.|[0-9'{COMBINING}{SUBSCRIPTS}]")


class Unclear(Exception):
    """Text that has two readings."""

    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message, remedy)
        self.message, self.remedy = message, remedy


class Names:
    """Of the `declared` names, states, controls and definitions are `varying`.

    `uses` gives the names in a definition, or None for any other name. In an `open_ended` model, an undeclared
    name is a parameter. `settled` gathers the doubts that were settled, for the user to be told of.
    `texts` are all of the model's formulas.
    """

    def __init__(
        self,
        declared: Collection[str],
        varying: Collection[str],
        uses: Callable[[str], Collection[str] | None],
        open_ended: bool,
        texts: Sequence[str] = (),
    ) -> None:
        self.declared, self.varying, self.open_ended = declared, varying, open_ended
        self.settled: list[str] = []
        self._uses, self._texts = uses, texts
        self._arguments: dict[str, Sequence[str]] = {}
        self._readings: dict[tuple[str, str, bool], list[str] | None] = {}

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(sorted(set(self.declared) - {"t"}))

    @cached_property
    def _written(self) -> set[str]:
        return set(re.findall(r"\w+", " ".join(self._texts)))

    def reading(self, word: str, after: str, flattened: bool) -> list[str] | None:
        """One name, however it is spelt, or the factors that were run together. `after` is the next sign."""
        if word in self.declared or word in SPELLINGS or word in _GRAMMAR:
            return [word]
        if (key := (word, after, flattened)) not in self._readings:
            self._readings[key] = self._reading(*key) if len(word) <= _LONGEST_WORD else None
        return self._readings[key]

    def _reading(self, word: str, after: str, flattened: bool) -> list[str] | None:
        if name := self.spelling.find(word, loosely=False):
            return [name]
        if self._is_another_name(word):
            return None
        readings = self.spelling.readings(list(word), flattened=flattened)
        if (whole := self.spelling.find(word)) and [whole] not in readings:
            readings.append([whole])
        # Nobody writes II for I², so γII has a subscript.
        readings = [x for x in readings if not self._repeats(x)] or readings
        if len(readings) > 1:
            raise Ambiguous(["*".join(reading) for reading in readings])
        return readings[0] if readings else self._with_known_words(word, after, flattened)

    def _is_another_name(self, word: str) -> bool:
        """k_1 is a parameter of its own where the formulas also have k1."""
        return self.open_ended and word.isascii() and self.spelling.find(word) in self._written

    def _repeats(self, reading: list[str]) -> bool:
        return any(a == b and a in self.varying for a, b in pairwise(reading))

    def _with_known_words(self, word: str, after: str, flattened: bool) -> list[str] | None:
        """As in 2πt, βcos(t) and βSIe^(-mI)."""
        rest, last = _cut_at_function(word, after)
        if last or not rest:
            start = self.reading(rest, "", flattened) if rest else []
            return None if start is None else [*start, last]
        if word.endswith("t") and len(word) < 5 and (start := self.reading(word[:-1], "", flattened)):
            return [*start, "t"] if word == "πt" or not self.open_ended else None
        before, pi, rest = word.partition("π")
        parts = [self.reading(x, "", flattened) if x else [] for x in (before, rest)] if pi else [None, None]
        return None if parts[0] is None or parts[1] is None else [*parts[0], "pi", *parts[1]]

    def undeclared(self, word: str, after: str, typeset: str) -> list[str]:
        """A word with no reading. In a `typeset` system, which has no *, it may hold new names and old ones."""
        whole = [name_for(word) if "'" in word else word]
        if not (self.open_ended and typeset) or len(word) > _LONGEST_WORD or self._is_another_name(word):
            return whole
        rest, last = _cut_at_function(word, after)
        found: list[str] = []
        at = 0
        while at < len(rest):
            name, end = self._declared_at(rest, at) or self._new_at(rest, at)
            if found and found[-1] not in self.declared and self._is_subscript(found[-1], name, typeset):
                found[-1] += name
            else:
                found.append(name_for(name) if "'" in name else name)
            at = end
        new = [name for name in found if name not in self.declared and name != "t"]
        is_product = len(new) < len(found) or last or any(greek_name(name[0]) for name in found[1:])
        if rest.isascii() and new and (new != found[:1] or not is_symbol(new[0])):
            is_product = not any(map(str.islower, rest[1:])) and len(new) < len(found)  # or it is a word
        if not is_product:
            return whole
        if self._repeats(found):
            raise Ambiguous(["*".join(found), "a product in which one letter is a subscript"])
        if after == "-" and len(found) > 1 and found[-1].endswith("e"):
            raise Ambiguous([f"{'*'.join(found)} - ...", f"{word[:-1]}*exp(-...)"])
        return [*found, last] if last else found

    def _is_subscript(self, letter: str, state: str, system: str) -> bool:
        """The I of γI is one if I comes again in the same term, as in γI I."""
        if len(letter) > 1 or len(state) > 1 or state == "t" or state not in self.varying:
            return False
        return _comes_again(letter, state, system)

    def _declared_at(self, word: str, at: int) -> tuple[str, int] | None:
        if word[at:] == "t":
            return "t", len(word)
        for end in range(min(len(word), at + LONGEST_NAME), _letter_end(word, at) - 1, -1):
            if not _CLINGS.match(word, end) and (name := self.spelling.find(word[at:end])):
                return name, end
        return None

    def _new_at(self, word: str, at: int) -> tuple[str, int]:
        """A letter, with its marks and with the small letters that a PDF makes of its subscript."""
        end = _letter_end(word, at)
        while end < len(word):
            if clinging := _CLINGS.match(word, end):
                end = clinging.end()
            elif word[end].isascii() and word[end].islower() and not self._declared_at(word, end):
                end += 1
            else:
                break
        return word[at:end], end

    def whole(self, first: str, second: str) -> str | None:
        """The name that these two are, if the second is a subscript that came loose."""
        try:
            return self.spelling.find(f"{first}_{second}", loosely=False)
        except Ambiguous as readings:
            return str(readings.args[0][0])

    def is_label(self, base: str, script: str) -> bool:
        """Whether base^script is one name, as S^H often is. It is a power wherever it can be read as one."""
        is_known = script.isdigit() or script == "t" or self.spelling.readings(list(script))
        if self.spelling.find(base) and is_known:
            return False
        if self.spelling.find_label(f"{base}^{script}"):
            return True
        labels_a_state = any(name.endswith(f"_{script}") for name in self.varying)
        return self.open_ended and not is_known and labels_a_state

    def is_function(self, name: str, arguments: Sequence[str]) -> bool:
        """Whether name(arguments) only shows what the name depends on. If not, it is a product."""
        if list(arguments) == ["t"] and name in self.varying:
            return True
        call, uses = f"{name}({', '.join(arguments)})", self._uses(name)
        if name in self.varying and uses is None:
            return False  # a state is a function of time alone
        if uses is not None and any(x in uses for x in arguments):
            if (first := self._arguments.setdefault(name, arguments)) != arguments:
                message = f"{call} and {name}({', '.join(first)}) both occur, but {name} has one definition"
                raise Unclear(message, "Give each a definition of its own.")
            self.settled.append(f"{call} is read as the definition {name}, and not as a product.")
            return True
        if uses is None and all(x == "t" or x not in self.declared for x in arguments):
            self.settled.append(
                f"{call} is read as the constant {name}; to let it vary, give it a definition."
            )
            return True
        raise Unclear(
            f"{call} may be a function of {' and '.join(arguments)}, or a product",
            f"Write {name} alone, with a definition if it varies; or write {name}*{'*'.join(arguments)}.",
        )

    def refuse_doubtful_e(self) -> None:
        """For e^(-...), where the model has an e of its own."""
        raise Unclear(
            "e^(-...) may be the exponential function, or a power of the declared e",
            "Write exp(-...), or 1/e^(...).",
        )


@lru_cache(maxsize=1000)
def _comes_again(letter: str, state: str, system: str) -> bool:
    pair, again = re.escape(letter + state), re.escape(state)
    if re.search(rf"{pair} ?(?:[A-Z] ?){{0,2}}{again}(?![a-z0-9_])", system):
        return True
    if re.search(rf"(?<!\w){pair}(?!\w)[^()]{{0,200}}\) ?{again}(?![a-z0-9_])", system):
        raise Ambiguous([f"{letter}*{state}", f"{letter}_{state}"])
    return False


def is_symbol(word: str) -> bool:
    """Whether it is one letter with its marks, as beta_h and k1 are, and no word of a language."""
    end = _letter_end(word, 0)
    return end >= len(word) or bool(_CLINGS.match(word, end) or greek_name(word[0]))


def _letter_end(word: str, at: int) -> int:
    letter = _LETTER.match(word, at)
    return letter.end() if letter else at + 1


def _cut_at_function(word: str, after: str) -> tuple[str, str]:
    """The word without the function that ends it, and that function, if any."""
    if (
        after == "^"
        and word.endswith("e")
        and not word.endswith("_e")
        and (len(word) < 5 or not word.islower())
    ):
        return word[:-1], EXPONENTIAL
    ends = [
        name
        for name in ("exp", "cos", "sin", "tanh", "ln")
        if after in "([" and after and word.endswith(name)
    ]
    return (word.removesuffix(ends[0]), ends[0]) if ends else (word, "")
