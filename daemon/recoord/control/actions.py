"""What the controller asks its caller to do."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from recoord.control.reasons import Reason
from recoord.control.wording import words
from recoord.network.next_states import Switching
from recoord.network.regions import Moved
from recoord.protection.problem import Feeder
from recoord.protection.readiness import Wish
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult


class Command(NamedTuple):
    relay: str
    revision: int
    expires: float
    setting: Setting


@dataclass(frozen=True)
class Job:
    """Feeders to solve. The answer goes to `Controller.solved`."""

    feeders: tuple[Feeder, ...]
    active: dict[str, Setting]
    change_cost_s: float
    urgent: bool
    """A rule is broken. A job that is not urgent may be cut short for one that is."""
    patient: bool
    """The budget was too short for these feeders, so they get a longer one."""
    wishes: dict[str, tuple[Wish, ...]]
    """By feeder."""


@dataclass(frozen=True)
class Decision:
    """Something that was decided or noticed, for the log and the journal.

    If it has commands, they may be sent only once it is in the journal.
    """

    kind: Literal["plan", "wave", "done", "hold", "release", "relay", "operator", "service"]
    why: Reason
    feeder: str | None = None
    plan: str | None = None
    commands: tuple[Command, ...] = ()
    alarm: bool = False
    inputs: Feeder | None = None
    """The problem that the settings were checked against."""
    details: dict[str, Any] = field(default_factory=dict)
    result: FeederResult | None = None

    @property
    def reason(self) -> str:
        return words(self.why)


class Reply(NamedTuple):
    order: str
    accepted: bool
    reason: str
    with_review: bool = False


class Timing(NamedTuple):
    stage: Literal["wait", "solve", "look_up", "journal", "rollout", "whole"]
    seconds: float


class Derive(NamedTuple):
    """A request for the study's layout with these positions. The answer goes to `Controller.derived`."""

    positions: Moved
    at: float
    """When the last of them was taken up."""


class Surplus(NamedTuple):
    """Load that a relay has measured beyond the study's. It may lie at any of the buses that the relay supplied."""

    relay: str
    buses: frozenset[str]
    mva: float
    heirs: frozenset[str] = frozenset()
    """The relays that have been given other buses since, and whose own readings may therefore not show it."""


@dataclass(frozen=True)
class Look:
    """A request to look ahead. The answer goes to `Controller.looked`."""

    positions: Moved = ()
    prepared: tuple[Switching, ...] = ()
    surpluses: tuple[Surplus, ...] = ()


class DeriveAhead(NamedTuple):
    """For idle time: the layout of a state that may come. The answer goes to `Controller.derived_ahead`."""

    positions: Moved


class SolveAhead(NamedTuple):
    """For idle time: the repairs that such a state would need. The answer goes to `Controller.solved_ahead`."""

    positions: Moved
    job: Job


class CutShort(NamedTuple):
    """End the running job now."""


Action: TypeAlias = Job | Derive | Look | DeriveAhead | SolveAhead | Decision | Reply | Timing | CutShort
