"""Since when the daemon has been subscribed to the relays' reports."""

import math
from dataclasses import dataclass


@dataclass
class Listening:
    """Tells a relay that is silent from one that the daemon has not yet had time to hear."""

    since: float = math.inf
    """When the subscriptions began. It is infinite while there are none."""

    def is_shorter_than(self, seconds: float, now: float) -> bool:
        """Whether the daemon has listened for less than this time, or is not listening at all."""
        return now < self.since + seconds
