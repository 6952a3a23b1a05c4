"""What the controller is told, and what it asks for. `ts` and `expires` are Unix seconds, by the wall clock."""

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
CAUSES: tuple[Cause, ...] = get_args(Cause)


class RejectedError(Exception):
    """A message that changes nothing."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause: Cause = cause


class LoadReading(NamedTuple):
    relay: str
    ts: float
    current_a: float


class EarthRow(NamedTuple):
    earth_min_a: float | None
    earth_max_a: float | None
    unbalance_a: float | None


class Row(NamedTuple):
    id: str
    backup: str | None
    load_a: float
    fault_min_a: float
    fault_max_a: float
    earth: EarthRow | None = None


class Topology(NamedTuple):
    ts: float
    rows: tuple[Row, ...]


class SwitchPosition(NamedTuple):
    switch: str
    ts: float
    closed: bool | None


class Unreadable(NamedTuple):
    """A message about a switch, or with None about the topology, that could not be read."""

    switch: str | None
    checksum: int
    error: RejectedError


class FeedLoad(NamedTuple):
    """What a feed has for a relay now. It may be a steady value once more, so it is no sign of the feed's life."""

    relay: str
    current_a: float
    came_at: float = math.inf
    """When it first came, if that was earlier."""


class FeedPosition(NamedTuple):
    """What a feed has for a switch now."""

    switch: str
    closed: bool
    retained_at: float | None = None
    """The steady time of its stamp, if the broker had kept it."""


class FeedState(NamedTuple):
    """What the feeds cannot vouch for."""

    unknown: Mapping[str, str] = MappingProxyType({})
    """By switch, why its position is not known."""
    unsettled: frozenset[str] = frozenset()
    """The switches whose position is expected in a moment, such as a breaker in travel."""
    troubles: tuple[Reason, ...] = ()
    heard_at: float = -math.inf
    """The latest steady time at which some feed was known to be alive."""


class RelayReport(NamedTuple):
    relay: str
    ts: float
    revision: int
    setting: Setting
    picked_up: bool = False
    error: str | None = None
    not_protecting: str | None = None
    """Why it may not trip, whatever its setting."""


OrderAction: TypeAlias = Literal[
    "review", "approve", "reject", "cancel_reject", "pause", "resume", "forget_peak", "prepare", "cancel_prepare"
]


class Order(NamedTuple):
    """From an operator."""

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
