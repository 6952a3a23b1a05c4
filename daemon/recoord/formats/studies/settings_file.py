"""Reads a file of settings, which is either the JSON that `solve --json` prints or a table."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from recoord.control.stored_settings import setting_json
from recoord.formats.errors import InputError, printable, shown, suggestion
from recoord.formats.fields import GroupNumber, Name, Version
from recoord.formats.reading import read_bytes, read_json, validate
from recoord.formats.studies.devices import SettingTable
from recoord.formats.tables.columns import is_table
from recoord.formats.tables.headers.column_map import column_map
from recoord.formats.tables.schedules.schedule_reader import TableFile
from recoord.formats.tables.setting_columns import FURTHER_COLUMNS
from recoord.formats.tables.settings_table import read_settings_table
from recoord.protection.groups import group_numbered, numbers_of
from recoord.protection.names import listed
from recoord.protection.settings import STAGE_OF, Setting
from recoord.study.study import Study

_log = logging.getLogger(__name__)


class SettingEntry(SettingTable):
    """Holds one relay's setting as `solve --json` prints it, with the number of its approved group if it has one."""

    group: GroupNumber | None = None


class _Entry(SettingEntry):
    """Holds one relay's setting in a file of settings. Unknown keys are passed over."""

    model_config = ConfigDict(extra="ignore")


class SettingsFile(BaseModel):
    """Holds the relays' settings by id, as `solve --json` prints them. A plan message has this form too."""

    format: Version = 1
    settings: dict[Name, _Entry]


def load_settings(path: Path, study: Study, sheet: str | None = None) -> dict[str, Setting]:
    """Read the settings of a study's relays, or raise `InputError`.

    `sheet` names the sheet of a workbook. What is passed over is logged as a warning, which commands show on stderr.
    """
    problems: list[str] = []
    if is_table(path):
        rows, notes = _read_table(path, study, sheet)
        data = _from_rows(rows, study, problems)
    elif sheet is not None:
        raise InputError(path, f"is not a workbook, so it has no sheet {shown(sheet)}")
    else:
        data, notes = read_json(path), []
    notes += _settle_groups(path, data, study)
    file = validate(SettingsFile, data, problems)
    for name in [name for name in file.settings if name not in study.by_id][:50] if file else ():
        problems.append(f"settings.{name}: the study has no such relay{suggestion(name, study.by_id)}")
    for name, entry in file.settings.items() if file and study.network else ():
        if entry.high_set and name in study.by_id and "high_set" not in study.by_id[name].element_names:
            problems.append(
                f'settings.{name}.high_set: add "high_set" to its elements, so that the stage can be judged'
            )
    if file is None or problems:
        raise InputError(path, problems)
    if not is_table(path):
        notes += _unused_keys(path, data["settings"])
    for text in notes:
        _log.warning("note: %s", printable(text))
    return {name: entry.setting for name, entry in file.settings.items()}


def _read_table(path: Path, study: Study, sheet: str | None) -> tuple[list[dict[str, Any]], list[str]]:
    """Read a table of settings in the way that the study's own table was read.

    Return its rows, and the notes that the study does not have already.
    """
    own, encoding, flags, columns = study.reading
    holds_study = own is not None and Path(own).resolve() == path.resolve()
    if not holds_study and encoding is not None and _is_utf8(read_bytes(path)):
        encoding = None  # A table that a program wrote need not share the code page of one that was typed.
    mapped = column_map(dict(flags), dict(columns), path)
    rows, notes = read_settings_table(TableFile(path, encoding, sheet, mapped), study, holds_study=holds_study)
    return rows, [text for text in notes if text not in study.notes]


def _is_utf8(content: bytes) -> bool:
    return content.decode(errors="replace").encode() == content


def _settle_groups(path: Path, data: Any, study: Study) -> list[str]:
    """Give the approved values to each entry that names only a group.

    Return a note on the groups of relays that have none in the study.
    """
    entries = data.get("settings") if isinstance(data, dict) else None
    unused = []
    for name, entry in entries.items() if isinstance(entries, dict) else ():
        if (relay := study.by_id.get(name)) is None or not isinstance(entry, dict) or "group" not in entry:
            continue
        if not relay.groups:
            unused += [name] if entry.pop("group") is not None else []
        elif isinstance(text := entry["group"], str) and (number := re.fullmatch(r"\D*([0-9]{1,3})", text)):
            entry["group"] = int(number[1])
        if entry.keys() == {"group"}:
            if (group := group_numbered(relay, entry["group"])) is None:
                raise InputError(path, f"settings.{name}.group: should be one of its groups, {numbers_of(relay.phase)}")
            entry |= setting_json(group)
    return (
        [f"The groups of {listed(unused)} in {path.name} were not used: the study gives them none."] if unused else []
    )


def _unused_keys(path: Path, entries: dict[str, dict[str, Any]]) -> list[str]:
    keys = sorted({key[:40] for entry in entries.values() for key in entry.keys() - _Entry.model_fields.keys()})
    return [f"These keys of the settings in {path.name} were not used: {listed(keys, 20)}."] if keys else []


def _from_rows(rows: Sequence[dict[str, Any]], study: Study, problems: list[str]) -> dict[str, Any]:
    settings = {}
    for row in rows:
        if (name := row["id"]) in settings:
            problems.append(f"settings.{name}: appears more than once")
        settings[name] = row | _further(row, study.by_id[name].element_names if name in study.by_id else ())
    return {"settings": settings}


def _further(row: dict[str, Any], elements: Sequence[str]) -> dict[str, Any]:
    """Return a row's earth and high-set elements.

    An empty cell or a 0 turns off an element that the relay has, and says nothing of one that it lacks.
    """
    further: dict[str, Any] = {}
    for column, (element, key) in FURTHER_COLUMNS.items():
        if row.get(column) is not None:
            further.setdefault(element, {})[key] = row[column]
    if row.get("earth_pickup_a") == 0:
        del further["earth"]
    for element in STAGE_OF.values():
        if f"{element}_a" in row and row[f"{element}_a"] in (None, 0):
            further = {name: own for name, own in further.items() if name != element}
            further |= {element: None} if element in elements else {}
    return further | ({"earth": None} if "earth" in elements and "earth" not in further else {})
