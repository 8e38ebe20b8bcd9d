"""Matches a name as a paper sets it, with Greek letters, subscripts and primes, to a name as declared."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import cached_property

from derive.algebra.latex import greek_name

_VARIANTS = {
    "varepsilon": "epsilon",
    "varphi": "phi",
    "vartheta": "theta",
    "varrho": "rho",
    "lamda": "lambda",
}
_FONTS = re.compile(r"\\(?:math[a-z]+|text[a-z]*|operatorname|boldsymbol|rm)\b")
_LONGEST_WORD = 100
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ"


class Ambiguous(Exception):
    """The text has these several readings."""


def spelt_out(name: str) -> str:
    """beta_h' for any of β'ₕ, \\beta'_{h} and beta_h_prime."""
    name = re.sub(f"[{_SUBSCRIPTS}]+", lambda run: f"_{run[0]}", _FONTS.sub("", name))
    name = re.sub(r"\^\{?\\prime\}?|_prime\b|[′’]", "'", name).replace("\\ast", "*").replace("_star", "^*")
    name = "".join(greek_name(letter) or letter for letter in unicodedata.normalize("NFKC", name))
    name = re.sub(r"[\\{}\s]", "", name).replace(",", "_")
    marks = "".join(re.findall(r"\^[^_']*", name)) + "'" * name.count("'")
    return re.sub(r"\^[^_']*|'", "", name) + marks


def _keys(name: str) -> tuple[str, str, str]:
    """From strict to loose: as spelt, with either shape of a Greek letter, and without underscores."""
    spelt = shapeless = spelt_out(name)
    for variant, usual in _VARIANTS.items():
        shapeless = shapeless.replace(variant, usual)
    return spelt, shapeless, shapeless.replace("_", "")


class Spelling:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._tables: list[dict[str, list[str]]] = [{}, {}, {}]
        for name in self.names:
            for table, key in zip(self._tables, _keys(name), strict=True):
                table.setdefault(key, []).append(name)

    def find(self, written: str, loosely: bool = True) -> str | None:
        """The declared name; `loosely` also where only an underscore differs, as k1 does from k_1."""
        for table, key in zip(self._tables, _keys(written)[: 2 + loosely], strict=False):
            found = table.get(key, [])
            if written in found or len(found) == 1:
                return written if written in found else found[0]
            if found:
                raise Ambiguous(found)
        return None

    def readings(self, pieces: list[str], ending: str = "", loosely: bool = True) -> list[list[str]]:
        """Up to two ways to cut a run of letters into declared names, of which the last has this `ending`."""
        tails: dict[int, list[list[str]]] = {len(pieces): [[]]}
        for start in reversed(range(len(pieces))):
            tails[start] = []
            for end in range(start + 1, min(start + 40, len(pieces)) + 1):
                last = end == len(pieces)
                name = tails[end] and self.find(
                    "".join(pieces[start:end]) + ending * last, loosely and last and bool(ending)
                )
                tails[start] += [[name, *tail] for tail in tails[end]] if name else []
            del tails[start][2:]
        return tails[0]


class Names:
    """What a word in a plain formula means, given the names that are `declared`, of which some are `varying`."""

    def __init__(self, declared: Collection[str], varying: Collection[str]) -> None:
        self.declared, self.varying = declared, varying

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(sorted(set(self.declared) - {"t"}))

    def reading(self, word: str) -> list[str]:
        """One name, however it is spelt, or the factors that were run together; else the word as it stands."""
        if word in self.declared or word in ("t", "pi") or len(word) > _LONGEST_WORD:
            return [word]
        if name := self.spelling.find(word, loosely=False):
            return [name]
        readings = self.spelling.readings(list(word), loosely=False)
        if readings and (whole := self.spelling.find(word)):
            readings.append([whole])
        if len(readings) > 1:
            raise Ambiguous(["*".join(reading) for reading in readings])
        return readings[0] if readings else ["pi" if word == "π" else word]

    def whole(self, first: str, second: str) -> str | None:
        """The name that these two are, if the second is a subscript that came loose."""
        try:
            return self.spelling.find(f"{first}_{second}", loosely=False)
        except Ambiguous as readings:
            return str(readings.args[0][0])
