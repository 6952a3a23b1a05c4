"""A control centre's view of a real daemon: it feeds telemetry, plays the relays, and keeps all that it hears."""

import asyncio
import json
import time
from contextlib import suppress

from recoord.formats.configs.daemon import Mqtt
from recoord.formats.studies.study import load_study
from recoord.formats.tables.timeline import Change
from recoord.mqtt.connection import connect, keep_connected
from recoord.mqtt.tasks import cancel_all
from recoord.protection.checker import check_feeder
from recoord.simulation.demo.broker import free_port
from recoord.simulation.live import LiveSubstation
from recoord.simulation.simulator import RelayFleet
from recoord.simulation.substation import commission
from tests.support.processes import RECOORD, Service, run, until
from tests.support.relays import flat_relays
from tests.support.studies import CASES, scaled

PREFIX = "recoord/north/"


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_toml(own)}' for key, own in value.items())}}}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


class Rig:
    def __init__(self, folder, broker, mqtt=None):
        self.folder, self.broker, self.mqtt = folder, broker, mqtt or Mqtt(port=broker.port)
        self.heard, self.latest, self.services, self.tasks = [], {}, [], []
        self.connection = self.fleet = self.live = None
        self.trips_expected = []
        self.use_study(CASES / "feeder-10.toml")

    async def __aenter__(self):
        self.spawn(keep_connected(self._session, lambda _why: None))
        await until(lambda: self.connection, "the rig's connection")
        return self

    async def __aexit__(self, *_):
        for service in self.services:
            service.kill()
        await cancel_all(self.tasks)
        for service in self.services:
            assert not service.logged("Traceback"), service.log_path.read_text()
        assert self.trips == self.trips_expected

    def spawn(self, coroutine):
        self.tasks.append(asyncio.create_task(coroutine))

    def use_study(self, path):
        self.study_path, self.study = path, load_study(path)
        self.feeders = self.study.layout().feeders

    def commissioned(self):
        return commission(self.study).settings

    async def start_relays(self, mqtt=None, *, scada=False, carrying=True, **options):
        """They carry the network's current. With `scada`, what happens in it is published too, late and unordered."""

        async def publish(subtopic, payload):
            if scada:
                await self.send(subtopic, payload)

        self.fleet = RelayFleet(mqtt or self.mqtt, "north", self.commissioned(), **{"heartbeat_s": 0.5} | options)
        self.spawn(self.fleet.run())
        if carrying:
            self.live = LiveSubstation(self.study, self.fleet, publish, late_s=0.5)
            self.spawn(self.live.run())
        await until(self.fleet.connected.is_set, "the relays")

    def write_config(self, name="daemon", mode="automatic", **keys):
        """Keys are dotted, with two underscores for the dot."""
        base = {"study": str(self.study_path), "area": "north", "mode": mode, "state_dir": f"{name}-state"}
        base |= {"mqtt__port": self.broker.port, "http__port": free_port(), "solver__budget_ms": 2000}
        keys = base | keys
        path = self.folder / f"{name}.toml"
        path.write_text("".join(f"{key.replace('__', '.')} = {_toml(value)}\n" for key, value in keys.items()))
        return path, keys["http__port"]

    def launch(self, verb, config, http_port, environment=None, command=RECOORD):
        self.services.append(Service(verb, config, http_port, environment, command))
        return self.services[-1]

    async def start_daemon(self, *arguments, environment=None, command=RECOORD, **keys):
        daemon = await self.launch("run", *self.write_config(*arguments, **keys), environment, command).ready()
        await until(lambda: self.plan, "the first plan")
        return daemon

    async def restart(self, daemon):
        return await self.launch("run", daemon.config, daemon.http_port).ready()

    async def cli(self, daemon, *arguments):
        return await asyncio.to_thread(run, *arguments, "--config", daemon.config)

    async def send(self, subtopic, payload, retain=False):
        if isinstance(payload, bytes):
            await self.connection._client.publish(PREFIX + subtopic, payload, qos=1, retain=retain)
        else:
            await self.connection.publish(PREFIX + subtopic, {"ts": time.time()} | payload, retain=retain)

    def topology(self):
        keys = ("id", "backup", "load_a", "fault_min_a", "fault_max_a")
        return {"relays": [{key: getattr(r, key) for key in keys} for r in flat_relays(*self.feeders).values()]}

    async def change(self, faults=1.2, loads=1.25, retain=False):
        """New conditions, under which the settings in the relays break rules."""
        self.feeders = [scaled(feeder, faults, loads) for feeder in self.study.layout().feeders]
        assert not self.is_valid()
        if self.live is not None:
            self.live.apply([Change("scale", tuple(self.study.by_id), loads)])
        await self.send("telemetry/topology", self.topology(), retain)

    async def switch(self, close=(), open=()):
        """In the network itself. Returns when the control centre has sent the positions."""
        self.live.apply([*(Change("close", (x,)) for x in close), *(Change("open", (x,)) for x in open)])
        self.feeders = self.live.substation.plant.layout().feeders
        await until(lambda: self.live.has_told_all, "the positions")

    @property
    def trips(self):
        return [trip.relay for trip in self.live.substation.score.adaptive.trips] if self.live else []

    @property
    def commands(self):
        return [payload for _, subtopic, payload in self.heard if subtopic.endswith("/set")]

    @property
    def plan(self):
        return self.latest.get("plan")

    @property
    def status(self):
        return self.latest.get("status", {})

    @property
    def in_force(self):
        return {name: relay.setting for name, relay in self.fleet.relays.items()}

    def holds(self):
        return {hold["cause"] for hold in self.status.get("holds", ())}

    def is_valid(self):
        return not any(check_feeder(feeder, self.in_force).violations for feeder in self.feeders)

    async def coordinated(self):
        await until(self.is_valid, "valid settings in the relays")
        await self.fresh_status()
        await until(lambda: self.status.get("feeders", {}).get("coordinated") == len(self.feeders), "a settled daemon")

    async def fresh_status(self):
        """A status made well after now, by when the daemon has acted on all that was sent before."""
        moment = time.time() + 0.3
        await until(lambda: self.status.get("ts", 0) > moment, "a fresh status")

    def _receive(self, topic, payload, _retained):
        subtopic = topic.removeprefix(PREFIX)
        if not subtopic.startswith("telemetry"):
            with suppress(ValueError):
                self.latest[subtopic] = json.loads(payload)
                self.heard.append((time.perf_counter(), subtopic, self.latest[subtopic]))

    async def _session(self):
        async with connect(self.mqtt, "rig", self._receive) as connection:
            await connection.subscribe(*(PREFIX + x for x in ("plan", "status", "relay/+/set", "operator/reply")))
            self.connection = connection
            try:
                await connection.run()
            finally:
                self.connection = None
