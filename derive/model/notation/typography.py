"""What PDFs and word processors do to formulas, undone."""

from __future__ import annotations

import re
import unicodedata

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_SIGNS = str.maketrans(
    "−–‐‑‒﹣－×·⋅∙•∗∕⁄÷′’{}\u00a0", "-------******///''() ", "\u200b\u00ad\u2061\u2062\u2063\ufeff"
)
_TIMES_TEN = re.compile(
    r"(?<![\w.^])([0-9]*[.,]?[0-9]+)\s*[×x·⋅]\s*10\s*(?:\^|\*\*)\s*(?:[({]\s*([-+−–]?[0-9]{1,3})\s*[)}]|([-+−–]?[0-9]{1,3})(?![0-9.]))(?!\s*(?:\^|\*\*))"
)


def plain_numbers(text: str) -> str:
    """4.8e-8 for 4.8×10⁻⁸, and x^(2) for x²."""
    text = re.sub(f"[{_RAISED}]+", lambda run: f"^({run[0].translate(_LOWERED)})", text)
    return _TIMES_TEN.sub(lambda found: f"{found[1]}e{(found[2] or found[3]).translate(_SIGNS)}", text)


def plain_formula(text: str) -> str:
    """Also plain signs, S_h for S_{h}, and ordinary letters for mathematical italics."""
    if text.isascii() and "{" not in text and "x" not in text:
        return text
    text = re.sub("[\U0001d400-\U0001d7ffℎ]", lambda letter: unicodedata.normalize("NFKC", letter[0]), text)
    return plain_numbers(re.sub(r"_\{(\w+)\}", r"_\1", text)).translate(_SIGNS)


def plain_name(name: str) -> str:
    """S_h for Sₕ."""
    return re.sub("[₀-₉ₐ-ₜᵢᵣᵤᵥⱼ]+", lambda run: f"_{unicodedata.normalize('NFKC', run[0])}", name)
