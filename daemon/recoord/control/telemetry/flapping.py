"""When conditions keep returning to where they were, the daemon plans for all of them at once."""

from collections import deque
from dataclasses import replace

from recoord.protection.problem import Feeder, Relay

_REMEMBERED = 16
_RETURNS = 2
"""How many returns count as flapping. There and back is an ordinary transfer; there, back and there again is not."""


class FlapWatch:
    """Remembers the conditions that each relay has lately been in, and tells when they are flapping."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._latest: dict[str, Relay] = {}
        self._left: dict[str, deque[tuple[float, Relay]]] = {}
        """The conditions that each relay has been in, and when it left them."""

    def note(self, feeder: Feeder, now: float) -> None:
        for relay in feeder.relays:
            last = self._latest.get(relay.id, relay)
            if last is not relay and last != relay:
                self._left.setdefault(relay.id, deque(maxlen=_REMEMBERED)).append((now, last))
            self._latest[relay.id] = relay

    def calm_at(self, feeder: Feeder, now: float) -> float:
        """Return when the feeder will no longer count as flapping. That is `now` if it is not flapping."""
        ends = [self._left[name][-1][0] + self._window_s for name in feeder.by_id if self._flaps(name, now)]
        return max(ends, default=now)

    def envelope(self, feeder: Feeder, now: float) -> Feeder:
        """Return the feeder with each flapping relay's currents widened to cover all that it has lately seen."""
        flapping = (relay for relay in feeder.relays if self._flaps(relay.id, now))
        return feeder.with_relays(_widened(relay, self._recent(relay.id, now)) for relay in flapping)

    def _recent(self, name: str, now: float) -> list[Relay]:
        return [relay for left_at, relay in self._left.get(name, ()) if now - left_at < self._window_s]

    def _flaps(self, name: str, now: float) -> bool:
        recent = self._recent(name, now)
        if len(recent) <= _RETURNS:
            return False
        seen = [*recent, self._latest[name]]
        return sum(relay in seen[:index] for index, relay in enumerate(seen)) >= _RETURNS


def _widened(relay: Relay, others: list[Relay]) -> Relay:
    seen, earth = [relay, *others], relay.earth
    spans = (span for other in seen if other.backup == relay.backup for span in other.backup_spans)
    if earth is not None and not earth.idle:
        earth = _widened(earth, [x.earth for x in others if x.earth is not None and not x.earth.idle])
    return replace(
        relay,
        load_a=max(other.load_a for other in seen),
        fault_min_a=min(other.fault_min_a for other in seen),
        fault_max_a=max(other.fault_max_a for other in seen),
        reverse_a=max(other.reverse_a for other in seen),
        beyond_a=max(other.beyond_a for other in seen),
        dip_a=max(other.dip_a for other in seen),
        spans=tuple(dict.fromkeys(spans)),
        earth=earth,
    )
