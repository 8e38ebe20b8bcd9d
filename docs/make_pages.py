"""Writes audits.md from the catalogue's claims."""

from pathlib import Path

import derive
from derive.catalogue import PAPERS
from derive.files import write_atomically
from derive.report.audits import audits_page

write_atomically(
    Path(__file__).with_name("audits.md"), audits_page({name: derive.verify(name) for name in PAPERS})
)
