"""ZIP archives, within the limits on any other file."""

from __future__ import annotations

import io
import lzma
import zipfile
import zlib
from pathlib import Path

from derive.errors import DeriveError
from derive.files import MAX_FILE_BYTES, read_bytes

MAX_MEMBERS = 10_000

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


class Archive:
    """Nothing is unpacked to disk, and no more than one file's worth into memory."""

    def __init__(self, path: Path) -> None:
        self.path, self.data, self._room = path, read_bytes(path), MAX_FILE_BYTES
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(self.data))
        except _DAMAGE as error:
            raise self._damaged(error) from None
        self.names = [name for name in self._zip.namelist() if not name.endswith("/")]
        if len(self.names) > MAX_MEMBERS:
            raise self._too_large(f"holds more than {MAX_MEMBERS:,} files")

    def _damaged(self, error: Exception) -> DeriveError:
        message = f"this is not a whole ZIP archive: {error}"
        return DeriveError("E101", message, "Save it again, with no password.", str(self.path))

    def _too_large(self, problem: str) -> DeriveError:
        return DeriveError(
            "E104", f"the archive {problem}", "Take out what the model does not need.", str(self.path)
        )

    def read(self, name: str) -> bytes:
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise self._damaged(
                ValueError("it is not compressed in the usual way")
            )  # which alone has a limit
        try:
            with self._zip.open(name) as member:
                data = member.read(self._room + 1)
        except _DAMAGE as error:
            raise self._damaged(error) from None
        self._room -= len(data)
        if self._room < 0:
            raise self._too_large(f"unpacks to more than {MAX_FILE_BYTES // 10**6} MB")
        return data
