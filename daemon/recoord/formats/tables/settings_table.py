"""Reads the settings in a schedule, and converts them to primary amperes and seconds."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from recoord.formats.curve_names import curve_named
from recoord.formats.fields import as_name
from recoord.formats.tables.cells import Ct
from recoord.formats.tables.headers.header_words import SETTING_KEYS, STUDY_KEYS
from recoord.formats.tables.headers.purposes import SETTINGS
from recoord.formats.tables.schedules.schedule import Schedule
from recoord.formats.tables.schedules.schedule_reader import TableFile, read_schedule
from recoord.formats.tables.sheets import text_of
from recoord.formats.tables.units import OF_THE_CT
from recoord.formats.tables.values.column_reader import ColumnReader, Number
from recoord.formats.tables.values.ct_columns import combined, settled_cts, stated_cts
from recoord.formats.tables.values.letter_case import matched_names
from recoord.protection.devices import Device
from recoord.protection.names import listed
from recoord.study.study import Nameplate, Study

_PICKUPS = tuple(key for key, kind in SETTING_KEYS.items() if kind == "pickup")
_MOST_SECONDARY_A = {"pickup_a": 30.0, "earth_pickup_a": 30.0, "high_set_a": 200.0, "earth_high_set_a": 200.0}
"""No relay on a CT of 5 A is set higher, so a larger number is in primary amperes."""


def read_settings_table(file: TableFile, study: Study, *, holds_study: bool) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of settings and notes on how they were read, or raise `InputError`.

    A high-set stage that has a column and no value is None. `holds_study` says that the study came from this table too.
    """
    schedule, path = read_schedule(file, SETTINGS, study.by_id), file.path
    if not holds_study:
        schedule.pass_over(*schedule.columns_of(*STUDY_KEYS.keys() - {"backup", _curve_key(schedule)}))
    if not any(x.groups for x in study.devices):
        schedule.pass_over(*schedule.columns_of("group"))
    keys = [key for key in SETTING_KEYS if not key.startswith("earth_") or any(x.earth for x in study.devices)]
    reader = ColumnReader(schedule, ("ct_a", *keys))
    if any(_is_filled(schedule, key) for key in SETTING_KEYS if key not in keys and key != "earth_ct_a"):
        schedule.notes.append(f"The earth settings in {path.name} were not checked: the study has no earth elements.")
    columns = _SettingColumns(reader, study).read([key for key in keys if key in schedule.columns])
    rows = [
        {key: own[index] for key, own in columns.items() if own[index] is not None or key.endswith("high_set_a")}
        for index in range(reader.size)
    ]
    return rows, reader.finish()


def _curve_key(schedule: Schedule) -> str:
    """Return the key of the column of curves. Those in service count before those that only limit the solver."""
    given = [key for key in ("curve_in_service", "curve", "curves") if key in schedule.columns]
    return "curve" if "curve" in given and schedule.columns["curve"][0].released else given[0]


def _is_filled(schedule: Schedule, key: str) -> bool:
    return any(text_of(cell) for column in schedule.columns.get(key, ()) for cell in schedule.cells(column))


def _relay_named(study: Study, name: str) -> Device | None:
    """Return the study's relay of this name, or None.

    `report --csv` puts an apostrophe before a name that a spreadsheet would take for a formula, so that is allowed for.
    """
    try:
        name = str(as_name(name))
    except ValueError:
        return None
    return study.by_id.get(name) or study.by_id.get(name.removeprefix("'"))


