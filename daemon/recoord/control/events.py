"""The messages that the controller is told of, once they have been parsed.

Each `ts` is Unix seconds by a wall clock.
"""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple, TypeAlias, get_args

from recoord.control.reasons import Reason
from recoord.protection.settings import Setting

Cause: TypeAlias = Literal[
    "malformed", "invalid_value", "oversized", "too_deep", "unknown_topic", "unknown_id", "duplicate_id", "loop",
    "wrong_study_kind", "duplicate", "out_of_order", "too_old", "future", "fault_current", "retained_command",
    "stale_command", "bad_quality", "no_birth", "sequence_gap",
]  # fmt: skip
"""Why a message was refused. These are also the values of a label in the metrics."""
CAUSES: tuple[Cause, ...] = get_args(Cause)


class BadMessageError(Exception):
    """A message has been refused. Its content is not used, though it may still cast doubt on what was known."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause: Cause = cause


class LoadReading(NamedTuple):
    """The current that a relay has measured."""

    relay: str
    ts: float
    current_a: float


class EarthRow(NamedTuple):
    """The earth currents in a `Row`. One that is None follows from the study."""

    earth_min_a: float | None
    earth_max_a: float | None
    unbalance_a: float | None


class Row(NamedTuple):
    """One energised relay in a `Topology`, with its backup and its currents."""

    id: str
    backup: str | None
    load_a: float
    fault_min_a: float
    fault_max_a: float
    earth: EarthRow | None = None


class Topology(NamedTuple):
    """The whole present state of a table study. A relay that has no row is de-energised."""

    ts: float
    rows: tuple[Row, ...]


class SwitchPosition(NamedTuple):
    """How a switch of a network study stands. `closed` is None if the control centre does not know."""

    switch: str
    ts: float
    closed: bool | None


class Unreadable(NamedTuple):
    """A message about a switch that could not be read. If `switch` is None, it was about the topology."""

    switch: str | None
    checksum: int
    error: BadMessageError


class FeedLoad(NamedTuple):
    """The current that a feed now has for a relay.

    It may be an old value repeated, so it does not show that the feed is alive.
    """

    relay: str
    current_a: float
    came_at: float = math.inf
    """The steady time at which this value first arrived, if that was earlier than now."""


class FeedPosition(NamedTuple):
    """The position that a feed now has for a switch."""

    switch: str
    closed: bool
    retained_at: float | None = None
    """The steady time of its stamp, if this is an old message that the broker had retained."""


class FeedState(NamedTuple):
    """All that the feeds cannot vouch for at present."""

    unknown: Mapping[str, str] = MappingProxyType({})
    """By switch, why its position is not known."""
    unsettled: frozenset[str] = frozenset()
    """The switches whose position is expected in a moment, such as a breaker in travel."""
    troubles: tuple[Reason, ...] = ()
    heard_at: float = -math.inf
    """The latest steady time at which some feed was known to be alive."""


class RelayReport(NamedTuple):
    """A relay's read-back: the setting in force, and the revision of the last command that it has seen."""

    relay: str
    ts: float
    revision: int
    setting: Setting
    picked_up: bool = False
    error: str | None = None
    not_protecting: str | None = None
    """Why the relay may not trip, whatever its setting."""


OrderAction: TypeAlias = Literal[
    "review", "approve", "reject", "cancel_reject", "pause", "resume", "forget_peak", "prepare", "cancel_prepare"
]


class Order(NamedTuple):
    """Something that an operator asks of the daemon. Which fields apply depends on the action."""

    id: str
    ts: float
    action: OrderAction
    plan: str | None = None
    by: str = ""
    retained: bool = False
    relay: str | None = None
    close: tuple[str, ...] = ()
    open: tuple[str, ...] = ()
    for_s: float | None = None


FeedEvent: TypeAlias = FeedLoad | FeedPosition | FeedState
Event: TypeAlias = LoadReading | Topology | SwitchPosition | Unreadable | RelayReport | Order
