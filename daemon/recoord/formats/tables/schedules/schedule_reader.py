"""Reads the layout of a schedule: what its columns hold, and which rows belong to which relay."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from recoord.formats.errors import InputError
from recoord.formats.fields import MAX_RELAYS
from recoord.formats.tables.cells import NOTHING
from recoord.formats.tables.columns import folded
from recoord.formats.tables.headers.column_map import FLAG, Mapped, entry_for, flag_for, plain, refusal
from recoord.formats.tables.headers.header_words import KINDS, SOME_FAULT, Meaning, Rank, meaning_of
from recoord.formats.tables.headers.headings import Heading, body_of, headings_of
from recoord.formats.tables.headers.purposes import SETTINGS, Purpose
from recoord.formats.tables.schedules.element_columns import element_columns, meanings_by_row
from recoord.formats.tables.schedules.element_rows import gather_elements
from recoord.formats.tables.schedules.schedule import PLAIN_UNITS, Column, Row, Schedule
from recoord.formats.tables.schedules.totals import drop_totals
from recoord.formats.tables.sheets import Cell, cell_name, read_sheet, text_of
from recoord.formats.tables.units import FOREIGN, unit_for, units_of
from recoord.protection.names import listed

_SAME_THING = {"curves": "curve", "curve_in_service": "curve"}


class TableFile(NamedTuple):
    """The file of a table, with the encoding, the sheet and the meanings of columns that the user has stated."""

    path: Path
    encoding: str | None = None
    sheet: str | None = None
    mapped: Sequence[Mapped] = ()


def read_schedule(file: TableFile, purpose: Purpose, relays: Collection[str] = ()) -> Schedule:
    """Read a schedule's layout, but not yet its values. Raise `InputError` for a layout that will not do.

    `relays` are those of the study, where the table holds its settings.
    """
    path, encoding, title, entries = file
    sheet = read_sheet(path, lambda row: _score(row, purpose, entries), encoding, title, purpose.sheet_option)
    schedule = Schedule(path, sheet, notes=list(sheet.notes))
    released = purpose.released_columns(sheet.rows[sheet.header]) if sheet.rows else []
    headings, rows, schedule.width = headings_of(sheet, released) if sheet.rows else ([], [0], 0)
    schedule.body = [Row(*row) for row in body_of(sheet, rows, in_plain_units=True)] if sheet.rows else []
    known = {name.casefold() for name in relays}
    entries = (*entries, *_ids_by_their_cells(headings, schedule.body, entries, known))
    for_settings = purpose is SETTINGS
    element_places = [x.column for x in element_columns(headings, schedule.body, entries, for_settings=for_settings)]
    released = [] if element_places else released
    schedule.released = bool(released)
    problems = _understand(schedule, headings, purpose, entries, released, element_places)
    if not schedule.columns and not problems:
        required = ", ".join(purpose.required)
        problems = [f'has no header row with the columns {required}; name yours with {FLAG} "HEADER=key"']
    else:
        problems += _missing(schedule, purpose)
    if problems and title is not None:
        problems.append(
            f"that is the sheet {title!r}; where the study and its settings are on two sheets, --sheet names the "
            "first and --settings-sheet the second"
        )
    if problems:
        raise refusal(path, problems)
    schedule.notes += [
        f"No column of {path.name} is headed {entry.header!r}, which {FLAG} names."
        for entry in entries
        if entry.by_flag and not any(map(entry.names, headings))
        if entry.meaning is None or entry.meaning.key in purpose.keys
    ]
    if not (schedule.released or all(x.unit in PLAIN_UNITS for x in schedule.columns_of(*schedule.columns))):
        schedule.body = [Row(*row) for row in body_of(sheet, rows, in_plain_units=False)]
    drop_totals(schedule, element_places, known)
    if element_places:
        gather_elements(schedule, element_places, for_settings=for_settings)
    if (count := len(schedule.body)) > MAX_RELAYS:
        raise InputError(path, f"has {count} rows below its header, which is more than the limit of {MAX_RELAYS}")
    if not count:
        raise InputError(path, "has no relays below its header")
    return schedule


def _score(row: Sequence[Cell], purpose: Purpose, entries: Sequence[Mapped]) -> int:
    """Rate a row as the header, by the required columns that it names.

    Of two sheets that both have the columns, the one in recoord's own words wins, as it is the one that was always
    read.
    """
    mapped = {plain(entry.header): entry.meaning for entry in entries}
    texts = [text for text in map(text_of, row) if text]
    meanings = [mapped.get(plain(text)) or meaning_of(text) for text in texts]
    keys = {_SAME_THING.get(meaning.key, meaning.key) for meaning in meanings if meaning is not None}
    own = {purpose.released.by_folded.get(folded(text)) for text in texts}
    complete = own >= set(purpose.required)
    return 2 * len(keys.intersection(purpose.required)) + complete


def _ids_by_their_cells(
    headings: Sequence[Heading], body: Sequence[Row], entries: Sequence[Mapped], known: Collection[str]
) -> list[Mapped]:
    """Return an entry that makes a column the id, if it alone of several such columns names the study's relays.

    Beside `Feeder`, for example, a column `Relay` may hold the make.
    """
    meanings = {x: own.meaning if (own := entry_for(x, entries)) else x.meaning()[1] for x in headings}
    ids = {heading: meaning for heading, meaning in meanings.items() if meaning is not None and meaning.key == "id"}
    if not known or len(ids) < 2 or any(meaning.rank == Rank.MAPPED for meaning in ids.values()):
        return []
    naming = [x for x in ids if any(text_of(row.cell(x.column)).casefold() in known for row in body)]
    if len(naming) != 1:
        return []
    return [Mapped(f"column {cell_name(0, naming[0].column)[:-1]}", Meaning("id", rank=Rank.MAPPED), by_flag=False)]


def _understand(
    schedule: Schedule,
    headings: Sequence[Heading],
    purpose: Purpose,
    entries: Sequence[Mapped],
    released: list[int],
    element_places: Sequence[int],
) -> list[str]:
    """Fill in the schedule's columns from the headings, and return the faults."""
    found: list[tuple[Heading, str, Meaning | None]] = []
    vouched = set()
    for heading in (heading for heading in headings if heading.column not in element_places):
        if (entry := entry_for(heading, entries)) is None:
            found.append((heading, *heading.meaning()))
        elif entry.meaning is not None:
            found.append((heading, heading.whole, entry.meaning_for(heading)))
            vouched |= {heading.column} if entry.meaning.marks else set()
    keys = [meaning.key for _, _, meaning in found if meaning is not None and FOREIGN not in meaning.marks]
    if element_places:
        by_row = {heading: meanings_by_row(heading, keys) for heading, _, meaning in found if meaning is None}
        found = [entry for entry in found if not by_row.get(entry[0])]
        found += [(heading, heading.whole, meaning) for heading, own in by_row.items() for meaning in own]
    # Beside the lowest fault, a fault level without a qualifier is the highest. Elsewhere it could be either.
    is_highest = keys.count(SOME_FAULT) == 1 and "fault_min_a" in keys and "fault_max_a" not in keys
    doubtful = []
    for heading, text, meaning in found:
        label = " ".join(text.split())
        if meaning is not None and meaning.key == SOME_FAULT:
            meaning = meaning._replace(key="fault_max_a") if is_highest and FOREIGN not in meaning.marks else None
        if meaning is None or (unit := unit_for(KINDS[meaning.key], meaning.marks)) is None:
            schedule.unused[heading.column] = label
            doubtful.append((heading, label, meaning))
            continue
        place = heading.column
        column = Column(
            place, label, meaning.key, unit, meaning.rank, meaning.needs_unit, place in released, place in vouched
        )
        schedule.columns.setdefault(column.key, []).append(column)
    if not element_places:
        schedule.pass_over(*schedule.columns_of("delay_s"))
    problems = [problem for key in list(schedule.columns) for problem in _settle(schedule, key, purpose)]
    for heading, label, meaning in doubtful:
        if fault := _fault_in(schedule, heading, label, meaning, purpose, heading.column in released):
            problems.append(f"cell {cell_name(schedule.sheet.header, heading.column)}: {fault}")
    return problems


