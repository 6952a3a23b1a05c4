"""Gives a score as JSON and in words."""

from collections.abc import Iterable
from typing import Any

from recoord.formats.messages.results import finite
from recoord.simulation.score import Record, Score
from recoord.simulation.timers import Trip

_MOST_TRIPS = 1000


def score_json(score: Score, relays: Iterable[str]) -> dict[str, Any]:
    """The top level is the daemon's, and `fixed` has the same for the first settings left alone."""

    def figures(record: Record) -> dict[str, Any]:
        trips = [
            {
                "time_s": round(at - score.started, 3),
                "relay": relay,
                "current_a": round(current_a, 1),
                "pickup_a": pickup_a,
            }
            for relay, at, current_a, pickup_a in record.trips[:_MOST_TRIPS]
        ]
        return {
            "trips_on_load": len(record.trips),
            "trips": trips,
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


def score_rows(score: Score) -> list[tuple[str, str, str]]:
    """What is counted, the daemon's figure, and that of the first settings left alone."""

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
    size, unit = next(
        (entry for entry in ((86_400, "d"), (3600, "h"), (60, "min")) if seconds >= 2 * entry[0]), (1, "s")
    )
    return f"{seconds / size:.1f} {unit}"
