"""Listens as the daemon would, and says what each message means. It needs no daemon, and commands no relay."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from recoord.control.clock import Clock
from recoord.control.events import BadMessageError, FeedState, LoadReading, SwitchPosition, Topology
from recoord.control.telemetry.conditions import Conditions
from recoord.control.wording import words
from recoord.formats.configs.daemon import Setup
from recoord.formats.errors import shown
from recoord.formats.feeds.board import News, Slot
from recoord.formats.feeds.reader import FeedReader
from recoord.formats.feeds.values import current_a
from recoord.formats.messages.contract import Topics
from recoord.formats.messages.payloads import parse_event
from recoord.mqtt.connection import Connection, connect
from recoord.mqtt.feeds import subscribe_to_feeds
from recoord.protection.names import listed

_TICK_S = 0.2
_MOST_NAMED = 200
_POSITIONS = {True: "closed", False: "open", None: "unknown"}


class Line(NamedTuple):
    """Holds one line of the output, and whether it is good news or shows a fault."""

    text: str
    fine: bool = True


class Watch:
    """Reads the telemetry and the feeds by the daemon's own rules, and describes each message in words."""

    def __init__(self, setup: Setup, show: Callable[[Line], None], *, rebirth: bool) -> None:
        """With `rebirth`, Sparkplug nodes are asked for their births. Without it, nothing at all is published."""
        self._setup, self._show, self._rebirth = setup, show, rebirth
        self._prefix = Topics(setup.config.area).prefix
        limits = setup.config.telemetry
        clock = Clock(limits.max_future_s)
        self._conditions = Conditions(setup.study, limits, clock, time.time())
        self._reader = FeedReader(setup.feeds, lambda: limits, lambda: clock, every_node=True)
        self._state = FeedState()
        self._messages, self._heard = 0, set[Slot]()

    async def run(self) -> None:
        """Listen until the task is cancelled. Raise `MqttError` if the connection fails."""
        async with connect(self._setup.config.mqtt, "watch", self._receive) as connection:
            self._reader.connected(time.time())
            await connection.subscribe(f"{self._prefix}telemetry/#", qos=0)
            await subscribe_to_feeds(connection, self._reader, Topics(self._setup.config.area).quiet)
            self._show(Line(f"watching {listed([f'{self._prefix}telemetry/#', *self._reader.filters], 20)}"))
            await connection.run(self._keep_time(connection))

    def summary(self) -> Iterator[Line]:
        slots = self._reader.slots
        yield Line(f"{self._messages} messages; {len(self._heard)} of {len(slots)} points had a usable value")
        if left := [slot.tag for slot in slots if slot not in self._heard]:
            yield Line(f"no usable value came for {listed(left, _MOST_NAMED)}", False)

    async def _keep_time(self, connection: Connection) -> None:
        while True:
            for topic, payload in self._reader.tick(time.time()).requests:
                if self._rebirth:
                    self._show(Line(f"{topic}: asking for its birth"))
                    await connection.publish_bytes(topic, payload)
            self._show_state()
            await asyncio.sleep(_TICK_S)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        news = self._reader.receive(topic, payload, retained, time.time())
        if news is None and not topic.startswith(f"{self._prefix}telemetry/"):
            return
        self._messages += 1
        self._show(Line(f"{time.strftime('%H:%M:%S')} {topic[:300]}{' (retained)' if retained else ''}"))
        for text, fine in [self._native(topic, payload, retained)] if news is None else self._lines(news):
            self._show(Line(f"  {text}", fine))
        self._show_state()

    def _native(self, topic: str, payload: bytes, retained: bool) -> Line:
        conditions, now = self._conditions, time.time()
        try:
            match event := parse_event(topic.removeprefix(self._prefix), payload, retained):
                case LoadReading():
                    conditions.accept_load(event, now, math.inf)
                    return Line(f"relay {event.relay} carries {event.current_a:g} A")
                case SwitchPosition():
                    conditions.accept_switch(event, now, retained=retained)
                    return Line(f"switch {event.switch} is {_POSITIONS[event.closed]}", event.closed is not None)
                case Topology():
                    conditions.accept_topology(event, now, retained=retained)
                    return Line(f"a topology of {len(event.rows)} relays")
        except BadMessageError as error:
            return _refused(None, error)
        return Line("no telemetry", False)

    def _lines(self, news: News) -> Iterator[Line]:
        yield from map(Line, news.notes)
        yield from (self._understood(slot, value) for slot, value in news.used)
        yield from (Line(f"{tag[:300]} = {shown(value)}: historical, not used") for tag, value in news.historical)
        yield from (Line(f"{tag[:300]} = {shown(value)}: unmapped, as no point has it") for tag, value in news.unmapped)
        yield from (_refused(tag, error) for tag, error in news.refused)

    def _understood(self, slot: Slot, value: object) -> Line:
        point, study = slot.point, self._setup.study
        if point.switch is None:
            known, usable = point.relay in study.by_id, True
            meaning = f"relay {point.relay} carries {current_a(value, point.scale):g} A"
        else:
            known = study.network is not None and point.switch in study.network.normal_positions
            usable = (closed := point.position(value)) is not None
            meaning = f"switch {point.switch} is {_POSITIONS[closed] if usable else 'unknown: neither open nor closed'}"
        self._heard |= {slot} if usable and known else set()
        lacking = "" if known else ", but the study has no such id"
        return Line(f"{slot.tag} = {shown(value)}: {meaning}{lacking}", usable and known)

    def _show_state(self) -> None:
        before, self._state = self._state, self._reader.state
        for trouble in (x for x in self._state.troubles if x not in before.troubles):
            ask = "; --rebirth asks for it" if "birth" in words(trouble) and not self._rebirth else ""
            self._show(Line(f"alarm: {words(trouble)}{ask}", False))
        for switch, why in self._state.unknown.items() if self._state.unknown is not before.unknown else ():
            if switch not in before.unknown:
                self._show(Line(f"alarm: switch {switch} is unknown: {why}", False))


def _refused(tag: str | None, error: BadMessageError) -> Line:
    return Line(f"{'' if tag is None else f'{tag[:300]}: '}refused ({error.cause}): {error}", False)
