"""The numbers of an area's plans, and the settings that its rollouts are heading for."""

from collections.abc import Iterable
from typing import NamedTuple

from recoord.protection.settings import Setting


class PlanNumbers:
    """Numbers the plans, and knows which of those numbers can no longer be approved.

    Each new proposal for any feeder makes a new plan for the area. Operators see its number as the plan's id.
    """

    def __init__(self) -> None:
        self.latest = 0
        self._outdated_through = 0

    def next(self, now: float) -> int:
        """Return a new number. It comes from the clock, so that numbers keep growing if the journal is lost."""
        self.latest = max(self.latest + 1, int(now * 1000))
        return self.latest

    def outdate_all(self) -> None:
        """Mark every plan so far as outdated, because a proposal that it may include has been withdrawn."""
        self._outdated_through = self.latest

    def go_on_from(self, saved: int) -> None:
        """Continue after a restart. No plan from before it can be approved."""
        self.latest = self._outdated_through = saved

    def is_outdated(self, number: int) -> bool:
        return number <= self._outdated_through


class Goal(NamedTuple):
    """The setting that will be in force in a relay when its feeder's rollout has ended."""

    setting: Setting
    approved: bool
    """Whether an operator approved the rollout, so that it may be finished in advisory mode too."""


class Goals(dict[str, Goal]):
    """The goal of each relay whose rollout has begun. They are saved, so that a restart can finish the rollout."""

    def drop(self, relays: Iterable[str]) -> None:
        for relay in relays:
            self.pop(relay, None)
