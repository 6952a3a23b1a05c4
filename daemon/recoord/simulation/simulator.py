"""Simulates relays that keep the relay's side of the MQTT contract."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NoReturn

from recoord.control.actions import Command
from recoord.control.events import BadMessageError, RelayReport
from recoord.formats.configs.daemon import Mqtt
from recoord.formats.messages.contract import Topics
from recoord.formats.messages.payloads import parse_command
from recoord.mqtt.connection import Connection, connect, keep_connected
from recoord.protection.devices import Device
from recoord.protection.settings import Setting

_TURNS = 50


@dataclass
class SimulatedRelay:
    """Has a setting, takes or refuses each command as the contract asks, and reports the setting that is in force."""

    id: str
    setting: Setting
    revision: int = 0
    picked_up: bool = False
    refusal: str | None = None
    """If this is set, every command is refused with this reason."""
    groups: tuple[Setting, ...] = ()
    """If it has approved groups, it takes no values, and a command only selects one of these."""

    def receive(self, command: Command, now: float) -> RelayReport | None:
        """Carry out or refuse a command, and return the report that follows. Return None if it is ignored."""
        if now > command.expires or command.revision <= self.revision:
            return None
        if self.refusal is not None:
            return self.report(now)._replace(error=self.refusal)
        setting = command.setting
        if self.groups:
            if not (selected := [group for group in self.groups if group.group == setting.group]):
                return self.report(now)._replace(error="the command names none of its groups")
            setting = selected[0]
        self.setting, self.revision = setting, command.revision
        return self.report(now)

    def report(self, now: float) -> RelayReport:
        return RelayReport(self.id, now, self.revision, self.setting, self.picked_up)


def simulated_relays(settings: Mapping[str, Setting], devices: Iterable[Device] = ()) -> dict[str, SimulatedRelay]:
    """Return a relay on each of these settings. `devices` are the study's, and give them their approved groups."""
    groups = {relay.id: relay.groups for relay in devices}
    return {name: SimulatedRelay(name, setting, groups=groups.get(name, ())) for name, setting in settings.items()}


class RelayFleet:
    """Connects many simulated relays to a broker, over one connection."""

    def __init__(
        self,
        config: Mqtt,
        area: str,
        settings: Mapping[str, Setting],
        devices: Iterable[Device] = (),
        *,
        delay_s: float = 0.0,
        heartbeat_s: float = 5.0,
    ) -> None:
        self.relays = simulated_relays(settings, devices)
        self.delay_s = delay_s
        self.connected = asyncio.Event()
        self._config, self._topics, self._heartbeat_s = config, Topics(area), heartbeat_s
        self._reports: asyncio.Queue[RelayReport] = asyncio.Queue()

    async def run(self) -> NoReturn:
        await keep_connected(self._session, lambda _why: self.connected.clear())

    def report(self, name: str) -> None:
        self._reports.put_nowait(self.relays[name].report(time.time()))

    def apply(self, command: Command) -> None:
        if (report := self.relays[command.relay].receive(command, time.time())) is not None:
            self._reports.put_nowait(report)

    def _receive(self, topic: str, payload: bytes, _retained: bool) -> None:
        with contextlib.suppress(BadMessageError):
            command = parse_command(topic.removeprefix(self._topics.prefix), payload)
            if command.relay in self.relays:
                asyncio.get_running_loop().call_later(self.delay_s, self.apply, command)

    async def _session(self) -> None:
        async with connect(self._config, "relays", self._receive) as connection:
            await connection.subscribe(self._topics.of("set"))
            await connection.run(self._beat(), self._publish(connection))

    async def _beat(self) -> None:
        """Report every relay on connecting. After that each keeps its own time, as real ones do."""
        names = list(self.relays)
        for name in names:
            self.report(name)
        for turn in itertools.cycle(range(_TURNS)):
            await asyncio.sleep(self._heartbeat_s / _TURNS)
            for name in names[turn::_TURNS]:
                self.report(name)

    async def _publish(self, connection: Connection) -> None:
        while True:
            reports = [await self._reports.get()]
            reports += [self._reports.get_nowait() for _ in range(min(100, self._reports.qsize()))]
            await connection.publish_states(self._topics, reports)
            if self._reports.empty():
                self.connected.set()
