"""The relays from a feeder's head to one of its ends, as plain data that can be sent to be drawn."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from recoord.protection.elements import parts_of, settings_in
from recoord.protection.problem import Feeder, Relay, Span
from recoord.protection.settings import Measured, Setting
from recoord.report.rows import MarginRow, setting_of

MOST_CURVES = 10


class Path(NamedTuple):
    feeder: Feeder
    """Just the path's relays, head first."""
    settings: tuple[Setting | None, ...]
    proposed: tuple[Setting | None, ...]
    """Where it differs."""

    @property
    def title(self) -> str:
        return " \u2192 ".join(self.feeder.by_id) + ", earth faults" * (self.measures == "earth")

    @property
    def measures(self) -> Measured:
        return self.feeder.relays[0].measures


def paths_to(
    feeder: Feeder, end: str, settings: Mapping[str, Setting], proposed: Mapping[str, Setting] | None = None
) -> list[Path]:
    """That of the phase elements, and then that for earth faults, if an earth element lies on the way."""
    parts = (part for part in parts_of(feeder).every if end in part.by_id)
    return [_path_in(part, end, settings_in(part, settings), settings_in(part, proposed or {})) for part in parts]


def _path_in(feeder: Feeder, end: str, settings: Mapping[str, Setting], proposed: Mapping[str, Setting]) -> Path:
    """Of a longer path, only the last `MOST_CURVES` relays."""
    relays: list[Relay] = [feeder.by_id[end]]
    while relays[0].backup is not None and len(relays) < MOST_CURVES:
        relays.insert(0, feeder.by_id[relays[0].backup])
    relays = [_with_its_faults(relay) if relay.borrowed else relay for relay in relays]
    held = tuple(setting_of(relay, settings) for relay in relays)
    new = [proposed.get(relay.id) for relay in relays]
    differing = tuple(setting if setting != old else None for setting, old in zip(new, held, strict=True))
    return Path(Feeder(feeder.rules, tuple(relays)), held, differing)


def _with_its_faults(relay: Relay) -> Relay:
    spans = relay.spans or (Span(1.0, 1.0, 1.0, 1.0),)
    return replace(relay, fault_min_a=min(x.min_a for x in spans), fault_max_a=max(x.max_a for x in spans))


def ends_by_tightness(feeder: Feeder, rows: list[MarginRow]) -> list[tuple[float, str]]:
    """Each far end, with the least slack over the CTI on the way to it: tightest first, then longest first."""
    slack = {row.primary: row.lowest.margin_s - (row.cti_s or 0.0) for row in rows if row.lowest is not None}
    least: dict[str | None, tuple[float, int]] = {None: (math.inf, 0)}
    for relay in feeder.relays:
        above_s, height = least[relay.backup]
        least[relay.id] = (min(above_s, slack.get(relay.id, math.inf)), height - 1)
    ends = sorted((name for name, pairs in feeder.pairs_below.items() if not pairs), key=lambda name: least[name])
    return [(least[name][0], name) for name in ends]
