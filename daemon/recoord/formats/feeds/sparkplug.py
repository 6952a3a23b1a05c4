"""Acts as a Sparkplug B host that only listens. It follows each edge node's births, sequence and deaths.

A node's messages are ordered by their sequence, and say what holds now. Their stamps are those of the last change, and
are not used.
"""

import math
import unicodedata
import zlib
from collections.abc import Iterator, Mapping

from recoord.control.events import BadMessageError
from recoord.formats.errors import shown
from recoord.formats.feeds.board import Board, Doubt, Slot
from recoord.formats.feeds.config import FeedTable
from recoord.formats.feeds.sparkplug_payload import GOOD, Metric, decode, rebirth_request, value_of
from recoord.formats.feeds.values import MAX_READINGS, token
from recoord.protection.names import listed

NAMESPACE = "spBv1.0"
_FROM_NODES = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
"""These are the kinds of message that nodes send, each with the number of levels in its topic."""
_FIRST_ASK_S, _LONGEST_ASK_S = 1.0, 60.0
_PROBE_ANSWER_S = 30.0
_MOST_REMEMBERED = 4 * MAX_READINGS
_MOST_OTHER_NODES = 1000


class SparkplugFeed:
    """Hands each message of one Sparkplug group to its edge node, and collects the nodes' requests and troubles."""

    def __init__(self, table: FeedTable, slots: Mapping[str, Slot], board: Board, *, every_node: bool) -> None:
        """With `every_node`, nodes that have no point are followed too."""
        self.name, self._table, self._board, self._every_node = table.name, table, board, every_node
        self._prefix = f"{NAMESPACE}/{table.group}/"
        by_node: dict[str, dict[str, Slot]] = {}
        for tag, slot in slots.items():
            by_node.setdefault(tag.partition("/")[0], {})[tag] = slot
        self._nodes = {name: _Node(name, table, own, board) for name, own in by_node.items()}
        self._most_nodes = len(self._nodes) + _MOST_OTHER_NODES
        self.filters = [f"{self._prefix}#"] if every_node else [f"{self._prefix}+/{name}/#" for name in self._nodes]
        self.retained_topics: list[str] = []

    def connected(self, now: float, known: Mapping[str, bool]) -> None:
        for node in self._nodes.values():
            node.start_over(now)

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Read a message if it is one of this feed's, and return whether it is."""
        levels = topic.split("/")
        if not topic.startswith(self._prefix) or _FROM_NODES.get(levels[2]) != len(levels):
            return False
        kind, name, device = levels[2], levels[3], "".join(levels[4:])
        if name not in self._nodes and self._every_node and len(self._nodes) < self._most_nodes:
            self._nodes[name] = _Node(name, self._table, {}, self._board)
        if (node := self._nodes.get(name)) is None:
            return False
        try:
            if retained:
                raise BadMessageError("too_old", "it was retained, so it does not show that the node is online")
            node.receive(kind, device, payload, now)
        except BadMessageError as error:
            self._board.news.refused.append((None, error))
        return True

    def tick(self, now: float) -> None:
        for node in self._nodes.values():
            node.tick(now)

    def requests(self, now: float, wall: float) -> list[tuple[str, bytes]]:
        due = [node for node in self._nodes.values() if self._table.rebirth and node.take_turn_to_ask(now)]
        return [(f"{self._prefix}NCMD/{node.name}", rebirth_request(wall)) for node in due]

    def heard_at(self, now: float) -> float:
        return now if any(node.is_online for node in self._nodes.values()) else -math.inf

    def troubles(self, now: float) -> Iterator[str]:
        return (why for node in self._nodes.values() if (why := node.trouble(now)) is not None)


