"""What PDFs and word processors do to formulas, undone."""

from __future__ import annotations

import re
import unicodedata

SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ"
RAISED = "".join(
    letter
    for block in (
        range(0xB2, 0xBA),
        range(0x2B0, 0x2E5),
        range(0x1D2C, 0x1DC0),
        range(0x2070, 0x2080),
        [0x2C7D],
    )
    for letter in map(chr, block)
    if unicodedata.decomposition(letter).startswith("<super>")
)
COMBINING = "\u0300-\u036f\u20d7"

_SIGNS = str.maketrans(
    "−–—‐‑‒﹣－×·⋅∙•∗＊∕⁄÷′’ʹ{}＋＝（）ⅆⅇ\u00a0",
    "--------*******///'''()+=()de ",
    "\u200b\u00ad\u2061\u2062\u2063\ufeff├┤",
)
_LOOSE_ACCENTS = {"˙": "\u0307", "˜": "\u0303", "ˆ": "\u0302", "¯": "\u0304", "‾": "\u0304", "ˇ": "\u030c"}
_LOOSE_ACCENT = re.compile(
    rf"([^\W\dˆˇ]) ?([{''.join(_LOOSE_ACCENTS)}])|([{''.join(_LOOSE_ACCENTS)}]) ?([^\W\d])"
)
_MANTISSA = r"(?<![\w.^/])((?:[0-9]{0,20}[.,])?[0-9]{1,20})\s{0,5}[×x·⋅]\s{0,5}10"
_TIMES_TEN = re.compile(
    rf"{_MANTISSA}\s*(?:\^|\*\*)\s*(?:[({{]\s*([-+−–]?[0-9]{{1,3}})\s*[)}}]|([-+−–]?[0-9]{{1,3}})(?![0-9.]))"
    r"(?!\s*(?:\^|\*\*))"
)
_LOST_POWER = re.compile(rf"{_MANTISSA} ?([-−–][0-9]{{1,2}})(?![0-9]|\.[0-9])")
_POWER_OR_DIGITS = re.compile(rf"{_MANTISSA}(?:[1-9][0-9]?| ?[-−–] [0-9]{{1,2}})(?![0-9]|\.[0-9])")
_POWER_AFTER_A_DIVISOR = re.compile(rf"/[0-9.]{{1,20}} ?[×x·⋅] ?10 ?(?:[-−^{RAISED}]|\*\*)")


def plain_letters(text: str) -> str:
    """Ordinary letters for mathematical italics, each in the same column."""
    return re.sub("[\U0001d400-\U0001d7ffℎℓ]", lambda letter: unicodedata.normalize("NFKC", letter[0]), text)


def plain_numbers(text: str) -> str:
    """4.8e-8 for 4.8×10⁻⁸, and x^(2) for x²."""
    text = re.sub(f"[{RAISED}]+", lambda run: f"^({unicodedata.normalize('NFKC', run[0])})", text)
    return _TIMES_TEN.sub(lambda found: f"{found[1]}e{(found[2] or found[3]).translate(_SIGNS)}", text)


def with_lost_powers(text: str) -> str:
    """4.8e-3 for 4.8×10−3, which is what a PDF makes of the superscript."""
    return _LOST_POWER.sub(lambda found: f"{found[1]}e{found[2].translate(_SIGNS)}", text)


def doubtful_power(text: str) -> str:
    """Such as 2×103, which may have been 2×10³, or /2×10³, which may divide or multiply; or nothing."""
    found = _POWER_OR_DIGITS.search(text) or _POWER_AFTER_A_DIVISOR.search(text)
    return found[0] if found else ""


def plain_formula(text: str) -> str:
    """Also plain signs, S_h for S_{h}, accents joined to their letters, and Word's invisible brackets."""
    if text.isascii() and "{" not in text and "x" not in text and "_(" not in text and "^'" not in text:
        return text
    text = re.sub(f" (?=[{COMBINING}])", "", plain_letters(text))
    text = _LOOSE_ACCENT.sub(lambda x: (x[1] or x[4]) + _LOOSE_ACCENTS[x[2] or x[3]], text)
    text = re.sub(
        r"_\{(\w+(?:,\w+)*)\}|(?<=[^\W_])_\((\w+(?:,\w+)*) ?\)",
        lambda x: f"_{x[1] or x[2]}".replace(",", "_"),
        text,
    )
    text = re.sub(r"(?<![/^])〖([^〖〗+−–/-]*?) ?〗", r"\1", text).replace("〖", "(").replace("〗", ")")
    return plain_numbers(text).translate(_SIGNS).replace("^'", "'")


def plain_name(name: str) -> str:
    """S_h for Sₕ."""
    return re.sub("[₀-₉ₐ-ₜᵢᵣᵤᵥⱼ]+", lambda run: f"_{unicodedata.normalize('NFKC', run[0])}", name)
