"""Opens xlsx workbooks for reading, within a limit of size, and turns the faults of damaged ones into messages."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from recoord.formats.errors import InputError

XLSX_START, OLD_EXCEL_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""An xlsx file starts with the first of these, and an old or encrypted Excel file with the second."""


@contextmanager
def reading_workbook(path: Path) -> Iterator[None]:
    """Blame the file for whatever goes wrong within the block. Cells are parsed only as they are read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no class of its own for a damaged file.
        raise InputError(path, f"is not a readable xlsx workbook: {error}") from None


def worksheets(path: Path, content: bytes, most_bytes: int, *, results: bool = True) -> list[Any]:
    """Return the sheets of a workbook that unpacks to at most `most_bytes`.

    A cell with a formula gives the result that was saved with it, or without `results` the text of the formula.
    No formula is ever calculated.
    """
    import openpyxl

    with reading_workbook(path):
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > most_bytes:
            raise InputError(path, f"unpacks to more than the limit of {most_bytes // 2**20} MiB")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)
        return list(book.worksheets)
