"""Turns the messages that arrive on recoord's own topics into events for the controller."""

import time
from collections.abc import Callable

from recoord.control.events import BadMessageError, RelayReport
from recoord.formats.messages.payloads import MAX_PAYLOAD_BYTES, read_event
from recoord.service.broker.context import Context
from recoord.service.broker.refusals import Refusals
from recoord.service.logs import log

_LOAD = "telemetry/load/"
_SWITCH = "telemetry/switch/"
_SHEDDING_SHOWN_S = 5.0
_BURST, _BURST_ENDS_S = 500, 0.5
"""A broker queues only so many messages for a client, by default 1,000 in Mosquitto, and drops the rest in silence."""


class Inbox:
    """Parses each message and hands it to the controller.

    It counts those that are refused, and in a flood of load readings keeps only the newest of each relay.
    """

    def __init__(self, context: Context, read_back: Callable[[RelayReport], None]) -> None:
        topics, self._controller, self._now, self._metrics, self._wake = context
        self._prefix, self._read_back = topics.prefix, read_back
        self._refusals = Refusals(self._metrics.rejected)
        self._allowance, self._refilled_at = 0.0, 0.0
        self._deferred: dict[str, bytes] = {}
        self._shed_at = -_SHEDDING_SHOWN_S
        self._received = 0
        self._positions, self._position_at = 0, 0.0

    @property
    def shedding(self) -> bool:
        return time.monotonic() - self._shed_at < _SHEDDING_SHOWN_S

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self._received += 1
        subtopic = topic.removeprefix(self._prefix)
        if subtopic.startswith(_LOAD):
            if self._deferred and self._deferred.pop(subtopic, None) is not None:
                self._note_shed()
            if not self._within_rate() and self._defer(subtopic, payload):
                return
        elif subtopic.startswith(_SWITCH) and not retained:
            self._positions, self._position_at = self._positions + 1, time.monotonic()
        self._deliver(subtopic, payload, retained)

    def tick(self) -> None:
        """Take in the newest reading of each relay that was put off."""
        self._metrics.messages.inc(self._received)
        deferred, self._deferred, self._received = self._deferred, {}, 0
        for subtopic, payload in deferred.items():
            self._deliver(subtopic, payload, False)

    def take_burst(self) -> bool:
        """Return True, once, after so many positions have come in a row that the broker may have dropped some."""
        if time.monotonic() - self._position_at < _BURST_ENDS_S:
            return False
        positions, self._positions = self._positions, 0
        return positions >= _BURST

    def refuse(self, subtopic: str, error: BadMessageError) -> None:
        self._refusals.note(self._prefix + subtopic, error)

    def _within_rate(self) -> bool:
        if self._allowance < 1.0:
            rate, now = self._controller().area.conditions.limits.max_load_rate, time.monotonic()
            self._allowance, self._refilled_at = min(rate, self._allowance + (now - self._refilled_at) * rate), now
            if self._allowance < 1.0:
                return False
        self._allowance -= 1.0
        return True

    def _defer(self, subtopic: str, payload: bytes) -> bool:
        if subtopic.removeprefix(_LOAD) not in self._controller().area.views or len(payload) > MAX_PAYLOAD_BYTES:
            return False
        self._deferred[subtopic] = payload
        return True

    def _note_shed(self) -> None:
        self._metrics.shed.inc()
        if not self.shedding:
            log.warning("load readings are above telemetry.max_load_rate; shedding all but each relay's newest")
        self._shed_at = time.monotonic()

    def _deliver(self, subtopic: str, payload: bytes, retained: bool) -> None:
        controller = self._controller()
        try:
            event = read_event(subtopic, payload, retained)
            view = controller.area.views.get(event.relay) if isinstance(event, RelayReport) else None
            last = None if view is None else view.report
            if controller.accept(event, self._now(), retained=retained):
                self._wake()
            if view is not None and view.report is not None and (last is None or last[2:] != view.report[2:]):
                self._read_back(view.report)
        except BadMessageError as error:
            self.refuse(subtopic, error)
            if not subtopic.startswith(_LOAD):
                self._wake()
        except Exception:
            self._metrics.internal_error("a message could not be handled", topic=subtopic[:300])
