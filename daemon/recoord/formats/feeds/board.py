"""Keeps the latest value of every point, and works out each switch's position and each relay's load from them.

Feeds that report by exception say nothing while a value is steady. So a value stands until its source takes it back.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from recoord.control.events import BadMessageError, FeedLoad, FeedPosition
from recoord.formats.errors import shown
from recoord.formats.feeds.points import Point
from recoord.formats.feeds.values import current_a


class Doubt(NamedTuple):
    """Says why a point's value cannot be relied on."""

    why: str
    for_s: float = 0.0
    """The doubt may pass by itself. For this long the switch counts only as unsettled, and not as unknown."""


@dataclass(eq=False, slots=True)
class Slot:
    """Holds the latest value of one point, and any doubt about it."""

    tag: str
    point: Point
    source: object = None
    """This is the feed or node that last reported the point.

    Feeds may share a point list, so while this is None the point could belong to any of them.
    """
    value: float | None = None
    """The value is a current in amperes, or says whether the switch is closed."""
    doubt: Doubt | None = None
    came_at: float = math.inf
    """This is when a current arrived. It is infinite until the whole of that message has been read."""
    retained_at: float | None = None
    """This is the time stamp of a position that came in a retained message."""

    @property
    def is_usable(self) -> bool:
        return self.value is not None and self.doubt is None


@dataclass
class News:
    """Collects what follows from one message, or from the passing of time."""

    used: list[tuple[Slot, object]] = field(default_factory=list)
    unmapped: list[tuple[str, object]] = field(default_factory=list)
    historical: list[tuple[str, object]] = field(default_factory=list)
    refused: list[tuple[str | None, BadMessageError]] = field(default_factory=list)
    """Each refusal comes with the tag of its reading, or with None if it concerns the whole message."""
    notes: list[str] = field(default_factory=list)
    positions: list[FeedPosition] = field(default_factory=list)
    loads: list[FeedLoad] = field(default_factory=list)
    requests: list[tuple[str, bytes]] = field(default_factory=list)
    """These topics and payloads are to be published. They ask Sparkplug nodes for their births."""


