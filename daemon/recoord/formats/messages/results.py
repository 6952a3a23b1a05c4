"""Writes solutions, verdicts, zones and transfers as the JSON that commands print and messages carry."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from recoord.control.events import EarthRow
from recoord.control.stored_settings import setting_json
from recoord.protection.cautions import Caution
from recoord.protection.checker import Verdict, Violation
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult, Solution
from recoord.study.contingencies import Outcome
from recoord.study.layout import Layout


def finite(value: float | None, digits: int = 9) -> float | None:
    """Round a number for JSON. Return None for infinity and NaN, which JSON does not have."""
    return round(value, digits) if value is not None and math.isfinite(value) else None


def settings_json(settings: Mapping[str, Setting]) -> dict[str, Any]:
    return {name: setting_json(setting) for name, setting in settings.items()}


def violation_json(violation: Violation) -> dict[str, Any]:
    return {
        "rule": violation.rule,
        "relays": list(violation.relays),
        "message": violation.message,
        "current_a": finite(violation.current_a, 3),
        "shortfall": finite(violation.shortfall),
        "unit": violation.unit,
    } | ({} if violation.element == "phase" else {"element": violation.element})


def cautions_json(cautions: Iterable[Caution]) -> list[dict[str, Any]]:
    return [caution._asdict() | {"relays": list(caution.relays)} for caution in cautions]


def feeder_json(result: FeederResult) -> dict[str, Any]:
    explanation = None
    if (why := result.explanation) is not None:
        relaxations = [step._asdict() | {"relays": list(step.relays)} for step in why.relaxations]
        explanation = {"message": str(why), "relays": list(why.relays), "relaxations": relaxations}
    return {
        "id": result.problem.id,
        "status": result.status,
        "engine": result.engine,
        "objective_s": finite(result.objective_s),
        "gap": finite(Solution((result,), 0.0).gap),
        "worst_margin_s": finite(result.worst_margin_s),
        "explanation": explanation,
    }


def summary_json(solution: Solution) -> dict[str, Any]:
    objective_s, gap = finite(solution.objective_s), finite(solution.gap)
    return {"status": solution.status, "objective_s": objective_s, "engine": solution.engine, "gap": gap}


def solution_json(solution: Solution) -> dict[str, Any]:
    return {
        "format": 1,
        **summary_json(solution),
        "solve_s": round(solution.solve_s, 6),
        "settings": settings_json(solution.settings),
        "feeders": [feeder_json(result) for result in solution.feeders],
    }


def verdict_json(verdict: Verdict) -> dict[str, Any]:
    return {
        "valid": not verdict.violations,
        "objective_s": finite(verdict.objective_s),
        "worst_margin_s": finite(verdict.worst_margin_s),
        "violations": [violation_json(violation) for violation in verdict.violations],
    }


def outcome_json(outcome: Outcome) -> dict[str, Any]:
    return outcome.transfer._asdict() | {
        "status": outcome.status,
        "objective_s": finite(outcome.solution.objective_s),
        "explanations": [*outcome.held, *(str(r.explanation) for r in outcome.solution.feeders if not r.solved)],
        "survives": outcome.survives,
        "credible": outcome.credible,
        "ready": outcome.ready,
        "trips": outcome.trips,
        "harm": outcome.harm,
        "not_ready": [str(shortfall) for shortfall in outcome.shortfalls],
        "violations": [violation_json(violation) for violation in outcome.violations],
    }


def zones_json(layout: Layout) -> dict[str, Any]:
    relays = {}
    for feeder in layout.radial_feeders:
        for name in feeder.by_id:
            role = feeder.roles[name]
            entry: dict[str, Any] = {"backup": role.backup}
            entry |= {key: getattr(role.phase, key) for key in ("load_a", "fault_min_a", "fault_max_a")}
            if (zone := layout.zones.zones.get(name)) is not None:
                entry |= {"fed_from": zone.fed_from, "blinding": zone.blinding, "reverse_a": role.phase.reverse_a}
                entry["parallel_backups"] = list(role.backups[1:])
            if (earth := role.earth if zone is None else zone.earth) is not None and not earth.estimated:
                currents_a = (None, None) if earth.idle else (earth.fault_min_a, earth.fault_max_a)
                entry |= dict(zip(EarthRow._fields, (*currents_a, earth.load_a), strict=True))
                entry |= {"earth_does_not_apply": earth.idle} if earth.idle else {}
            relays[name] = entry
    notes, cautions = list(layout.zones.notes), cautions_json(layout.zones.cautions)
    return {"relays": relays, "held": held_relays(layout), "notes": notes, "cautions": cautions}


def held_relays(layout: Layout) -> dict[str, str]:
    held = {name: why for feeder in layout.feeders if (why := layout.hold_on(feeder)) for name in feeder.by_id}
    return held | layout.zones.held
