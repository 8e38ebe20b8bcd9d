"""Splits a block of text into one equation for each state."""

from __future__ import annotations

import re

from derive.errors import DeriveError
from derive.model.parser import NAME
from derive.model.source import Source

_OF_TIME = r"(?:\s*\(\s*t\s*\))?"
_LEFT_SIDE = re.compile(
    rf"\s*(?:d\s*(?P<leibniz>{NAME}){_OF_TIME}\s*/\s*dt|(?P<primed>{NAME})\s*['′’]{_OF_TIME}"
    rf"|d\s*/\s*dt\s*\(?\s*(?P<operated>{NAME}){_OF_TIME}\s*\)?)\s*=(?!=)"
)
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


def split_equations(text: str, source: Source) -> list[tuple[str, str]]:
    """Each state's name and right-hand side. A line with no = continues the one before."""
    equations: list[tuple[str, str]] = []
    left_sides: list[str] = []
    for line in text.splitlines():
        code = line.split("#")[0]
        if match := _LEFT_SIDE.match(code):
            name = match["leibniz"] or match["primed"] or match["operated"]
            if any(name == earlier for earlier, _ in equations):
                place = source.line_with(match[0], "equations", left_sides.count(match[0].strip()))
                raise duplicate_equation(name, place)
            left_sides.append(match[0].strip())
            equations.append((name, code[match.end() :]))
        elif code.strip():
            if not equations or _EQUALS.search(code):
                raise DeriveError(
                    "E110",
                    f"'{code.strip()[:60]}' is not a differential equation",
                    "Write each as dS/dt = ..., and put a formula such as N = S + I under [definitions].",
                    source.line_with(code, "equations"),
                )
            equations[-1] = (equations[-1][0], f"{equations[-1][1]}\n{code}")
    return equations


def duplicate_equation(name: str, place: str) -> DeriveError:
    return DeriveError("E121", f"{name} has two equations", "Remove one, or rename its state.", place)
