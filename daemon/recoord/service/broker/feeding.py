"""Takes what the feeds send to the controller, over a connection to the broker that is theirs alone."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence

from recoord.control.events import BadMessageError, FeedEvent, FeedState
from recoord.control.reasons import FeedsBehind
from recoord.formats.configs.daemon import Mqtt
from recoord.formats.feeds.board import News
from recoord.formats.feeds.reader import FeedReader
from recoord.formats.feeds.setup import FeedSetup
from recoord.mqtt.connection import Connection, connect
from recoord.mqtt.feeds import subscribe_to_feeds
from recoord.service.broker.context import Context
from recoord.service.broker.refusals import Refusals
from recoord.service.logs import log

_TICK_S = 0.2
_BUSY_WINDOW_S, _MOST_BUSY = 5.0, 0.7
"""If reading the feeds takes more than this share of the time, a backlog may be growing in the broker.

The broker drops what it cannot queue.
"""
_MOST_LOGGED = 20


class Feeding:
    """Keeps the feeds' connection and their reader, and tells the controller of their positions, loads and troubles."""

    def __init__(self, setups: Sequence[FeedSetup], context: Context) -> None:
        self._topics, self._controller, self._now, self._metrics, self._wake = context
        self._setups, self._reader = setups, self._new_reader(setups)
        self._changed = asyncio.Event()
        self._refusals = Refusals(self._metrics.rejected)
        self._busy_s, self._busy_since, self._behind = 0.0, time.monotonic(), False

    def configure(self, setups: Sequence[FeedSetup]) -> None:
        """Take the feeds of a reloaded config.

        If they or their points differ, the session ends, so that the next one subscribes to them. Otherwise the new
        controller is told the known positions.
        """
        if setups != self._setups:
            self._setups = setups
            self._changed.set()
        elif not self._changed.is_set():
            self._deliver("", self._reader.repeat_positions(now := self._now()), now)

    @contextlib.asynccontextmanager
    async def session(self, config: Mqtt) -> AsyncIterator[Connection | None]:
        """Yield a connection that has subscribed and read the retained messages, or None if there are no feeds."""
        if self._changed.is_set():
            self._changed.clear()
            self._reader = self._new_reader(self._setups)
        if not self._setups:
            self._accept(FeedState(), self._now(), "")
            yield None
            return
        async with connect(config, "feeds", self._receive) as connection:
            known = self._controller().area.conditions.reported
            self._deliver("", self._reader.connected(now := self._now(), known), now)
            await subscribe_to_feeds(connection, self._reader, self._topics.quiet)
            yield connection

    async def run(self, connection: Connection | None) -> None:
        """Keep the feeds going until a reload changes them. Raise `MqttError` if their connection is lost."""
        if connection is None:
            await self._changed.wait()
        else:
            await connection.run(self._changed.wait(), self._keep_time(connection))

    def _new_reader(self, setups: Sequence[FeedSetup]) -> FeedReader:
        return FeedReader(
            setups, lambda: self._controller().area.conditions.limits, lambda: self._controller().area.clock
        )

    async def _keep_time(self, connection: Connection) -> None:
        while True:
            if (elapsed_s := time.monotonic() - self._busy_since) >= _BUSY_WINDOW_S:
                self._behind = self._busy_s > _MOST_BUSY * elapsed_s
                self._busy_s, self._busy_since = 0.0, time.monotonic()
            self._deliver("", news := self._reader.tick(now := self._now()), now)
            for topic, payload in news.requests:
                self._metrics.rebirths.inc()
                log.debug("asking for a birth", topic=topic)
                await connection.publish_bytes(topic, payload)
            await asyncio.sleep(_TICK_S)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        began, now = time.monotonic(), self._now()
        try:
            if (news := self._reader.receive(topic, payload, retained, now)) is not None:
                self._metrics.messages.inc()
                self._count(topic, news)
                self._deliver(topic, news, now)
        except Exception:
            self._metrics.internal_error("a message could not be handled", topic=topic[:300])
        self._busy_s += time.monotonic() - began

    def _count(self, topic: str, news: News) -> None:
        for outcome, readings in self._metrics.feed_readings.items():
            if count := len(getattr(news, outcome)):
                readings.inc(count)
        for tag, error in news.refused:
            self._refusals.note(topic, error, tag)
        for note in news.notes[:_MOST_LOGGED]:
            log.debug("feed", topic=topic[:300], note=note[:300])

    def _deliver(self, topic: str, news: News, now: float) -> None:
        """Tell the controller the news.

        Positions go first, so that the same message's loads count for the new state.
        """
        for position in news.positions:
            self._accept(position, now, topic)
        state = self._reader.state
        state = state._replace(troubles=(*state.troubles, FeedsBehind())) if self._behind else state
        if state != self._controller().area.conditions.feeds:
            self._accept(state, now, topic)
        for load in news.loads:
            self._accept(load, now, topic)

    def _accept(self, event: FeedEvent, now: float, topic: str) -> None:
        try:
            if self._controller().accept(event, now):
                self._wake()
        except BadMessageError as error:
            if topic:  # A steady value that is repeated has been counted once.
                self._refusals.note(topic, error, str(event[0]))