class _SettingColumns:
    """Reads the columns of settings, with the study at hand to supply CTs and to show up pickups in a wrong unit."""

    def __init__(self, reader: ColumnReader, study: Study) -> None:
        self._reader, self._schedule, self._study = reader, reader.schedule, study
        names = matched_names(reader, "id", reader.ids, study.by_id)
        self._relays = [_relay_named(study, name or "") for name in names]

    def read(self, keys: Sequence[str]) -> dict[str, Sequence[object]]:
        reader, curve_key = self._reader, _curve_key(self._schedule)
        cts = self._cts()
        earth_cts = cts
        if "earth_ct_a" in keys and self._in_terms_of_ct([key for key in _PICKUPS if key.startswith("earth_")]):
            earth_cts = [own or ct for own, ct in zip(settled_cts(reader, "earth_ct_a"), cts, strict=True)]
        numbers = {
            key: reader.numbers(key, earth_cts if key.startswith("earth_") else cts)
            for key in keys
            if SETTING_KEYS[key] in ("pickup", "dial", "time")
        }
        for key in ("pickup_a", "tds"):
            reader.required(key, numbers[key])
        for key in (key for key in _PICKUPS if key in numbers):
            self._doubt_primary_amperes(key, numbers)
        curves = {"curve": reader.required(curve_key, reader.curves(curve_key, _one_curve))}
        if "earth_curve" in keys:
            curves["earth_curve"] = reader.curves("earth_curve", _one_curve)
        return {
            "id": [relay.id if relay else name for relay, name in zip(self._relays, reader.ids, strict=True)],
            **({"group": reader.texts("group")} if "group" in keys else {}),
            **{key: [names and names[0] for names in own] for key, own in curves.items()},
            **{key: [number and number.value for number in own] for key, own in numbers.items()},
        }

    def _in_terms_of_ct(self, keys: Sequence[str]) -> bool:
        """Say whether some pickup under these keys is in a unit that depends on the CT, or by its cell may be."""
        columns = self._schedule.columns_of(*keys)
        return any(x.unit in OF_THE_CT or any(map(_has_own_unit, self._schedule.cells(x))) for x in columns)

    def _cts(self) -> list[Ct | None]:
        """Return each row's CT, filled in from the study. The two must agree only where a pickup depends on them."""
        reader, plates = self._reader, self._study.nameplates
        known = [Ct(x.ct_a, plates.get(x.id, Nameplate()).ct_secondary_a) if x else None for x in self._relays]
        matters = self._in_terms_of_ct(_PICKUPS)
        stated = settled_cts(reader, "ct_a", known) if matters else stated_cts(reader, "ct_a", quietly=True)
        cts, differing = [], []
        for index, (own, other) in enumerate(zip(stated, known, strict=True)):
            both = combined(own, other) if own and other else own or other
            if own and other and both is None and not reader.is_faulty(index, "ct_a"):
                differing.append((index, other))
            cts.append(both or own)
        column = next(iter(self._schedule.columns_of("ct_a", "ct_secondary_a")), None)
        is_primary = self._schedule.columns["pickup_a"][0].unit not in OF_THE_CT
        if column and differing and matters and not (column.released and is_primary):
            for index, ct in differing:
                rating = f"{ct.primary_a:g}/{ct.secondary_a:g}" if ct.secondary_a else f"{ct.primary_a:g} A"
                reader.fault(column, index, f"the study gives {reader.ids[index]} another CT, of {rating}; mend one")
        elif differing:
            names = listed([reader.ids[index] for index, _ in differing])
            self._schedule.notes.append(f"{self._schedule.path.name} and the study differ in the CT of {names}.")
        return cts

    def _doubt_primary_amperes(self, key: str, numbers: dict[str, list[Number | None]]) -> None:
        """Refuse a column that does not say `primary` if most of it is too low to be so. A few low cells get a note."""
        given = [(n, x, relay) for n, x in enumerate(numbers[key]) if x and x.value > 0 and (relay := self._relays[n])]
        low = [
            (index, x)
            for index, x, relay in given
            if x.unit in ("", "A", "primary A") and not x.column.vouched and x.value <= _MOST_SECONDARY_A[key]
            if x.value < self._least_primary_a(key, relay, index, numbers)
        ]
        if not low:
            return
        index, (value, unit, column, _) = low[0]
        names = listed([self._reader.ids[index] for index, _ in low])
        flags = [self._schedule.flag_for(column, f"{key} ({x})") for x in ("secondary A", "xIn", "primary A")]
        cause = (
            f"the pickups of {names} in {column.label!r}, such as {value:g}, look like secondary amperes or multiples "
            f"of In. Say which in the header, or with {flags[0]} or {flags[1]}; if they are primary, {flags[2]}"
        )
        if 2 * len(low) > len(given) and unit != "primary A":
            self._reader.fault(column, index, cause)
        else:
            self._schedule.notes.append(f"In {self._schedule.path.name}, {cause}.")

    def _least_primary_a(self, key: str, relay: Device, index: int, numbers: dict[str, list[Number | None]]) -> float:
        """Return the lowest pickup that makes sense in primary amperes.

        No pickup is below the relay's range or its load, and no high-set stage is below its inverse-time element.
        """
        if key == "pickup_a":
            return max(relay.phase.capability.pickup_ct.min * relay.ct_a, self._loads_a.get(relay.id, 0.0))
        if key == "earth_pickup_a":
            return relay.earth.capability.pickup_ct.min * relay.ct_a if relay.earth else 0.0
        inverse = numbers.get(key.replace("high_set", "pickup"))
        return own.value if inverse and (own := inverse[index]) else 0.0

    @cached_property
    def _loads_a(self) -> dict[str, float]:
        return {name: role.phase.load_a for name, role in self._study.layout().roles.items()}


def _has_own_unit(cell: object) -> bool:
    text = text_of(cell).removesuffix("A").rstrip()
    return text[:1].isdigit() and not text[-1].isdigit()


def _one_curve(text: str, family: str | None) -> tuple[str]:
    return (curve_named(text, family),)
