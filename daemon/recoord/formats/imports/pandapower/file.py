"""Reads the tables of a pandapower network as plain data, whichever kind of file they were saved in.

pandapower's own readers import the modules and build the classes that a file names. These never do.
"""

from functools import cache
from pathlib import Path

from recoord.formats.errors import InputError, shown
from recoord.formats.imports.pandapower.json_file import JsonFile
from recoord.formats.imports.pandapower.workbook_file import WorkbookFile, is_workbook

MAX_NETWORK_BYTES = 128 * 2**20


class NetworkFile:
    """A pandapower network in a JSON or an xlsx file, with its name, its frequency and its tables."""

    def __init__(self, path: Path) -> None:
        self._file = WorkbookFile(path, MAX_NETWORK_BYTES) if is_workbook(path) else JsonFile(path, MAX_NETWORK_BYTES)
        self.table_names = self._file.table_names
        name, hz = self._file.parameters.get("name"), self._file.parameters.get("f_hz")
        self.name = name[:200] if isinstance(name, str) and name else path.stem
        if hz is not None and not (isinstance(hz, int | float) and 0 < hz < 1000):
            raise InputError(path, f"f_hz: should be a frequency such as 50 or 60, not {shown(hz)}")
        self.hz = None if hz is None else float(hz)
        self.table = cache(self._file.rows)
        """Return the rows of the table with this name, or none if the file has no such table."""

    def has_rows(self, name: str) -> bool:
        """Say whether a table has rows. One of an unknown kind may have any shape, so an unreadable one counts."""
        try:
            return bool(self.table(name))
        except InputError:
            return True
