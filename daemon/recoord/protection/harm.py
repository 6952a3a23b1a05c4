"""Judges what a broken rule would do in the network, so that the worst can be named first."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias, get_args

from recoord.protection.checker import Violation
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting

Harm: TypeAlias = Literal["uncleared", "trips", "wrong_breaker", "unfit", "thin"]
"""A fault burns on; a relay trips on load; a fault opens the wrong breaker; a setting is missing, or is not one that
the study allows; or all works, with too little to spare."""
HARMS: tuple[Harm, ...] = get_args(Harm)
"""The kinds of harm, with the worst first."""

HARM_WORDS: dict[Harm, str] = {
    "uncleared": "would not clear a fault in time",
    "trips": "would trip on load",
    "wrong_breaker": "would trip out of turn",
    "unfit": "no legal setting",
    "thin": "thin margin",
}


def harm_of(feeder: Problem, violation: Violation, settings: Mapping[str, Setting]) -> Harm:
    """Return the harm that one broken rule would do.

    A fault counts as uncleared once it lasts more than twice `max_trip_s`. So a broken `sensitivity` is by itself only
    a thin margin.
    """
    rule, shortfall, current_a = violation.rule, violation.shortfall or 0.0, violation.current_a or 0.0
    own = settings.get(violation.relays[0])
    is_off = rule == "setting" and violation.element == "earth" and own is not None and own.earth is None
    if is_off or rule == "i2t" or (rule == "max_trip" and shortfall > feeder.rules.max_trip_s):
        return "uncleared"
    if rule == "reverse" and shortfall >= feeder.rules.cti_s:
        return "wrong_breaker"
    if rule == "load" and feeder.rules.load_growth * current_a - shortfall <= current_a:
        return "trips"
    if rule == "selectivity" and shortfall >= _cti_s(feeder, violation):
        return "wrong_breaker"
    if rule == "high_set" and current_a:
        role = feeder.roles[violation.relays[0]]
        is_inrush = current_a in (role.phase.load_a, role.earth and role.earth.load_a)
        multiple = feeder.rules.inrush_multiple if is_inrush else feeder.rules.high_set_factor
        if multiple * current_a - shortfall <= current_a:  # The stage's pickup is not even above the bare current.
            return "trips" if is_inrush else "wrong_breaker"
    return "unfit" if rule in ("setting", "curve_family") else "thin"


def worst_first(
    feeder: Problem, violations: Iterable[Violation], settings: Mapping[str, Setting]
) -> list[tuple[Harm, Violation]]:
    """Sort violations by their harm. Those with the same harm keep their order, but for pairs that trip out of turn."""
    judged = [(harm_of(feeder, violation, settings), violation) for violation in violations]
    return sorted(judged, key=lambda entry: (HARMS.index(entry[0]), -_margin_missed_s(*entry)))


def _margin_missed_s(harm: Harm, violation: Violation) -> float:
    """Return by how much a pair that trips out of turn misses its margin, so that the worst pair can come first.

    It is 0 for any other violation. It is 0 too where only the backup trips, as that is mostly at a current below the
    zone's faults, which matters less than a real fault.
    """
    shortfall = violation.shortfall or 0.0
    return shortfall if harm == "wrong_breaker" and violation.rule == "selectivity" and shortfall < math.inf else 0.0


def _cti_s(feeder: Problem, violation: Violation) -> float:
    """Return the CTI of the pair that a violation of selectivity is about."""
    primary, backup = violation.relays
    parts = (part for part in feeder.parts if part.measures == violation.element)
    pairs = (pair for part in parts for pair in part.below.get(backup, ()))
    return next((pair.cti_s for pair in pairs if pair.faster.id == primary), feeder.rules.cti_s)
