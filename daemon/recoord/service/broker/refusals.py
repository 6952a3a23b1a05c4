"""Counts and logs the messages and readings that are refused."""

from collections.abc import Mapping

from prometheus_client import Counter

from recoord.control.events import BadMessageError
from recoord.service.logs import Throttle, log


class Refusals:
    """Counts each refusal by its cause, and logs it without letting a flood fill the log."""

    def __init__(self, counters: Mapping[str, Counter]) -> None:
        self._counters, self._throttle = counters, Throttle()

    def note(self, topic: str, error: BadMessageError, tag: str | None = None) -> None:
        self._counters[error.cause].inc()
        fields = {"topic": topic[:300], "cause": error.cause, "detail": str(error)[:600]}
        fields |= {} if tag is None else {"tag": tag[:300]}
        if error.cause == "duplicate":  # Every reconnection brings the retained messages again.
            log.debug("message rejected", **fields)
        else:
            self._throttle.warn(error.cause, "message rejected", **fields)
