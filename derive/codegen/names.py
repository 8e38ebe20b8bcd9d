"""The one mangler: every name in generated code passes through it, so no two can clash."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable

from derive.algebra.latex import greek_name

# What the templates use inside a routine. Their helpers start with _, which no mangled name does.
_RESERVED = {
    *keyword.kwlist,
    *("np", "math", "t", "y", "p", "lam", "out", "values", "parameters"),
    *("abs", "min", "max", "float"),
}
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file on Windows can be called so
_LONGEST = 56  # MATLAB reads 63 letters of a name


def identifier(name: str) -> str:
    """ASCII letters, digits and _, starting with a letter."""
    letters = "".join(greek_name(letter) or letter for letter in unicodedata.normalize("NFKD", name))
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", "".join(c for c in letters if not unicodedata.combining(c)))
    return (plain if plain[:1].isalpha() else f"x{plain}")[:_LONGEST]


def module_name(name: str) -> str:
    """The stem of a model's files, which can be imported and cannot leave its folder."""
    stem = identifier(name.strip(" ./\\"))
    return f"{stem}_" if keyword.iskeyword(stem) or _DEVICES.fullmatch(stem) or stem == "numpy" else stem


class Mangler:
    def __init__(self, given: dict[Hashable, str], reserved: Iterable[str] = ()) -> None:
        self.names: dict[Hashable, str] = {}
        self._taken = {*_RESERVED, *reserved}
        # Names that need no change go first, so that they keep their spelling.
        for key in sorted(
            given, key=lambda key: given[key] in self._taken or identifier(given[key]) != given[key]
        ):
            self.names[key] = self.fresh(given[key])

    def fresh(self, wish: str) -> str:
        name = identifier(wish)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def copy(self) -> Mangler:
        other = Mangler({})
        other.names, other._taken = dict(self.names), set(self._taken)
        return other
