"""Feeds into a controller on the bench, as the daemon wires them, and Sparkplug payloads to send them."""

import asyncio
import json
import tomllib
from contextlib import asynccontextmanager

from recoord.control.controller import Controller
from recoord.control.events import BadMessageError
from recoord.control.persistence.state import all_keys, export_state, restore_state
from recoord.formats.configs.daemon import load_setup
from recoord.formats.feeds.reader import FeedReader
from recoord.formats.feeds.sparkplug_payload import Payload
from recoord.formats.messages.area_json import status_json
from recoord.mqtt.connection import connect
from recoord.mqtt.tasks import cancel_all
from recoord.study.outlook import NextStateFinder
from tests.support.bench import Bench
from tests.support.studies import ROOT

EXAMPLES = ROOT / "examples" / "feeds"
NORMAL = {
    "mill": {"CB/Pos": 2, "Ia": 1000, "Ib": 1100, "Ic": -900},
    "ridge": {"CB/Pos": 2, "I": 40.0},
    "town": {"CB/Pos": 2, "I": 130.0},
    "tie": {"Closed": False, "I": 0.0},
}
_KINDS = {bool: (11, "boolean_value"), int: (3, "int_value"), float: (10, "double_value"), str: (12, "string_value")}


def add_metric(metrics, value, quality=None, **fields):
    datatype, field = _KINDS.get(type(value), (10, None))
    if "name" in fields:
        fields = {"datatype": datatype} | fields | {"name": fields["name"].encode()}
    metric = metrics.add(**fields)
    if value is None:
        metric.is_null = True
    else:
        setattr(metric, field, value.encode() if datatype == 12 else value % 2**32 if datatype == 3 else value)
    if quality is not None:
        metric.properties.keys.append(b"Quality")
        metric.properties.values.add(type=3, int_value=quality % 2**32)


class Edge:
    """The messages of an edge node, as (topic, payload)."""

    def __init__(self, devices=NORMAL, node="sub1"):
        self.values = {device: dict(own) for device, own in devices.items()}
        self.node, self.seq, self.session, self.first_alias = node, 0, 7, 0

    def alias(self, device, name):
        return self.first_alias + [(d, n) for d, own in self.values.items() for n in own].index((device, name))

    def message(self, kind, device=None, metrics=()):
        payload = Payload()
        if kind != "NDEATH":
            self.seq = payload.seq = 0 if kind == "NBIRTH" else (self.seq + 1) % 256
        for value, fields in metrics:
            add_metric(payload.metrics, value, **fields)
        return "/".join(filter(None, ("spBv1.0/grid", kind, self.node, device))), payload.SerializeToString()

    def births(self):
        yield self.message("NBIRTH", None, [(self.session, {"name": "bdSeq"})])
        for device, own in self.values.items():
            metrics = [(value, {"name": name, "alias": self.alias(device, name)}) for name, value in own.items()]
            yield self.message("DBIRTH", device, metrics)

    def data(self, device, name, value, **fields):
        self.values[device][name] = value
        return self.message("DDATA", device, [(value, {"alias": self.alias(device, name)} | fields)])

    def death(self, session=None):
        return self.message("NDEATH", None, [(self.session if session is None else session, {"name": "bdSeq"})])


def example(name, folder=None, extra="", points=None):
    """A shipped config, perhaps with more keys for its feed, or with other points."""
    if folder is None:
        return load_setup(EXAMPLES / f"{name}.toml")
    for table in EXAMPLES.glob("*.csv"):
        (folder / table.name).write_text(points or table.read_text())
    text = (EXAMPLES / f"{name}.toml").read_text().replace('"../', f'"{EXAMPLES.parent}/')
    (folder / "config.toml").write_text(text + extra)
    return load_setup(folder / "config.toml")


@asynccontextmanager
async def edge_node(mqtt):
    """On a real broker. It sends its births only when it is asked. Yields it, and a function that sends a message."""
    edge, outbox = Edge(), asyncio.Queue()

    def asked(*_):
        for message in edge.births():
            outbox.put_nowait(message)

    async def send_all():
        while True:
            await connection.publish_bytes(*await outbox.get())

    async with connect(mqtt, "edge", asked) as connection:
        await connection.subscribe("spBv1.0/grid/NCMD/sub1")
        sending = asyncio.create_task(send_all())
        try:
            yield edge, outbox.put_nowait
        finally:
            await cancel_all([sending])


def write_fed_config(rig, *names, **keys):
    """With the feeds of these examples, whose point lists are copied beside it."""
    if rig.study_path != (study := EXAMPLES.parent / "network.toml"):
        rig.use_study(study)
    for table in EXAMPLES.glob("*.csv"):
        (rig.folder / table.name).write_text(table.read_text())
    feeds = [feed for name in names for feed in tomllib.loads((EXAMPLES / f"{name}.toml").read_text())["feeds"]]
    return rig.write_config(feeds=feeds, **keys)


async def start_fed(rig, *names, **keys):
    return await rig.launch("run", *write_fed_config(rig, *names, **keys)).ready()


class FedBench(Bench):
    def __init__(self, setup, **options):
        self.setup, self.refused, self.requests = setup, [], []
        super().__init__(setup.study, **options)

    def start(self, saved):
        self.reader = None
        super().start(saved)
        area = lambda: self.controller.area  # noqa: E731
        self.reader = FeedReader(self.setup.feeds, lambda: area().conditions.limits, lambda: area().clock)
        self.reconnect()

    def reconnect(self):
        self._deliver(self.reader.connected(self.now, self.controller.area.conditions.reported))

    def reload(self, study):
        old, self.study, self.finder = self.controller, study, NextStateFinder(study.network)
        self.controller = Controller(study, *self._rules, automatic=self.automatic, now=self.now, wall=self.wall)
        restore_state(self.controller, export_state(old, all_keys(old), self.now), self.now)
        self.controller.take_over_from(old, self.now, reread_relays=False)
        self._deliver(self.reader.repeat_positions(self.now))

    def hear(self, topic, payload, retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        if (news := self.reader.receive(topic, payload, retained, self.now)) is not None:
            self._deliver(news)
        self.now += 0.001
        return news

    def hear_all(self, messages):
        for message in messages:
            self.hear(*message)

    def wait(self, seconds, step_s=1.0):
        for _ in range(round(seconds / step_s)):
            super().wait(step_s, step_s)
            if self.reader is not None:
                self._deliver(self.reader.tick(self.now))

    def _deliver(self, news):
        self.refused += [(tag, error.cause, str(error)) for tag, error in news.refused]
        self.requests += [topic for topic, _ in news.requests]
        for event in (*news.positions, self.reader.state, *news.loads):
            try:
                self.controller.accept(event, self.now)
            except BadMessageError as error:
                self.refused.append((event[0], error.cause, str(error)))
        self.settle()

    @property
    def moved(self):
        return self.controller.area.conditions.moved

    @property
    def alarms(self):
        return status_json(self.controller, self.now)["alarms"]

    @property
    def causes(self):
        return [cause for _, cause, _ in self.refused]

    def peak_a(self, relay):
        return self.controller.area.conditions.peaks[relay].highest_a(self.now)
