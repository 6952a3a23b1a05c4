"""Why the daemon decides what it does, as facts and not as text. wording.py puts those facts into words."""

from dataclasses import dataclass
from enum import Enum, unique
from typing import TypeAlias, dataclass_transform

from recoord.network.transfers.next_states import Switching
from recoord.protection.checker import Violation
from recoord.protection.readiness import Shortfall
from recoord.protection.settings import Setting
from recoord.solver.explain import Explanation


@unique
class Plain(Enum):
    """The reasons that need no facts. The value of each is its words."""

    # Why a feeder is solved.
    START_UP = "start-up"
    RELOAD = "a reload"
    TOPOLOGY_CHANGED = "the topology changed"
    LOOK_AGAIN = "time to look again"
    NO_TIME_FOR_NEXT_STATES = "there was no time for all the next states"
    NEXT_STATES_CHANGED = "the next states have changed"
    NEXT_STATES_UNKNOWN = "what comes next is no longer known"
    OUTGROWN = "the load has outgrown the plan"
    NO_LONGER_TO_MAKE_READY = "it no longer has to be made ready"
    AN_ORDER = "an operator's order"
    # What the answer comes to.
    NOT_ALL_KNOWN = "the settings in force are not all known"
    NO_CHANGE = "no relay needs to change"
    FEEDER_LEFT = "a feeder is held or de-energised; no other relay needs to change"
    FLAPPING = "conditions are flapping"
    LOOK_UNFINISHED = "the look ahead has not finished"
    ZONES_LATE = "a switch has moved, and its new zones are still being derived"
    RESUMING = "finishing the rollout that was under way before the restart"
    # Holds.
    STARTING = "not yet connected to the broker"
    DISCONNECTED = "not connected to the broker"
    NO_ECHO = "this daemon's status does not come back; the broker's ACL must let it read and write the status topic"
    TOPOLOGY_MISFITS = "the last topology does not fit the study; waiting for one that does"
    AWAITING_TOPOLOGY = "waiting for a first topology"
    NO_TIME_FOR_BRIDGES = "the search for bridge settings ran out of time, and will be tried again"
    NO_TIME_FOR_DEENERGISED = (
        "the search for this de-energised relay's setting ran out of time, and will be tried again"
    )
    SEARCH_FAILED = "a search failed, and will be tried again; the log has the traceback"
    # The service.
    STOPPING = "stopping"
    DISTRUSTED = "another daemon or journal was in charge; waiting until its commands have expired and relays report"
    # Orders.
    NOW_PAUSED = "paused; no further command is sent"
    NOW_RESUMED = "resumed"
    NO_SWITCHES_IN_A_TABLE = "a table study has no switches; give its relays a transfer_load_a"
    NO_SWITCH_NAMED = "it names no switch"
    STANDS_ALREADY = "the switches stand that way already"
    REVIEWED = "this is what waits for approval"
    NOTHING_REJECTED = "no rejection stands"
    REJECTION_CANCELLED = "the rejections are cancelled"
    # Preparations.
    LOOKING_AHEAD = "looking ahead"
    BEING_SET = "the relays are being set"
    ALL_CONFIRMED = "every relay has confirmed settings that are ready for it"
    SEEN = "the switching has been seen"
    EXPIRED = "it has expired"
    SUPERSEDED = "a later order has taken its place"
    CANNOT_BE_SET = "recoord cannot set it"
    DEAD_AND_UNAVAILABLE = "it is de-energised, and does not answer or has no pickup that would do"
    PLANNED_AROUND = "it is silent, refuses its commands or was set at its panel"
    NO_VALID_SETTINGS_WITH_IT = "its feeder has no valid settings with a pickup that would do"


@dataclass_transform(frozen_default=True)
class Facts:
    """The base of the reasons that carry facts. Each subclass becomes a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


Reason: TypeAlias = Plain | Facts
Names: TypeAlias = tuple[str, ...]


class Said(Facts):
    """A reason that a lower layer has already put into words, such as the network or the search for a path."""

    text: str


# Why a feeder is solved.


class SwitchMoved(Facts):
    """A switch has closed or opened, or its position has become unknown."""

    switch: str
    closed: bool | None


class Several(Facts):
    """Several changes have led to one solve."""

    reasons: tuple[Reason, ...]


class LoadChanged(Facts):
    """A relay's load has changed enough to matter."""

    relay: str
    load_a: float


class AvailabilityChanged(Facts):
    """These relays can no longer be set, or can be set again."""

    relays: Names
    can_be_set: bool


