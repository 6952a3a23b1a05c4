"""Why the daemon decides what it does, as facts. wording.py puts each into words."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias, dataclass_transform

from recoord.network.next_states import Switching
from recoord.protection.checker import Violation
from recoord.protection.readiness import Shortfall
from recoord.protection.settings import Setting
from recoord.solver.explain import Explanation


class Plain(Enum):
    """The reasons that need no facts."""

    # Why a feeder is solved.
    START_UP = auto()
    RELOAD = auto()
    TOPOLOGY_CHANGED = auto()
    LOOK_AGAIN = auto()
    NO_TIME_FOR_NEXT_STATES = auto()
    NEXT_STATES_CHANGED = auto()
    NEXT_STATES_UNKNOWN = auto()
    OUTGROWN = auto()
    NO_LONGER_TO_MAKE_READY = auto()
    AN_ORDER = auto()
    # What the answer comes to.
    NOT_ALL_KNOWN = auto()
    NO_CHANGE = auto()
    FLAPPING = auto()
    LOOK_UNFINISHED = auto()
    ZONES_LATE = auto()
    RESUMING = auto()
    # Holds.
    STARTING = auto()
    DISCONNECTED = auto()
    NO_ECHO = auto()
    TOPOLOGY_MISFITS = auto()
    AWAITING_TOPOLOGY = auto()
    # The service.
    STOPPING = auto()
    DISTRUSTED = auto()
    # Orders.
    NOW_PAUSED = auto()
    NOW_RESUMED = auto()
    NO_SWITCHES_IN_A_TABLE = auto()
    NO_SWITCH_NAMED = auto()
    STANDS_ALREADY = auto()
    REVIEWED = auto()
    NOTHING_REJECTED = auto()
    REJECTION_CANCELLED = auto()
    # Preparations.
    LOOKING_AHEAD = auto()
    BEING_SET = auto()
    ALL_CONFIRMED = auto()
    SEEN = auto()
    EXPIRED = auto()
    SUPERSEDED = auto()
    CANNOT_BE_SET = auto()
    DEAD_AND_OUT_OF_REACH = auto()
    PLANNED_AROUND = auto()
    NO_VALID_SETTINGS_WITH_IT = auto()


@dataclass_transform(frozen_default=True)
class Facts:
    """Each subclass is a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


Reason: TypeAlias = Plain | Facts
Names: TypeAlias = tuple[str, ...]


class Said(Facts):
    """In the words of a layer below: the network's, or the search for a path's."""

    text: str


# Why a feeder is solved.


class SwitchMoved(Facts):
    switch: str
    closed: bool | None


class Several(Facts):
    reasons: tuple[Reason, ...]


class LoadChanged(Facts):
    relay: str
    load_a: float


class ReachChanged(Facts):
    relays: Names
    can_be_set: bool


class RelayReported(Facts):
    relay: str
    at_panel: bool


class Deenergised(Facts):
    relay: str


# What the answer comes to.


class Planned(Facts):
    cause: Reason
    around: Names
    finding: Reason


class NoSettings(Facts):
    explanation: Explanation | None
    stuck: Names
    """Those at fault that cannot be set just now."""


class Change(Facts):
    """So many relays change, out of so many."""

    why: Reason
    changed: int
    relays: int


class Broken(Facts):
    violations: tuple[Violation, ...]


class NotReady(Facts):
    state: str


class Gain(Facts):
    share: float


class Stay(Facts):
    why: Reason


class WouldNotBeReady(Facts):
    state: str


class SmallGain(Facts):
    share: float


class SetAtPanel(Facts):
    relays: Names


class PuttingBack(Facts):
    relay: str


# Holds.


class StandingBy(Facts):
    rival: str


class Paused(Facts):
    by: str


class JournalUnwritable(Facts):
    error: str


class FeedSilent(Facts):
    seconds: float


class AwaitingPositions(Facts):
    switches: Names


class Infeasible(Facts):
    explanation: Explanation | None
    measured_peaks: Names
    stuck: Names


