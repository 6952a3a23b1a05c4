"""What all the feeders of an area share."""

from collections.abc import Iterable

from recoord.control.area.holds import Holds
from recoord.control.area.listening import Listening
from recoord.control.area.notices import Notices
from recoord.control.area.outbox import Outbox
from recoord.control.area.plans import Goals, PlanNumbers
from recoord.control.area.rejections.standing import Rejections
from recoord.control.policy import Policy
from recoord.control.readiness.known_states import KnownNextStates
from recoord.control.relays.relay_view import RelayView
from recoord.control.telemetry.conditions import Conditions
from recoord.control.telemetry.flapping import FlapWatch
from recoord.protection.settings import Setting


class Area:
    """The configuration, and the owner of each piece of state that the feeders share.

    It has no state of its own. To change something, call a method of its owner.
    """

    def __init__(self, conditions: Conditions, policy: Policy, *, automatic: bool) -> None:
        self.policy, self.automatic = policy, automatic
        self.conditions, self.clock = conditions, conditions.clock
        self.views = {relay.id: RelayView() for relay in conditions.study.devices}
        self.flaps = FlapWatch(policy.flap_window_s)
        self.next_states = KnownNextStates(conditions)
        self.outbox = Outbox()
        self.holds = Holds(self.outbox)
        self.listening = Listening()
        self.plans = PlanNumbers()
        self.goals = Goals()
        self.rejections = Rejections()
        self.notices = Notices()

    def expected(self, relays: Iterable[str]) -> dict[str, Setting]:
        """Return the known settings that will be in force in these relays once the commands in flight have arrived."""
        return {name: setting for name in relays if (setting := self.views[name].expected) is not None}
