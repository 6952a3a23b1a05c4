"""Reads all the feeds of an area as one. It is given messages and the time, returns news, and does no I/O."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

from recoord.control.clock import Clock
from recoord.control.events import FeedState
from recoord.control.policy import Telemetry
from recoord.control.reasons import FeedTrouble
from recoord.formats.feeds.board import Board, News, Slot
from recoord.formats.feeds.json_feed import JsonFeed
from recoord.formats.feeds.setup import FeedSetup
from recoord.formats.feeds.sparkplug import SparkplugFeed

_REPEAT_S = 30.0


class FeedReader:
    """Hands each message to the feeds that take its topic, and returns what follows for the switches and relays."""

    def __init__(
        self,
        setups: Sequence[FeedSetup],
        limits: Callable[[], Telemetry],
        clock: Callable[[], Clock],
        *,
        every_node: bool = False,
    ) -> None:
        """With `every_node`, Sparkplug nodes that have no point are followed too."""
        self._limits, self._clock = limits, clock
        lists = {setup.points.path: setup.points.by_tag for setup in setups}
        slots = {path: {tag: Slot(tag, point) for tag, point in by_tag.items()} for path, by_tag in lists.items()}
        self.slots = [slot for own in slots.values() for slot in own.values()]
        self._board = board = Board(self.slots)
        self._feeds: list[SparkplugFeed | JsonFeed] = []
        for table, points, tags in setups:
            own = {tag: slots[points.path][tag] for tag in tags}
            if table.kind == "sparkplug":
                self._feeds.append(SparkplugFeed(table, own, board, every_node=every_node))
            else:
                self._feeds.append(JsonFeed(table, own, board, limits, clock))
        self.filters = list(dict.fromkeys(topic for feed in self._feeds for topic in feed.filters))
        self.retained_topics = [topic for feed in self._feeds for topic in feed.retained_topics]
        """These topics are known to carry a position, so their retained messages can be asked for by name."""
        self._troubles: tuple[FeedTrouble, ...] = ()
        self._heard_at = -math.inf

    @property
    def state(self) -> FeedState:
        """Return the feeds' state. Its switches are as of the last message, and the rest is as of the last tick."""
        return FeedState(self._board.unknown, self._board.unsettled, self._troubles, self._heard_at)

    def connected(self, now: float, known: Mapping[str, bool] = MappingProxyType({})) -> News:
        """Tell the feeds that whatever was sent until now has been missed. Call this just before subscribing.

        `known` has the switches that have ever been reported, and whether the last word on each can be relied on.
        """
        for feed in self._feeds:
            feed.connected(now, known)
        return self._board.finish(now)

    def repeat_positions(self, now: float) -> News:
        self._board.repeat_positions()
        return self._board.finish(now)

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> News | None:
        """Read a message and return its news, or None if no feed takes its topic."""
        taken = [feed.receive(topic, payload, retained, now) for feed in self._feeds]
        return self._board.finish(now) if any(taken) else None

    def tick(self, now: float) -> News:
        """Let time pass, and return what follows. Call this a few times a second while subscribed."""
        limits = self._limits()
        for feed in self._feeds:
            feed.tick(now)
            self._board.news.requests += feed.requests(now, self._clock().wall(now))
        self._board.repeat_loads(min(_REPEAT_S, limits.peak_window_s / 4, limits.max_age_s / 4), now)
        self._troubles = tuple(FeedTrouble(feed.name, why) for feed in self._feeds for why in feed.troubles(now))
        self._heard_at = max((feed.heard_at(now) for feed in self._feeds), default=-math.inf)
        return self._board.finish(now)
