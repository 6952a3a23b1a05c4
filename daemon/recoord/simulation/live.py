"""Runs a simulated substation in real time, with the control centre that reports on it."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NoReturn

from recoord.control.events import LoadReading, RelayReport
from recoord.formats.messages.payloads import telemetry_json
from recoord.formats.tables.timeline import Change
from recoord.simulation.simulator import RelayFleet
from recoord.simulation.substation import Substation
from recoord.study.study import Study

_POLL_S = 0.01
_READINGS_EVERY_S = 10.0


class LiveSubstation:
    """Applies changes to a substation, and publishes its telemetry.

    Each position, and each set of readings, goes out at a random time within `late_s`, and so in any order.
    """

    def __init__(
        self,
        study: Study,
        fleet: RelayFleet,
        publish: Callable[[str, dict[str, Any]], Awaitable[None]],
        late_s: float,
        seed: int = 0,
    ) -> None:
        """`publish` takes a topic under the area's prefix, and a payload."""
        self.substation = Substation(study, fleet.relays, time.time())
        self.late_s = late_s
        self._fleet, self._publish, self._random = fleet, publish, random.Random(seed)
        self._outbox: list[tuple[float, str, dict[str, Any]]] = []
        self._read_at = time.time()

    @property
    def has_told_all(self) -> bool:
        return not self._outbox

    def apply(self, changes: Iterable[Change] = ()) -> None:
        now, scan_s = time.time(), self._random.uniform(0.0, self.late_s)
        for message in self.substation.advance(now, changes):
            if isinstance(message, RelayReport):
                self._fleet.report(message.relay)
            else:
                delay_s = scan_s if isinstance(message, LoadReading) else self._random.uniform(0.0, self.late_s)
                self._outbox.append((now + delay_s, *telemetry_json(message)))

    async def run(self) -> NoReturn:
        while True:
            self.apply()
            now, substation = time.time(), self.substation
            if now - self._read_at >= _READINGS_EVERY_S:
                self._read_at = now
                readings = substation.plant.readings(now, substation.currents_a)
                self._outbox += [(now, *telemetry_json(reading)) for reading in readings]
            due = sorted((entry for entry in self._outbox if entry[0] <= now), key=lambda entry: entry[0])
            await asyncio.gather(*(self._publish(subtopic, payload) for _, subtopic, payload in due))
            sent = set(map(id, due))
            self._outbox = [entry for entry in self._outbox if id(entry) not in sent]
            await asyncio.sleep(_POLL_S)