class SettingsUnknown(Facts):
    relays: Names


class NotHeard(Facts):
    relays: Names


class PickedUp(Facts):
    relay: str
    hold_s: float


class AwaitsApproval(Facts):
    plan: int


class Rejected(Facts):
    plan: str
    by: str


class RateLimited(Facts):
    interval_s: float


class Released(Facts):
    was: Reason


# Rollouts and relays.


class WaveSent(Facts):
    number: int
    count: int
    moves: tuple[tuple[str, Setting, bool], ...]
    """Each relay, its setting, and whether that is a bridge."""


class Confirmed(Facts):
    waves: int
    seconds: float


class NotSent(Facts):
    relays: Names


class Unconfirmed(Facts):
    relay: str
    failures: int


class NotTaken(Facts):
    relay: str
    failures: int


class CommandRefused(Facts):
    relay: str
    error: str | None


class ChangedAtPanel(Facts):
    relay: str
    old: Setting
    new: Setting | None


class HighReading(Facts):
    relay: str
    current_a: float


class NotProtecting(Facts):
    relay: str
    why: str


class RelaysAre(Facts):
    state: str
    relays: Names


class UngradedElements(Facts):
    relay: str
    elements: Names


class Overload(Facts):
    relay: str
    current_a: float
    measured: bool
    pickup_a: float
    fault_min_a: float
    left_s: float


# The service.


class Started(Facts):
    mode: str
    relays: int


class Reloaded(Facts):
    mode: str
    relays: int
    topology_stands: bool


class ReloadRefused(Facts):
    problems: Names


class SavedTopologyMisfits(Facts):
    error: str


# Orders.


class OrderDealtWith(Facts):
    action: str
    by: str
    accepted: bool
    outcome: Reason


class NotInStudy(Facts):
    kind: str
    names: tuple[str | None, ...]


class PeakForgotten(Facts):
    relay: str
    peak_a: float


class Approved(Facts):
    plan: str
    proposals: Names
    """The plans in whose history it belongs."""
    held: Reason | None


class NowRejected(Facts):
    plan: str
    proposals: Names
    feeders: Names


class TooLateToReject(Facts):
    plan: str


class NotInPlan(Facts):
    plan: str
    relay: str


class PlanUnknown(Facts):
    plan: str
    latest: int


class PlanOutdated(Facts):
    plan: str


class NothingToApply(Facts):
    plan: str


class BothWays(Facts):
    switches: Names


class TooManyPrepared(Facts):
    most: int


class Preparing(Facts):
    switching: Switching
    for_s: float


class NothingPrepared(Facts):
    switching: Switching


class NoLongerPrepared(Facts):
    switchings: tuple[Switching, ...]


# Preparations.


class PreparationIs(Facts):
    switching: Switching
    state: str
    why: Reason


class NoLongerReady(Facts):
    switching: Switching
    why: Reason


class Cancelled(Facts):
    by: str


class PreparationDropped(Facts):
    switching: Switching


class Silent(Facts):
    relays: Names


class OutOfReach(Facts):
    shortfall: Shortfall
    why: Reason


class NoLegalPickup(Facts):
    above_a: float
    below_a: float


# Doubts about the network, and the clock.


class TopologyUnknown(Facts):
    error: str


class PositionUnknown(Facts):
    switch: str
    error: str | None
    """None if the control centre itself has said so."""


class PositionLost(Facts):
    switch: str
    why: str
    """In the words of its feed."""


class FeedTrouble(Facts):
    feed: str
    why: str


class Over(Facts):
    was: Reason


class FeedsBehind(Facts):
    """They take most of the daemon's time."""


class LoadedThoughDead(Facts):
    relay: str
    current_a: float


class Stray(Facts):
    switch: str | None
    """None for a topology."""
    like: str | None


class ClockStepped(Facts):
    seconds: float


class FeederLeft(Facts):
    """The plan has lost a feeder, and no solve follows."""
