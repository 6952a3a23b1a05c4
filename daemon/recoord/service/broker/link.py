"""Runs the daemon's MQTT session, from its subscriptions to its last status."""

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import aiomqtt

from recoord.control import reasons as r
from recoord.control.actions import Command, Reply
from recoord.control.events import BadMessageError
from recoord.control.leadership import Leadership, Status
from recoord.control.reasons import Plain, Reason
from recoord.control.wording import words
from recoord.formats.configs.daemon import Mqtt
from recoord.formats.messages.area_json import plan_json, status_json
from recoord.formats.messages.contract import StatusMessage
from recoord.formats.messages.payloads import command_json, parse
from recoord.formats.messages.review_json import review_json
from recoord.mqtt.connection import RETAINED_AT_ONCE, Connection, connect, keep_connected
from recoord.service.broker.context import Context
from recoord.service.broker.feeding import Feeding
from recoord.service.broker.inbox import Inbox
from recoord.service.logs import Throttle, log

_HEARTBEAT_S = 1.0
_LOADS_WAIT_S = 0.12
_PUBLISH_PAUSE_S = 0.02
_PUBLISH_PAUSE_S_PER_RELAY = 2e-4
"""The plan and the status cover the whole area. Pauses keep them from taking the control loop's time."""


class Link:
    """Keeps the daemon connected, and either claims to be in charge or stands by for another daemon.

    While it is in charge, it publishes the status, the plan, commands and replies.
    """

    def __init__(
        self, config: Mqtt, context: Context, journal_id: Callable[[], str | None], inbox: Inbox, feeding: Feeding
    ) -> None:
        topics, self._controller, self._now, self._metrics, self._wake = context
        self._config, self._topics, self._journal_id = config, topics, journal_id
        self._inbox, self._feeding = inbox, feeding
        self._status_topic, self._plan_topic = topics.of("status"), topics.of("plan")
        self._load_prefix = topics.of("load", "")
        self.leadership = Leadership(secrets.token_hex(6))
        self._connection: Connection | None = None
        self._claiming = False
        self._loads_wait_until = -math.inf
        self._news, self._read_again = asyncio.Event(), asyncio.Event()
        self._sending: set[asyncio.Task[None]] = set()
        self._throttle = Throttle(burst=3, period_s=60.0)

    @property
    def ready(self) -> bool:
        """Return whether the retained messages have been read, and the daemon leads or stands by for a known rival."""
        now = self._now()
        return self._connection is not None and (self.leadership.leads(now) or self.leadership.must_yield(now))

    async def run(self) -> NoReturn:
        await keep_connected(self._session, self._lost)

    def announce(self) -> None:
        """Have the status and the plan published soon, as one of them has changed."""
        self._news.set()

    def read_retained_again(self) -> None:
        self._read_again.set()

    def hurry(self) -> None:
        """Let load readings wait until the first commands of a repair are out, but for half the time at most."""
        if time.monotonic() > self._loads_wait_until + _LOADS_WAIT_S:
            self._loads_wait_until = time.monotonic() + _LOADS_WAIT_S

    def update_holds(self, now: float) -> None:
        controller, leadership = self._controller(), self.leadership
        reason: Reason | None = None
        if leadership.must_yield(now):
            reason = r.StandingBy(str(leadership.rival))
        elif not leadership.leads(now) and self._connection is not None:
            reason = Plain.NO_ECHO
        if reason is None or leadership.must_yield(now) or "disconnected" not in controller.area.holds:
            controller.set_hold("standby", reason, now)
        if self.ready:
            controller.set_hold("disconnected", None, now)
        foreign, own = leadership.unsettled_journal, self._journal_id()
        if foreign is not None and own is not None and leadership.leads(now):
            leadership.unsettled_journal = None
            if foreign != own:
                controller.distrust(now)

    def send(self, commands: Sequence[Command]) -> None:
        for command in commands:
            self._publish_soon(self._topics.of("set", command.relay), command_json(command))
        self._metrics.commands.inc(len(commands))
        self._loads_wait_until = min(self._loads_wait_until, time.monotonic())

    def reply(self, reply: Reply) -> None:
        if self._claiming:
            payload = {"id": reply.order, "ts": time.time(), "accepted": reply.accepted, "reason": reply.reason}
            review = {"review": review_json(self._controller(), self._now())} if reply.with_review else {}
            self._publish_soon(self._topics.of("reply"), payload | review)

    async def say_goodbye(self) -> None:
        """Publish that the daemon is offline, as the broker sends no will after a clean disconnection."""
        claiming, self._claiming = self._claiming, False
        if self._connection is not None and claiming:
            views, now, wall = self._controller().area.views.values(), self._now(), time.time()
            in_flight = any(
                now < view.doubt_until or any(wall < c.expires for c in view.open_commands) for view in views
            )
            status = self._identity() | {"online": False, "ts": wall, "settled": not in_flight}
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                await asyncio.wait_for(self._connection.publish(self._status_topic, status, retain=True), 2.0)

    def _identity(self) -> dict[str, Any]:
        return {"instance": self.leadership.instance, "journal": self._journal_id() or ""}

    def _publish_soon(self, topic: str, payload: object) -> None:
        async def publish(connection: Connection) -> None:
            # A command that may be lost is dealt with as any other is: by the absence of its read-back.
            with contextlib.suppress(aiomqtt.MqttError):
                await connection.publish(topic, payload)

        if self._connection is not None:
            task = asyncio.create_task(publish(self._connection))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)

    def _lost(self, why: str) -> None:
        self._metrics.disconnects.inc()
        self._throttle.warn(
            "lost", "no connection to the broker", host=self._config.host, port=self._config.port, cause=why
        )

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._status_topic:
            self._receive_status(payload, retained)
        elif topic != self._plan_topic and not topic.startswith(self._load_prefix):
            self._inbox.receive(topic, payload, retained)

    def _receive_load(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.startswith(self._load_prefix):  # amqtt also sends what other clients have subscribed to.
            self._inbox.receive(topic, payload, retained)

    def _receive_status(self, payload: bytes, retained: bool) -> None:
        try:
            seen = parse(StatusMessage, payload)
        except BadMessageError as error:
            self._inbox.refuse("status", error)
            return
        now, clock = self._now(), self._controller().area.clock
        since = None if seen.since is None else seen.since - clock.offset_s
        status = Status(
            seen.online, seen.instance, seen.journal, clock.steady(seen.ts or 0.0, now), since, seen.settled
        )
        self.leadership.observe(status, now, retained=retained)
        if seen.instance != self.leadership.instance:
            self.announce()
            self._wake()
        elif self._controller().area.holds.keys() & {"standby", "disconnected"}:
            self._wake()

    async def _session(self) -> None:
        """Connect and subscribe, and then lead or stand by until that ends.

        A daemon that stands by connects without a will, which would pass for the death of the one in charge.
        """
        leadership, topics = self.leadership, self._topics
        standby = leadership.rival is not None
        will = None if standby else (self._status_topic, self._identity() | {"online": False})
        async with (
            connect(self._config, "daemon", self._receive, will) as connection,
            connect(self._config, "loads", self._receive_load) as loads,
            self._feeding.session(self._config) as feeds,
        ):
            try:
                leadership.reconnected(self._now())
                self._controller().listening(self._now())
                # A broker sends a subscription's retained messages before it answers the next request.
                await connection.subscribe(self._status_topic)
                others = (f"{topics.prefix}telemetry/{rest}" for rest in ("+", "switch/+/#"))
                await connection.subscribe(topics.of("state"), *others, topics.of("order"))
                # Load readings have a connection of their own, so that no flood of them can stand in front of a
                # switch position. It takes them at QoS 0: in a clean session acknowledgements make nothing safer,
                # and they would double the cost of each reading.
                await loads.subscribe(f"{topics.of('load')}/#", qos=0)
                await loads.subscribe(topics.quiet, qos=0)
                connection.read_in_batches(64)
                self._read_again.clear()
                if len(every := self._retained_topics()) > RETAINED_AT_ONCE:
                    await connection.read_retained(every)
                loads.read_in_batches(16, lambda: time.monotonic() < self._loads_wait_until)
                self._connection = connection
                self._metrics.connected.set(1)
                log.info("connected", host=self._config.host, port=self._config.port, standby=standby)
                self._wake()
                role = self._stand_by() if standby else self._lead(connection)
                await connection.run(
                    loads.run(), self._feeding.run(feeds), self._read_retained_on_request(connection), role
                )
            finally:
                self._connection, self._claiming = None, False
                self._metrics.connected.set(0)
                self._controller().listening(math.inf)
                self._controller().set_hold("disconnected", Plain.DISCONNECTED, self._now())
                self._wake()

    def _retained_topics(self) -> list[str]:
        study, topics = self._controller().area.conditions.study, self._topics
        switches = () if study.network is None else study.network.normal_positions
        states = (topics.of("state", name) for name in study.by_id)
        return [topics.of("topology"), *(topics.of("switch", name) for name in switches), *states]

    async def _read_retained_on_request(self, connection: Connection) -> None:
        while await self._read_again.wait():
            self._read_again.clear()
            await connection.read_retained(self._retained_topics())

    async def _stand_by(self) -> None:
        while self.leadership.must_yield(self._now()):
            await asyncio.sleep(0.1)
        self.leadership.give_up_on_rival()

    async def _lead(self, connection: Connection) -> None:
        self._claiming, published, sent, began = True, None, None, time.monotonic()
        while not self.leadership.must_yield(now := self._now()):
            self._news.clear()
            controller = self._controller()
            if self._claiming:
                status = status_json(controller, now) | self._identity() | {"shedding": self._inbox.shedding}
                since, clock = self.leadership.since(now), controller.area.clock
                status |= {"ts": clock.wall(now), "since": None if since is None else clock.wall(since)}
                await connection.publish(self._status_topic, status, retain=True)
            plan = (controller.area.plans.latest, controller.area.next_states.outlook)
            if self.leadership.leads(now) and plan != published and controller.has_plan:
                # A look ahead may change a plan's cautions and nothing else. It then goes out again under its id.
                published, payload = plan, plan_json(controller, now)
                if (content := (payload["id"], payload["cautions"])) != sent:
                    sent = content
                    await connection.publish(self._plan_topic, payload, retain=True)
            elif not self.leadership.leads(now) and time.monotonic() - began > 5.0:
                self._throttle.warn("echo", words(Plain.NO_ECHO))
                if "disconnected" in controller.area.holds:
                    controller.set_hold("disconnected", Plain.NO_ECHO, now)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _HEARTBEAT_S)
            await asyncio.sleep(_PUBLISH_PAUSE_S + _PUBLISH_PAUSE_S_PER_RELAY * len(controller.area.views))
