"""The rows of the settings and margin tables, for the terminal and the pages alike."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import NamedTuple

from recoord.formats.tables.setting_columns import FURTHER_COLUMNS
from recoord.protection.checker import is_usable, required_margin_s
from recoord.protection.elements import parts_of, settings_in
from recoord.protection.problem import Feeder, Pair, Relay, Rules
from recoord.protection.settings import Setting
from recoord.protection.timing import Margin, characteristic, lowest_margin
from recoord.solver.result import Solution
from recoord.study.study import Study


class PairTimes(NamedTuple):
    """Both trip times for one fault: half a row of the paper's Tables 9 and 10."""

    current_a: float
    primary_s: float
    backup_s: float | None

    @property
    def margin_s(self) -> float | None:
        return None if self.backup_s is None else self.backup_s - self.primary_s


class MarginRow(NamedTuple):
    primary: str
    backup: str | None
    at_min: PairTimes
    at_max: PairTimes
    lowest: Margin | None = None
    cti_s: float | None = None
    holds: bool = True


def in_tree_order(feeder: Feeder) -> Iterator[tuple[int, Relay]]:
    """Each relay with its depth, directly under its backup."""
    stack = [(0, relay) for relay in reversed(feeder.relays) if relay.backup is None]
    while stack:
        depth, relay = stack.pop()
        yield depth, relay
        below = [pair.primary for pair in feeder.pairs_below[relay.id] if pair.primary.backup == relay.id]
        stack += [(depth + 1, primary) for primary in reversed(below)]


def setting_of(relay: Relay, settings: Mapping[str, Setting]) -> Setting | None:
    setting = settings.get(relay.id, relay.fixed)
    return setting if setting is not None and is_usable(setting) else None


def is_drawable(relay: Relay, settings: Mapping[str, Setting]) -> bool:
    return relay.fuse is not None or setting_of(relay, settings) is not None


def margin_rows(
    feeder: Feeder, settings: Mapping[str, Setting], only: Sequence[Relay] | None = None
) -> list[MarginRow]:
    """For the relays whose settings are known. Of a whole feeder, those of its phase elements."""
    if not feeder.is_plain and feeder.relays[0].measures == "phase":
        feeder = parts_of(feeder).phase
        only = only and [feeder.by_id[relay.id] for relay in only]
    pairs_above: dict[str, list[Pair]] = {}
    for pair in feeder.pairs:
        pairs_above.setdefault(pair.primary.id, []).append(pair)
    rows = []
    for relay in feeder.relays if only is None else only:
        if not is_drawable(relay, settings):
            continue
        if relay.backup is None and not relay.borrowed:
            own = characteristic(relay, setting_of(relay, settings))
            ends = [PairTimes(a, own.time_s(a), None) for a in (relay.fault_min_a, relay.fault_max_a)]
            rows.append(MarginRow(relay.id, None, ends[0], ends[1]))
        above = [pair for pair in pairs_above.get(relay.id, ()) if is_drawable(pair.backup, settings)]
        rows += [margin_row(feeder.rules, pair, settings) for pair in above]
    return rows


def earth_parts(
    feeder: Feeder, settings: Mapping[str, Setting], only: Set[str] | None = None
) -> list[tuple[Feeder, dict[str, Setting], list[MarginRow]]]:
    """Each with its settings, those of fixed relays too, and its margins."""
    found = []
    for part in parts_of(feeder).earth:
        own = {x.id: x.fixed for x in part.relays if x.fixed} | settings_in(part, settings)
        found.append((part, own, margin_rows(part, own, [x for x in part.relays if only is None or x.id in only])))
    return found


def margin_row(rules: Rules, pair: Pair, settings: Mapping[str, Setting]) -> MarginRow:
    held = (setting_of(pair.primary, settings), setting_of(pair.backup, settings))
    own, backup = characteristic(pair.primary, held[0]), characteristic(pair.backup, held[1], as_backup=True)
    spans = [span for span in pair.spans if span.to_reach] or [span for span in pair.spans if span.min_a]
    currents = (min(span.at(0.0) for span in spans), max(span.at(1.0) for span in spans))
    ends = [PairTimes(own_a, own.time_s(own_a), backup.time_s(backup_a)) for own_a, backup_a in currents]
    lowest = lowest_margin(rules, pair, *held)
    holds = lowest.margin_s >= required_margin_s(rules, pair)
    return MarginRow(pair.primary.id, pair.backup.id, ends[0], ends[1], lowest, pair.cti_s, holds)


def settings_csv(study: Study, solution: Solution) -> str:
    text, settings = io.StringIO(), solution.settings
    writer = csv.writer(text)
    elements = {name for setting in settings.values() for name in setting.further}
    further = {column: place for column, place in FURTHER_COLUMNS.items() if place[0] in elements}
    has_groups = any(setting.group for setting in settings.values())
    writer.writerow(
        ["id", "backup", "pickup_a", "tds", "curve", "ct_a", "pickup_ct", *further, *["group"] * has_groups]
    )
    in_service = (relay for result in solution.feeders for relay in result.feeder.relays if relay.id in settings)
    for relay in (*in_service, *map(study.by_id.__getitem__, solution.standby)):
        pickup_a, tds, curve = settings[relay.id]
        numbers = [f"{number:.10g}" for number in (pickup_a, tds, relay.ct_a, pickup_a / relay.ct_a)]
        values = (getattr(settings[relay.id].further.get(element), key, "") for element, key in further.values())
        cells = [value if isinstance(value, str) else f"{value:.10g}" for value in values]
        cells += [str(settings[relay.id].group or "")] * has_groups
        writer.writerow([_inert(relay.id), _inert(relay.backup or ""), *numbers[:2], curve, *numbers[2:], *cells])
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would take these for formulas."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