class RelayReported(Facts):
    """A relay has reported a setting that the plan did not reckon with."""

    relay: str
    at_panel: bool


class Deenergised(Facts):
    """A de-energised relay has to be made ready for a next state."""

    relay: str


# What the answer comes to.


class Planned(Facts):
    """The whole reason for a plan: why the feeder was solved, what it was planned around, and what was found."""

    cause: Reason
    around: Names
    finding: Reason


class NoSettings(Facts):
    """The solver has found no valid settings."""

    explanation: Explanation | None
    stuck: Names
    """The relays that the explanation blames, and that cannot be set just now."""


class Change(Facts):
    """Relays are to change. `changed` says how many, out of `relays`."""

    why: Reason
    changed: int
    relays: int


class Broken(Facts):
    """The settings in force break these rules, the worst first."""

    violations: tuple[Violation, ...]


class NotReady(Facts):
    """The settings in force are not ready for this next state, and the new ones are."""

    state: str


class Gain(Facts):
    """The new settings are faster by this share."""

    share: float


class Stay(Facts):
    """The settings in force are valid, and are kept."""

    why: Reason


class WouldNotBeReady(Facts):
    """Faster settings would not be ready for this next state."""

    state: str


class SmallGain(Facts):
    """The gain is less than the policy asks for."""

    share: float


class SetAtPanel(Facts):
    """These relays were set by hand, which is not undone for a gain."""

    relays: Names


class PuttingBack(Facts):
    """A change at this relay's panel is being undone."""

    relay: str


# Holds.


class StandingBy(Facts):
    """Another daemon is in charge of the area."""

    rival: str


class Paused(Facts):
    """An operator has stopped all commands."""

    by: str


class JournalUnwritable(Facts):
    """No command may go out, because it could not be recorded first."""

    error: str


class FeedSilent(Facts):
    """No telemetry has come for this long."""

    seconds: float


class AwaitingPositions(Facts):
    """These switches have never been reported, and the config does not allow assuming their positions."""

    switches: Names


class Infeasible(Facts):
    """A feeder is held because it has no valid settings. It names any measured peaks that may be to blame."""

    explanation: Explanation | None
    measured_peaks: Names
    stuck: Names


class SettingsUnknown(Facts):
    """It is not known which settings are in force in these relays."""

    relays: Names


class NotHeard(Facts):
    """These relays have not reported since the daemon connected."""

    relays: Names


class PickedUp(Facts):
    """A relay is timing, or was a moment ago, so its feeder is left alone."""

    relay: str
    hold_s: float


class AwaitsApproval(Facts):
    """A plan waits for an operator to approve it."""

    plan: int


class Rejected(Facts):
    """An operator has rejected this feeder's plan, and the situation is still the same."""

    plan: str
    by: str


class RateLimited(Facts):
    """A change for gain waits, because one of its relays was written a short while ago."""

    interval_s: float


class Released(Facts):
    """A hold has ended."""

    was: Reason


# Rollouts and relays.


class WaveSent(Facts):
    """One wave of a rollout goes out."""

    number: int
    count: int
    moves: tuple[tuple[str, Setting, bool], ...]
    """Each relay, its setting, and whether that is a bridge."""


class Confirmed(Facts):
    """Every relay of a rollout has confirmed its new setting."""

    waves: int
    seconds: float


class NotSent(Facts):
    """Commands were recorded but not sent, because things changed during the write."""

    relays: Names


class Unconfirmed(Facts):
    """A command has expired without an answer, so either setting may be in force."""

    relay: str
    failures: int


class NotTaken(Facts):
    """A relay has reported after its command expired, and still has the old setting."""

    relay: str
    failures: int


class CommandRefused(Facts):
    """A relay has refused its command."""

    relay: str
    error: str | None


class ChangedAtPanel(Facts):
    """A relay has a setting in force that the daemon did not send."""

    relay: str
    old: Setting
    new: Setting | None


class HighReading(Facts):
    """A relay has read a current that is too high to count as load."""

    relay: str
    current_a: float


class NotProtecting(Facts):
    """A relay may not trip, whatever its setting."""

    relay: str
    why: str


class RelaysAre(Facts):
    """These relays are all in one troubled state, such as silent."""

    state: str
    relays: Names


class UngradedElements(Facts):
    """A relay reports elements that the study does not give it."""

    relay: str
    elements: Names


