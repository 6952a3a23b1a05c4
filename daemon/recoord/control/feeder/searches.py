"""The searches, other than a solve, that a feeder needs from the solver's thread. The controller runs none itself."""

import math
from typing import TypeAlias

from recoord.control.reasons import Plain, Reason
from recoord.control.waves.next_waves import FoundWaves, WaveSearch
from recoord.protection.problem import Problem
from recoord.study.deenergised_problem import ProblemSearch

Search: TypeAlias = WaveSearch | ProblemSearch
Finding: TypeAlias = FoundWaves | str | Problem | Plain
"""What a search has returned, or the `Plain` reason why it did not finish."""


class SearchState:
    """Owns the search that is being waited for, the reason why the last one gave nothing, and when to try again."""

    def __init__(self) -> None:
        self.wanted: Search | None = None
        self.failure: Reason | None = None
        """This stands while the search is tried again, so that its alarm does not come and go."""
        self._not_before = -math.inf

    def is_due(self, now: float) -> bool:
        return self.wanted is None and now >= self._not_before

    def ask(self, search: Search) -> None:
        self.wanted = search

    def try_again(self) -> None:
        self._not_before = -math.inf

    def ended(self, failure: Reason | None = None, not_before: float = -math.inf) -> None:
        """Note that the search is over. If it has failed, it is repeated at `not_before`, or after `try_again`."""
        self.wanted, self.failure, self._not_before = None, failure, not_before
