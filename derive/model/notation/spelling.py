"""Matches a name as a paper sets it, with Greek letters, subscripts, accents and primes, to a name as declared."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from derive.algebra.latex import greek_name
from derive.model.notation.typography import RAISED, SUBSCRIPTS

ACCENT_COMMANDS = {
    **{name: name for name in ("hat", "tilde", "bar", "check", "breve", "vec")},
    **{"widehat": "hat", "widetilde": "tilde", "overline": "bar"},
}
LONGEST_NAME = 40

_ACCENT_MARKS = {
    **{"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar"},
    **{"\u030c": "check", "\u0306": "breve", "\u20d7": "vec"},
}
_ACCENT = re.compile(
    rf"\\({'|'.join(ACCENT_COMMANDS)})(?![a-zA-Z])|([{''.join(_ACCENT_MARKS)}])"
    r"|^(hat|tilde|bar)_(?=[^\W\d])|_(hat|tilde|bar|check|breve|vec)(?![^\W_])"
)
_VARIANTS = {
    "varepsilon": "epsilon",
    "varphi": "phi",
    "vartheta": "theta",
    "varrho": "rho",
    "lamda": "lambda",
}
_FONTS = re.compile(r"\\(?:math[a-z]+|text[a-z]*|operatorname|boldsymbol|rm)\b")


class Ambiguous(Exception):
    """The text has these several readings."""


def spelt_out(name: str) -> str:
    """beta_h' for any of β'ₕ, \\beta'_{h} and beta_h_prime; and beta_h_hat for \\hat\\beta_h."""
    name = re.sub(f"[{SUBSCRIPTS}]+", lambda run: f"_{run[0]}", _FONTS.sub("", name))
    name = unicodedata.normalize("NFKD", re.sub(f"[{RAISED}]+", lambda run: f"^{run[0]}", name))
    accents = ["".join(groups) for groups in _ACCENT.findall(name)]
    name = unicodedata.normalize("NFC", _ACCENT.sub("", name))
    name = re.sub(r"\^\{?\\prime\}?|_prime(?![^\W_])|[′’]", "'", name)
    name = re.sub(r"\\ast|\\star", "*", re.sub(r"_star(?![^\W_])", "^*", name))
    name = "".join(greek_name(letter) or letter for letter in name)
    name = re.sub(r"[\\{}()\s]", "", name).replace(",", "_")
    marks = "".join(f"_{_ACCENT_MARKS.get(x) or ACCENT_COMMANDS[x]}" for x in accents)
    marks += "".join(re.findall(r"\^[^_']*", name)) + "'" * name.count("'")
    return re.sub(r"\^[^_']*|'", "", name) + marks


def name_for(written: str) -> str:
    """A name that a plain formula can hold: beta_h_prime for β′h, and S_H for S^H."""
    if len(written) > 1 and greek_name(written[0]):
        written = re.sub(rf"^(.\W*?)(?=[^\W_{SUBSCRIPTS}{RAISED}])(?<![\^{{])", r"\1_", written)
    return spelt_out(written).replace("^*", "_star").replace("^", "_").replace("'", "_prime")


@lru_cache(maxsize=50_000)
def _keys(name: str) -> tuple[str, str, str, str]:
    """From strict to loose: as spelt; with either shape of a Greek letter; without _; and without ^."""
    spelt = shapeless = spelt_out(name)
    for variant, usual in _VARIANTS.items():
        shapeless = shapeless.replace(variant, usual)
    flat = shapeless.replace("_", "").replace("^*", "star").replace("'", "prime")
    return spelt, shapeless, flat, flat.replace("^", "")


class Spelling:
    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._tables: list[dict[str, list[str]]] = [{}, {}, {}, {}]
        for name in self.names:
            for table, key in zip(self._tables, _keys(name), strict=True):
                table.setdefault(key, []).append(name)

    def _find(self, written: str, looseness: int) -> str | None:
        for table, key in zip(self._tables, _keys(written)[:looseness], strict=False):
            found = table.get(key, [])
            if written in found or len(found) == 1:
                return written if written in found else found[0]
            if found:
                raise Ambiguous(found)
        return None

    def find(self, written: str, loosely: bool = True) -> str | None:
        """The declared name; `loosely` also where only an underscore differs, as k1 does from k_1."""
        return self._find(written, 2 + loosely)

    def find_label(self, written: str) -> str | None:
        """As `find`, for text that is known to be one name, so that S^H is S_H and no power."""
        return self._find(written, 4)

    def find_in_any_case(self, written: str) -> str | None:
        """As `find_label`; or else the one name that differs only in its letter case."""
        if name := self.find_label(written):
            return name
        found = [name for name in self.names if _keys(name)[3].lower() == _keys(written)[3].lower()]
        if len(found) > 1:
            raise Ambiguous(found)
        return found[0] if found else None

    def readings(self, pieces: list[str], ending: str = "", flattened: bool = False) -> list[list[str]]:
        """Up to three ways to cut a run of letters into declared names, of which the last has this `ending`.

        Where subscripts may have been `flattened`, any letter may be one; a digit always may.
        """
        tails: dict[int, list[list[str]]] = {len(pieces): [[]]}
        for start in reversed(range(len(pieces))):
            tails[start] = []
            for end in range(start + 1, min(start + LONGEST_NAME, len(pieces)) + 1):
                written = "".join(pieces[start:end]) + ending * (end == len(pieces))
                loosely = flattened or "_" in written or written[-1] in f"0123456789{SUBSCRIPTS}}}'"
                if tails[end] and (name := self.find(written, loosely)):
                    tails[start] += [[name, *tail] for tail in tails[end]]
            del tails[start][3:]
        return tails[0]
