"""Reads a feed that sends JSON of any shape, by the expressions in its config."""

import math
import re
import unicodedata
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic_core import from_json

from recoord.control.clock import Clock
from recoord.control.events import BadMessageError
from recoord.control.policy import Telemetry
from recoord.control.telemetry.track import OldNewsError, Track
from recoord.formats.errors import shown
from recoord.formats.feeds.board import Board, Doubt, Slot
from recoord.formats.feeds.config import PER_SECOND, FeedTable, Will, matches
from recoord.formats.feeds.expressions import Functions, Search, compile_search
from recoord.formats.feeds.values import MAX_FEED_BYTES, check_count, inflate, token
from recoord.formats.messages.contract import from_rfc_3339
from recoord.formats.messages.payloads import check_depth, check_size

_GZIP = b"\x1f\x8b"
_MOST_BARE_BYTES = 64
_YEAR_S = 366 * 86_400
_WORD = re.compile(rb"[0-9A-Za-z\x80-\xff]+")
_WENT_OFFLINE = Doubt("its gateway went offline")


class JsonFeed:
    """Puts the readings of one JSON feed on the board, and doubts them while its gateway is silent or offline."""

    def __init__(
        self,
        table: FeedTable,
        slots: Mapping[str, Slot],
        board: Board,
        limits: Callable[[], Telemetry],
        clock: Callable[[], Clock],
    ) -> None:
        self.name, self._table, self._slots, self._board = table.name, table, slots, board
        self._limits, self._clock = limits, clock
        self._functions = Functions()
        self._each, self._tag, self._time, self._quality = map(self._compile, ("each", "tag", "time", "quality"))
        self._value = compile_search("value", table.value, self._functions)
        self._will = compile_search("will.value", "@" if table.will is None else table.will.value, self._functions)
        self._good = frozenset(map(token, table.good or ()))
        self.filters = [self.name, *([table.will.topic] if table.will else [])]
        self.retained_topics = [tag for tag, slot in slots.items() if table.tag is None and slot.point.switch]
        self._tracks: dict[Slot, Track] = {}
        self._measured_at: dict[Slot, float] = {}
        self._topic_of: dict[Slot, str] = {}
        """This has the topic on which each position last came."""
        self._unread: dict[str, set[Slot]] = {}
        """This has, for each topic, the positions that may have been in a message that could not be read."""
        self._came_at: OrderedDict[Slot, float] = OrderedDict()
        """This says when each point last came, with the oldest first. It is kept only if there is a `max_age_s`."""
        self._missed = Doubt("it has not come since the daemon connected, and may have moved", table.travel_s)
        self._known: Mapping[str, bool] = {}
        self._heard_at, self._began_at = -math.inf, math.inf
        self._online: bool | None = None
        self._lapse: Doubt | None = None
        self._has_served = False

    def connected(self, now: float, known: Mapping[str, bool]) -> None:
        """Doubt the positions, as changes may have been missed before this connection.

        A new connection of ours says nothing of the gateway, so a silence goes on, even across a restart.
        """
        self._began_at, self._online, self._known = min(self._began_at, now), None, known
        positions = [slot for slot in self._own if slot.point.switch is not None]
        if any(slot.source is None and not known[slot.point.switch or ""] for slot in positions):
            self._began_at = -math.inf
        self._board.forget((slot for slot in positions if slot.doubt in (None, self._lapse)), self._missed)

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Read a message if it is one of this feed's, and return whether it is."""
        table, self._functions.topic = self._table, topic
        if table.will is not None and topic == table.will.topic:
            self._take_will(table.will, payload)
        elif not matches(self.name, topic):
            return False
        elif payload:  # An empty one clears a retained message.
            try:
                readings = self._readings(payload)
            except BadMessageError as error:
                self._refuse_whole(topic, payload, error)
                return True
            if self._take_all(topic, readings, retained, now) and not retained:
                self._heard_at, self._online = now, self._online or None
        self.tick(now)
        return True

    def tick(self, now: float) -> None:
        silence_s, lapse = self._limits().silence_s, None
        if self._online:
            self._heard_at = now
        elif self._online is False:
            lapse = Doubt("its gateway is offline")
        elif now - max(self._heard_at, self._began_at) > silence_s:
            lapse = Doubt(f"nothing has come on {self.name} for {silence_s:g} s")
        if lapse != self._lapse:
            for slot in self._own:
                if slot.doubt == self._lapse:
                    self._board.set_doubt(slot, lapse)
            self._lapse = lapse
        while self._came_at and now - self._came_at[oldest := next(iter(self._came_at))] > (self._table.max_age_s or 0):
            del self._came_at[oldest]
            self._board.forget((oldest,), Doubt(f"{oldest.tag} has not come for {self._table.max_age_s:g} s"))

    def requests(self, now: float, wall: float) -> list[tuple[str, bytes]]:
        return []

    def heard_at(self, now: float) -> float:
        return self._heard_at if self._has_served else -math.inf

    def troubles(self, now: float) -> Iterator[str]:
        if self._lapse is not None:
            yield self._lapse.why
        elif not self._has_served and now > self._began_at + self._limits().silence_s:
            yield "no message has had a usable value for a point"
        for topic in [topic for topic, slots in self._unread.items() if slots][:10]:
            yield f"a message on {topic[:200]} could not be read, and may have held a position"

    @property
    def _own(self) -> list[Slot]:
        """Return the slots that this feed has reported, and the positions reported before this reader began."""
        slots = self._slots.values()
        return [x for x in slots if x.source is self or (x.source is None and x.point.switch in self._known)]

    def _compile(self, key: str) -> Search | None:
        expression = getattr(self._table, key)
        return None if expression is None else compile_search(key, expression, self._functions)

    def _readings(self, payload: bytes) -> list[Any]:
        table = self._table
        whole = _parse(payload, may_be_bare=table.value == "@" and not (self._each or self._tag))
        if self._each is None:
            return [whole]
        if not isinstance(readings := self._each(whole), list):
            raise BadMessageError("malformed", f"each: {table.each} should give a list, not {shown(readings)}")
        check_count(len(readings))
        return readings

    def _refuse_whole(self, topic: str, payload: bytes, error: BadMessageError) -> None:
        """Refuse a message that cannot be read, and forget the positions whose tags appear in it.

        If it is too large to tell, forget all those of its topic too.
        """
        if self._tag is None and (slot := self._slots.get(topic)) is not None:
            self._board.refuse(slot, self, error)
            return
        self._board.news.refused.append((None, error))
        self._note_unread(topic)
        named = set(self._unread.get(topic, ())) if error.cause == "oversized" else set()
        words = set(_WORD.findall(payload[:MAX_FEED_BYTES]))
        for tag, slot in self._slots.items():
            is_own_switch = slot.point.switch is not None and slot.source in (None, self)
            if is_own_switch and (slot in named or words.issuperset(_WORD.findall(tag.encode()) or [b""])):
                self._board.forget((slot,), Doubt(f"a message with {tag} was refused ({str(error)[:200]})"))

    def _note_unread(self, topic: str) -> None:
        """Raise an alarm for the positions of a topic. To doubt them all for a stray message would blind the daemon."""
        if slots := {slot for slot, own in self._topic_of.items() if own == topic}:
            self._unread[topic] = slots

    def _take_will(self, will: Will, payload: bytes) -> None:
        if not payload:
            return
        try:
            self._online = token(self._will(_parse(payload, may_be_bare=True))) in map(token, will.online)
        except BadMessageError as error:
            self._online = False
            self._board.news.refused.append((None, error))
        self._board.news.notes.append(f"the gateway is {'online' if self._online else 'offline'}")
        if not self._online:
            # Whatever changes meanwhile is missed, so only what it sends afresh will count.
            self._board.forget(self._own, _WENT_OFFLINE)

    def _take_all(self, topic: str, readings: list[Any], retained: bool, now: float) -> bool:
        """Take a message's readings. Return whether any had a good value, which shows that the gateway is alive."""
        board, clock, alive, unnamed = self._board, self._clock(), False, False
        for reading in readings:
            slot = None
            try:
                tag = topic if self._tag is None else self._tag_of(self._tag(reading))
                if (slot := self._slots.get(tag) or self._slots.get(unicodedata.normalize("NFC", tag))) is None:
                    board.news.unmapped.append((tag, self._unmapped_value(reading)))
                    alive = alive or (board.news.unmapped[-1][1] is not None and self._is_good(reading))
                    continue
                if not self._is_good(reading):
                    quality = self._quality and self._quality(reading)
                    raise BadMessageError("bad_quality", f"quality: is {shown(quality)}, which is not among good")
                self._take(topic, slot, reading, retained, clock, now)
                alive = alive or slot.value is not None
            except OldNewsError as error:
                board.news.refused.append((tag, error))
            except BadMessageError as error:
                if slot is None:
                    board.news.refused.append((None, error))
                    unnamed = True
                else:
                    board.refuse(slot, self, error)
        if unnamed:
            self._note_unread(topic)
            self._unread.get(topic, set()).difference_update(slot for slot, _ in board.news.used)
        return alive

    def _tag_of(self, found: object) -> str:
        if type(found) not in (str, int):
            raise BadMessageError("malformed", f"tag: {self._table.tag} should give text, not {shown(found)}")
        return str(found)

    def _unmapped_value(self, reading: Any) -> object:
        try:
            return self._value(reading)
        except BadMessageError:
            return None

    def _is_good(self, reading: Any) -> bool:
        return self._quality is None or token(self._quality(reading)) in self._good

    def _take(self, topic: str, slot: Slot, reading: Any, retained: bool, clock: Clock, now: float) -> None:
        value, at = self._value(reading), None
        ts = None if self._time is None else self._seconds(self._time(reading), clock.wall(now))
        if slot.point.switch is not None:
            self._topic_of[slot] = topic
            self._unread.get(topic, set()).discard(slot)
            if retained and self._online is False:
                raise OldNewsError("too_old", "it was retained, and its gateway is offline")
            at = None if ts is None else self._order_position(slot, (ts, token(value)), retained, clock, now)
        else:
            self._order_load(slot, ts, retained, clock, now)
        self._board.take(slot, self, value, self._table.travel_s, at if retained else None)
        if self._table.max_age_s is not None:
            self._came_at[slot] = now
            self._came_at.move_to_end(slot)
        self._has_served = self._has_served or slot.value is not None
        if self._lapse is not None and slot.doubt is None:
            self._board.set_doubt(slot, self._lapse)  # It is lifted at once, unless the message was retained.

    def _order_position(
        self, slot: Slot, word: tuple[float, object], retained: bool, clock: Clock, now: float
    ) -> float:
        if slot not in self._tracks or (slot.doubt == _WENT_OFFLINE and not retained):  # Its clock may be another now.
            self._tracks[slot] = Track()
        track = self._tracks[slot]
        # The stamp may be that of the last change, so the same again confirms a position that has been in doubt.
        if track.accepted and word == track.accepted[-1] and (not retained or slot.doubt == self._missed):
            return track.at
        at = track.check(word, clock, now)
        track.accept(word, at, now)
        return at

    def _order_load(self, slot: Slot, ts: float | None, retained: bool, clock: Clock, now: float) -> None:
        """Refuse a current that is out of order, from the future, or retained and not known to be recent.

        Age is no fault in a live reading, whose stamp may be that of the last change.
        """
        at = None if ts is None else clock.not_in_future(ts, now)
        if retained and (at is None or at < now - self._limits().max_age_s):
            raise OldNewsError("duplicate", "it was retained, and is not known to be recent")
        if at is not None:
            if at < (last := self._measured_at.get(slot, -math.inf)):
                raise OldNewsError("out_of_order", f"time: {last - at:.3f} s before the last one accepted")
            self._measured_at[slot] = at

    def _seconds(self, stamp: object, wall: float) -> float:
        number = stamp if type(stamp) in (int, float) else token(stamp)
        if isinstance(number, int | float) and 0 <= number < 1e30:
            ts = number / PER_SECOND[self._table.time_unit]
            if abs(ts - wall) > _YEAR_S and (
                fits := [x for x, n in PER_SECOND.items() if abs(number / n - wall) < _YEAR_S]
            ):
                raise BadMessageError("invalid_value", f'time: {shown(stamp)} needs time_unit = "{fits[0]}"')
            return ts
        with suppress(ValueError):
            return from_rfc_3339(str(stamp)[:64])
        raise BadMessageError("invalid_value", f"time: should be a number, or RFC 3339 with a zone, not {shown(stamp)}")


def _parse(payload: bytes, *, may_be_bare: bool) -> Any:
    """Parse a payload as JSON. With `may_be_bare`, a word without quotes, such as ON, is taken as text."""
    check_size(payload, MAX_FEED_BYTES)
    payload = (inflate(payload) if payload.startswith(_GZIP) else payload).removeprefix(b"\xef\xbb\xbf")
    check_depth(payload)
    try:
        return from_json(payload.rstrip(b"\0"))
    except ValueError as error:
        if may_be_bare and len(payload) <= _MOST_BARE_BYTES and payload.lstrip()[:1] not in b"{[":
            return payload.decode(errors="replace")
        raise BadMessageError("malformed", f"it is no JSON: {error}") from None
