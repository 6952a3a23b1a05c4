"""Plays the demo's scenes, and tells what it sees on the broker and in the network."""

import asyncio
import itertools
import json
import math
import time
from collections.abc import Callable
from typing import Any

from recoord.formats.configs.daemon import Mqtt
from recoord.formats.messages.contract import Topics
from recoord.formats.messages.payloads import parse_command
from recoord.formats.tables.timeline import announced
from recoord.mqtt.connection import Connection, connect
from recoord.mqtt.tasks import first_to_end
from recoord.protection.names import listed
from recoord.protection.settings import Setting
from recoord.simulation.demo.scripts import Scene, Script
from recoord.simulation.live import LiveSubstation
from recoord.simulation.simulator import RelayFleet
from recoord.simulation.summary import score_rows, trip_text

AREA = "demo"
_PACE_S = 2.0
_LATE_S = 0.3
_START_WITHIN_S = 300.0
_SETTLE_WITHIN_S = 60.0
_MOST_COMMANDS = 12
_MOST_SHOWN_WHOLE = 3


class DemoError(Exception):
    """The demo cannot go on, for the reason that the message gives."""


class Narrator:
    """Plays each scene, waits for the daemon's answer to it, and tells the user what happened."""

    def __init__(self, script: Script, fleet: RelayFleet, say: Callable[[str, str], None]) -> None:
        self._script, self._fleet, self._say, self._topics = script, fleet, say, Topics(AREA)
        self._live: LiveSubstation | None = None
        self._plan: dict[str, Any] = {}
        self._status: dict[str, Any] = {}
        self._broken: dict[str, None] = {}
        self._commands: list[tuple[float, str, Setting]] = []
        self._told_at: list[float] = []
        self._confirmed_at = 0.0
        self._sooner: list[tuple[float, str]] = []

    async def run(self, mqtt: Mqtt, seconds: float | None) -> None:
        async with connect(mqtt, "demo", self._receive) as connection:

            async def publish(subtopic: str, payload: dict[str, Any]) -> None:
                self._told_at.append(time.time())
                await connection.publish(self._topics.prefix + subtopic, payload)

            await connection.subscribe(*map(self._topics.of, ("plan", "status", "set", "state")))
            await self._settled(0.0, _START_WITHIN_S)
            self._live = live = LiveSubstation(self._script.study, self._fleet, publish, _LATE_S)
            await first_to_end(live.run(), self._play_all(connection, live, seconds))

    def sum_up(self) -> None:
        if self._live is None:
            return
        score, say = self._live.substation.tally(time.time()), self._say
        say(f"\nSummary{'recoord':>31}   first settings, left alone", "bold")
        for what, own, fixed in score_rows(score):
            say(f"  {what:<26}{own:>10}{fixed:>29}", "")
        say(f"  {'settings written':<26}{score.writes.total():>10}{0:>29}", "")
        if self._sooner and (best := max(self._sooner))[0] > 0:
            say(f"At best, {best[1]}.", "")
        if score.fixed.broken_s > score.adaptive.broken_s:
            say("Settings that break rules can be faster on the whole. recoord keeps the rules first.", "")
        if self._script.is_own:
            say("\nNext: `recoord replay STUDY EVENTS.csv` runs your own days in simulated time, and", "bold")
            say("docs/going-live.md takes the daemon into service, in advisory mode first.", "bold")
        else:
            say("\nNext: write a study of your own network, as in docs/first-study.md, and rehearse it with", "bold")
            say("`recoord demo --study FILE`. examples/network.toml is a small one to try.", "bold")

    async def _play_all(self, connection: Connection, live: LiveSubstation, seconds: float | None) -> None:
        await self._settled_after(live)
        self._say("\nThe daemon has read the relays.", "bold")
        for name, relay in list(self._fleet.relays.items())[:_MOST_SHOWN_WHOLE]:
            if relay.setting.further:
                self._say(f"  holds      {name}: phase {relay.setting}", "cyan")
        self._tell_outcome(live)
        scenes, began = self._script.scenes, time.monotonic()
        pace_s = min(_PACE_S, (seconds or math.inf) / (len(scenes) + 1))
        for number, scene in enumerate(scenes if seconds is None else itertools.cycle(scenes), 1):
            await asyncio.sleep(max(0.0, min(number * pace_s, seconds or math.inf) - (time.monotonic() - began)))
            if seconds is not None and time.monotonic() - began >= seconds:
                break
            await self._play(connection, live, scene)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        subtopic = topic.removeprefix(self._topics.prefix)
        if subtopic == "plan":
            self._plan = json.loads(payload)
        elif subtopic == "status":
            self._status = json.loads(payload)
        elif subtopic.endswith("/set"):
            command = parse_command(subtopic, payload)
            self._commands.append((time.time(), command.relay, command.setting))
        elif subtopic.endswith("/state") and self._commands and not retained:
            sent_at, name, _ = self._commands[-1]
            if subtopic.split("/")[1] == name and self._confirmed_at < sent_at:
                self._confirmed_at = time.time()
        if subtopic == "plan" and self._plan["changes"]:
            self._broken |= dict.fromkeys(violation["message"] for violation in self._plan["violations"])

    async def _settled_after(self, live: LiveSubstation) -> None:
        await asyncio.sleep(0.02)
        while not live.has_told_all:
            await asyncio.sleep(0.02)
        await asyncio.sleep(0.15)
        # The broker runs in this process. If that was held up, an earlier status may not know of the scene.
        await self._settled(time.time(), _SETTLE_WITHIN_S)

    async def _settled(self, after: float, within_s: float) -> None:
        until = time.monotonic() + within_s
        while time.monotonic() < until:
            status, feeders = self._status, self._status.get("feeders") or {}
            busy = feeders.get("planning") or feeders.get("rolling_out") or status.get("plan") != self._plan.get("id")
            if self._plan and status.get("ts", 0.0) > after and not busy:
                return
            await asyncio.sleep(0.02)
        raise DemoError(f"the daemon did not settle within {within_s:g} s; its status is {self._status}")

    async def _play(self, connection: Connection, live: LiveSubstation, scene: Scene) -> None:
        say, substation = self._say, live.substation
        self._commands, self._told_at, self._broken = [], [], {}
        before = {name: relay.setting for name, relay in self._fleet.relays.items()}
        flowed_a, trips = substation.currents_a, len(substation.score.adaptive.trips)
        say(f"\n{scene.story}", "bold")
        live.apply(scene.changes)
        rises_a = {name: substation.currents_a[name] - flowed_a[name] for name in before}
        if rises_a and rises_a[name := max(rises_a, key=rises_a.__getitem__)] > 1.0:
            now_a, pickup_a = substation.currents_a[name], before[name].pickup_a
            text = f"{name} goes from {flowed_a[name]:.0f} A to {now_a:.0f} A"
            if now_a < pickup_a:
                say(f"  current    {text}, under its pickup of {pickup_a:g} A: it stays in service", "")
            else:
                say(f"  current    {text}, over its pickup of {pickup_a:g} A", "red")
        if (switching := announced(scene.changes)).positions:
            order = {"id": f"{time.time()}", "ts": time.time(), "action": "prepare", "by": "the demo"}
            say(f"  order      prepare for {switching}", "dim")
            self._told_at.append(time.time())
            await connection.publish(self._topics.of("order"), order | switching._asdict())
        await self._settled_after(live)
        for trip in substation.score.adaptive.trips[trips:]:
            say(f"  trip       {trip_text(trip)}", "red")
        self._tell_commands(before)
        self._tell_outcome(live)

    def _tell_commands(self, before: dict[str, Setting]) -> None:
        say = self._say
        if not self._commands:
            return
        for message in list(self._broken)[:2]:
            say(f"  broken     {message}", "red")
        for _, name, setting in self._commands[:_MOST_COMMANDS]:
            passing = " (for now)" if setting != self._fleet.relays[name].setting else ""
            old, new = _by_element(before[name]), _by_element(setting)
            for number, element in enumerate(x for x in new if new[x] != old.get(x)):
                opening = f"command    {name}:" if not number else " " * (len(name) + 12)
                label = f" {element}" * (len(new) > 1)
                say(f"  {opening}{label} {old.get(element)}  ->  {new[element]}{passing}", "cyan")
            before[name] = setting
        if len(self._commands) > _MOST_COMMANDS:
            say(f"  command    {len(self._commands) - _MOST_COMMANDS} more", "cyan")
        first_at = self._commands[0][0]
        if causes_at := [at for at in self._told_at if at < first_at]:
            first_ms, last_ms = (1e3 * (at - max(causes_at)) for at in (first_at, self._confirmed_at))
            say(f"  latency    first command after {first_ms:.0f} ms, last read-back after {last_ms:.0f} ms", "")

    def _tell_outcome(self, live: LiveSubstation) -> None:
        plan, status, say = self._plan, self._status, self._say
        for reason in dict.fromkeys(hold["reason"] for hold in status["holds"]):
            say(f"  held       {reason}; the relays are left alone", "yellow")
        for alarm in (alarm for alarm in status["alarms"] if "picked up on load" in alarm):
            say(f"  alarm      {alarm}", "red")
        if plan["objective_s"] is None:
            return
        margins_s = [feeder["worst_margin_s"] for feeder in plan["feeders"] if feeder["worst_margin_s"] is not None]
        text = f"{plan['status']}, objective {plan['objective_s']:.3f} s"
        text += f", worst margin {min(margins_s):.4f} s" if margins_s else ""
        say(f"  plan       {text}{'' if self._commands else '; no relay changes'}", "green")
        if (readiness := status["readiness"])["states"]:
            names = listed((state["state"] for state in readiness["not_ready"]), 2, "; ")
            text = f"for {readiness['ready']} of {readiness['states']} next states"
            text += f"; not for {names}" if names else ""
            say(f"  ready      {text}", "yellow" if names else "green")
        self._tell_clearing(live)

    def _tell_clearing(self, live: LiveSubstation) -> None:
        times_s = live.substation.tally(time.time()).clearing_now_s
        gains = {name: 1.0 - own_s / fixed_s for name, (own_s, fixed_s) in times_s.items() if fixed_s}
        if gains and gains[name := max(gains, key=gains.__getitem__)] >= 0.05:
            sooner = f"{gains[name]:.0%} sooner than on the first settings"
            text = f"faults in the zone of {name} clear in {times_s[name][0]:.3f} s, {sooner}"
            means_s = [sum(pair[side] for pair in times_s.values()) / len(times_s) for side in (0, 1)]
            self._say(f"  clearing   {text}; over all zones {means_s[0]:.3f} s against {means_s[1]:.3f} s", "")
            self._sooner.append((gains[name], text.replace(" clear ", " cleared ")))


def _by_element(setting: Setting) -> dict[str, str]:
    return {"phase": str(Setting(*setting))} | {name: str(own or "off") for name, own in setting.further.items()}
