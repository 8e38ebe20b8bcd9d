"""A document's files, in the format that is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from derive.codegen.names import module_name
from derive.errors import DeriveError, listed
from derive.report.document import Section
from derive.report.typesetting import Typesetter

SUFFIXES = {"html": ".html", "latex": ".tex", "markdown": ".md"}


def destination(out: Path, format: str | None, stem: str) -> Path:
    """`out` is the document itself if it ends as one, and else the folder for it."""
    ending = ".html" if out.suffix.lower() == ".htm" else out.suffix.lower()
    wanted = format and SUFFIXES.get(format.lower(), f".{format.lower()}")
    if wanted and wanted not in SUFFIXES.values():
        raise DeriveError(
            "E140", f"there is no format '{format}'", f"Choose from {listed(SUFFIXES)}.", "--format"
        )
    if ending == ".pdf" or (ending in SUFFIXES.values() and wanted not in (None, ending)):
        remedy = f"End the name in {wanted or '.tex, and run pdflatex on it'}; or give a folder."
        raise DeriveError("E140", f"{out.name} is not a name for this format", remedy, "--out")
    return out if ending in SUFFIXES.values() else out / f"{stem}{wanted or '.html'}"


def document_files(
    title: str, sections: Sequence[Section], setter: Typesetter, path: Path
) -> dict[str, str | bytes]:
    """By their names within the folder of `path`, which comes first."""
    from derive.report.html import html_page
    from derive.report.latex import latex_files
    from derive.report.markdown import markdown_files

    write = {".tex": latex_files, ".md": markdown_files}.get(path.suffix.lower())
    if write is None:
        return {path.name: html_page(title, sections, setter)}
    return write(title, sections, setter, path.name, f"{module_name(path.stem)}_parts")
