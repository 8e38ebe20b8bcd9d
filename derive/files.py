"""The one place that reads users' files and the one that writes them."""

from __future__ import annotations

import codecs
import os
import re
import uuid
import warnings
from pathlib import Path

from derive.errors import DeriveError, DeriveWarning

MAX_FILE_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise DeriveError(
            "E101", f"cannot read the file: {error.strerror}", "Check the path.", str(path)
        ) from None
    if len(data) > most:
        raise DeriveError(
            "E104",
            f"the file is larger than {most // 10**6} MB",
            "Check that it is the right file.",
            str(path),
        )
    return data


def read_text(path: Path, most: int = MAX_FILE_BYTES) -> str:
    """The file's text with Unix line ends."""
    text = decoded(read_bytes(path, most), path)
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\x00")


def decoded(data: bytes, path: Path) -> str:
    """By its byte-order mark; else UTF-16 if every other byte is zero; else UTF-8; else Windows code page 1252."""
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    unmarked = (
        "utf-8" if max(even, odd) <= len(data[:2000]) / 4 else "utf-16-be" if even > odd else "utf-16-le"
    )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text, line = data.decode("cp1252", "replace"), data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8" or "\ufffd" in text or not data.decode("utf-8", "ignore").isascii():
            message = (
                f"byte 0x{data[error.start]:02x} is not {encoding.upper()}: the file "
                "mixes encodings, is cut short, or is not text"
            )
            raise DeriveError("E101", message, "Save it as UTF-8 text.", f"{path}:{line}") from None
        warnings.warn(
            f"{path} is not UTF-8, so it was read as Windows-1252; if {text[error.start]} "
            f"on line {line} is another letter, save it as UTF-8.",
            DeriveWarning,
            stacklevel=2,
        )
    if "\x00" in text.rstrip("\x00"):
        raise DeriveError(
            "E101", "the file is not text", "Save it as UTF-8 text; from a spreadsheet, as CSV.", str(path)
        )
    return text


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file whole or not at all, making its folder if need be."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a pipe or a device must not be replaced by a file
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(data)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Choose a place that can be written to."
        raise DeriveError("E102", f"cannot write the file: {error.strerror}", remedy, str(path)) from None
