"""Writes what waits for approval as JSON, for the reply to an operator's `review`."""

import math
from typing import Any

from recoord.control.controller import Controller
from recoord.control.feeder.feeder_control import FeederControl
from recoord.control.feeder.rollout import Rollout
from recoord.control.operator.approval import id_for_all, waiting
from recoord.control.reasons import Rejected
from recoord.control.stored_settings import setting_json
from recoord.control.wording import words
from recoord.formats.messages.area_json import plan_cautions
from recoord.formats.messages.results import cautions_json, finite, violation_json
from recoord.protection.harm import worst_first
from recoord.protection.margins import pair_margins


def review_json(controller: Controller, now: float) -> dict[str, Any]:
    area, controls = controller.area, controller.controls
    rollouts, number = waiting(controls, now), id_for_all(area, controls, now)
    relays = {name for control in rollouts for name in control.planned.by_id}
    cautions = [*area.conditions.layout().zones.cautions, *plan_cautions(controller, rollouts)] if rollouts else []
    rejections = ((control.planned.id, area.rejections.get(control.planned.id)) for control in controls)
    return {
        "plan": None if number is None else str(number),
        "feeders": [_feeder_json(controller, control, rollout, now) for control, rollout in rollouts.items()],
        "cautions": cautions_json(caution for caution in cautions if not relays.isdisjoint(caution.relays)),
        "rejected": {name: words(Rejected(x.plan, x.by)) for name, x in rejections if x is not None},
    }


def _feeder_json(controller: Controller, control: FeederControl, rollout: Rollout, now: float) -> dict[str, Any]:
    views, problem, in_force, target = controller.area.views, control.problem, control.view.in_force, rollout.target
    changed = {name: setting for name, setting in target.items() if views[name].possible != (setting,)}
    margins = zip(pair_margins(problem, in_force), pair_margins(problem, in_force | target), strict=True)
    violations, hold = () if (verdict := control.verdict) is None else verdict.violations, control.hold
    return {
        "id": control.planned.id,
        "reason": rollout.proposal.reason,
        "needs_approval": rollout.waits_for_approval(now),
        "held": hold.reason if hold is not None and hold.cause not in ("approval", "rate_limit") else None,
        "violations": [violation_json(x) | {"harm": harm} for harm, x in worst_first(problem, violations, in_force)],
        "changes": [
            {
                "relay": name,
                "load_a": round(control.view.load_a(name, now), 1),
                "before": setting_json(in_force[name]) if name in in_force else None,
                "after": setting_json(setting),
            }
            for name, setting in changed.items()
        ],
        "margins": [
            {
                "primary": pair.faster.id,
                "backup": pair.slower.id,
                "element": measured,
                "cti_s": pair.cti_s,
                "before_s": _margin_json(before_s),
                "after_s": _margin_json(after_s),
            }
            for (measured, pair, before_s), (_, _, after_s) in margins
            if pair.faster.id in changed or pair.slower.id in changed
        ],
    }


def _margin_json(margin_s: float) -> float | str | None:
    if math.isinf(margin_s):
        return "backup_only" if margin_s < 0 else "primary_only"
    return finite(margin_s, 4)