def _settle(schedule: Schedule, key: str, purpose: Purpose) -> list[str]:
    """Order the columns of one key, and return the faults. Texts must be alike; other values are compared later."""
    columns = schedule.columns[key]
    columns.sort(key=lambda x: (x.rank != Rank.MAPPED, not x.released, x.rank, x.unit not in PLAIN_UNITS))
    first, problems = columns[0], []
    for other in columns[1:]:
        outranked = other.rank > first.rank or (first.released and not other.released)
        yields = KINDS[key] == "text" or first.rank == Rank.MAPPED or other.rank == Rank.PLURAL
        if key == "relay_type" or (outranked and yields):
            schedule.pass_over(other)
        elif KINDS[key] == "text" and key in purpose.keys and (differing := _differing_rows(schedule, first, other)):
            problems.append(
                f"cell {cell_name(schedule.sheet.header, other.place)}: the column {key} appears twice, as "
                f"{first.label!r} and {other.label!r}, which differ in row {listed(differing)}; mend them, or set one "
                f"aside as in {schedule.flag_for(other, 'ignore')}"
            )
    return problems


def _differing_rows(schedule: Schedule, one: Column, other: Column) -> list[str]:
    def said(row: Row, column: Column) -> str:
        text = text_of(row.cell(column.place)).casefold()
        return "" if text in NOTHING else text

    return [str(row.number + 1) for row in schedule.body if said(row, one) != said(row, other)]


def _fault_in(
    schedule: Schedule, heading: Heading, label: str, meaning: Meaning | None, purpose: Purpose, released: bool
) -> str | None:
    """Say why a column that cannot be read cannot be passed over either, or return None if it can."""
    given = {_SAME_THING.get(key, key) for key in schedule.columns}
    if meaning is not None:
        key = meaning.key
        matters = key in (*purpose.required, "delay_s") or "high_set" in key or key.startswith("earth_p") or released
        if key in purpose.keys and key not in given and (matters or meaning.rank <= Rank.OWN):
            return (
                f"the unit of the column {' '.join(filter(None, (label, heading.unit)))!r} is unknown or unclear; "
                f"{key} takes {units_of(KINDS[key])}. State one as in {flag_for(label, f'{key} (UNIT)')}, or ignore it"
            )
        return None
    close = get_close_matches(folded(heading.name), purpose.guarded.by_folded, n=1, cutoff=0.8)
    key = purpose.guarded.by_folded[close[0]] if close else ""
    if not close or _SAME_THING.get(key, key) in given or ">>>" in plain(label):
        return None
    return f"unknown column {label!r}; did you mean {key!r}? If not, give {flag_for(label, 'ignore')}"


def _missing(schedule: Schedule, purpose: Purpose) -> list[str]:
    given = {*schedule.columns, *(_SAME_THING.get(key) for key in schedule.columns)}
    others = [label[:40] for _, label in sorted(schedule.unused.items())]
    return [
        f"row {schedule.sheet.header + 1}: the column {key} is missing; the others are "
        + (f"{', '.join(others)}. If one is {key}, give {flag_for('HEADER', key)}" if others else "all known")
        for key in purpose.required
        if key not in given
    ]
