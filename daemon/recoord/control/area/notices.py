"""Alarms about something that happened once, such as a refused reload. They hold no feeder."""

from recoord.control.reasons import Reason


class Notices:
    """Keeps each such alarm standing for a while, so that an operator gets to see it."""

    def __init__(self) -> None:
        self._by_subject: dict[str, tuple[Reason, float]] = {}

    def post(self, subject: str, why: Reason, until: float) -> None:
        """Raise an alarm until the given time. It replaces any earlier one on the same subject."""
        self._by_subject[subject] = (why, until)

    def standing(self, now: float) -> list[Reason]:
        return [why for why, until in self._by_subject.values() if now < until]
