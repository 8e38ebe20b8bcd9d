"""Expands an author's own LaTeX commands, as text. Every line keeps its number."""

from __future__ import annotations

import re
from typing import NamedTuple

from derive.model.notation.tokens import ParseError

MAX_EXPANSIONS = 200_000
MAX_EXPANDED_LENGTH = 20_000_000
MAX_MACRO_DEPTH = 60

_DEFINITION = re.compile(
    r"\\(?P<kind>(?:re)?newcommand|providecommand|DeclareRobustCommand|DeclareMathOperator)\*?\s*"
    r"\{?\s*(?P<name>\\[a-zA-Z]+)\s*\}?\s*(?:\[(?P<count>\d)\]\s*(?:\[(?P<default>[^\]]{0,200})\]\s*)?)?"
    r"|\\g?def\s*(?P<defined>\\[a-zA-Z]+)\s*(?P<marks>(?:#\d){0,9})(?=\{)"
    r"|\\let\s*(?P<alias>\\[a-zA-Z]+)\s*=?\s*(?=\\[a-zA-Z])"
)
_COMMAND = re.compile(r"\\[a-zA-Z]+|\\.", re.DOTALL)
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_NEXT = re.compile(r"\s*(\\[a-zA-Z]+|\\.|\S)", re.DOTALL)
_OPTION = re.compile(r"\s*\[([^\]]{0,200})\]")


class _Macro(NamedTuple):
    body: str
    arity: int = 0
    default: str | None = None
    is_alias: bool = False  # by \let, so the body means what it meant then
    has_remark: bool = False  # as a subscript or a superscript


# Those of the usual packages for derivatives and for decoration.
_PACKAGED = {
    **dict.fromkeys(("\\dv", "\\odv", "\\diff", "\\od", "\\derivative"), _Macro("\\frac{d#1}{d#2}", 2)),
    "\\textcolor": _Macro("#2", 2),
    "\\boxed": _Macro("#1", 1),
    **dict.fromkeys(("\\underbrace", "\\overbrace"), _Macro("#1", 1, has_remark=True)),
}


def without_comments(text: str) -> str:
    return re.sub(r"(\\.)|%.*", lambda found: found[1] or "", text)


def argument_at(text: str, at: int) -> tuple[str, int]:
    """What TeX takes as one argument here, without its braces; and where it ends."""
    token = _NEXT.match(text, at)
    if not token or token[1] != "{":
        return (token[1], token.end()) if token else ("", len(text))
    depth = 1
    for brace in _BRACE.finditer(text, token.end()):
        depth += {"{": 1, "}": -1}.get(brace[0], 0)
        if not depth:
            return text[token.end() : brace.start()], brace.end()
    raise ParseError("a { is never closed", "Close every bracket.", text.count("\n", 0, token.end()))


def expanded(text: str) -> str:
    """The text without its comments and definitions. A definition holds from where it stands."""
    return _Expansion().of(without_comments(text), 0)


class _Expansion:
    def __init__(self) -> None:
        self._macros: dict[str, _Macro] = {}
        self._count = self._length = 0

    def of(self, text: str, depth: int) -> str:
        parts, at = [], 0
        while command := _COMMAND.search(text, at):
            start, end, result = command.start(), command.end(), command[0]
            if definition := _DEFINITION.match(text, start):
                end, result = self._define(definition), ""
            elif macro := self._macros.get(command[0]) or (
                text.startswith("{", end) and _PACKAGED.get(command[0])
            ):
                try:
                    result, end = self._applied(macro, text, end, depth)
                except ParseError as error:
                    raise ParseError(
                        error.message, error.remedy, text.count("\n", 0, start), error.code
                    ) from None
            parts += [text[at:start], result, "\n" * text.count("\n", command.end(), end)]
            at = end
        return "".join([*parts, text[at:]])

    def _define(self, found: re.Match[str]) -> int:
        body, end = argument_at(found.string, found.end())
        name = found["name"] or found["defined"] or found["alias"]
        if found["alias"]:
            self._macros[name] = self._macros.get(body) or _Macro(body, is_alias=True)
        elif found["kind"] != "providecommand" or name not in self._macros:
            body = f"\\operatorname{{{body}}}" if found["kind"] == "DeclareMathOperator" else body
            count = int(found["count"] or len(found["marks"] or "") // 2)
            self._macros[name] = _Macro(body, count, found["default"])
        return end

    def _applied(self, macro: _Macro, text: str, end: int, depth: int) -> tuple[str, int]:
        arguments = []
        if macro.default is not None:
            option = _OPTION.match(text, end)
            arguments, end = ([option[1]], option.end()) if option else ([macro.default], end)
        while len(arguments) < macro.arity:
            argument, end = argument_at(text, end)
            arguments.append(argument)
        if macro.has_remark and (script := _NEXT.match(text, end)) and script[1] in "_^":
            remark, end = argument_at(text, script.end())
            end = (
                argument_at(text, end)[1]
                if remark.startswith(("\\text", "\\math")) and remark[1:].isalpha()
                else end
            )
        self._count += 1
        self._length += len(macro.body) + macro.body.count("#") * max(map(len, arguments), default=0)
        if depth > MAX_MACRO_DEPTH or self._count > MAX_EXPANSIONS or self._length > MAX_EXPANDED_LENGTH:
            raise ParseError("a command expands without end", "Look for one that uses itself.", 0, "E104")
        given = {f"#{k}": f" {argument} " for k, argument in enumerate(arguments, 1)}
        body = re.sub(r"#\d", lambda mark: given.get(mark[0], ""), macro.body).replace("\n", " ")
        return f" {body if macro.is_alias else self.of(body, depth + 1)} ", end
