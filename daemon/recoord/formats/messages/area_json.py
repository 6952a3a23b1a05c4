"""Writes the controller's state as the `plan` and `status` messages."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

from recoord import __version__
from recoord.control.alarms.standing import alarms_of, holds_of, relay_states
from recoord.control.controller import Controller
from recoord.control.feeder.feeder_control import FEEDER_STATES, FeederControl
from recoord.control.reasons import Plain
from recoord.control.relays.relay_view import RELAY_STATES
from recoord.control.wording import words
from recoord.formats.messages.results import cautions_json, feeder_json, settings_json, summary_json, violation_json
from recoord.protection.cautions import Caution, transfer_cautions
from recoord.solver.explain import Explanation
from recoord.solver.result import Result, Solution

_MOST_LISTED = 100


def area_solution(controller: Controller) -> Solution:
    """Gather each feeder's latest proposal. A feeder that has none yet, or is not radial, is `unknown`."""
    results = []
    for control in controller.feeders.values():
        why = Explanation((control.planned.id,), (control.not_radial or "not yet solved",), complete=False)
        results.append(
            control.proposal.result if control.proposal else Result(control.planned, "unknown", explanation=why)
        )
    proposals = (control.proposal for control in controller.controls if control.view.deenergised and control.proposal)
    return Solution(tuple(results), 0.0, {name: x for p in proposals for name, x in p.result.settings.items()})


def plan_cautions(controller: Controller, controls: Iterable[FeederControl]) -> list[Caution]:
    """Return the cautions on the plan: first those on the whole area's next states, then those of these feeders."""
    study = controller.area.conditions.study
    cautions = transfer_cautions(
        study.rules, study.by_id, controller.readiness.once_in_force(area_solution(controller).settings)
    )
    return cautions + [caution for c in controls if c.proposal is not None for caution in c.proposal.cautions]


def plan_json(controller: Controller, now: float) -> dict[str, Any]:
    area, solution = controller.area, area_solution(controller)
    proposals = [control.proposal for control in controller.controls if control.proposal is not None]
    latest = max(proposals, key=lambda proposal: proposal.number, default=None)
    unsolved = next((result.explanation for result in solution.feeders if not result.solved), None)
    if latest is None or latest.number != area.plans.latest:
        reason = f"a feeder is held: {unsolved}" if unsolved else words(Plain.FEEDER_LEFT)
    else:
        reason = latest.reason
    cautions = [*area.conditions.layout().zones.cautions, *plan_cautions(controller, controller.feeders.values())]
    return {
        "id": str(area.plans.latest),
        "ts": round(area.clock.wall(now), 3),
        "reason": reason,
        **summary_json(solution),
        "settings": settings_json(solution.settings),
        "changes": [name for proposal in proposals for name in proposal.changes],
        "violations": [violation_json(violation) for proposal in proposals for violation in proposal.violations],
        "feeders": [feeder_json(result) for result in solution.feeders],
        "cautions": cautions_json(cautions[:_MOST_LISTED]),
    }


def count_each(keys: Iterable[str], found: Iterable[object]) -> dict[str, int]:
    """Count how often each key is found. A key that is never found is there too, with a count of 0."""
    counts = Counter(found)
    return {key: counts[key] for key in keys}


def feeder_counts(controller: Controller) -> dict[str, int]:
    return count_each(FEEDER_STATES, (control.state for control in controller.feeders.values()))


def status_json(controller: Controller, now: float) -> dict[str, Any]:
    area, states, holds = controller.area, relay_states(controller, now), holds_of(controller)
    preparations, network = area.next_states.preparations, area.conditions.study.network
    in_service = area.conditions.layout().in_service
    alarms = alarms_of(controller, now)[:_MOST_LISTED]
    return {
        "online": True,
        "version": __version__,
        "mode": "automatic" if area.automatic else "advisory",
        "paused": "paused" in area.holds,
        "plan": str(area.plans.latest) if area.plans.latest else None,
        "feeders": feeder_counts(controller),
        "relays": count_each(RELAY_STATES, states.values()),
        "holds": [
            {"cause": hold.cause, "reason": hold.reason, "alarm": hold.alarm, "feeder": name}
            for name, hold in holds[:_MOST_LISTED]
        ],
        "topology_ts": None if area.conditions.topology is None else area.conditions.topology.ts,
        "deenergised": [name for name in area.views if name not in in_service][:_MOST_LISTED],
        "assumed_switches": 0 if network is None else len(network.switches) - len(area.conditions.switches),
        "alarms": [alarm.message for alarm in alarms],
        "advice": [alarm.advice for alarm in alarms],
        "readiness": _readiness_json(controller),
        "prepared": [
            {
                "id": x.id,
                "close": x.switching.close,
                "open": x.switching.open,
                "expires": round(area.clock.wall(x.expires), 3),
                "state": x.state,
                "reason": words(x.why),
            }
            for x in preparations.shown(now)
        ],
    }


def _readiness_json(controller: Controller) -> dict[str, Any]:
    states, not_ready, unknown = controller.readiness.summary()
    named = [
        {
            "state": name,
            "trips": [*dict.fromkeys(x.duty.relay for x in short if x.kind == "trips")][:_MOST_LISTED],
            "message": str(short[0]),
        }
        for name, short in islice(not_ready.items(), _MOST_LISTED)
    ]
    return {"states": states, "ready": states - len(not_ready), "not_ready": named, "unknown": unknown}
