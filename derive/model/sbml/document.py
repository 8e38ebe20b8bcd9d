"""Opens an SBML file, once it is known to be plain XML of a size that libSBML can take."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from derive.errors import DeriveError
from derive.model.source import Source

MAX_XML_DEPTH = 300
MAX_OPERANDS = 5000

_HARMLESS_PACKAGES = ("l3v2extendedmath", "comp")
_DRAWING = re.compile(r"sbml\.org/sbml/level3/version\d/(layout|render)/|projects\.eml\.org/bcb/sbml")
_EMPTY_ELEMENT = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*/>""")


class Refusals:
    """Errors that name what the file uses, at the line of the libSBML object that uses it."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def place(self, item: Any) -> str:
        return self.source.line(item.getLine()) if item is not None and item.getLine() else self.source.path

    def unhandled(self, what: str, item: Any, remedy: str = "Rewrite the model without it.") -> DeriveError:
        return DeriveError(
            "E113", f"the model has {what}, which derive does not handle", remedy, self.place(item)
        )

    def invalid(self, message: str, item: Any, code: str = "E107") -> DeriveError:
        return DeriveError(
            code, message, "Correct the file; an SBML validator lists its faults.", self.place(item)
        )


def _screened(text: str, source: Source) -> str:
    """The same lines without the drawings, which libSBML would check though they hold no mathematics."""
    parser, children, data = expat.ParserCreate(), [0], text.encode()
    prefixes: set[str] = set()
    drawings: list[tuple[int, int]] = []  # from one byte to another
    drawing_at: list[tuple[int, int]] = []  # the depth and the start of the one that is open

    def refuse(code: str, message: str, remedy: str) -> None:
        raise DeriveError(code, message, remedy, source.line(parser.CurrentLineNumber))

    def opened(name: str, attributes: dict[str, str]) -> None:
        drawn = {
            key.partition(":")[2]
            for key, x in attributes.items()
            if key.startswith("xmlns") and _DRAWING.search(x)
        }
        prefixes.update(drawn - {""})
        if not drawing_at and len(children) > 1 and name.rpartition(":")[0] in prefixes | drawn:
            drawing_at.append((len(children), parser.CurrentByteIndex))
        if len(children) == 1 and name.rpartition(":")[2] != "sbml":
            refuse("E107", f"this is XML but not SBML: it opens with <{name}>", "Give the model's SBML file.")
        children[-1] += 1
        children.append(0)
        if len(children) > MAX_XML_DEPTH:
            refuse(
                "E104", f"the XML is nested more than {MAX_XML_DEPTH} deep", "Name the parts of the formula."
            )

    def closed(name: str) -> None:
        if children.pop() > MAX_OPERANDS and name.endswith("apply"):
            refuse(
                "E104", f"an operator has more than {MAX_OPERANDS} operands", "Name the parts of the formula."
            )
        if drawing_at and drawing_at[0][0] == len(children):
            start, at = drawing_at.pop()[1], parser.CurrentByteIndex
            is_empty = _EMPTY_ELEMENT.match(data, start)
            drawings.append((start, is_empty.end() if is_empty else data.index(b">", at) + 1))

    def document_type(*_: Any) -> None:
        refuse(
            "E107",
            "the file has a DOCTYPE, whose entities derive never expands",
            "Remove it; SBML needs none.",
        )

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.StartDoctypeDeclHandler = document_type
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
        raise DeriveError(
            "E107", message, "Check that the file is whole.", source.line(error.lineno)
        ) from None
    parts, at = [], 0
    for start, end in drawings:
        parts += [data[at:start], b"\n" * data.count(b"\n", start, end)]
        at = end
    text = b"".join([*parts, data[at:]]).decode()
    for prefix in map(re.escape, prefixes):
        text = re.sub(rf"""(?<=\s)(?:xmlns:{prefix}|{prefix}:[\w.-]+)\s*=\s*(?:"[^"]*"|'[^']*')""", "", text)
    return text


def open_document(source: Source) -> Any:
    try:
        import libsbml
    except ImportError:
        remedy = "Install it with: pip install python-libsbml"
        raise DeriveError("E106", "reading SBML needs python-libsbml", remedy, source.path) from None
    # The text is decoded already, whatever its declaration says.
    body = re.sub(r"\A(\s*)<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), source.text)
    text, refuse = f'<?xml version="1.0" encoding="UTF-8"?>{body}', Refusals(source)
    text = _screened(text, source)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise refuse.unhandled("the form of SBML Level 1", document, "Convert it to Level 2 or 3.")
    prefixes = re.findall(
        r"""([\w.-]+):required\s*=\s*["'](?:true|1)""", text[: text.find("model ") + 10_000]
    )
    for package in prefixes:
        if package not in _HARMLESS_PACKAGES:
            raise refuse.unhandled(f"the SBML package {package}", document, "Give a model in core SBML.")
    for error in map(document.getError, range(document.getNumErrors())):
        if (
            (error.isError() or error.isFatal())
            and error.getPackage() in ("", "core")
            and not _is_of_prose(error)
        ):
            raise refuse.invalid(
                f"this is not valid SBML: {' '.join(error.getMessage().split())[:400]}", error
            )
    if document.getModel() is None:
        raise refuse.invalid("the file holds no model", document)
    return document


def _is_of_prose(error: Any) -> bool:
    """Faults in notes and annotations, libSBML's 104xx and 108xx, do not touch the mathematics."""
    return error.getErrorId() // 100 in (104, 108)
