"""Gathers a table with a row for each element into one with a row for each relay.

One column of such a table holds several keys: `Pickup` is `pickup_a` in a row marked 51, and `earth_pickup_a` in one
marked 51N. So each key gets a `Column` of its own, and the schedule records in which row each relay has its cell. From
then on the table is read like any other, and messages still name the cells that the user sees.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from recoord.formats.tables.cells import NOTHING, OFF, figure
from recoord.formats.tables.columns import folded
from recoord.formats.tables.headers.column_map import flag_for, refusal
from recoord.formats.tables.headers.element_names import OTHER, RowMeaning, element_named, is_definite_time
from recoord.formats.tables.headers.header_words import KINDS, SETTING_KEYS, Rank
from recoord.formats.tables.schedules.element_columns import DITTO
from recoord.formats.tables.schedules.schedule import Column, Row, Schedule
from recoord.formats.tables.sheets import cell_name, text_of
from recoord.formats.tables.units import marks_of, words_of
from recoord.protection.names import listed
from recoord.protection.settings import STAGE_OF, ElementName

_CURVE_KEYS = ("curve_in_service", "curve", "curves")
_KEYS_IN: dict[ElementName, dict[str, str]] = {
    "phase": {key: key for key in ("pickup_a", "tds", *_CURVE_KEYS)},
    "earth": {
        "pickup_a": "earth_pickup_a",
        "tds": "earth_tds",
        **dict.fromkeys(_CURVE_KEYS, "earth_curve"),
        "high_set_a": "earth_high_set_a",
        "high_set_delay_s": "earth_high_set_delay_s",
    },
    "high_set": {"pickup_a": "high_set_a", "tds": "high_set_delay_s", "delay_s": "high_set_delay_s"},
    "earth_high_set": {
        **dict.fromkeys(("pickup_a", "high_set_a"), "earth_high_set_a"),
        **dict.fromkeys(("tds", "delay_s", "high_set_delay_s"), "earth_high_set_delay_s"),
    },
}
"""In the row of each element, this says which key a column's own key turns into."""
_OF_AN_ELEMENT = ("pickup_a", "tds", "delay_s", *_CURVE_KEYS)
_EARTH_COUNTERPARTS: tuple[dict[str, str | None], ...] = (
    {"ct_a": "earth_ct_a", "ct_secondary_a": None},
    {"fault_min_a": "earth_min_a", "fault_max_a": "earth_max_a"},
    {"load_a": "unbalance_a"},
)
"""An earth row may repeat the relay's values under these keys. Where it has others, they are the earth element's."""
_STATUS_HEADERS = ("status", "state", "enabled", "enable", "active", "inservice", "inuse", "used", "operation", "onoff")
_SWITCHED_OFF = {
    *map(folded, OFF - {"\u221e"}),
    *("n", "false", "0", "disable", "inactive", "deactivated", "unused", "spare"),
    *("notinuse", "notinservice", "outofservice", "notactive", "notenabled"),
}
_SAYS_PHASE = re.compile(r"50|>|ph|o/?c|overcurrent", re.IGNORECASE)
_MOST_ROWS_NAMED = 20


class _ElementRow(NamedTuple):
    """A row of the table, with the element that it holds."""

    row: Row
    text: str
    """This is the element's name as the table writes it."""
    name: RowMeaning


def gather_elements(schedule: Schedule, element_places: Sequence[int], *, for_settings: bool) -> None:
    """Change the schedule to have one row for each relay, or raise `InputError` with every row that will not do.

    `element_places` are the columns that name the elements.
    """
    _Gathering(schedule, element_places, for_settings).run()


