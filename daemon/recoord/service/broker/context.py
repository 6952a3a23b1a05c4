"""What the daemon lends to each part that talks to the broker."""

from collections.abc import Callable
from typing import NamedTuple

from recoord.control.controller import Controller
from recoord.formats.messages.contract import Topics
from recoord.service.metrics import Metrics


class Context(NamedTuple):
    """Gives a part of the daemon the area's topics, and its way to the controller, the clock and the metrics."""

    topics: Topics
    controller: Callable[[], Controller]
    """Returns the controller that is at work now. A reload replaces it, so nobody keeps one."""
    now: Callable[[], float]
    """Returns the controller's steady time."""
    metrics: Metrics
    wake: Callable[[], None]
    """Has the controller take its next step without waiting for the tick."""