class Overload(Facts):
    """A relay is timing on what looks like load, and trips in `left_s` unless something is done."""

    relay: str
    current_a: float
    measured: bool
    pickup_a: float
    fault_min_a: float
    left_s: float


# The service.


class Started(Facts):
    """The daemon has started."""

    mode: str
    relays: int


class Reloaded(Facts):
    """The daemon has taken up its config and its study again."""

    mode: str
    relays: int
    topology_stands: bool


class ReloadRefused(Facts):
    """A reload has failed, and the daemon goes on with what it had."""

    problems: Names


class SavedTopologyMisfits(Facts):
    """The saved topology does not fit the study as it is now."""

    error: str


# Orders.


class OrderDealtWith(Facts):
    """An operator's order has been obeyed or refused."""

    action: str
    by: str
    accepted: bool
    outcome: Reason


class NotInStudy(Facts):
    """An order names a relay or switches that the study does not have."""

    kind: str
    names: tuple[str | None, ...]


class PeakForgotten(Facts):
    """A relay's measured peak has been dropped."""

    relay: str
    peak_a: float


class Approved(Facts):
    """An operator has approved a plan. `held` says what still keeps it back, if anything does."""

    plan: str
    proposals: Names
    """The ids of the plans in whose history the approval belongs."""
    held: Reason | None


class NowRejected(Facts):
    """An operator has just rejected a plan for these feeders."""

    plan: str
    proposals: Names
    feeders: Names


class TooLateToReject(Facts):
    """A plan cannot be rejected, because its first commands have gone out."""

    plan: str


class NotInPlan(Facts):
    """A plan has no change for the feeder of the relay that an order names."""

    plan: str
    relay: str


class PlanUnknown(Facts):
    """An order names a plan that the daemon does not have."""

    plan: str
    latest: int


class PlanOutdated(Facts):
    """An order names a plan of which a part has since been withdrawn."""

    plan: str


class NothingToApply(Facts):
    """An order names a plan that has no changes left."""

    plan: str


class BothWays(Facts):
    """An order asks for these switches to be both closed and opened."""

    switches: Names


class TooManyPrepared(Facts):
    """No further switching can be announced until one has ended."""

    most: int


class Preparing(Facts):
    """An announced switching has been accepted."""

    switching: Switching
    for_s: float


class NothingPrepared(Facts):
    """An order cancels a switching that was not announced."""

    switching: Switching


class NoLongerPrepared(Facts):
    """These announced switchings have been cancelled."""

    switchings: tuple[Switching, ...]


# Preparations.


class PreparationIs(Facts):
    """A preparation has come into a new state."""

    switching: Switching
    state: str
    why: Reason


class NoLongerReady(Facts):
    """A switching that was called ready has become impossible to be ready for."""

    switching: Switching
    why: Reason


class Cancelled(Facts):
    """An operator has cancelled a preparation."""

    by: str


class PreparationDropped(Facts):
    """A saved preparation names switches that the study no longer has."""

    switching: Switching


class Silent(Facts):
    """A preparation depends on these relays, and they have gone silent."""

    relays: Names


class CannotBeMadeReady(Facts):
    """A relay cannot be made ready for an announced switching."""

    shortfall: Shortfall
    why: Reason


class NoLegalPickup(Facts):
    """A relay offers no pickup between the two currents that a switching leaves it."""

    above_a: float
    below_a: float


# Doubts about the network, and the clock.


class TopologyUnknown(Facts):
    """The last topology was refused, so the one before it is in doubt."""

    error: str


class PositionUnknown(Facts):
    """A switch's position is unknown."""

    switch: str
    error: str | None
    """Why its last message was refused. It is None if the control centre itself does not know the position."""


class PositionLost(Facts):
    """A feed can no longer vouch for a switch's position."""

    switch: str
    why: str
    """The cause, in the words of the feed."""


class FeedTrouble(Facts):
    """A feed, or a part of one, cannot be relied on."""

    feed: str
    why: str


class Over(Facts):
    """A trouble with the feeds has ended."""

    was: Reason


class FeedsBehind(Facts):
    """Reading the feeds takes most of the daemon's time."""


class LoadedThoughDead(Facts):
    """A relay that is taken as de-energised reads a current."""

    relay: str
    current_a: float


class Stray(Facts):
    """A message has come that the study has no place for. `like` is a switch with a similar id, if there is one."""

    switch: str | None
    """The switch that it names, or None if it is a topology."""
    like: str | None


class ClockStepped(Facts):
    """The wall clock has stepped."""

    seconds: float