class _Node:
    """Follows one edge node and its devices. It puts their values on the board, and doubts them when it loses track."""

    def __init__(self, name: str, table: FeedTable, slots: dict[str, Slot], board: Board) -> None:
        self.name, self._table, self._slots, self._board = name, table, slots, board
        self._births: dict[str, _Birth] = {}
        """This has the birth of each device. The node's own is under the empty name."""
        self._dead: set[str] = set()
        self._seq: int | None = None
        self._checksum = 0
        self._session: object = None
        """This is the bdSeq of the node's birth, which tells its connections apart."""
        self._lapse: str | None = self._unborn
        """This says why a new birth is needed. It is None while none is."""
        self._alarm_at = self._heard_at = self._asked_at = -math.inf
        self._ask_after_s, self._probed_at = 0.0, math.inf

    @property
    def is_online(self) -> bool:
        return "" in self._births and any(slot.is_usable and slot.source is self for slot in self._slots.values())

    def start_over(self, now: float) -> None:
        self._asked_at, self._ask_after_s = -math.inf, 0.0
        self._end(Doubt(self._unborn, self._table.travel_s), now)

    def receive(self, kind: str, device: str, payload: bytes, now: float) -> None:
        """Take in one message of the node or of a device. Raise `BadMessageError` if none of it can be used."""
        try:
            seq, metrics = decode(payload)
        except BadMessageError:
            if kind == "NDEATH":
                self._die(now)
            else:
                self._lose_track(f"a message of the node {self.name} could not be read", now)
            raise
        if kind == "NDEATH":
            self._take_death(metrics, now)
            return
        self._heard_at, self._probed_at = now, math.inf
        if kind == "NBIRTH":
            self._take_birth(seq, metrics, now)
        elif "" not in self._births:
            raise BadMessageError("no_birth", f"{self._unborn}, so its data cannot be relied on")
        else:
            self._follow_sequence(seq, zlib.crc32(payload), now)
        if kind == "DDEATH":
            self._take_device_death(device)
            return
        if kind.endswith("BIRTH"):
            self._add_birth(device, metrics, now)
        if (birth := self._births.get(device)) is None:
            self._want_birth(f"the device {self.name}/{device} sends data without a birth", now)
            raise BadMessageError("no_birth", f"the device {device} has had no birth")
        self._take(birth, metrics, now)
        if self._lapse and not self._table.rebirth and all(slot.is_usable for slot in self._own):
            self._lapse = None  # Every point has been reported since, so nothing that was missed still matters.

    def tick(self, now: float) -> None:
        if now >= self._probed_at + _PROBE_ANSWER_S:
            self._end(Doubt(f"the node {self.name} is silent, and does not answer a request for its birth"), now)

    def take_turn_to_ask(self, now: float) -> bool:
        """Return whether to ask the node for its birth now, and if so count it as asked.

        A node that disconnects cleanly leaves no will, so one that has long been silent is asked too.
        """
        silent = 0 < self._table.probe_s <= now - self._heard_at
        if not (self._lapse or silent) or now < self._asked_at + self._ask_after_s or (self._slots and not self._own):
            return False
        in_a_row = now < self._asked_at + 2 * _LONGEST_ASK_S
        self._ask_after_s = min(_LONGEST_ASK_S, max(_FIRST_ASK_S, 2 * self._ask_after_s * in_a_row))
        self._asked_at = now
        if silent and "" in self._births:
            self._probed_at = min(self._probed_at, now)
        return True

    def trouble(self, now: float) -> str | None:
        if now < self._alarm_at or not (own := self._own):
            return None
        if self._lapse is not None:
            return self._lapse
        if self._dead:
            return f"these devices of the node {self.name} are dead: {listed(sorted(self._dead))}"
        if not any(slot.is_usable for slot in own):
            return f"no point of the node {self.name} has a usable value"
        return None

    @property
    def _unborn(self) -> str:
        return f"the node {self.name} has not sent its birth"

    @property
    def _own(self) -> list[Slot]:
        return [slot for slot in self._slots.values() if slot.source is None or slot.source is self]

    def _want_birth(self, why: str, now: float) -> None:
        if self._lapse is None:
            self._lapse, self._alarm_at = why, now + self._table.travel_s

    def _end(self, doubt: Doubt, now: float) -> None:
        self._births, self._probed_at = {}, math.inf
        self._lapse, self._alarm_at = doubt.why, now + doubt.for_s
        self._board.forget(self._own, doubt)

    def _lose_track(self, why: str, now: float) -> None:
        """Doubt all the node's values, as any may have changed unseen. Those that come from now on are good."""
        self._want_birth(why, now)
        self._board.forget((slot for slot in self._own if slot.doubt is None), Doubt(why, self._table.travel_s))

    def _die(self, now: float) -> None:
        self._board.news.notes.append(f"the node {self.name} is dead")
        self._end(Doubt(self._board.news.notes[-1]), now)
        # It is still asked, as the will of an old connection can follow the birth of a new one.
        self._asked_at, self._ask_after_s = now, _FIRST_ASK_S

    def _take_death(self, metrics: list[Metric], now: float) -> None:
        session = _session_of(metrics)
        if "" in self._births and None not in (session, self._session) and session != self._session:
            raise BadMessageError("out_of_order", f"bdSeq: {shown(session)} is that of an earlier connection")
        self._die(now)

    def _take_birth(self, seq: int | None, metrics: list[Metric], now: float) -> None:
        """Start afresh at the node's birth. Its points get some time, as the births of its devices follow shortly."""
        self._births, self._lapse = {}, None
        self._seq, self._checksum, self._session = seq, 0, _session_of(metrics)
        self._alarm_at = now + self._table.travel_s
        for slot in self._own:
            self._board.forget((slot,), Doubt(f"no birth of its node has {slot.tag}", self._table.travel_s))

    def _take_device_death(self, device: str) -> None:
        self._births.pop(device, None)
        why, own = f"the device {self.name}/{device} is dead", self._own_of(device)
        self._board.news.notes.append(why)
        self._board.forget(own, Doubt(why))
        self._dead |= {device} if own else set()

    def _own_of(self, device: str) -> list[Slot]:
        """Return the slots of one device. A metric of the node itself is left out, even if its name looks like one."""
        prefix, of_node = f"{self.name}/{device}/", self._births[""].datatypes
        return [slot for slot in self._own if slot.tag.startswith(prefix) and slot.tag not in of_node]

    def _follow_sequence(self, seq: int | None, checksum: int, now: float) -> None:
        last, self._seq = self._seq, seq
        if seq == last and checksum == self._checksum:
            raise BadMessageError("duplicate", "the same as the last one accepted")
        self._checksum = checksum
        if seq is None or last is None or (step := (seq - last) % 256) == 1:
            return
        self._lose_track(f"messages of the node {self.name} were lost", now)
        error = BadMessageError("sequence_gap", f"seq: is {seq}, where {(last + 1) % 256} was next")
        if step > 128:  # It has been overtaken, so its values may be older than those that were taken.
            raise error
        self._board.news.refused.append((None, error))

    def _add_birth(self, device: str, metrics: list[Metric], now: float) -> None:
        if device in self._births:
            for slot in self._own_of(device):
                self._board.forget((slot,), Doubt(f"the birth of its device lacks {slot.tag}"))
            del self._births[device]
        if sum(len(birth.datatypes) + 1 for birth in self._births.values()) + len(metrics) > _MOST_REMEMBERED:
            raise BadMessageError("oversized", f"the node has more than the limit of {_MOST_REMEMBERED} metrics")
        self._births[device] = _Birth("/".join(filter(None, (self.name, device))), metrics)
        self._dead.discard(device)
        self._board.news.notes.append(f"{self._births[device].path} is born, with {len(metrics)} metrics")

    def _take(self, birth: "_Birth", metrics: list[Metric], now: float) -> None:
        board, news, travel_s = self._board, self._board.news, self._table.travel_s
        strange = []
        for metric in metrics:
            if (tag := birth.tag_of(metric)) is None:
                strange.append(metric.alias)
                continue
            value = value_of(metric.raw, birth.datatypes.get(tag) or metric.datatype)
            if (slot := self._slots.get(tag)) is None:
                news.unmapped.append((tag, value))
            elif metric.historical:
                news.historical.append((tag, value))
            elif metric.quality != GOOD and token(metric.quality) not in (GOOD, "good"):
                board.refuse(
                    slot, self, BadMessageError("bad_quality", f"Quality: is {shown(metric.quality)}, not 192")
                )
            else:
                board.take(slot, self, value, travel_s)
        if strange:
            why = f"the node {self.name} uses an alias that is in no birth"
            fresh = {slot for slot, _ in news.used}
            self._want_birth(why, now)
            board.forget((slot for slot in self._own if slot.doubt is None and slot not in fresh), Doubt(why, travel_s))
            news.refused.append((None, BadMessageError("no_birth", f"alias: no birth has {listed(map(str, strange))}")))


class _Birth:
    """Remembers what only a birth message says: the alias and the datatype of each metric."""

    def __init__(self, path: str, metrics: list[Metric]) -> None:
        self.path = path
        named = [metric for metric in metrics if metric.name]
        self._by_alias = {x.alias: self._tag(x.name) for x in named if x.alias is not None}
        self.datatypes = {self._tag(x.name + x.member): x.datatype for x in named}

    def tag_of(self, metric: Metric) -> str | None:
        if metric.name:
            return self._tag(metric.name + metric.member)
        tag = self._by_alias.get(metric.alias) if metric.alias is not None else None
        return tag + metric.member if tag is not None else None

    def _tag(self, name: str) -> str:
        return unicodedata.normalize("NFC", f"{self.path}/{name}")


def _session_of(metrics: list[Metric]) -> object:
    return next((metric.raw for metric in metrics if metric.name == "bdSeq"), None)
