"""Finds what an engineer should know of settings, although they break no rule of their study."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from recoord.protection.cases import Currents
from recoord.protection.checker import surge_violations, usable_settings
from recoord.protection.devices import Device
from recoord.protection.names import listed
from recoord.protection.parts import Part
from recoord.protection.problem import Problem
from recoord.protection.readiness import Shortfall
from recoord.protection.rules import FORMAT_2, Rules
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic, margin_below_zone, margin_in_zone


class Caution(NamedTuple):
    """A caution tells of something about some relays that breaks no rule, and that an engineer should still know."""

    kind: Literal["transfer", "surge", "crossing", "no_backup", "unprotected", "ungraded", "island"]
    relays: tuple[str, ...]
    message: str


def feeder_cautions(feeder: Problem, settings: Mapping[str, Setting]) -> list[Caution]:
    """Return the surges, crossing curves and zones without a backup that the study's rules leave open."""
    found = []
    for part in feeder.parts:
        known = usable_settings(part, part.settings_in(settings))
        opening = "Earth elements: " if part.measures == "earth" else ""
        for caution in (*_surges(part, known), *_crossings(part, known), *_without_backup(part, known)):
            found.append(caution._replace(message=opening + caution.message))
    return found + _idle(feeder)


def _idle(feeder: Problem) -> list[Caution]:
    """Name the earth elements to which overcurrent protection does not apply, with one caution for each cause."""
    by_cause: dict[str, list[str]] = {}
    for relay in feeder.devices:
        if relay.earth and (earth := feeder.roles[relay.id].earth) and earth.idle:
            by_cause.setdefault(earth.idle, []).append(relay.id)
    text = "Earth overcurrent protection does not apply to {}, as {}. It takes directional or admittance protection."
    return [Caution("unprotected", tuple(own), text.format(listed(own), why)) for why, own in by_cause.items()]


def _surges(part: Part, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    """Name the members that would trip on the surges of study format 2, if the study lists none of its own."""
    points = ", ".join(f"[{multiple:g}, {wait_s:g}]" for multiple, wait_s in FORMAT_2.ride_through)
    fuses_first = sorted(known.items(), key=lambda entry: entry[1] is not None)
    for name, setting in () if part.rules.ride_through else fuses_first:
        member = part.by_id[name]
        load_a, load_word = member.currents.load_a, member.element.load_word
        curve = characteristic(member.element, setting, as_backup=True)
        for surge in surge_violations(FORMAT_2, member._replace(currents=Currents(load_a)), curve):
            surge_a = surge.current_a or 0.0
            cure = f"`ride_through = [{points}]` in [rules] cures it" if member.adjustable else "recoord cannot set it"
            text = f"{name} would trip on inrush or cold load: after {curve.time_s(surge_a):.3f} s on {surge_a:g} A"
            yield Caution("surge", (name,), f"{text}, which is {surge_a / load_a:g} x its {load_word}. {cure}.")
            break


def _crossings(part: Part, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    """Name the pairs whose curves cross at a current for which the rules do not grade them."""
    for pair in part.gradings:
        primary, backup = pair.faster, pair.slower
        if primary.id in known and backup.id in known and not pair.fully:
            settings = (known[primary.id], known[backup.id])
            lowest = margin_below_zone(pair, *settings)
            if part.rules.selectivity == "levels":
                lowest = min(lowest, margin_in_zone(Rules(), pair, *settings))
            if lowest.margin_s < 0:
                sooner = f"{-lowest.margin_s:.3f} s before" if lowest.margin_s > -math.inf else "and not"
                cure = "A pair with a fixed relay or a fuse is graded over its fault range only"
                if primary.adjustable and backup.adjustable:
                    cure = '`selectivity = "full"` in [rules] cures it'
                elif primary.guest and not primary.given:
                    cure = f"{primary.id} has no earth element, so the two are graded over its earth faults only"
                text = (
                    f"The curves cross: at {lowest.current_a:.0f} A the backup {backup.id} trips {sooner} its primary"
                )
                yield Caution("crossing", (primary.id, backup.id), f"{text} {primary.id}. {cure}.")


def _without_backup(part: Part, known: Mapping[str, Setting | None]) -> Iterator[Caution]:
    """Name the zones that a backup has been excused from reaching."""
    for primary, backup, every_span, *_ in part.gradings:
        if (primary.id, backup.id) in part.out_of_reach and backup.id in known:
            spans = [span for span in every_span if span.to_reach] or every_span
            curve = characteristic(backup.element, known[backup.id])
            needed_a = max(curve.pickup_a * part.rules.sensitivity, curve.start_a)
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


def transfer_cautions(rules: Rules, relays: Mapping[str, Device], found: Iterable[Shortfall]) -> list[Caution]:
    """Return a caution for each relay that is not ready. It tells of the worst state in full, and names the others."""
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
