"""Counts and logs the messages and readings that are refused."""

from recoord.control.events import RejectedError
from recoord.service.logs import Throttle, log
from recoord.service.metrics import Metrics


class Refusals:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics, self._throttle = metrics, Throttle()

    def note(self, topic: str, error: RejectedError, tag: str | None = None) -> None:
        self._metrics.rejected[error.cause].inc()
        fields = {"topic": topic[:300], "cause": error.cause, "detail": str(error)[:600]}
        fields |= {} if tag is None else {"tag": tag[:300]}
        if error.cause == "duplicate":  # Every reconnection brings the retained messages again.
            log.debug("message rejected", **fields)
        else:
            self._throttle.warn(error.cause, "message rejected", **fields)
