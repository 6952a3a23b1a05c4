"""The words for each reason that has facts, as the log, the journal, the status and the page show them."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from recoord.control import reasons as r
from recoord.control.reasons import Facts, Plain, Reason
from recoord.protection.names import listed

_Facts = TypeVar("_Facts", bound=Facts)

WORDINGS: dict[type[Facts], Callable[[Any], str]] = {}


def words(reason: Reason) -> str:
    return reason.value if isinstance(reason, Plain) else WORDINGS[type(reason)](reason)


def _say(kind: type[_Facts], wording: Callable[[_Facts], str]) -> None:
    WORDINGS[kind] = wording


def _operator(by: str) -> str:
    return by or "an operator"


def _planned(x: r.Planned) -> str:
    around = f"; planned around {listed(x.around, 5)}" if x.around else ""
    return f"{words(x.cause)}{around}; {words(x.finding)}"


def _broken(x: r.Broken) -> str:
    first, *others = x.violations
    return f"{first.message} (and {len(others)} more)" if others else first.message


def _explained(x: r.NoSettings | r.Infeasible) -> str:
    """Explain why there are no valid settings.

    If a relay cannot be set, say that, and do not advise relaxing a limit.
    """
    if not x.stuck or x.explanation is None:
        return str(x.explanation)
    return f"{listed(x.stuck)} cannot be set just now. {' '.join(x.explanation.conflicts)}"


def _infeasible(x: r.Infeasible) -> str:
    if not x.measured_peaks:
        return _explained(x)
    peaks = listed(x.measured_peaks, 5)
    return f"{_explained(x)} The load at {peaks} is a measured peak; `recoord forget-peak` drops a false one."


def _relays_are(x: r.RelaysAre) -> str:
    one, several = _TROUBLE[x.state]
    return f"{x.relays[0]} {one}" if len(x.relays) == 1 else f"{len(x.relays)} relays {several}: {listed(x.relays, 20)}"


def _now_rejected(x: r.NowRejected) -> str:
    return f"plan {x.plan} is rejected; the feeder of {listed(x.feeders)} gets no other until conditions change"


def _wave(x: r.WaveSent) -> str:
    moves = (f"{name} to a bridge, {new}" if bridge else f"{name} to {new}" for name, new, bridge in x.moves)
    return f"wave {x.number} of {x.count}: {listed(moves, 8, '; ')}"


def _overload(x: r.Overload) -> str:
    when = f"trips in about {x.left_s:.1f} s" if x.left_s > 0 else "is due to trip now"
    return (
        f"{x.relay} is picked up on load, and {when if x.left_s < math.inf else 'does not trip at that current'}: it "
        f"{'reads' if x.measured else 'should carry'} {x.current_a:.0f} A over a pickup of {x.pickup_a:g} A, and the "
        f"least fault gives {x.fault_min_a:.0f} A. Take load off it, or undo the switching"
    )


def _reloaded(x: r.Reloaded) -> str:
    stands = "; their backups and currents are still those of the last topology message" if x.topology_stands else ""
    return f"reloaded: {x.mode} mode, {x.relays} relays{stands}"


def _dealt_with(x: r.OrderDealtWith) -> str:
    return f"{x.action} from {_operator(x.by)}: {'' if x.accepted else 'refused: '}{words(x.outcome)}"


def _position_unknown(x: r.PositionUnknown) -> str:
    why = (
        "it is reported as null or with bad quality" if x.error is None else f"its last message was refused ({x.error})"
    )
    return f"the position of {x.switch} is unknown until a good one comes: {why}"


def _stray(x: r.Stray) -> str:
    if x.switch is None:
        return "topologies arrive, but a network study takes switch positions"
    like = "" if x.like is None else f"; did you mean {x.like!r}?"
    return f"positions arrive for {x.switch!r}, but the study has no such switch{like}"


_TROUBLE = {
    "silent": ("is silent", "are silent"),
    "refusing": ("refuses or does not answer its commands", "refuse or do not answer their commands"),
    "panel": ("was changed at its panel", "were changed at their panels"),
    "uncertain": ("may have either of two settings", "may each have either of two settings"),
}
_POSITIONS = {True: "closed", False: "opened", None: "is unknown"}

_say(r.Said, lambda x: x.text)

_say(r.SwitchMoved, lambda x: f"{x.switch} {_POSITIONS[x.closed]}")
_say(r.Several, lambda x: ", ".join(map(words, x.reasons)))
_say(r.LoadChanged, lambda x: f"the load at {x.relay} is now {x.load_a:.1f} A")
_say(r.AvailabilityChanged, lambda x: f"{listed(x.relays, 5)} can {'again' if x.can_be_set else 'no longer'} be set")
_say(r.RelayReported, lambda x: f"{x.relay} {'was changed at its panel' if x.at_panel else 'reported'}")
_say(r.Deenergised, lambda x: f"{x.relay} is de-energised, and a switching may bring it into service")

_say(r.Planned, _planned)
_say(r.NoSettings, lambda x: f"no valid settings. {_explained(x)}")
_say(r.Change, lambda x: f"{words(x.why)}; {x.changed} of {x.relays} relays change")
_say(r.Broken, _broken)
_say(r.NotReady, lambda x: f"the settings in force are not ready for {x.state}")
_say(r.Gain, lambda x: f"the settings in force are valid, but {x.share:.1%} can be gained")
_say(r.Stay, lambda x: f"the settings in force are valid and stay, as {words(x.why)}")
_say(r.WouldNotBeReady, lambda x: f"faster ones would not be ready for {x.state}")
_say(r.SmallGain, lambda x: f"the gain of {x.share:.1%} is under min_gain")
_say(r.SetAtPanel, lambda x: f"{listed(x.relays, 5)} was set at the panel")
_say(r.PuttingBack, lambda x: f"putting back what was changed at the panel of {x.relay}")

_say(r.StandingBy, lambda x: f"standing by: the daemon {x.rival} is in charge of this area")
_say(r.Paused, lambda x: f"paused by {_operator(x.by)}")
_say(r.JournalUnwritable, lambda x: f"the journal cannot be written: {x.error}")
_say(r.FeedSilent, lambda x: f"no telemetry for {x.seconds:g} s")
_say(r.AwaitingPositions, lambda x: f"waiting for the position of {listed(x.switches, 5)}")
_say(r.Infeasible, _infeasible)
_say(r.SettingsUnknown, lambda x: f"the settings of these are not known: {listed(x.relays, 8)}")
_say(r.NotHeard, lambda x: f"not heard since connecting: {listed(x.relays, 8)}")
_say(r.PickedUp, lambda x: f"{x.relay} is picked up, or was in the last {x.hold_s:g} s")
_say(r.AwaitsApproval, lambda x: f"plan {x.plan} waits for approval")
_say(r.Rejected, lambda x: f"plan {x.plan} was rejected by {_operator(x.by)}, and conditions have not changed since")
_say(r.RateLimited, lambda x: f"a relay was written less than {x.interval_s:g} s ago")
_say(r.Released, lambda x: f"no longer held: {words(x.was)}")

_say(r.WaveSent, _wave)
_say(r.Confirmed, lambda x: f"every relay has confirmed, after {x.waves} waves and {x.seconds * 1e3:.0f} ms")
_say(r.NotSent, lambda x: f"the commands to {listed(x.relays, 8)} were not sent, as things changed meanwhile")
_say(r.Unconfirmed, lambda x: f"{x.relay} did not confirm in time (failure {x.failures}); it may have either setting")
_say(r.NotTaken, lambda x: f"{x.relay} did not take its command in time (failure {x.failures})")
_say(r.CommandRefused, lambda x: f"{x.relay} refused its command: {x.error or 'it has a later revision'}")
_say(r.ChangedAtPanel, lambda x: f"{x.relay} was changed at its panel from {x.old} to {x.new}")
_say(r.HighReading, lambda x: f"{x.relay} read {x.current_a:g} A, which is a fault, an overload or a wrong scale")
_say(r.RelaysAre, _relays_are)
_say(r.UngradedElements, lambda x: f"{x.relay} reports {listed(x.elements)}, which the study lacks and nothing grades")
_say(r.NotProtecting, lambda x: f"{x.relay} is not protecting: {x.why}")
_say(r.Overload, _overload)

_say(r.Started, lambda x: f"started in {x.mode} mode, with {x.relays} relays")
_say(r.Reloaded, _reloaded)
_say(r.ReloadRefused, lambda x: f"reload refused: {listed(x.problems, 10, '; ')}")
_say(r.SavedTopologyMisfits, lambda x: f"the last topology does not fit the study: {x.error}")

_say(r.OrderDealtWith, _dealt_with)
_say(r.NotInStudy, lambda x: f"the study has no {x.kind} {listed(map(repr, x.names))}")
_say(r.PeakForgotten, lambda x: f"the peak of {x.peak_a:g} A at {x.relay} is forgotten")
_say(r.Approved, lambda x: f"plan {x.plan} is approved" + ("" if x.held is None else f", but held: {words(x.held)}"))
_say(r.NowRejected, _now_rejected)
_say(r.TooLateToReject, lambda x: f"plan {x.plan} is on its way already; `recoord pause` stops it")
_say(r.NotInPlan, lambda x: f"plan {x.plan} has no change for a feeder with the relay {x.relay!r}")
_say(r.PlanUnknown, lambda x: f"plan {x.plan} is unknown or outdated; the latest is {x.latest}")
_say(r.PlanOutdated, lambda x: f"plan {x.plan} is outdated: conditions have changed since")
_say(r.NothingToApply, lambda x: f"plan {x.plan} has nothing left to apply")
_say(r.BothWays, lambda x: f"{listed(x.switches)} is to be both closed and opened")
_say(r.TooManyPrepared, lambda x: f"{x.most} switchings are prepared already; cancel one")
_say(r.Preparing, lambda x: f"preparing for {x.switching}, for up to {x.for_s / 60:g} minutes")
_say(r.NothingPrepared, lambda x: f"nothing is prepared for {str(x.switching) or 'any switching'}")
_say(r.NoLongerPrepared, lambda x: f"no longer prepared for {listed(map(str, x.switchings), between='; ')}")

_say(r.PreparationIs, lambda x: f"the preparation for {x.switching}: {x.state}; {words(x.why)}")
_say(r.NoLongerReady, lambda x: f"no longer ready for {x.switching}, which was prepared: {words(x.why)}")
_say(r.Cancelled, lambda x: f"cancelled by {_operator(x.by)}")
_say(r.PreparationDropped, lambda x: f"the preparation for {x.switching} is dropped: the study lacks its switches")
_say(r.Silent, lambda x: f"the settings of these are no longer confirmed, as they are silent: {listed(x.relays)}")
_say(r.CannotBeMadeReady, lambda x: f"{x.shortfall}; {words(x.why)}")
_say(r.NoLegalPickup, lambda x: f"it has no legal pickup between {x.above_a:.0f} A and {x.below_a:.0f} A")

_say(r.TopologyUnknown, lambda x: f"the topology is unknown until a good one comes: the last was refused ({x.error})")
_say(r.PositionUnknown, _position_unknown)
_say(r.PositionLost, lambda x: f"the position of {x.switch} is unknown until a good one comes: {x.why}")
_say(r.FeedTrouble, lambda x: f"the feed {x.feed}: {x.why}")
_say(r.Over, lambda x: f"no longer so: {words(x.was)}")
_say(r.FeedsBehind, lambda _: "the feeds send as much as can be read, so positions may come late or be lost")
_say(
    r.LoadedThoughDead, lambda x: f"{x.relay} is taken as de-energised, but reads {x.current_a:g} A; check the switches"
)
_say(r.Stray, _stray)
_say(r.ClockStepped, lambda x: f"this machine's clock has stepped by {x.seconds:+.1f} s")