class _Gathering:
    """Goes through the rows of each relay, and records which of them supplies each of the relay's values."""

    def __init__(self, schedule: Schedule, element_places: Sequence[int], for_settings: bool) -> None:
        self._schedule, self._element_places, self._for_settings = schedule, element_places, for_settings
        self._columns = [column for own in schedule.columns.values() for column in own if column.key != "id"]
        self._curve_key = next((key for key in _CURVE_KEYS if key in schedule.columns), "")
        self._status_places = [place for place, label in schedule.unused.items() if _heads_a_status(label)]
        self._problems: list[tuple[int, str]] = []
        self._passed_over: list[str] = []
        self._idle_delays: list[str] = []
        self._directional: list[str] = []
        self._stages_below_earth: list[str] = []
        self._sources: dict[tuple[Column, str], dict[int, Row]] = {}
        """For a column of the table and a key that it holds, this has the row of each relay."""

    def run(self) -> None:
        schedule = self._schedule
        self._take_units_from_their_column()
        relays = self._rows_by_relay()
        main_rows = [self._gather(index, name, rows) for index, (name, rows) in enumerate(relays.items())]
        if self._problems:
            problems = [text for _, text in sorted(self._problems)]
            if len(relays) == len(schedule.body):
                flag = flag_for(f"column {cell_name(0, self._element_places[0])[:-1]}", "ignore")
                problems.append(f"if every row holds the phase element of its relay, give {flag}")
            raise refusal(schedule.path, problems)
        place = schedule.columns["id"][0].place
        self._sources[schedule.columns["id"][0], "id"] = {
            index: next(row for row in rows if text_of(row.cell(place))) for index, rows in enumerate(relays.values())
        }
        schedule.body = main_rows
        self._replace_columns()
        for place in self._status_places:
            if any(folded(row.cell(place)) in _SWITCHED_OFF for rows in relays.values() for row in rows):
                del schedule.unused[place]
        self._note(len(relays))

    def _fault(self, row: Row, place: int, cause: str) -> None:
        self._problems.append((row.number, f"cell {cell_name(row.number, place)} (row {row.number + 1}): {cause}"))

    def _text(self, row: Row, key: str) -> str:
        """Return the first cell of a row that is filled in a column of this key, or an empty text."""
        return next(iter(self._schedule.filled(row, key)), "")

    def _take_units_from_their_column(self) -> None:
        """Move the units of a column `Unit` into the numbers before it, since elements differ in their units."""
        schedule = self._schedule
        numeric = {column.place for column in self._columns if KINDS[column.key] in ("pickup", "time", "current")}
        for place, label in list(schedule.unused.items()):
            if folded(label) not in ("unit", "units") or place - 1 not in numeric:
                continue
            del schedule.unused[place]
            for row in schedule.body:
                unit, number = text_of(row.cell(place)), text_of(row.cell(place - 1))
                if unit.lower() in NOTHING or not number[-1:].isdigit():
                    continue
                if marks_of(unit) is None:
                    self._fault(row, place, f"{unit[:40]!r} is not a unit that recoord knows")
                row.cells[place - 1] = f"{number} {unit}"

    def _rows_by_relay(self) -> dict[str, list[Row]]:
        """Group the rows by relay. One without a name belongs to the relay above, as under a merged cell."""
        schedule, name = self._schedule, ""
        place = schedule.columns["id"][0].place
        relays: dict[str, list[Row]] = {}
        for row in schedule.body:
            if ragged := schedule.sheet.ragged_fault(*row, schedule.width):
                self._problems.append((row.number, ragged))
            name = name if (own := text_of(row.cell(place))).lower() in DITTO else own
            if name:
                relays.setdefault(name, []).append(row)
            else:
                self._fault(row, place, "is empty; a relay's name goes in the first of its rows")
        return relays

    def _gather(self, index: int, relay: str, rows: Sequence[Row]) -> Row:
        """Record where one relay has its cells, and return the row of its phase element."""
        faults_before = len(self._problems)
        named, general = self._named_rows(relay, rows)
        elements = self._elements(relay, named)
        if self._for_settings and "phase" not in elements and len(self._problems) == faults_before:
            cause = f"{relay[:64]} has no row for an inverse-time phase element that is in use, such as 51 or I>"
            self._fault(rows[0], self._element_places[0], cause)
        if "earth_high_set" not in elements:
            self._stages_below_earth += [
                f"row {own.row.number + 1} ({own.text[:40]})"
                for above, own in pairwise(named)
                if above.name.measures == "earth" and own.row is elements.get("high_set")
                if not _SAYS_PHASE.search(own.text)
            ]
        on_earth = [own.row for own in named if own.name.measures == "earth"]
        for row in (*general, *(own.row for own in named if own.name.measures in ("phase", "both"))):
            self._take_relay_wide(index, relay, row, {})
        for row in on_earth:
            self._take_relay_wide(index, relay, row, self._own_to_earth(index, row, is_first=row is rows[0]))
        # A merged cell may well start in the row of a function that is of no other interest.
        if named and named[0].name == OTHER and named[0].row is rows[0]:
            self._take_relay_wide(index, relay, rows[0], {}, only_gaps=True)
        for element, row in elements.items():
            self._take_settings(index, relay, element, row)
        return elements.get("phase", rows[0])

    def _named_rows(self, relay: str, rows: Sequence[Row]) -> tuple[list[_ElementRow], list[Row]]:
        """Return the rows that name an element, and those that only describe the relay, as a heading does."""
        named, general, leading = [], [], ""
        for row in rows:
            first, *rest = (text_of(row.cell(place)) for place in self._element_places)
            rest = [text for text in rest if text.lower() not in NOTHING]
            # Of two such columns, the first may be merged: `Earth` beside both `IDMT` and `Inst`.
            leading = leading if rest and first.lower() in DITTO else first
            text = " ".join([leading, *rest]).strip()
            has_settings = any(self._text(row, key) for key in SETTING_KEYS if KINDS[key] in ("pickup", "dial"))
            if (name := element_named(text)) is not None:
                named.append(_ElementRow(row, text, name))
            elif text.lower() in NOTHING and not has_settings:
                general.append(row)
            elif text.lower() not in NOTHING and (not has_settings or self._is_off(row)):
                named.append(_ElementRow(row, text, OTHER))
            else:
                cause = f"{text[:40]!r} is no element that recoord knows" if text else "is empty"
                cure = f"say which element of {relay[:64]} the row holds, as in 51, 51N, 50 or 50N, or remove the row"
                self._fault(row, self._element_places[0], f"{cause}; {cure}")
        return named, general

    def _is_off(self, row: Row) -> bool:
        return any(folded(row.cell(place)) in _SWITCHED_OFF for place in self._status_places)

    def _elements(self, relay: str, named: Sequence[_ElementRow]) -> dict[ElementName, Row]:
        """Return the row of each element that is in use."""
        elements: dict[ElementName, Row] = {}

        def is_unset(own: _ElementRow) -> bool:
            pickup = self._text(own.row, "pickup_a")
            return not pickup or pickup.lower() in OFF

        for own in sorted(named, key=lambda own: (is_unset(own), own.name.is_directional, own.name.number)):
            row, text, name = own
            element = self._element_of(own, named)
            if name == OTHER or self._is_off(row) or (element in elements and (name.is_further or is_unset(own))):
                self._passed_over.append(f"row {row.number + 1} ({text[:40]})")
                if name != OTHER and element in STAGE_OF.values() and "pickup_a" in self._schedule.columns:
                    # The stage gets its column even so, in which an empty cell says that it is off.
                    self._sources.setdefault((self._schedule.columns["pickup_a"][0], f"{element}_a"), {})
            elif name.measures == "both" and self._for_settings and "earth_pickup_a" not in self._schedule.columns:
                cause = f"{text[:40]!r} names both a phase and an earth element; give each a row of its own"
                self._fault(row, self._element_places[0], cause)
            elif (first := elements.setdefault(element, row)) is not row:
                cause = f"{relay[:64]} has its {element} element in row {first.number + 1} too; keep one of the two"
                self._fault(row, self._element_places[0], cause)
            elif name.is_directional:
                self._directional.append(str(row.number + 1))
        return elements

    def _element_of(self, own: _ElementRow, named: Sequence[_ElementRow]) -> ElementName:
        """Return a row's element. Of two rows called `Phase`, the stage has definite time, or only a delay."""

        def is_definite(other: _ElementRow) -> bool:
            curve, dial, delay = (self._text(other.row, key) for key in (self._curve_key, "tds", "delay_s"))
            return other.name.is_stage or is_definite_time(curve) or (bool(delay) and not curve and dial in ("", delay))

        on_earth = own.name.measures == "earth"
        alongside = (other for other in named if other.name.measures == own.name.measures)
        if own.name.is_stage or (is_definite(own) and not all(map(is_definite, alongside))):
            return "earth_high_set" if on_earth else "high_set"
        return "earth" if on_earth else "phase"

    def _own_to_earth(self, index: int, row: Row, *, is_first: bool) -> dict[str, str | None]:
        """Return the keys under which an earth row has values of its own, each with the key that those then have."""
        own: dict[str, str | None] = {}
        for keys in _EARTH_COUNTERPARTS:
            for column in (column for column in self._columns if column.key in keys and _is_filled(row, column)):
                other = self._sources.get((column, column.key), {}).get(index)
                # A cell that is merged down all the relay's rows has its text in the first, whichever that is.
                if not (_alike(row, other, column) if other else is_first):
                    own |= keys
        return own

    def _take_relay_wide(
        self, index: int, relay: str, row: Row, renamed: dict[str, str | None], *, only_gaps: bool = False
    ) -> None:
        """Take what a row says of the relay as a whole, such as its CT or its backup."""
        for column in self._columns:
            if not _is_setting(column) and (key := renamed.get(column.key, column.key)):
                # The elements of one panel may be separate devices, each of its own type.
                self._take(index, relay, row, column, key, may_differ=only_gaps or key == "relay_type")

    def _take_settings(self, index: int, relay: str, element: ElementName, row: Row) -> None:
        is_stage = element in STAGE_OF.values()
        if is_stage:
            self._check_stage(row)
        delay = self._text(row, "delay_s")
        for column in filter(_is_setting, self._columns):
            # A column such as `Earth pickup` names its element itself, and keeps its key in any row.
            key = _KEYS_IN[element].get(column.key, None if column.key in _OF_AN_ELEMENT else column.key)
            if key == "earth_curve" and column.key in _CURVE_KEYS and column.key != self._curve_key:
                continue
            if key is not None and not (is_stage and column.key == "tds" and delay):
                self._take(index, relay, row, column, key)
        if not is_stage and figure(delay, "time") and delay != self._text(row, "tds"):
            self._idle_delays.append(str(row.number + 1))

    def _check_stage(self, row: Row) -> None:
        """Refuse a high-set stage with a curve, or one whose delay is in doubt.

        A stage may have its delay in the column of dials, if the row shows that it is a delay.
        """
        schedule, curve, dial = self._schedule, self._text(row, self._curve_key), self._text(row, "tds")
        pickup = self._text(row, "pickup_a") or self._text(row, "high_set_a") or self._text(row, "earth_high_set_a")
        if not self._for_settings or not pickup or pickup.lower() in OFF:
            return
        if curve and not is_definite_time(curve):
            cause = f"a high-set stage has definite time, and not the curve {curve[:40]!r}; write DT or leave it empty"
            self._fault(row, schedule.columns[self._curve_key][0].place, cause)
        elif self._text(row, "delay_s"):
            return
        elif dial[-1:].isdigit() and figure(dial, "time") and not (curve or self._is_named_definite(row)):
            cause = f"a high-set stage has no dial; if {dial[:40]} is its delay, add the unit s, or DT for its curve"
            self._fault(row, schedule.columns["tds"][0].place, cause)
        elif not dial and not {"delay_s", "high_set_delay_s"} & schedule.columns.keys():
            # To pass over its delay would make the stage instantaneous.
            for place, label in schedule.unused.items():
                if re.search("time|delay", label.lower()) and figure(row.cell(place), "time"):
                    flags = " or ".join(flag_for(label, key) for key in ("delay_s", "ignore"))
                    self._fault(row, place, f"{label[:40]!r} may be the delay of this stage; give {flags}")

    def _is_named_definite(self, row: Row) -> bool:
        words = (word for place in self._element_places for word in words_of(text_of(row.cell(place))))
        return any(word in ("dt", "dmt", "dtl", "definite") for word in words)

    def _take(self, index: int, relay: str, row: Row, column: Column, key: str, *, may_differ: bool = False) -> None:
        if not _is_filled(row, column):
            return
        first = self._sources.setdefault((column, key), {}).setdefault(index, row)
        if not (may_differ or _alike(row, first, column)):
            one, two = (text_of(x.cell(column.place))[:40] for x in (row, first))
            cause = f"{column.label!r} of {relay[:64]} is {one} here, but {two} in row {first.number + 1}; mend one"
            self._fault(row, column.place, cause)

    def _replace_columns(self) -> None:
        """Add a column for each further key that the table's columns hold. Its own stay, even if they are empty."""
        schedule = self._schedule
        for column in self._columns:
            schedule.sources[column.place, column.key] = {}
        for (column, key), rows in self._sources.items():
            schedule.sources.setdefault((column.place, key), {}).update(rows)
            own = schedule.columns.setdefault(key, [])
            if key != column.key and all(other.place != column.place for other in own):
                unit = "" if column.key == "tds" else column.unit
                own.append(column._replace(key=key, unit=unit, headed_as=column.key))
        schedule.pass_over(*schedule.columns_of("delay_s"))
        for key in ("high_set_delay_s", "earth_high_set_delay_s"):
            own = schedule.columns.get(key, [])
            if any(column.rank < Rank.LOOSE and column.headed_as != "tds" for column in own):
                schedule.pass_over(*(column for column in own if column.rank == Rank.LOOSE))

    def _note(self, count: int) -> None:
        name, notes = self._schedule.path.name, self._schedule.notes
        notes.append(f"{name} has a row for each element, and its rows were gathered into {count} relays.")
        if self._passed_over:
            notes.append(
                f"These rows of {name} were not used, as they are switched off or hold a function or a further stage "
                f"that recoord does not model: {listed(self._passed_over, _MOST_ROWS_NAMED)}."
            )
        if self._directional:
            notes.append(
                f"In {name}, the rows {listed(self._directional, _MOST_ROWS_NAMED)} hold directional elements. Their "
                "settings were read, but only the study says whether a relay is directional."
            )
        if self._stages_below_earth:
            notes.append(
                f"In {name}, these rows follow an earth row but were read as phase stages: "
                f"{listed(self._stages_below_earth, _MOST_ROWS_NAMED)}. If they are earth stages, call them 50N."
            )
        if self._idle_delays:
            notes.append(
                f"In {name}, the times in the rows {listed(self._idle_delays, _MOST_ROWS_NAMED)} were not used: "
                "an inverse-time element takes its time from its curve and its dial."
            )


def _heads_a_status(label: str) -> bool:
    """Say whether a header is that of a column which switches elements on and off.

    `Status` may come after another word, as in `Stage status`, or below a heading that spans several columns.
    """
    return folded(label) in _STATUS_HEADERS or words_of(label)[-1:] in (["status"], ["enabled"])


def _is_setting(column: Column) -> bool:
    return column.key in _OF_AN_ELEMENT or SETTING_KEYS.get(column.key, "text") not in ("text", "ct")


def _is_filled(row: Row, column: Column) -> bool:
    text = text_of(row.cell(column.place)).lower()
    if column.key == "backup":  # A relay may really be called `NA`.
        return text not in DITTO and any(map(str.isalnum, text)) and text not in ("n/a", "none")
    return text not in NOTHING and (text not in DITTO or column.key in _OF_AN_ELEMENT)


def _alike(row: Row, other: Row, column: Column) -> bool:
    one, two = ("".join(text_of(x.cell(column.place)).casefold().split()) for x in (row, other))
    kind = KINDS[column.key]
    is_number = kind != "text" and not re.search(r"[^\d.,]", one + two)
    return one == two or (is_number and figure(one, kind) == figure(two, kind))
