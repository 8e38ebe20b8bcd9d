"""Lines copied from the right-hand side of a script, rewritten as equations."""

from __future__ import annotations

import re

_ASSIGNED = re.compile(
    r"^([ \t]*)([A-Za-z_][\w.]*)(?:[(\[](\d{1,4})(?:, ?1)?[)\]])?[ \t]*(?:=(?!=)|<-)", re.MULTILINE
)
_RATE = re.compile(r"d_?(.+?)[_.]?dt|(.+?)[_.]?dot|dot_(.+)")
_PUNCTUATION = re.compile(r"%.*|\.\.\.[ \t]*$|\b(?:np|numpy|math)\.|\.(?=[*/^])", re.MULTILINE)


def code_as_equations(text: str) -> str | None:
    """For dS <- ..., dSdt = ... and dy(1) = ...; None if there is no such line."""
    text = _PUNCTUATION.sub("", text)
    used = set(re.findall(r"[A-Za-z_]\w*", _ASSIGNED.sub("", text)))
    assigned = _ASSIGNED.findall(text)
    is_marked = any(_RATE.fullmatch(name) for _, name, _ in assigned)
    states = {}
    for _, name, _ in assigned:
        if marked := _RATE.fullmatch(name):
            states[name] = "".join(marked.groups(""))
        # dI may be a death rate, which other lines then use.
        elif name[0] == "d" and name[1:] and not is_marked and (name not in used or name[1:] in used):
            states[name] = name[1:].lstrip("_")
    if not any(name not in used or states[name] in used for name in states):
        return None

    def left_side(found: re.Match[str]) -> str:
        indent, name, index = found.groups("")
        if name not in states:
            return f"{indent}{name}{f'({index})' * bool(index)} ="
        return f"{indent}d{states[name]}{f'({index})' * bool(index)}/dt ="

    text = _ASSIGNED.sub(left_side, text)
    for vector in {states[name] for _, name, index in assigned if index and name in states}:
        entry = rf"{re.escape(vector)}[(\[](\d+)[)\]]"
        alias = re.compile(rf"(?<![\w.])(\w+) = *{entry} *(?:;|$)", re.MULTILINE)
        names = {index: name for name, index in alias.findall(text)}
        text = re.sub(
            rf"(?<!\w)(d?){entry}",
            lambda found: found[1] + names.get(found[2], f"{vector}_{found[2]}"),  # noqa: B023
            alias.sub("", text),
        )
    return text
