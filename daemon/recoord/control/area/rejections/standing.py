"""An operator's rejection of a feeder's plan, and how long it stands."""

from typing import NamedTuple

from recoord.control.area.rejections.digests import LATEST_FORM, digest_in, lack_in
from recoord.control.area.rejections.situation import Situation
from recoord.control.readiness.expectation import DRIFT


class Rejection(NamedTuple):
    """Who rejected which plan, and in what situation. While it stands, the feeder is offered no other change."""

    plan: str
    by: str
    form: int
    """The number of the form that `digest` and `lacks` are written in."""
    digest: str
    loads_a: dict[str, float]
    lacks: list[str]

    @classmethod
    def made_in(cls, situation: Situation, plan: str, by: str) -> "Rejection":
        lacks = sorted(lack_in(LATEST_FORM, lack) for lack in situation.lacks)
        return cls(plan, by, LATEST_FORM, digest_in(LATEST_FORM, situation.exact), situation.loads_a, lacks)

    def stands_in(self, later: Situation) -> bool:
        """Whether nothing has changed that the operator would want to see.

        To lack less than before is no such change, because the next states are not known at first after a restart.
        """
        lacks = {lack_in(self.form, lack) for lack in later.lacks}
        if digest_in(self.form, later.exact) != self.digest or not lacks <= set(self.lacks):
            return False
        return all(abs(later.loads_a[name] - load_a) <= DRIFT * load_a for name, load_a in self.loads_a.items())


class Rejections(dict[str, Rejection]):
    """The rejections that stand, by the id of the feeder. They outlast a restart, and a feeder's passing absence."""

    def end_if_outdated(self, feeder: str, situation: Situation) -> None:
        if not self[feeder].stands_in(situation):
            del self[feeder]
