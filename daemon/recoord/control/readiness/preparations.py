"""The switchings that operators have announced."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from recoord.control.reasons import Plain, Reason
from recoord.network.transfers.next_states import Switching

PreparationState: TypeAlias = Literal["waiting", "ready", "impossible", "seen", "expired", "cancelled"]

MOST_PREPARED = 16
DEFAULT_FOR_S = 4 * 3600.0
_ENDED_SHOWN_S = 60.0


@dataclass
class Preparation:
    """One announced switching, and how far the relays are from being ready for it."""

    id: str
    """The id of the order that announced it."""
    switching: Switching
    expires: float
    was_ready: bool = False
    """Whether it has ever been called ready.

    Someone may then rely on it, so if it becomes impossible it stands as an alarm.
    """
    state: PreparationState = "waiting"
    why: Reason = Plain.LOOKING_AHEAD


class Preparations:
    """Owns the preparations that stand. Those that have ended are kept for a minute, for the status."""

    def __init__(self) -> None:
        self.standing: dict[str, Preparation] = {}
        self.seen_at = -math.inf
        """When a prepared switching was last seen to happen."""
        self._ended: list[tuple[float, Preparation]] = []

    @property
    def switchings(self) -> tuple[Switching, ...]:
        return tuple(dict.fromkeys(preparation.switching for preparation in self.standing.values()))

    def end(self, preparation: Preparation, state: PreparationState, why: Reason, now: float) -> None:
        del self.standing[preparation.id]
        self.seen_at = now if state == "seen" else self.seen_at
        preparation.state, preparation.why = state, why
        self._ended = [*self._ended[1 - MOST_PREPARED :], (now, preparation)]

    def shown(self, now: float) -> list[Preparation]:
        """Return the preparations that stand, and those that have just ended."""
        return [*self.standing.values(), *(ended for at, ended in self._ended if now - at < _ENDED_SHOWN_S)]
