"""The recent messages about one switch, or about the topology, and whether the last of them can be relied on.

A message that cannot be used may still be true. So it puts what is known in doubt, until a good one comes. Only a
message that is known to be old news is harmless: one that was heard before, or that a newer one has just overtaken.
"""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

from recoord.control.clock import Clock
from recoord.control.events import BadMessageError

Fingerprint: TypeAlias = tuple[float, object]
"""A message's stamp, and enough of its content to recognise it if it comes again."""

_REMEMBERED = 16
_OVERTAKEN_S = 10.0


class OldNewsError(BadMessageError):
    """A message has been refused because it is known to be out of date. It casts no doubt on what is known."""


@dataclass
class Track:
    """The messages that were lately accepted and refused for one switch or the topology.

    Its fields are saved by name.
    """

    at: float = -math.inf
    """The steady time of the last message that was accepted, by its stamp."""
    arrived: float = -math.inf
    accepted: list[Fingerprint] = field(default_factory=list)
    refused: list[Fingerprint] = field(default_factory=list)
    doubt: str | None = None
    """Why the last message was refused, or None if the last accepted one can be relied on."""

    def check(self, fingerprint: Fingerprint, clock: Clock, now: float) -> float:
        """Return a message's steady time, or raise `BadMessageError`.

        Age alone is no reason to refuse it, because a position stands until a newer one comes.
        """
        if self.accepted and fingerprint == self.accepted[-1]:
            raise OldNewsError("duplicate", "the same as the last one accepted")
        # A feed with whole-second stamps can send two values with one `ts`; the later arrival counts.
        if fingerprint in self.accepted and fingerprint[0] != self.accepted[-1][0]:
            raise OldNewsError("out_of_order", "it has been accepted before, and a later one since")
        at = clock.not_in_future(fingerprint[0], now)
        if at < self.at:
            agrees = bool(self.accepted) and fingerprint[1] == self.accepted[-1][1]
            harmless = agrees or now - _OVERTAKEN_S <= at <= self.arrived
            detail = f"ts: {self.at - at:.3f} s before the last one accepted"
            raise OldNewsError("out_of_order", detail) if harmless else BadMessageError("out_of_order", detail)
        return at

    def accept(self, fingerprint: Fingerprint, at: float, now: float) -> None:
        self.at, self.arrived, self.doubt = at, now, None
        self.accepted = [*self.accepted[1 - _REMEMBERED :], fingerprint]

    def refuse(self, fingerprint: Fingerprint, error: BadMessageError, *, retained: bool) -> None:
        """Note a refused message, which casts doubt unless it is old news.

        A retained one casts doubt only once, because the broker hands it over again at each connection.
        """
        if not isinstance(error, OldNewsError) and not (retained and fingerprint in self.refused):
            self.doubt = str(error)[:300]
            self.refused = [*(other for other in self.refused[1 - _REMEMBERED :] if other != fingerprint), fingerprint]