class Board:
    """Takes the readings of all feeds, and combines the points of each switch and each relay into one value."""

    def __init__(self, slots: Iterable[Slot]) -> None:
        self.news = News()
        self._of_switch: dict[str, list[Slot]] = {}
        self._of_relay: dict[str, list[Slot]] = {}
        for slot in slots:
            if slot.point.switch is not None:
                self._of_switch.setdefault(slot.point.switch, []).append(slot)
            elif slot.point.relay is not None:
                self._of_relay.setdefault(slot.point.relay, []).append(slot)
        self.unknown: Mapping[str, str] = {}
        """This says for each unknown switch why it is unknown. It stays the same object until its content changes."""
        self.unsettled: frozenset[str] = frozenset()
        self._unknown_at: dict[str, tuple[float, str]] = {}
        self._switches: dict[str, float] = {}
        """These switches have had news since the last `finish`. Each has the time that it may take to settle."""
        self._measured: dict[Slot, None] = {}
        self._told_at: dict[str, float] = {}

    def take(
        self, slot: Slot, source: object, value: object, travel_s: float, retained_at: float | None = None
    ) -> None:
        point, slot.source = slot.point, source
        if value is None:
            self.refuse(slot, source, BadMessageError("invalid_value", "value: is null or missing"))
            return
        if point.switch is None:
            try:
                magnitude_a = current_a(value, point.scale)
            except BadMessageError as error:
                self.refuse(slot, source, error)
                return
            if slot in self._measured:  # A batch can hold a series, and any value of it may be the peak.
                self._tell_loads((point.relay or "",), None)
            slot.value, slot.doubt, slot.came_at, self._measured[slot] = magnitude_a, None, math.inf, None
        else:
            slot.value = point.position(value)
            why = f"{slot.tag} is {shown(value)}, which is neither open nor closed"
            slot.doubt = Doubt(why, travel_s) if slot.value is None else None
            slot.retained_at, self._switches[point.switch] = retained_at, travel_s
        self.news.used.append((slot, value))

    def refuse(self, slot: Slot, source: object, error: BadMessageError) -> None:
        """Refuse a reading. It may still have been true, so the value before it no longer stands."""
        if slot in self._measured:
            self._tell_loads((slot.point.relay or "",), None)
        slot.source = source
        self.news.refused.append((slot.tag, error))
        self.forget((slot,), Doubt(f"{slot.tag} was refused ({str(error)[:200]})"))

    def forget(self, slots: Iterable[Slot], doubt: Doubt) -> None:
        for slot in slots:
            slot.value = None
            self.set_doubt(slot, doubt)

    def set_doubt(self, slot: Slot, doubt: Doubt | None) -> None:
        """Put a point in doubt, or lift the doubt. The point keeps its value, which counts again afterwards."""
        slot.doubt = doubt
        if slot.point.switch is not None:
            self._switches.setdefault(slot.point.switch, 0.0)

    def repeat_loads(self, every_s: float, now: float) -> None:
        """Report again each load that has not been reported for `every_s`.

        A steady load would otherwise fall out of the window of peaks, or be lost with the peaks at a switching.
        """
        self._tell_loads([relay for relay, at in self._told_at.items() if now - at >= every_s], now)

    def repeat_positions(self) -> None:
        """Report the known positions again for a new controller, whose study may have further switches."""
        known = (switch for switch in self._of_switch if switch not in self._unknown_at)
        self._switches = dict.fromkeys(known, 0.0) | self._switches

    def finish(self, now: float) -> News:
        """End a message or a tick, and return the news that it brought."""
        self._tell_loads(dict.fromkeys(slot.point.relay or "" for slot in self._measured), now)
        for slot in self._measured:
            slot.came_at = now
        self._measured.clear()
        due = [switch for switch, (at, _) in self._unknown_at.items() if at <= now and switch not in self.unknown]
        if self._switches or due:
            for switch, travel_s in self._switches.items():
                self._settle(switch, travel_s, now)
            self._switches.clear()
            unknown = {switch: why for switch, (at, why) in self._unknown_at.items() if at <= now}
            self.unknown = self.unknown if unknown == self.unknown else unknown
            self.unsettled = frozenset(self._unknown_at.keys() - unknown.keys())
        news, self.news = self.news, News()
        return news

    def _settle(self, switch: str, travel_s: float, now: float) -> None:
        slots = self._of_switch[switch]
        doubts, values = [x.doubt for x in slots if x.doubt is not None], {x.value for x in slots} - {None}
        if len(values) > 1:
            doubts.append(Doubt(f"its tags disagree: {', '.join(slot.tag for slot in slots)}"[:300], travel_s))
        if doubts:
            # A second doubt does not give the first more time.
            why, for_s = min(doubts, key=lambda doubt: doubt.for_s)
            self._unknown_at[switch] = (min(now + for_s, self._unknown_at.get(switch, (math.inf,))[0]), why)
        elif values:
            self._unknown_at.pop(switch, None)
            stamps = [slot.retained_at for slot in slots if slot.value is not None]
            retained_at = None if None in stamps else max(stamp or 0.0 for stamp in stamps)
            self.news.positions.append(FeedPosition(switch, bool(values.pop()), retained_at))

    def _tell_loads(self, relays: Iterable[str], now: float | None) -> None:
        """Add each relay's load to the news. It is the largest usable current among the relay's points."""
        for relay in relays:
            highest_a, came_at = -1.0, math.inf
            for slot in self._of_relay[relay]:
                if slot.value is not None and slot.doubt is None and slot.value > highest_a:
                    highest_a, came_at = slot.value, slot.came_at
            if highest_a >= 0.0:
                self.news.loads.append(FeedLoad(relay, highest_a, came_at))
            if now is not None:
                self._told_at[relay] = now
