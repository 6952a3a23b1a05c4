"""Gives a score as JSON and in words."""

from collections.abc import Iterable
from typing import Any

from recoord.formats.messages.results import finite
from recoord.simulation.score import Record, Score
from recoord.simulation.timers import Trip

_MOST_TRIPS = 1000
_UNITS = ((86_400, "d"), (3600, "h"), (60, "min"))


def score_json(score: Score, relays: Iterable[str]) -> dict[str, Any]:
    """Return a score as JSON. The top level has the daemon's figures, and `fixed` those of the first settings."""

    def figures(record: Record) -> dict[str, Any]:
        return {
            "trips_on_load": len(record.trips),
            "trips": [_trip_json(trip, score.started) for trip in record.trips[:_MOST_TRIPS]],
            "rule_broken_s": round(record.broken_s, 3),
            "blind_s": round(record.blind_s, 3),
            "mean_clearing_s": finite(score.mean_clearing_s(record), 6),
            "mean_clearing_switched_s": finite(score.mean_clearing_s(record, switched=True), 6),
        }

    writes = {name: score.writes[name] for name in relays}
    return {
        "duration_s": round(score.until - score.started, 3),
        **figures(score.adaptive),
        "writes": writes,
        "fixed": figures(score.fixed),
    }


def _trip_json(trip: Trip, started: float) -> dict[str, Any]:
    time_s, current_a = round(trip.at - started, 3), round(trip.current_a, 1)
    return {"time_s": time_s, "relay": trip.relay, "current_a": current_a, "pickup_a": trip.pickup_a}


def score_rows(score: Score) -> list[tuple[str, str, str]]:
    """Return a row for each thing that is counted: its name, the daemon's figure, and that of the first settings."""

    def cells(record: Record) -> list[str]:
        means_s = (score.mean_clearing_s(record), score.mean_clearing_s(record, switched=True))
        times = [duration(record.broken_s), duration(record.blind_s)]
        return [str(len(record.trips)), *times, *("" if mean_s is None else f"{mean_s:.3f} s" for mean_s in means_s)]

    names = (
        "trips on load",
        "time with a rule broken",
        "time with a fault unseen",
        "mean clearing time",
        "the same, while switched",
    )
    return [row for row in zip(names, cells(score.adaptive), cells(score.fixed), strict=True) if row[1]]


def trip_text(trip: Trip) -> str:
    return f"{trip.relay} tripped on a load of {trip.current_a:.0f} A, over its pickup of {trip.pickup_a:g} A"


def duration(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit in _UNITS if seconds >= 2 * size), (1, "s"))
    return f"{seconds / size:.1f} {unit}"
