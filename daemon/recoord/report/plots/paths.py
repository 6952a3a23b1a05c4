"""Chooses the paths to plot. A path is the relays from a feeder's head to one of its ends."""

import math
from collections.abc import Mapping, Set
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from recoord.protection.elements import parts_of, settings_in
from recoord.protection.problem import Feeder, Relay, Span
from recoord.protection.settings import Measured, Setting
from recoord.report.rows import MarginRow, setting_of
from recoord.study.study import Study

MOST_CURVES = 10
_SAME_RATIO = 0.05


class Path(NamedTuple):
    """Holds all that the plot of one path shows, as plain data that can be sent to the process that draws."""

    feeder: Feeder
    """Just the path's relays, head first."""
    settings: tuple[Setting | None, ...]
    others: tuple[Setting | None, ...]
    """A second setting to compare with, where it differs."""
    words: tuple[str, str] = ("", "")
    """What the two are called."""
    kv: tuple[float, ...] = ()
    """Each relay's voltage. A table study has none, unless the report is given one."""

    @property
    def title(self) -> str:
        return " \u2192 ".join(self.feeder.by_id) + ", earth faults" * (self.measures == "earth")

    @property
    def measures(self) -> Measured:
        return self.feeder.relays[0].measures

    @property
    def scales(self) -> list[float]:
        """What refers each relay's currents to the last relay.

        It is the ratio of the voltages, unless a backup carries a different share of the fault, as one of two
        transformers in parallel does. Its curve is then shifted by that share, so that the gap is still the margin.
        """
        scales, kv = [1.0], self.kv or (1.0,) * len(self.feeder.relays)
        for place in reversed(range(1, len(kv))):
            span, by_voltage = self.feeder.relays[place].backup_spans[0], kv[place - 1] / kv[place]
            by_current = span.max_a / span.backup_max_a if span.backup_max_a else by_voltage
            is_same = math.isclose(by_current, by_voltage, rel_tol=_SAME_RATIO)
            scales.insert(0, scales[0] * (by_voltage if is_same else by_current))
        return scales


def paths_to(
    study: Study,
    feeder: Feeder,
    end: str,
    settings: Mapping[str, Setting],
    others: Mapping[str, Setting] = MappingProxyType({}),
    words: tuple[str, str] = ("", ""),
) -> list[Path]:
    """That of the phase elements, and then that for earth faults, if an earth element lies on the way."""
    paths = []
    for part in (part for part in parts_of(feeder).every if end in part.by_id):
        relays = [_as_drawn(study, relay) for relay in _relays_to(part, end)]
        own, second = settings_in(part, settings), settings_in(part, others)
        held = tuple(setting_of(relay, own) for relay in relays)
        given = (setting_of(relay, second) if relay.id in second else None for relay in relays)
        differing = tuple(None if x is None or x.matches(old) else x for x, old in zip(given, held, strict=True))
        kv = tuple(feeder.by_id[relay.id].kv for relay in relays) if study.network else ()
        paths.append(Path(Feeder(feeder.rules, tuple(relays)), held, differing, words, kv))
    return paths


def _relays_to(feeder: Feeder, end: str) -> list[Relay]:
    """Of a longer path, only the last `MOST_CURVES` relays."""
    relays = [feeder.by_id[end]]
    while relays[0].backup is not None and len(relays) < MOST_CURVES:
        relays.insert(0, feeder.by_id[relays[0].backup])
    return relays


def _as_drawn(study: Study, relay: Relay) -> Relay:
    if relay.borrowed:
        spans = relay.spans or (Span(1.0, 1.0, 1.0, 1.0),)
        least_a = min((span.min_a for span in spans if span.min_a), default=1.0)
        return replace(relay, fault_min_a=least_a, fault_max_a=max(span.max_a for span in spans))
    if relay.measures == "phase" and relay.rating_a is None and relay.id in study.line_ratings_a:
        return replace(relay, rating_a=study.line_ratings_a[relay.id])
    return relay


def ends_covering(feeder: Feeder, wanted: Set[str], most: int) -> list[str]:
    """The ends of few paths that show these relays. The first shows the most of them."""
    on_the_way: dict[str, tuple[str, ...]] = {}
    for relay in feeder.relays:
        on_the_way[relay.id] = (*on_the_way.get(relay.backup or "", ()), relay.id)[-MOST_CURVES:]
    ends: list[str] = []
    left = set(wanted).intersection(on_the_way)
    while left and len(ends) < most:
        ends.append(max(on_the_way, key=lambda end: (len(left.intersection(on_the_way[end])), len(on_the_way[end]))))
        left.difference_update(on_the_way[ends[-1]])
    return ends


def ends_by_tightness(feeder: Feeder, rows: list[MarginRow]) -> list[tuple[float, str]]:
    """Each far end, with the least slack over the CTI on the way to it: tightest first, then longest first."""
    slack = {row.primary: row.lowest.margin_s - (row.cti_s or 0.0) for row in rows if row.lowest is not None}
    least: dict[str | None, tuple[float, int]] = {None: (math.inf, 0)}
    for relay in feeder.relays:
        above_s, height = least[relay.backup]
        least[relay.id] = (min(above_s, slack.get(relay.id, math.inf)), height - 1)
    ends = sorted((name for name, pairs in feeder.pairs_below.items() if not pairs), key=lambda name: least[name])
    return [(least[name][0], name) for name in ends]
