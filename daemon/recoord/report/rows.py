"""Builds the rows of the settings and margin tables, for the terminal and the pages alike."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from recoord.formats.tables.setting_columns import FURTHER_COLUMNS
from recoord.protection.checker import required_margin_s, usable_settings
from recoord.protection.parts import Grading, Member, Part
from recoord.protection.rules import Rules
from recoord.protection.settings import Setting
from recoord.protection.timing import Margin, characteristic, lowest_margin
from recoord.solver.result import Solution
from recoord.study.study import Study


class PairTimes(NamedTuple):
    """Holds both trip times of a pair for one fault. That is half a row of the paper's Tables 9 and 10."""

    current_a: float
    primary_s: float
    backup_s: float | None

    @property
    def margin_s(self) -> float | None:
        return None if self.backup_s is None else self.backup_s - self.primary_s


class MarginRow(NamedTuple):
    """Holds a pair's times for its lowest and its highest fault, and its lowest margin.

    The head of a feeder has no backup, so its row has only its own times.
    """

    primary: str
    backup: str | None
    at_min: PairTimes
    at_max: PairTimes
    lowest: Margin | None = None
    cti_s: float | None = None
    holds: bool = True


def in_tree_order(part: Part) -> Iterator[tuple[int, Member]]:
    """Yield each member with its depth, directly after its first backup."""
    stack = [(0, member) for member in reversed(part.members) if not part.above[member.id]]
    while stack:
        depth, member = stack.pop()
        yield depth, member
        below = [pair.faster for pair in part.below[member.id] if part.backup_of(pair.faster.id) == member.id]
        stack += [(depth + 1, primary) for primary in reversed(below)]


def margin_rows(part: Part, settings: Mapping[str, Setting], only: Iterable[str] | None = None) -> list[MarginRow]:
    """Return the rows of the members whose settings are known, or of only some of them. The settings may be whole."""
    rows, known = [], usable_settings(part, part.settings_in(settings))
    for member in (part.by_id[name] for name in (known if only is None else only) if name in known):
        if not (part.above[member.id] or member.guest):
            own, currents = characteristic(member.element, known[member.id]), member.currents
            ends = [PairTimes(a, own.time_s(a), None) for a in (currents.fault_min_a, currents.fault_max_a)]
            rows.append(MarginRow(member.id, None, ends[0], ends[1]))
        above = [pair for pair in part.above[member.id] if pair.slower.id in known]
        rows += [_pair_row(part.rules, pair, known[member.id], known[pair.slower.id]) for pair in above]
    return rows


def _pair_row(rules: Rules, pair: Grading, faster: Setting | None, slower: Setting | None) -> MarginRow:
    own = characteristic(pair.faster.element, faster)
    backup = characteristic(pair.slower.element, slower, as_backup=True)
    spans = [span for span in pair.spans if span.to_reach] or [span for span in pair.spans if span.min_a]
    currents = (min(span.at(0.0) for span in spans), max(span.at(1.0) for span in spans))
    ends = [PairTimes(own_a, own.time_s(own_a), backup.time_s(backup_a)) for own_a, backup_a in currents]
    lowest = lowest_margin(rules, pair, faster, slower)
    holds = lowest.margin_s >= required_margin_s(rules, pair)
    return MarginRow(pair.faster.id, pair.slower.id, ends[0], ends[1], lowest, pair.cti_s, holds)


def settings_csv(study: Study, solution: Solution) -> str:
    text, settings = io.StringIO(), solution.settings
    writer = csv.writer(text)
    elements = {name for setting in settings.values() for name in setting.further}
    further = {column: place for column, place in FURTHER_COLUMNS.items() if place[0] in elements}
    has_groups = any(setting.group for setting in settings.values())
    headings = ["id", "backup", "pickup_a", "tds", "curve", "ct_a", "pickup_ct", *further]
    writer.writerow(headings + ["group"] * has_groups)
    backups = {name: result.problem.roles[name].backup for result in solution.feeders for name in result.problem.by_id}
    for relay in (study.by_id[name] for name in (*backups, *solution.deenergised) if name in settings):
        pickup_a, tds, curve = settings[relay.id]
        numbers = [f"{number:.10g}" for number in (pickup_a, tds, relay.ct_a, pickup_a / relay.ct_a)]
        values = (getattr(settings[relay.id].further.get(element), key, "") for element, key in further.values())
        cells = [value if isinstance(value, str) else f"{value:.10g}" for value in values]
        cells += [str(settings[relay.id].group or "")] * has_groups
        names = [_inert(relay.id), _inert(backups.get(relay.id) or "")]
        writer.writerow([*names, *numbers[:2], curve, *numbers[2:], *cells])
    return text.getvalue()


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
