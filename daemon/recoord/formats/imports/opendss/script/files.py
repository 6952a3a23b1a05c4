"""Finds and reads the files that an OpenDSS script names."""

import codecs
import re
from pathlib import Path

from recoord.formats.imports.opendss.script.syntax import ScriptError

MAX_BYTES = 200 * 2**20


class UnavailableError(ScriptError):
    """A file is not there, cannot be read, or is past the limit of size."""


class Files:
    """Reads files until they come to `MAX_BYTES` together."""

    def __init__(self, what: str) -> None:
        """`what` names all these files together, for the message at the limit."""
        self._what, self._bytes = what, 0

    def content(self, path: Path) -> bytes:
        try:
            if not path.is_file():
                cause = "is not a regular file" if path.exists() else "there is no such file"
                raise UnavailableError(f"{path}: {cause}")
            if (total := self._bytes + path.stat().st_size) > MAX_BYTES:
                raise UnavailableError(f"{path}: {self._what} is over the limit of {MAX_BYTES >> 20} MB")
            self._bytes = total
            return path.read_bytes()
        except OSError as error:
            raise UnavailableError(f"{path}: cannot be read: {error.strerror}") from None

    def lines(self, path: Path) -> list[str]:
        content = self.content(path)
        try:
            text = content.decode("utf-16" if content.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
        if text.rstrip("\0").count("\0") > len(text) / 10:  # Some tools leave a stray one behind a value.
            raise ScriptError(f"{path}: is not text; save it as UTF-8")
        return re.split(r"\r\n|\r|\n", text.replace("\0", " "))


def find(folder: Path, name: str) -> list[Path]:
    """Return the paths that a name fits in any letter case, as on Windows.

    Of an absolute path from another machine, the longest end that is found in `folder` counts.
    """
    parts = [part for part in re.split(r"[\\/]", name) if part]
    starts = [(Path("/") if name.startswith("/") else folder, parts)]
    if re.match(r"[A-Za-z]:|[\\/]", name):
        starts += [(folder, parts[first:]) for first in range(1, len(parts))]
    for start, steps in starts if parts else ():
        found = [start]
        for step in steps:
            found = [inner for outer in found for inner in _entries(outer, step)]
        if found:
            return found
    return []


def _entries(folder: Path, name: str) -> list[Path]:
    try:
        if (folder / name).exists():
            return [folder / name]
        return sorted(entry for entry in folder.iterdir() if entry.name.casefold() == name.casefold())
    except (OSError, ValueError):
        return []
