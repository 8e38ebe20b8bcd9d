"""The SBML model in a COMBINE archive."""

from __future__ import annotations

import posixpath
import re
from pathlib import Path
from urllib.parse import unquote

from derive.errors import DeriveError
from derive.files import text_of
from derive.model.formats.archives import Archive
from derive.model.formats.choices import chosen
from derive.model.model import Model
from derive.model.sbml.reading import read_sbml_text
from derive.model.source import Source

_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")


def read_combine_archive(path: Path, choice: str) -> Model:
    """The SBML file that its manifest lists; of several, the master."""
    archive = Archive(path)
    listed = _manifest(archive)
    names = [x for x in archive.names if "/sbml" in listed.get(x, {}).get("format", "")]
    names = names or [
        x for x in archive.names if x.endswith((".xml", ".sbml")) and b"<sbml" in archive.read(x)[:4000]
    ]
    if not names:
        remedy = "Export the model as SBML from the program that made the archive."
        raise DeriveError("E151", "the archive holds no SBML model", remedy, str(path))
    masters = [x for x in names if listed.get(x, {}).get("master") in ("true", "1")]
    offered = masters if len(masters) == 1 and not choice else names
    name = offered[chosen(path, choice, [(x, "") for x in offered], "SBML models")]
    inside = Path(f"{path}#{name}")
    return read_sbml_text(Source(str(inside), text_of(archive.read(name), inside)), Path(name).stem)


def _manifest(archive: Archive) -> dict[str, dict[str, str]]:
    """The attributes of each entry, by its file."""
    text = archive.read("manifest.xml").decode(errors="replace") if "manifest.xml" in archive.names else ""
    entries = (
        {key: first or second for key, first, second in _ATTRIBUTE.findall(entry)}
        for entry in re.findall(r"<(?:\w+:)?content\b([^<>]{0,2000})>", text)
    )
    return {posixpath.normpath(unquote(x.get("location", ""))).lstrip("/"): x for x in entries}
