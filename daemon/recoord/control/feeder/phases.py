"""The life of a feeder: its phases, and every way from one to another. docs/architecture.md draws it.

A phase says what the daemon is doing for the feeder. A hold is not a phase: it says why nothing is sent just now, and
is worked out afresh at each step. When a new topology changes a feeder, its life ends and that of a new one begins.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, TypeAlias

from recoord.control.feeder.rollout import Rollout
from recoord.control.readiness.expectation import Expectation
from recoord.control.reasons import Reason


class Need(NamedTuple):
    """Why a feeder has to be solved, and in what way."""

    cause: Reason
    patient: bool = False
    """Whether it gets a longer budget."""
    unwidened: bool = False
    """Whether it is solved for the present conditions alone, even if they are flapping."""


@dataclass(frozen=True)
class Queued:
    """The feeder waits for its turn at the solver."""

    need: Need


@dataclass(frozen=True)
class Solving:
    """The solver is working on the feeder."""

    need: Need
    expectation: Expectation
    """The next states that the solver was given."""


@dataclass(frozen=True)
class RollingOut:
    """Relays are yet to be changed. This is the only phase in which commands are sent."""

    rollout: Rollout


@dataclass(frozen=True)
class Settled:
    """There is nothing to send: the plan is in force, or there are no valid settings."""


@dataclass(frozen=True)
class NotRadial:
    """The feeder is in a loop or at an unknown switch, so nothing can be planned.

    Only a new topology ends this phase.
    """

    why: str


Phase: TypeAlias = Queued | Solving | RollingOut | Settled | NotRadial


class Trigger(Enum):
    """What takes a feeder from one phase to the next."""

    OUTDATED = "a load, a relay or the next states have changed"
    TURN = "the solver is free"
    UNUSABLE = "the answer no longer fits, or was cut short"
    NO_CHANGE = "no relay is to change"
    CHANGE = "relays are to change"
    TAKEN_UP = "a saved rollout, or a setting to put back"
    CONFIRMED = "every new setting is in force"


TRANSITIONS: dict[tuple[type[Phase], Trigger], type[Phase]] = {
    (Queued, Trigger.OUTDATED): Queued,
    (Queued, Trigger.TURN): Solving,
    (Queued, Trigger.TAKEN_UP): RollingOut,
    (Solving, Trigger.OUTDATED): Queued,
    (Solving, Trigger.UNUSABLE): Queued,
    (Solving, Trigger.NO_CHANGE): Settled,
    (Solving, Trigger.CHANGE): RollingOut,
    (RollingOut, Trigger.OUTDATED): Queued,
    (RollingOut, Trigger.CONFIRMED): Settled,
    (Settled, Trigger.OUTDATED): Queued,
}


def after(phase: Phase, trigger: Trigger, following: Phase) -> Phase:
    """Return `following` if the table allows that transition, and raise `RuntimeError` if it does not."""
    if TRANSITIONS.get((type(phase), trigger)) is not type(following):
        raise RuntimeError(f"{trigger.name} does not lead from {type(phase).__name__} to {type(following).__name__}")
    return following
