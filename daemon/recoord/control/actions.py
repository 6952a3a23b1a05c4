"""What the controller asks its caller to do: work for other threads, decisions to record, and commands to send."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from recoord.control.reasons import Reason
from recoord.control.wording import words
from recoord.network.state import NetworkState
from recoord.protection.problem import Problem
from recoord.protection.readiness import Wish
from recoord.protection.settings import Setting
from recoord.solver.result import FeederResult
from recoord.study.outlook import Look


class Command(NamedTuple):
    """A setting for one relay. The relay must ignore it after `expires`, which is Unix seconds by the wall clock."""

    relay: str
    revision: int
    expires: float
    setting: Setting


@dataclass(frozen=True)
class Job:
    """A request to solve some feeders. The answer goes to `Controller.solved`."""

    feeders: tuple[Problem, ...]
    active: dict[str, Setting]
    """The settings that will be in force once the commands in flight have arrived."""
    change_cost_s: float
    urgent: bool
    """Whether a rule is broken, or may be. A job that is not urgent may be cut short for one that is."""
    patient: bool
    """Whether these feeders get a longer budget, because the usual one was too short for them."""
    wishes: dict[str, tuple[Wish, ...]]
    """By feeder, what its next states ask of its pickups."""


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
    inputs: Problem | None = None
    """The problem that the settings were checked against."""
    details: dict[str, Any] = field(default_factory=dict)
    result: FeederResult | None = None

    @property
    def reason(self) -> str:
        return words(self.why)


class Reply(NamedTuple):
    """The answer to an operator's order. With `with_review`, the service adds all that waits for approval."""

    order: str
    accepted: bool
    reason: str
    with_review: bool = False


class Timing(NamedTuple):
    """How long one stage of a change took, for the metrics."""

    stage: Literal["wait", "solve", "look_up", "journal", "rollout", "whole"]
    seconds: float


class Derive(NamedTuple):
    """A request for the study's layout in this state. The answer goes to `Controller.derived`."""

    state: NetworkState
    at: float
    """When the last change that led to this state took place."""


class DeriveAhead(NamedTuple):
    """A request, in idle time, for the layout of a state that may come.

    The answer goes to `Controller.derived_ahead`.
    """

    state: NetworkState


class SolveAhead(NamedTuple):
    """A request, in idle time, for the repairs that a state would need.

    The answer goes to `Controller.solved_ahead`.
    """

    state: NetworkState
    job: Job


class CutShort(NamedTuple):
    """A request to end the running job now, and to answer with the best that it has found."""


Action: TypeAlias = Job | Derive | Look | DeriveAhead | SolveAhead | Decision | Reply | Timing | CutShort
