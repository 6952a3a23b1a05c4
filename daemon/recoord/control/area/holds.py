"""The reasons for sending no command, and those that stand for the whole area."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.area.outbox import Outbox
from recoord.control.reasons import Plain, Reason
from recoord.control.wording import words

HoldCause: TypeAlias = Literal[
    "disconnected", "standby", "paused", "journal", "feed_silent", "topology_unconfirmed", "topology_unknown",
    "not_radial", "relay_unknown", "picked_up", "no_settings", "no_safe_path", "approval", "rejected", "rate_limit",
]  # fmt: skip
HOLD_CAUSES: tuple[HoldCause, ...] = get_args(HoldCause)
_ALARMING = frozenset(
    {"journal", "feed_silent", "topology_unknown", "not_radial", "relay_unknown", "no_settings", "no_safe_path"}
)
_SET_BY_THE_SERVICE = ("disconnected", "standby", "journal")


class Hold(NamedTuple):
    """One reason why no command is sent. The cause is a label for programs, and `why` has the facts for people."""

    cause: HoldCause
    why: Reason

    @property
    def reason(self) -> str:
        return words(self.why)

    @property
    def alarm(self) -> bool:
        return self.cause in _ALARMING


class Holds(Mapping[HoldCause, Reason]):
    """The holds that stop commands to every feeder, the oldest first. A feeder's own hold is in its `FeederControl`.

    Anyone may read them, but they change only through `set`, so that no change goes unrecorded.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._entries: dict[HoldCause, Reason] = {"disconnected": Plain.STARTING}

    def __getitem__(self, cause: HoldCause) -> Reason:
        return self._entries[cause]

    def __contains__(self, cause: object) -> bool:
        return cause in self._entries

    def __iter__(self) -> Iterator[HoldCause]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def set(self, cause: HoldCause, reason: Reason | None) -> bool:
        """Begin a hold, or end it with None, and record that as a decision. Return whether anything changed."""
        if self._entries.get(cause) == reason:
            return False
        if reason is not None:
            self._entries[cause] = reason
            self._outbox.add(Decision("hold", reason, alarm=cause in _ALARMING))
        elif (was := self._entries.pop(cause)) != Plain.STARTING:
            self._outbox.add(Decision("release", r.Released(was)))
        return True

    def take_over_from(self, old: "Holds") -> None:
        """Copy the holds that only the service can know of. They have been recorded once, so no decision is made."""
        del self._entries["disconnected"]
        self._entries |= {cause: why for cause, why in old.items() if cause in _SET_BY_THE_SERVICE}
