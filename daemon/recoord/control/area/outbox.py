"""Where actions wait until the controller's next step hands them out."""

from recoord.control.actions import Action


class Outbox:
    """Collects the actions of all parts of the controller, in the order in which they were decided."""

    def __init__(self) -> None:
        self._actions: list[Action] = []

    def add(self, *actions: Action) -> None:
        self._actions += actions

    def take(self) -> list[Action]:
        """Return all that waits, and empty the outbox."""
        actions, self._actions = self._actions, []
        return actions
