"""One feeder's next states: what to ask of the solver, and when a plan no longer serves them."""

from collections.abc import Mapping
from functools import cached_property

from recoord.protection.problem import Band, Feeder
from recoord.protection.readiness import NextState, Wish, bands_of, wishes_for
from recoord.protection.settings import Setting
from recoord.solver.tree import legal_pickups, pickup_window

DRIFT = 0.05
"""A load that has moved by this share, and breaks no rule, is worth a look for better settings."""
_FLOORS = (1.0, 0.9, 0.75, 0.5)
"""Where a repair needs a pickup lower, and what comes next is not known, it falls by these shares in turn."""
_JUST_UNDER_A = 1e-4


class Expectation:
    """A feeder's next states at one moment."""

    def __init__(self, feeder: Feeder, states: list[NextState], unsure: bool) -> None:
        self._feeder, self.states, self.unsure = feeder, states, unsure

    @cached_property
    def wishes(self) -> tuple[Wish, ...]:
        return wishes_for(self._feeder, self.states)

    def unmet(self, settings: Mapping[str, Setting]) -> list[Wish]:
        return [wish for wish in self.wishes if not wish.is_met(settings)]

    def readier_for(self, one: Mapping[str, Setting], other: Mapping[str, Setting]) -> str | None:
        """The most important state in which the two differ, if it is `one` that is ready for it."""
        differing = next((wish for wish in self.wishes if wish.is_met(one) != wish.is_met(other)), None)
        return differing.state if differing is not None and differing.is_met(one) else None

    def bands_between(self, held: Mapping[str, Setting], target: Mapping[str, Setting]) -> dict[str, Band]:
        """For bridges: ready for all that the target is and, while `unsure`, not below both the old and the new."""
        lowest_a = {name: min(new.pickup_a, held.get(name, new).pickup_a) for name, new in target.items()}
        floors = [_floor(name, pickup_a) for name, pickup_a in lowest_a.items()] if self.unsure else []
        return bands_of([*(wish for wish in self.wishes if wish.is_met(target)), *floors])

    def with_floors(self, problem: Feeder, pickups_a: Mapping[str, float]) -> tuple[Wish, ...]:
        """The wishes, and while `unsure` also the wish that no relay fall below its present pickup."""
        floors = []
        for share in _FLOORS if self.unsure else ():
            for relay in problem.relays:
                first_a, step_a, count = legal_pickups(relay, pickup_window(problem, relay))
                if relay.settable and count and relay.id in pickups_a:
                    floors.append(_floor(relay.id, share * min(pickups_a[relay.id], first_a + step_a * (count - 1))))
        known = [wish for wish in self.wishes if wish.rank != "transfer"]
        return (*known, *floors, *self.wishes[len(known) :])

    def has_new_needs(self, earlier: "Expectation | None", settings: Mapping[str, Setting]) -> bool:
        """Whether the settings miss a wish that was not given up when they were chosen."""
        given_up = set() if earlier is None else set(map(_identity, earlier.unmet(settings)))
        return any(_identity(wish) not in given_up for wish in self.unmet(settings))

    def differs_much(self, earlier: "Expectation | None", settings: Mapping[str, Setting]) -> bool:
        """Whether better settings may exist than those that were chosen for `earlier`."""
        if earlier is None or self.unsure:
            return False
        if earlier.unsure or (self.wishes != earlier.wishes and earlier.unmet(settings)):
            return True
        old, new = bands_of(earlier.wishes), bands_of(self.wishes)
        return any(
            new.get(name, Band()).above_a < (1 - DRIFT) * band.above_a
            or new.get(name, Band()).below_a > (1 + DRIFT) * band.below_a
            for name, band in old.items()
        )


def _floor(relay: str, pickup_a: float) -> Wish:
    return Wish("what is not yet known", "unsure", ((relay, Band(pickup_a - _JUST_UNDER_A)),))


def _identity(wish: Wish) -> tuple[object, ...]:
    return wish.state, wish.bare, *(name for name, _ in wish.bands)
