"""Reads a study's relays from a schedule, as the rows that a TOML file would give."""

from collections.abc import Sequence
from typing import Any

from recoord.formats.curve_names import curves_listed
from recoord.formats.tables import cells
from recoord.formats.tables.headers.header_words import STUDY_KEYS, Rank
from recoord.formats.tables.headers.purposes import STUDY
from recoord.formats.tables.schedules.schedule import Column, Schedule
from recoord.formats.tables.schedules.schedule_reader import TableFile, read_schedule
from recoord.formats.tables.sheets import text_of
from recoord.formats.tables.values.column_reader import ColumnReader, Number
from recoord.formats.tables.values.ct_columns import settled_cts
from recoord.formats.tables.values.letter_case import matched_names
from recoord.protection.settings import ELEMENTS

_FAULTS = ("fault_min_a", "fault_max_a")
_EARTH_FAULTS = ("earth_min_a", "earth_max_a")
_NEUTRALS = ("earthed", "isolated", "compensated")
_MOST_KA = 100.0
_LEAST_LOAD_CT = 0.005
"""Loads that are all below this share of their CTs' ratings are more likely in kA."""


def read_relay_table(file: TableFile) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of the relays and notes on how they were read, or raise `InputError`."""
    schedule = read_schedule(file, STUDY)
    _keep_released_meaning(schedule)
    reader = ColumnReader(schedule, ("ct_a", *STUDY_KEYS))
    cts = reader.required("ct_a", settled_cts(reader, "ct_a"))
    numbers = {key: reader.numbers(key) for key, kind in STUDY_KEYS.items() if kind not in ("text", "curve")}
    for key in ("load_a", *_FAULTS):
        reader.required(key, numbers[key])
    columns: dict[str, Sequence[object]] = {
        "id": reader.ids,
        "backup": matched_names(reader, "backup", reader.texts("backup"), reader.ids),
        **{key: reader.texts(key) for key in ("model", "relay_type")},
        "neutral": [text and text.lower() for text in reader.texts("neutral")],
        "elements": [text and cells.elements(text) for text in reader.texts("elements")],
        "curves": [names and list(names) for names in _curves(reader)],
        "ct_a": [ct and ct.primary_a for ct in cts],
        "ct_secondary_a": [ct and ct.secondary_a for ct in cts],
        **{key: [number and number.value for number in own] for key, own in numbers.items()},
    }
    rows = [{key: own[index] for key, own in columns.items() if own[index] is not None} for index in range(reader.size)]
    _doubt_amperes(reader, rows, numbers)
    return rows, reader.finish()


def _keep_released_meaning(schedule: Schedule) -> None:
    """Set aside the columns that an earlier release passed over, if they would narrow the study now or spoil it."""
    for key in ("model", "cti_s", "rating_a", "i2t_a2s", "min_trip_s", "max_multiple"):
        if _is_new(schedule, key):
            first = schedule.columns[key][0]
            flag = schedule.flag_for(first, key)
            schedule.notes.append(f"To have {first.label!r} of {schedule.path.name} read as {key}, give {flag}.")
            schedule.pass_over(*schedule.columns_of(key))
    for keys in (_EARTH_FAULTS, ("unbalance_a",), ("transfer_load_a",)):
        columns = schedule.columns_of(*keys)
        if not (len(columns) == len(keys) and all(_all_numbers(schedule, column) for column in columns)):
            schedule.pass_over(*(x for x in columns if _was_passed_over(schedule, x) and not x.is_plain))
    for key, known in (("neutral", _NEUTRALS), ("elements", ELEMENTS)):
        for column in [column for column in schedule.columns.get(key, ()) if column.label != key]:
            words = {word for cell in schedule.cells(column) for word in cells.elements(cell)}
            if _was_passed_over(schedule, column) and words.isdisjoint(known):
                schedule.pass_over(column)


def _is_new(schedule: Schedule, key: str) -> bool:
    """Say whether an earlier release took the table without this key."""
    return any(_was_passed_over(schedule, column) for column in schedule.columns.get(key, [])[:1])


def _was_passed_over(schedule: Schedule, column: Column) -> bool:
    """Say whether an earlier release took the table without this column, and the user has not mapped it since.

    The first release read only recoord's own words, and the next one read no plurals.
    """
    if schedule.released:
        return not column.released and column.rank != Rank.MAPPED
    needs_plurals = any(schedule.columns[key][0].rank == Rank.PLURAL for key in STUDY.required)
    return column.rank == Rank.PLURAL and not needs_plurals


def _all_numbers(schedule: Schedule, column: Column) -> bool:
    try:
        for cell in schedule.cells(column):
            if text_of(cell).lower() not in cells.NOTHING:
                cells.quantity(cell, "current", column.unit, ".")
    except ValueError:
        return False
    return True


def _curves(reader: ColumnReader) -> list[tuple[str, ...] | None]:
    """Return the curves that the solver may choose from for each relay, or None where the table sets no limit.

    A relay keeps to the curve in its row, unless a column of `curves` gives the solver the choice.
    """
    schedule = reader.schedule
    key = "curves" if "curves" in schedule.columns else "curve"
    if _is_new(schedule, key):
        column = schedule.columns[key][0]
        flag = schedule.flag_for(column, key)
        schedule.notes.append(f"{column.label!r} does not limit the solver's choice of curves; for that, give {flag}.")
        return [None] * reader.size
    if key == "curve" and {"curve", "pickup_a"} <= schedule.columns.keys():
        column = schedule.columns[key][0]
        flag = schedule.flag_for(column, "curve_in_service")
        schedule.notes.append(f"The solver keeps each relay to its {column.label!r}; to let it choose, give {flag}.")
    return reader.curves(key, curves_listed)


def _doubt_amperes(
    reader: ColumnReader, rows: Sequence[dict[str, Any]], numbers: dict[str, list[Number | None]]
) -> None:
    """Refuse or note a column without a unit whose numbers make sense only in kA."""
    schedule = reader.schedule
    for key in ("load_a", *_FAULTS, *_EARTH_FAULTS):
        bare = [(index, x) for index, x in enumerate(numbers[key]) if x is not None and not x.unit and x.value > 0]
        if not bare or any(x.value > _MOST_KA for _, x in bare):
            continue
        if key == "load_a":
            odd = all(x.value < _LEAST_LOAD_CT * rows[index].get("ct_a", 0) for index, x in bare)
        else:
            # Through a resistor, an earth fault may really be smaller than the load.
            least = 0.05 if key in _EARTH_FAULTS else 1.0
            odd = 2 * sum(x.value < least * rows[index].get("load_a", 0) for index, x in bare) > len(bare)
        index, (value, _, column, _) = bare[0]
        in_ka, in_a = (schedule.flag_for(column, f"{key} ({unit})") for unit in ("kA", "A"))
        cause = f"{column.label!r} states no unit, and {value:g} looks like kA. If so, give {in_ka}; if not, {in_a}"
        if odd and schedule.released and key not in _FAULTS:
            schedule.notes.append(f"In {schedule.path.name}, {cause}.")
        elif odd:
            reader.fault(column, index, cause)
