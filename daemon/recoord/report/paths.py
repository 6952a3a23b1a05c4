"""The relays from a feeder's head to one of its ends, as plain data that can be sent to be drawn."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from recoord.protection.problem import Feeder, Relay
from recoord.protection.settings import Setting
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
        return " \u2192 ".join(self.feeder.by_id)


def path_to(
    feeder: Feeder, end: str, settings: Mapping[str, Setting], proposed: Mapping[str, Setting] | None = None
) -> Path:
    """Of a longer path, only the last `MOST_CURVES` relays."""
    relays: list[Relay] = [feeder.by_id[end]]
    while relays[0].backup is not None and len(relays) < MOST_CURVES:
        relays.insert(0, feeder.by_id[relays[0].backup])
    held = tuple(setting_of(relay, settings) for relay in relays)
    new = [(proposed or {}).get(relay.id) for relay in relays]
    differing = tuple(setting if setting != old else None for setting, old in zip(new, held, strict=True))
    return Path(Feeder(feeder.rules, tuple(relays)), held, differing)


def ends_by_tightness(feeder: Feeder, rows: list[MarginRow]) -> list[tuple[float, str]]:
    """Each far end, with the least slack over the CTI on the way to it: tightest first, then longest first."""
    slack = {row.primary: row.lowest.margin_s - (row.cti_s or 0.0) for row in rows if row.lowest is not None}
    least: dict[str | None, tuple[float, int]] = {None: (math.inf, 0)}
    for relay in feeder.relays:
        above_s, height = least[relay.backup]
        least[relay.id] = (min(above_s, slack.get(relay.id, math.inf)), height - 1)
    ends = sorted((name for name, pairs in feeder.pairs_below.items() if not pairs), key=lambda name: least[name])
    return [(least[name][0], name) for name in ends]
