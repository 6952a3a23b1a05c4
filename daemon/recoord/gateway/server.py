"""Runs the gateway process, which has MQTT on one side and a worker for each relay on the other."""

import asyncio
import signal
import time
from typing import get_args

from recoord.control.events import CAUSES, BadMessageError, RelayReport
from recoord.formats.configs.gateway import GatewayConfig
from recoord.formats.errors import InputError
from recoord.formats.messages.contract import Topics
from recoord.formats.messages.payloads import parse_command
from recoord.gateway.ledger import Ledger
from recoord.gateway.worker import Outcome, Worker
from recoord.mqtt.connection import Connection, connect, keep_connected
from recoord.mqtt.tasks import first_to_end, signalled
from recoord.service.broker.refusals import Refusals
from recoord.service.http import serve_http
from recoord.service.logs import Throttle, log
from recoord.service.metrics import Registry, with_series
from recoord.service.systemd import Watchdog, lock_state, notify


class Gateway:
    """Hands each command from the broker to its relay's worker, and publishes what the workers report."""

    def __init__(self, config: GatewayConfig) -> None:
        self._config, self._topics = config, Topics(config.area)
        self._loop, self._ledger = asyncio.get_running_loop(), Ledger(config.state_dir)
        self._workers = {
            relay.id: Worker(config, relay, self._ledger, self._report_from_thread, self._count)
            for relay in config.relays
        }
        self._latest: dict[str, RelayReport] = {}
        self._unsent: set[str] = set()
        self._news, self._connected, self._throttle = asyncio.Event(), False, Throttle()
        self._registry = registry = Registry("recoord_gateway")
        self._commands = with_series(registry.counter("commands", "Commands by outcome.", "outcome"), get_args(Outcome))
        self._refusals = Refusals(with_series(registry.counter("messages_rejected", "Bad commands.", "cause"), CAUSES))
        self._seconds = registry.histogram("change", "The time to change a setting.")
        self._panel = registry.counter("panel_changes", "Changes made by others.")
        reachable = registry.gauge("relay_reachable", "1 while it can be read.", "relay")
        for name, worker in self._workers.items():
            reachable.labels(name).set_function(lambda worker=worker: worker.reachable)  # type: ignore[misc]
        registry.gauge("mqtt_connected", "1 while connected.").set_function(lambda: self._connected)
        fallback = registry.gauge("fallback", "1 while the fallback is in force.")
        fallback.set_function(lambda: self._ledger.fallen_back)

    async def run(self) -> None:
        stop = signalled(signal.SIGTERM, signal.SIGINT)
        try:
            lock = lock_state(self._config.state_dir, "gateway")
        except OSError as error:
            raise InputError(self._config.state_dir, f"state_dir: cannot be used: {error.strerror}") from None
        with lock:
            async with serve_http(self._config.http, self._registry, self._alive, lambda: self._connected):
                for worker in self._workers.values():
                    worker.start()
                notify("READY=1")
                await first_to_end(stop.wait(), keep_connected(self._session, self._lost), self._watch())
                notify("STOPPING=1")
                for worker in self._workers.values():
                    worker.stop()
                until = time.monotonic() + 2 * self._config.timeout_s
                for worker in self._workers.values():
                    await asyncio.to_thread(worker.join, max(0.0, until - time.monotonic()))

    def _alive(self) -> bool:
        return all(worker.is_alive() for worker in self._workers.values())

    async def _watch(self) -> None:
        watchdog = Watchdog()
        while True:
            if self._alive():
                watchdog.feed()
            await asyncio.sleep(0.25)

    def _count(self, outcome: Outcome, seconds: float) -> None:
        self._commands[outcome].inc()
        if outcome == "applied":
            self._seconds.observe(seconds)

    def _report_from_thread(self, report: RelayReport) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._report, report)

    def _report(self, report: RelayReport) -> None:
        last = self._latest.get(report.relay)
        if last is not None and last.setting != report.setting and last.revision == report.revision:
            self._panel.inc()
            log.warning("changed by someone else", relay=report.relay, setting=str(report.setting))
        self._latest[report.relay] = report
        self._unsent.add(report.relay)
        self._news.set()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            command = parse_command(topic.removeprefix(self._topics.prefix), payload)
            if retained:
                raise BadMessageError("retained_command", "a retained command is never obeyed")
            if command.relay in self._workers:
                self._workers[command.relay].offer(command)
        except BadMessageError as error:
            self._refusals.note(topic, error)

    def _lost(self, why: str) -> None:
        self._connected = False
        self._throttle.warn("lost", "no connection to the broker", cause=why)

    async def _session(self) -> None:
        async with connect(self._config.mqtt, "gateway", self._receive) as connection:
            await connection.subscribe(*(self._topics.of("set", name) for name in self._workers))
            self._connected, self._unsent = True, set(self._latest)
            log.info("connected", host=self._config.mqtt.host, port=self._config.mqtt.port)
            await connection.run(self._publish(connection))

    async def _publish(self, connection: Connection) -> None:
        while True:
            self._news.clear()
            reports, self._unsent = [self._latest[name] for name in self._unsent], set()
            await connection.publish_states(self._topics, reports)
            await self._news.wait()
