"""Follows each announced switching until it happens, and says whether the relays are ready for it."""

from collections.abc import Callable

from recoord.control import reasons as r
from recoord.control.actions import Decision
from recoord.control.area.area import Area
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.readiness.check import ReadinessCheck
from recoord.control.readiness.preparations import Preparation, PreparationState
from recoord.control.reasons import Plain, Reason
from recoord.protection.readiness import NextState, Shortfall, band_for, margin_for, shortfalls
from recoord.solver.packing.windows import legal_pickups, pickup_window
from recoord.study.outlook import prepared_name

_BLIND = ("topology_unconfirmed", "feed_silent", "disconnected")
_HOPELESS = ("not_radial", "no_settings", "no_safe_path")


def follow_preparations(
    area: Area, readiness: ReadinessCheck, control_of: Callable[[str], FeederControl | None], now: float
) -> None:
    """Bring the state of each preparation up to date, record any change in it, and end those that are over."""
    preparations, conditions = area.next_states.preparations, area.conditions
    for preparation in list(preparations.standing.values()):
        state: PreparationState
        reason: Reason
        if conditions.stand(preparation.switching.positions):
            state, reason = "seen", Plain.SEEN
        elif now >= preparation.expires:
            state, reason = "expired", Plain.EXPIRED
        else:
            state, reason = _progress(area, readiness, control_of, preparation, now)
        if state != preparation.state:
            why = r.PreparationIs(preparation.switching, state, reason)
            area.outbox.add(Decision("operator", why, alarm=state == "impossible"))
        preparation.state, preparation.why = state, reason
        preparation.was_ready |= state == "ready"
        if state in ("seen", "expired") or (state == "impossible" and not preparation.was_ready):
            preparations.end(preparation, state, reason, now)
            area.next_states.follow(now)


def _progress(
    area: Area,
    readiness: ReadinessCheck,
    control_of: Callable[[str], FeederControl | None],
    preparation: Preparation,
    now: float,
) -> tuple[PreparationState, Reason]:
    next_states, name = area.next_states, prepared_name(preparation.switching)
    if not next_states.has_seen(preparation.switching) or not (next_states.is_current or preparation.was_ready):
        return "waiting", Plain.LOOKING_AHEAD
    if blind := next((why for cause, why in area.holds.items() if cause in _BLIND), None):
        return "waiting", blind
    if text := next_states.outlook.undecided.get(preparation.switching):
        return "waiting", r.Said(text)
    if text := next_states.outlook.refused.get(preparation.switching):
        return "impossible", r.Said(text)
    short = readiness.summary().not_ready.get(name, [])
    if not short:
        asked = (duty.relay for state in readiness.states if state.name == name for duty in state.duties)
        if silent := [relay for relay in asked if area.views[relay].state(area.policy, now) == "silent"]:
            return "waiting", r.Silent(tuple(silent))
        return "ready", Plain.ALL_CONFIRMED
    reason: Reason = Plain.BEING_SET
    for shortfall in short:
        control = control_of(shortfall.duty.relay)
        if why := _why_hopeless(area, control, shortfall, now):
            return "impossible", r.CannotBeMadeReady(shortfall, why)
        reason = control.hold.why if control is not None and control.hold is not None else reason
    return "waiting", reason


def _why_hopeless(area: Area, control: FeederControl | None, shortfall: Shortfall, now: float) -> Reason | None:
    """Return why waiting will not make this relay ready, or None if it still may."""
    study, name = area.conditions.study, shortfall.duty.relay
    if not study.by_id[name].settable:
        return Plain.CANNOT_BE_SET
    if control is None:
        if area.listening.is_shorter_than(area.policy.relay_silence_s, now) and area.views[name].report is None:
            return None
        return Plain.DEAD_AND_UNAVAILABLE
    if control.hold is not None and control.hold.cause in _HOPELESS:
        return control.hold.why
    relay, proposal = control.problem.by_id[name], control.proposal
    if proposal is not None and proposal.rejected is not None and control.has_planned_for_all:
        return proposal.rejected
    band = band_for(study.rules, relay.elements, shortfall.duty, margin_for(study.rules, "prepared"))
    phase = control.problem.parts[0]
    if name in control.problem.pins:
        return Plain.PLANNED_AROUND
    if not legal_pickups(phase.by_id[name], pickup_window(phase, phase.by_id[name]).within(band))[2]:
        return r.NoLegalPickup(band.above_a, band.below_a)
    if proposal is not None and control.has_planned_for_all:
        alone, target = NextState("", "prepared", (shortfall.duty,)), proposal.result.settings.get(name)
        if shortfalls(study.rules, study.by_id, alone, {name: [target] if target else []}):
            return Plain.NO_VALID_SETTINGS_WITH_IT
    return None
