"""What an engineer should know of settings, although they break no rule of their study."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from recoord.protection.checker import is_usable, surge_violations
from recoord.protection.elements import parts_of, settings_in
from recoord.protection.names import listed
from recoord.protection.problem import FORMAT_2, Feeder, Relay, Rules
from recoord.protection.readiness import Shortfall
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic, margin_below_zone, margin_in_zone


class Caution(NamedTuple):
    kind: Literal["transfer", "surge", "crossing", "no_backup", "unprotected", "ungraded", "island"]
    relays: tuple[str, ...]
    message: str


def feeder_cautions(feeder: Feeder, settings: Mapping[str, Setting]) -> list[Caution]:
    """Surges, crossing curves and zones without a backup, wherever the study's rules leave them open."""
    if feeder.is_plain:
        return _part_cautions(feeder, settings)
    phase, earth, _ = parts_of(feeder)
    found = _part_cautions(phase, settings_in(phase, settings))
    for part in earth:
        own = _part_cautions(part, settings_in(part, settings))
        found += [caution._replace(message=f"Earth elements: {caution.message}") for caution in own]
    return found + _idle(feeder)


def _idle(feeder: Feeder) -> list[Caution]:
    by_cause: dict[str, list[str]] = {}
    for relay in feeder.relays:
        if relay.own_earth is not None and relay.own_earth.idle:
            by_cause.setdefault(relay.own_earth.idle, []).append(relay.id)
    text = "Earth overcurrent protection does not apply to {}, as {}. It takes directional or admittance protection."
    return [Caution("unprotected", tuple(own), text.format(listed(own), why)) for why, own in by_cause.items()]


def _part_cautions(feeder: Feeder, settings: Mapping[str, Setting]) -> list[Caution]:
    known: dict[str, Setting | None] = {relay.id: None for relay in feeder.relays if relay.fuse}
    for relay in feeder.relays:
        if relay.fuse is None and (setting := settings.get(relay.id, relay.fixed)) is not None and is_usable(setting):
            known[relay.id] = setting
    return [*_surges(feeder, known), *_crossings(feeder, known), *_without_backup(feeder, known)]


def _surges(feeder: Feeder, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    points = ", ".join(f"[{multiple:g}, {wait_s:g}]" for multiple, wait_s in FORMAT_2.ride_through)
    for name, setting in () if feeder.rules.ride_through else known.items():
        relay = feeder.by_id[name]
        curve = characteristic(relay, setting, as_backup=True)
        for surge in surge_violations(FORMAT_2, replace(relay, dip_a=0.0), curve):
            surge_a = surge.current_a or 0.0
            cure = f"`ride_through = [{points}]` in [rules] cures it" if relay.adjustable else "recoord cannot set it"
            text = f"{name} would trip on inrush or cold load: after {curve.time_s(surge_a):.3f} s on {surge_a:g} A"
            yield Caution(
                "surge", (name,), f"{text}, which is {surge_a / relay.load_a:g} x its {relay.load_word}. {cure}."
            )
            break


def _crossings(feeder: Feeder, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    for pair in feeder.pairs:
        primary, backup = pair.primary, pair.backup
        if primary.id in known and backup.id in known and not feeder.rules.grades_fully(primary, backup):
            held = (known[primary.id], known[backup.id])
            lowest = margin_below_zone(pair, *held)
            if feeder.rules.selectivity == "levels":
                lowest = min(lowest, margin_in_zone(Rules(), pair, *held))
            if lowest.margin_s < 0:
                sooner = f"{-lowest.margin_s:.3f} s before" if lowest.margin_s > -math.inf else "and not"
                cure = (
                    '`selectivity = "full"` in [rules] cures it'
                    if FORMAT_2.grades_fully(primary, backup)
                    else "A pair with a fixed relay or a fuse is graded over its fault range only"
                )
                text = (
                    f"The curves cross: at {lowest.current_a:.0f} A the backup {backup.id} trips {sooner} its primary"
                )
                yield Caution("crossing", (primary.id, backup.id), f"{text} {primary.id}. {cure}.")


def _without_backup(feeder: Feeder, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    for primary, backup, _, every_span, _ in feeder.pairs:
        if (primary.id, backup.id) in feeder.out_of_reach and backup.id in known:
            spans = [span for span in every_span if span.to_reach] or every_span
            curve = characteristic(backup, known[backup.id])
            needed_a = max(curve.pickup_a * feeder.rules.sensitivity, curve.start_a)
            least_a, most_a = min(span.backup_min_a for span in spans), min(span.backup_max_a for span in spans)
            if least_a <= needed_a:
                where = "anywhere in" if most_a <= needed_a else "at the far end of"
                why = (
                    "Its load and its primaries allow no pickup that is low enough"
                    if backup.settable
                    else "It cannot be set"
                )
                text = (
                    f"{backup.id} is not sure to back up {primary.id} for a fault {where} that zone: it needs more "
                    f"than {needed_a:.0f} A, and may carry {least_a:.0f} A. {why}. The two are graded where it trips."
                )
                yield Caution("no_backup", (primary.id, backup.id), text)


def transfer_cautions(rules: Rules, relays: Mapping[str, Relay], found: Iterable[Shortfall]) -> list[Caution]:
    """One for each relay, with its worst state in full and the others by name."""
    by_relay: dict[str, list[Shortfall]] = {}
    for shortfall in found:
        if rules.transfer_margin or shortfall.kind != "unset":
            by_relay.setdefault(shortfall.duty.relay, []).append(shortfall)
    cautions = []
    for name, own in by_relay.items():
        worst = max(own, key=lambda shortfall: (shortfall.kind == "trips", shortfall.duty.current_a))
        others = dict.fromkeys(shortfall.state.name for shortfall in own if shortfall.state.name != worst.state.name)
        text = f"Not ready for {worst.state.name}: {worst}."
        text += f" Nor is it ready for {listed(others, 4, '; ')}." if others else ""
        if not relays[name].settable:
            text += " recoord cannot set it."
        elif not rules.transfer_margin:
            text += f" `transfer_margin = {FORMAT_2.transfer_margin:g}` in [rules] cures it."
        cautions.append(Caution("transfer", (name,), text))
    return cautions
