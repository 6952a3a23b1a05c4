"""Works out the update of a study from a new export. Nothing is written here."""

import codecs
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from recoord.formats.errors import InputError
from recoord.formats.imports.study_toml import inline
from recoord.formats.imports.updating.document import rewritten
from recoord.formats.imports.updating.exports import Export, Flags, Tool, read_export
from recoord.formats.imports.updating.merge import Change, Merge
from recoord.formats.imports.updating.naming import flags_with_names, names_of_index_ids, with_names
from recoord.formats.imports.updating.record import Record, find_record, is_stamped, record_of, stamped
from recoord.formats.imports.updating.renames import users_renames
from recoord.formats.imports.updating.rows import TABLES, Data, by_id, ids_in, repeated_ids, with_plain_ids
from recoord.formats.imports.updating.shifts import shifted_ids
from recoord.formats.imports.updating.unrecorded import guessed_flags, guessed_last
from recoord.formats.reading import MAX_FILE_BYTES, decode, read_bytes, read_toml
from recoord.formats.studies.study import study_from_data

_MOST_SHIFTS_SHOWN = 20
_USE_NAMES = (
    "Use --ids name: update with it from the export that the study was last imported from, and then from the new one"
)
_NO_RECORD = (
    "The study has no record of its import, so your edits of the plant cannot be told from changes in the export. "
    "Read each line that says changed or removed, and put back what was yours. Later updates will keep it."
)
_NO_STAMP = (
    "The study has lost the comment that names its import, and was taken to stem from the last one. If it is an older "
    "study that you have put back, then read each line that says kept or left out, as it may be out of date."
)


class Update(NamedTuple):
    """The study's file before and after an update, each with the record of its import, and what to tell the user."""

    old_content: bytes
    old_record: Record | None
    content: bytes
    record: Record
    changes: list[Change]
    assumptions: list[str]
    notes: list[str]


def plan_update(path: Path, tool: Tool, export_path: Path, given: Flags) -> Update:
    """Work out the update. Raise `InputError` with all that cannot be matched, or if the result would not load."""
    content, study = read_bytes(path), _read_study(path)
    text, is_windows_1252 = decode(path, content)
    record = find_record(path, text)
    earlier = guessed_flags(study) if record is None else record.flags
    if record is not None and record.tool != tool:
        raise InputError(path, f"was imported from {record.tool}, and cannot be updated from {tool}")
    if tool == "pandapower" and (earlier.ids, given.ids) == ("name", "index"):
        raise InputError(path, "has names for its ids, and cannot go back to indices; leave out --ids index")
    earlier = _without_removed_relays(earlier, record, study)
    flags = given.over(earlier)
    is_naming = tool == "pandapower" and (earlier.ids, flags.ids) == ("index", "name")

    # A study that moves to names is first compared with the export under the index ids that it still has.
    export = _read(tool, export_path, replace(flags, ids="index", relays=None) if is_naming else flags, given)
    last = guessed_last(study, export) if record is None else record.study
    if shifts := shifted_ids(last, {} if record is None else record.names, study, export):
        raise InputError(path, _about_shifts(shifts, export))
    own = study
    if is_naming:
        renames = names_of_index_ids(export_path, export)
        flags = given.over(flags_with_names(earlier, renames))
        renames = {row: renames[row] for row in ids_in(last) & renames.keys()}
        last, own = with_names(last, renames), with_names(study, renames)
        if repeated := repeated_ids(own):
            raise InputError(path, [f"{row}: the export has another of this name; rename yours" for row in repeated])
        export = _read(tool, export_path, flags, given)

    merge = Merge(last, own, export, new_cts=flags.supplied.ct_a != earlier.supplied.ct_a)
    if merge.problems:
        raise InputError(path, [*merge.problems, *_if_renumbered(export.flags)])
    study_from_data(f"{path} (as updated)", merge.data)

    new_record, changes = record_of(export), _renamings(study, own) + merge.changes
    if record is None:  # That these were the import's, and not the user's, is only a guess.
        dropped = (note for note in study.get("assumptions", ()) if note not in merge.data["assumptions"])
        changes += [Change("changed", f"assumptions: {inline(note)} -> none") for note in dropped]
    notes = _about_flags(given, earlier, export.flags)
    if record is None or not is_stamped(text):
        notes.append(_NO_RECORD if record is None else _NO_STAMP)
    new_content = content
    if merge.data != study or record is None or record.stamp != new_record.stamp:
        new_text, moved_comments = rewritten(text, study, merge.edited)
        new_text = stamped(new_text, new_record)
        _check_text(path, new_text, merge.data)
        changes += [Change("kept", f"at the end of the study, as its row or key is gone: {x}") for x in moved_comments]
        new_content = _saved_like(path, new_text, content, is_windows_1252)
    return Update(content, record, new_content, new_record, changes, export.imported.assumptions, notes)


