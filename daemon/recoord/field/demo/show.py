"""Runs the demo, and tells what it sees on the broker."""

import asyncio
import contextlib
import itertools
import json
import math
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from recoord.control.study import Study
from recoord.field.demo.broker import embedded_broker, free_port
from recoord.field.demo.scripts import Scene, Script
from recoord.field.simulator import RelayFleet
from recoord.formats.config import Mqtt
from recoord.formats.messages import Topics, parse_command
from recoord.formats.study import load_study
from recoord.protection.settings import Setting
from recoord.service.mqtt import Connection, connect, first_to_end
from recoord.solver.deadline import Deadline
from recoord.solver.engine import Solver

_AREA = "demo"
_PACE_S = 2.0
_START_WITHIN_S = 300.0
_SETTLE_WITHIN_S = 30.0
_CONFIG = """\
study = "study.toml"
area = "{area}"
mode = "automatic"
state_dir = "state"
mqtt.port = {mqtt_port}
http.port = {http_port}
telemetry.peak_window_s = 600
# The script is a day in a few seconds, and repeats itself. Each scene is to be answered.
policy.flap_window_s = 0
policy.min_interval_s = 0
"""


class DemoError(Exception):
    pass


async def run_demo(
    script: Script, seconds: float | None, http_port: int | None, say: Callable[[str, str], None]
) -> None:
    """Once through the script, or round and round for `seconds`. `say` takes a line and its style."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    mqtt, http_port = Mqtt(port=free_port()), http_port or free_port()
    with tempfile.TemporaryDirectory(prefix="recoord-demo-") as temporary:
        folder = Path(temporary)
        (folder / "study.toml").write_bytes(files("recoord.field.demo").joinpath(script.study_file).read_bytes())
        (folder / "config.toml").write_text(_CONFIG.format(area=_AREA, mqtt_port=mqtt.port, http_port=http_port))
        study = load_study(folder / "study.toml")
        commissioned = Solver().solve(study.layout().feeders, Deadline(math.inf)).settings
        fleet = RelayFleet(mqtt, _AREA, commissioned)
        say(f"recoord on {script.title}, with {len(commissioned)} simulated relays.", "bold")
        say(f"MQTT on 127.0.0.1:{mqtt.port}. Live page and /metrics on http://127.0.0.1:{http_port}/", "")
        async with embedded_broker(mqtt.port):
            with (folder / "daemon.log").open("wb") as log:
                arguments = ("-m", "recoord", "run", "--config", str(folder / "config.toml"))
                daemon = await asyncio.create_subprocess_exec(
                    sys.executable, "-P", *arguments, stderr=log, start_new_session=True
                )

            async def watch_daemon() -> None:
                await daemon.wait()
                raise DemoError(f"the daemon ended:\n{(folder / 'daemon.log').read_text()[-2000:]}")

            try:
                narrator = _Narrator(study, fleet, say)
                await first_to_end(stop.wait(), fleet.run(), watch_daemon(), narrator.run(mqtt, script, seconds))
            finally:
                with contextlib.suppress(ProcessLookupError):
                    daemon.terminate()
                await daemon.wait()


class _Narrator:
    def __init__(self, study: Study, fleet: RelayFleet, say: Callable[[str, str], None]) -> None:
        self._study, self._fleet, self._say, self._topics = study, fleet, say, Topics(_AREA)
        self._plan: dict[str, Any] = {}
        self._status: dict[str, Any] = {}
        self._commands: list[tuple[float, str, Setting]] = []
        self._confirmed_at = 0.0

    async def run(self, mqtt: Mqtt, script: Script, seconds: float | None) -> None:
        async with connect(mqtt, "demo", self._receive) as connection:
            await connection.subscribe(*map(self._topics.of, ("plan", "status", "set", "state")))
            await self._settled(0.0, _START_WITHIN_S)
            self._say("\nThe daemon has read the relays.", "bold")
            self._tell_outcome()
            scenes, began = script.scenes(self._study), time.monotonic()
            pace_s = min(_PACE_S, (seconds or math.inf) / (len(scenes) + 1))
            for number, scene in enumerate(scenes if seconds is None else itertools.cycle(scenes), 1):
                await asyncio.sleep(max(0.0, min(number * pace_s, seconds or math.inf) - (time.monotonic() - began)))
                if seconds is not None and time.monotonic() - began >= seconds:
                    break
                await self._play(connection, scene)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        subtopic = topic.removeprefix(self._topics.prefix)
        if subtopic == "plan":
            self._plan = json.loads(payload)
        elif subtopic == "status":
            self._status = json.loads(payload)
        elif subtopic.endswith("/set"):
            command = parse_command(subtopic, payload)
            self._commands.append((time.time(), command.relay, command.setting))
        elif self._commands and json.loads(payload).get("ts", 0) - self._commands[-1][0] < 0.5 and not retained:
            self._confirmed_at = time.time()

    async def _settled(self, after: float, within_s: float) -> None:
        until = time.monotonic() + within_s
        while time.monotonic() < until:
            status, feeders = self._status, self._status.get("feeders") or {}
            busy = feeders.get("planning") or feeders.get("rolling_out") or status.get("plan") != self._plan.get("id")
            if self._plan and status.get("ts", 0.0) > after and not busy:
                return
            await asyncio.sleep(0.02)
        raise DemoError(f"the daemon did not settle within {within_s:g} s; its status is {self._status}")

    async def _play(self, connection: Connection, scene: Scene) -> None:
        say, last_plan, self._commands = self._say, self._plan["id"], []
        before = {name: relay.setting for name, relay in self._fleet.relays.items()}
        say(f"\n{scene.story}", "bold")
        sent_at = time.time()
        for subtopic, payload in scene.messages:
            say(f"  telemetry  {subtopic} {json.dumps(payload)[:40]}", "dim")
        await asyncio.gather(
            *(
                connection.publish(self._topics.prefix + subtopic, payload | {"ts": sent_at})
                for subtopic, payload in scene.messages
            )
        )
        await asyncio.sleep(0.15)
        await self._settled(sent_at + 0.01, _SETTLE_WITHIN_S)
        if self._plan["id"] == last_plan:
            say("  Nothing that matters has changed, so there is no new plan.", "")
            return
        for violation in self._plan["violations"][:3] if self._commands else ():
            say(f"  broken     {violation['message']}", "red")
        for _, name, setting in self._commands:
            bridge = " (a bridge)" if setting != self._fleet.relays[name].setting else ""
            say(f"  command    {name}: {before[name]}  ->  {setting}{bridge}", "cyan")
            before[name] = setting
        if self._commands:
            first_ms, last_ms = (1e3 * (at - sent_at) for at in (self._commands[0][0], self._confirmed_at))
            say(f"  latency    first command after {first_ms:.0f} ms, last read-back after {last_ms:.0f} ms", "")
        self._tell_outcome()

    def _tell_outcome(self) -> None:
        plan, holds = self._plan, self._status["holds"]
        for reason in dict.fromkeys(hold["reason"] for hold in holds):
            self._say(f"  held       {reason}; the relays are left alone", "yellow")
        if plan["objective_s"] is not None:
            margins_s = [feeder["worst_margin_s"] for feeder in plan["feeders"] if feeder["worst_margin_s"] is not None]
            text = f"{plan['status']}, objective {plan['objective_s']:.3f} s, worst margin {min(margins_s):.4f} s"
            self._say(f"  plan       {text}{'' if self._commands else '; no relay changes'}", "green")
