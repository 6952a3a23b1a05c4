"""Prints the status of a daemon that is online, for people."""

import time
from itertools import zip_longest

from recoord.cli.terminal import say
from recoord.formats.messages.contract import ReadinessFields, StatusMessage

_MOST_UNREADY_SHOWN = 10


def print_status(area: str, seen: StatusMessage) -> None:
    say(f"{area}: online, {seen.mode} mode{', paused' * bool(seen.paused)}; plan {seen.plan}", "bold")
    for what, counts in (("feeders", seen.feeders), ("relays", seen.relays)):
        say(f"{what}: {', '.join(f'{count} {state}' for state, count in (counts or {}).items() if count)}")
    if seen.topology_ts is not None:
        say(f"topology: from telemetry, {time.time() - seen.topology_ts:.0f} s old; it overrides the study's")
    if seen.assumed_switches:
        say(f"switches never reported, and taken as in the study: {seen.assumed_switches}")
    if seen.deenergised:
        say(f"de-energised: {', '.join(seen.deenergised)}")
    if seen.readiness is not None and (seen.readiness.states or seen.readiness.unknown):
        _print_readiness(seen.readiness)
    for preparation in seen.prepared or ():
        switches = " ".join([*(f"--close {x}" for x in preparation.close), *(f"--open {x}" for x in preparation.open)])
        say(f"prepared: {switches}: {preparation.state}; {preparation.reason}")
    for hold in (hold for hold in seen.holds or () if not hold.alarm):
        say(f"held: {f'feeder {hold.feeder}: ' if hold.feeder else ''}{hold.reason}", "yellow")
    for alarm, advice in zip_longest(seen.alarms or (), seen.advice or ()):
        say(f"alarm: {alarm}", "red")
        if advice:
            say(f"   do: {advice}")


def _print_readiness(readiness: ReadinessFields) -> None:
    unknown = f"; there may be more: {readiness.unknown}" if readiness.unknown else ""
    say(f"next states: ready for {readiness.ready} of {readiness.states}{unknown}")
    for state in readiness.not_ready[:_MOST_UNREADY_SHOWN]:
        say(f"not ready for {state.state}: {state.message}", "yellow")
    if (more := readiness.states - readiness.ready - _MOST_UNREADY_SHOWN) > 0:
        say(f"not ready for {more} more; --json names up to 100", "yellow")