def _read_study(path: Path) -> Data:
    problems: list[str] = []
    study = with_plain_ids(read_toml(path)[0], problems)
    if not study.get("buses"):
        raise InputError(path, "has no buses, so it is no network study that an import could update")
    if problems := problems or [f"{row}.id: appears more than once" for row in repeated_ids(study)]:
        raise InputError(path, problems)
    return study


def _without_removed_relays(flags: Flags, record: Record | None, study: Data) -> Flags:
    """Take out of the last `--relays` each switch that the user has removed, or left without its relay."""
    if record is None or flags.relays is None:
        return flags
    renames = users_renames(record.study, study)
    guarded = {relay["switch"] for relay in study.get("relays", ())}
    removed = {name for name in by_id(record.study, "switches") if renames.get(("switch", name), name) not in guarded}
    prefix = "sw" if flags.ids == "index" else ""
    words = tuple(word for word in flags.relays if prefix + word.removeprefix(prefix) not in removed)
    return replace(flags, relays=words) if words or record.tool == "pandapower" else flags  # OpenDSS needs one.


def _read(tool: Tool, path: Path, flags: Flags, given: Flags) -> Export:
    try:
        return read_export(tool, path, flags)
    except InputError as error:
        if given.relays is not None or not any("--relays" in problem for problem in error.problems):
            raise
        advice = "--relays is that of the last import. Move or remove those relays in the study, or give it anew"
        raise InputError(None, [*error.problems, advice, *_if_renumbered(flags)]) from None


def _if_renumbered(flags: Flags) -> list[str]:
    return [f"If the export has only been renumbered: {_USE_NAMES}"] if flags.ids == "index" else []


def _about_shifts(shifts: list[str], export: Export) -> list[str]:
    more = [f"and {len(shifts) - _MOST_SHIFTS_SHOWN} more"] if len(shifts) > _MOST_SHIFTS_SHOWN else []
    cure = _USE_NAMES if export.flags.ids == "index" else "Give these elements names in the other tool"
    return [
        *shifts[:_MOST_SHIFTS_SHOWN],
        *more,
        f"The export's indices seem to have shifted, so these ids would stand for other plant. {cure}",
        "If the plant has really been moved, move it in the study too, and update again",
    ]


def _about_flags(given: Flags, earlier: Flags, used: Flags) -> list[str]:
    typed, before = given.as_typed(), earlier.as_typed()
    taken = [f"{flag} {value}" for flag, value in used.as_typed().items() if flag not in typed and flag != "--ids"]
    notes = [f"As in the last import: {' '.join(taken)}"] if taken else []
    return notes + [
        f"{x} is now {value}, and was {before[x]}." for x, value in typed.items() if before.get(x, value) != value
    ]


def _renamings(before: Data, after: Data) -> list[Change]:
    return [
        Change("renamed", f"{table}[{old['id']}] -> {row['id']}")
        for table in TABLES
        for old, row in zip(before.get(table, ()), after.get(table, ()), strict=True)
        if old["id"] != row["id"]
    ]


def _check_text(path: Path, text: str, expected: Data) -> None:
    """Refuse the edited text unless the reader of studies finds in it the very data that were merged and checked."""
    try:
        found = with_plain_ids(tomllib.loads(text), [])
    except tomllib.TOMLDecodeError:
        found = {}
    if any(found.get(key, []) != expected.get(key, []) for key in found | expected):
        raise InputError(path, "cannot be edited safely in its present layout; write its rows as an import does")


def _saved_like(path: Path, text: str, old: bytes, is_windows_1252: bool) -> bytes:
    """Encode the text with the line ends, byte-order mark and code page of the old file. UTF-16 becomes UTF-8."""
    text = text.replace("\n", "\r\n") if b"\r\n" in old or b"\r\0\n" in old else text
    try:
        content = text.encode(
            "cp1252" if is_windows_1252 else "utf-8-sig" if old.startswith(codecs.BOM_UTF8) else "utf-8"
        )
    except UnicodeError:
        raise InputError(path, "is not Unicode, and its code page cannot hold the update; save it as UTF-8") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(path, f"would be larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return content
