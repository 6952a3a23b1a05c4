"""Works out the lowest margin of each pair of a feeder, in every element, as a figure to show."""

import math
from collections.abc import Mapping

from recoord.protection.checker import usable_settings
from recoord.protection.parts import Grading
from recoord.protection.problem import Problem
from recoord.protection.settings import Measured, Setting
from recoord.protection.timing import lowest_margin


def pair_margins(feeder: Problem, settings: Mapping[str, Setting]) -> list[tuple[Measured, Grading, float]]:
    """Return each pair with the current that it is graded on and its margin, in the same order for any settings.

    A margin is minus infinity where only the backup trips, and NaN if a setting is not known.
    """
    found = []
    for part in feeder.parts:
        known = usable_settings(part, part.settings_in(settings))
        for pair in part.gradings:
            margin_s = math.nan
            if pair.faster.id in known and pair.slower.id in known:
                margin_s = lowest_margin(part.rules, pair, known[pair.faster.id], known[pair.slower.id]).margin_s
            found.append((part.measures, pair, margin_s))
    return found
