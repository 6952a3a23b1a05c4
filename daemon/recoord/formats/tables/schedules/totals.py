"""Takes the rows of totals out of a schedule, and leaves in a relay that is merely called `Total`."""

import math
import re
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import accumulate

from recoord.formats.tables.cells import figure
from recoord.formats.tables.headers.column_map import refusal
from recoord.formats.tables.headers.element_names import element_named
from recoord.formats.tables.headers.header_words import KINDS
from recoord.formats.tables.schedules.schedule import Column, Row, Schedule
from recoord.formats.tables.sheets import text_of
from recoord.protection.names import listed

_WORDS = "totals?|totaa?le?|sums?|summ?[ae]|somme|gesamt(summe)?|zwischensumme|average|mean|\u03c3|\u2211"
_ONLY_TOTAL = re.compile(rf"(grand |sub[- ]?)?({_WORDS})( (connected )?(loads?|demand|relays|feeders))? ?([:(].*)?")
_WITH_TOTAL = re.compile(rf"(grand |sub[- ]?)?({_WORDS})\b.*|.*\b(sub-?)?totals? ?:?")
"""This fits `Total load` and `Feeder 1 total`, but also a customer such as `Total Garage`, so it is only a hint."""
_OF_A_RELAY = ("fault_min_a", "fault_max_a", "tds")
"""Every relay has some of these, and nobody means anything by their sum."""
_NEVER_SUMMED = ("backup", "curve", "curves", "curve_in_service", "model", "group")
_TOLERANCE = 1e-3
_LEAST_ROUNDED = 100
"""A total above this may have been rounded to a whole number."""


def drop_totals(schedule: Schedule, element_places: Sequence[int], known: Collection[str]) -> None:
    """Remove the rows of totals, and raise `InputError` for a row that may be either a total or a relay.

    `known` has the study's relays in lower case.
    """
    table = _Table(schedule, element_places, known)
    problems, start = [], 0
    for index, row in enumerate(schedule.body):
        label = table.label(row)
        is_last = index == len(schedule.body) - 1
        if not (label or is_last) or table.is_surely_a_relay(index):
            continue
        verdict = table.is_total(start, index) if label else table.is_total_without_label(index)
        if verdict is None:
            problems.append(
                f"row {row.number + 1}: {(label or table.name(row))[:64]!r} looks like a total, but has figures as a "
                "relay does; remove the row if it is a total, and otherwise give it its CT as a ratio, such as 600/5"
            )
        elif verdict:
            table.totals.add(index)
            start = index + 1
    if problems:
        raise refusal(schedule.path, problems)
    if totals := [schedule.body[index] for index in sorted(table.totals)]:
        rows = listed(f"row {row.number + 1} ({table.label(row)[:40] or 'no name'})" for row in totals)
        schedule.notes.append(f"In {schedule.path.name}, these were taken for totals and not for relays: {rows}.")
        schedule.body = [row for index, row in enumerate(schedule.body) if index not in table.totals]


class _Table:
    """Weighs whether a row of a schedule is a total or a relay, by its words and by the sums of the rows above it."""

    def __init__(self, schedule: Schedule, element_places: Sequence[int], known: Collection[str]) -> None:
        self._schedule, self._element_places, self._known = schedule, element_places, known
        self._id = schedule.columns["id"][0]
        self._numeric = [own[0] for key, own in schedule.columns.items() if KINDS[key] not in ("text", "curve")]
        self._running: dict[Column, tuple[list[float], list[int]]] = {}
        self.totals: set[int] = set()

    def name(self, row: Row) -> str:
        return text_of(row.cell(self._id.place))

    def label(self, row: Row) -> str:
        """Return the words that call a row a total, if any. Where it has no name, they may stand in any column."""
        name = self.name(row)
        if name:
            return name if _WITH_TOTAL.fullmatch(name[:128].casefold()) else ""
        return next((text for text in map(text_of, row.cells) if _WITH_TOTAL.fullmatch(text[:128].casefold())), "")

    @cached_property
    def _backups(self) -> set[str]:
        return {text.casefold() for row in self._schedule.body for text in self._schedule.filled(row, "backup")}

    def is_surely_a_relay(self, index: int) -> bool:
        """Say whether the row has something that no sum gives, or another row or the study refers to it."""
        row, label = self._schedule.body[index], self.label(self._schedule.body[index])
        name = self.name(row).casefold()
        own = [row, *(x for x in self._schedule.body[index + 1 : index + 2] if name and not self.name(x))]
        elements = [text_of(x.cell(place)) for x in own for place in self._element_places]
        return (
            any(text != label for text in self._schedule.filled(row, *_NEVER_SUMMED))
            or any(map(element_named, elements))
            or any(re.search(r"\d ?[/:] ?\d", text) for text in self._schedule.filled(row, "ct_a"))
            or (bool(name) and (name in self._known or name in self._backups))
        )

    def is_total(self, start: int, index: int) -> bool | None:
        """Say whether a row that is called a total is one, or return None if in doubt. Its group begins at `start`."""
        row = self._schedule.body[index]
        label = self.label(row).casefold()
        is_mean = bool(re.search("average|mean", label))
        summed = self._summed(start, index, is_mean=is_mean)
        telling = [is_sum for column, is_sum in summed.items() if column.key in _OF_A_RELAY]
        if not telling:
            # `Total Garage` with a load of its own is a relay whose other cells were forgotten.
            return bool(_ONLY_TOTAL.fullmatch(label)) or not self.name(row) or any(summed.values())
        if all(telling):
            return True if index - len(self.totals) > 1 else None
        lacks_ct = "ct_a" in self._schedule.columns and not self._schedule.filled(row, "ct_a")
        return None if _ONLY_TOTAL.fullmatch(label) and (lacks_ct or any(summed.values())) else False

    def is_total_without_label(self, index: int) -> bool | None:
        """Say whether the last row is a total that has no name or one in another language. None means doubt."""
        if index - len(self.totals) < 2:
            return False
        summed = self._summed(0, index, is_mean=False)
        if not self.name(self._schedule.body[index]):
            return bool(summed) and all(summed.values())
        faults = [is_sum for column, is_sum in summed.items() if column.key in ("fault_min_a", "fault_max_a")]
        return None if faults == [True, True] else False

    def _summed(self, start: int, index: int, *, is_mean: bool) -> dict[Column, bool]:
        """Say for each number in a row whether it is the sum or the mean of its group, or of all relays above it."""
        found = {}
        for column in self._numeric:
            if (value := figure(self._schedule.body[index].cell(column.place), KINDS[column.key])) is None:
                continue
            sums, counts = self._running_sums(column)
            spans = [(sums[index] - sums[first], counts[index] - counts[first]) for first in (0, start)]
            expected = [total / max(count, 1) if is_mean else total for total, count in spans]
            rounding = 0.5 if value.is_integer() and value > _LEAST_ROUNDED else 0.0
            found[column] = any(math.isclose(value, x, rel_tol=_TOLERANCE, abs_tol=rounding) for x in expected)
        return found

    def _running_sums(self, column: Column) -> tuple[list[float], list[int]]:
        """Return the sum and the count of a column's numbers before each row, without those of subtotals."""
        if column not in self._running:
            values = [
                None if self.label(row) and not self.is_surely_a_relay(index) else row.cell(column.place)
                for index, row in enumerate(self._schedule.body)
            ]
            numbers = [figure(value, KINDS[column.key]) for value in values]
            sums = accumulate((number or 0.0 for number in numbers), initial=0.0)
            counts = accumulate((int(number is not None) for number in numbers), initial=0)
            self._running[column] = list(sums), list(counts)
        return self._running[column]
