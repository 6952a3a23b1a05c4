"""The study that a command works on."""

import gc
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from recoord.cli.terminal import note
from recoord.formats.errors import InputError, shown, suggestion
from recoord.formats.studies.study import load_study, relay_table_of
from recoord.formats.tables.columns import WORKBOOK_SUFFIXES
from recoord.formats.tables.sheets import has_sheet
from recoord.study.study import Study


def column_flags(flags: Sequence[str] | None) -> dict[str, str]:
    """From each `--column HEADER=KEY`. A header may hold an equals sign, and a key never does."""
    columns: dict[str, str] = {}
    for flag in flags or ():
        header, _, key = (part.strip() for part in flag.rpartition("="))
        if not header or not key:
            raise InputError("--column", f'should be HEADER=KEY, as in "Fed by=backup", not {flag!r}')
        if columns.setdefault(header, key) != key:
            raise InputError("--column", f"{header!r} is given as both {columns[header]!r} and {key!r}")
    return columns


def own_table(path: Path, rules: Path | None) -> Path:
    """The table that a study's relays come from, which may hold their settings too."""
    table, _ = relay_table_of(path, rules)
    if table is None:
        raise InputError(path, "has no relay table that could hold the settings; name their file after the study")
    return table


class Sheets(NamedTuple):
    """The sheet to read for each of a command's tables. None leaves the choice to the reader."""

    study: str | None = None
    settings: str | None = None
    events: str | None = None


def choose_sheets(
    study_file: Path,
    rules: Path | None,
    sheet: str | None,
    settings_file: Path | None = None,
    settings_sheet: str | None = None,
    events_file: Path | None = None,
    events_sheet: str | None = None,
) -> Sheets:
    """Apply `--sheet` to each workbook that has such a sheet, unless a flag of its own names another.

    If none has it, it goes to the first workbook, whose reader then refuses it and lists the sheets that there are.
    """
    if settings_sheet is not None and settings_file is None:
        raise InputError("--settings-sheet", "goes with a workbook in --settings")
    if sheet is None and (settings_file is None or not _is_workbook(settings_file)):
        return Sheets(None, settings_sheet, events_sheet)
    table, declared = relay_table_of(study_file, rules)
    chosen = {"study": None, "settings": settings_sheet, "events": events_sheet}
    if sheet is not None:
        files = {"study": table, "settings": settings_file, "events": events_file}
        books = {role: path for role, path in files.items() if path and _is_workbook(path) and chosen[role] is None}
        if not books:
            raise InputError("--sheet", f"there is no workbook in which to look for the sheet {shown(sheet)}")
        having = [role for role, path in books.items() if has_sheet(path, sheet)]
        chosen |= dict.fromkeys(having or list(books)[:1], sheet)
    if table and settings_file and table.resolve() == settings_file.resolve():
        chosen["settings"] = chosen["settings"] or declared
    return Sheets(**chosen)


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES


def read_study(
    path: Path,
    rules: Path | None,
    encoding: str | None,
    opened: Sequence[str] | None = None,
    closed: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
) -> Study:
    """The study remembers `encoding` and `columns`, so that they reach a table of its settings too."""
    # These commands have no socket, and `| head` must not end them with the status that means a broken rule.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    gc.set_threshold(100_000)  # A large study is millions of objects, none of them garbage.
    study = load_study(path, rules, encoding, column_flags(columns), sheet)
    opened, closed = opened or (), closed or ()
    known = {} if study.network is None else study.network.normal_positions
    problems = [f"there is no switch {x!r}{suggestion(x, known)}" for x in (*opened, *closed) if x not in known]
    if problems := problems + [f"{name} is given to both --open and --close" for name in opened if name in closed]:
        raise InputError(path, problems)
    study = study.switched(dict.fromkeys(opened, False) | dict.fromkeys(closed, True))
    for text in study.remarks():
        note(f"note: {text}")
    return study
