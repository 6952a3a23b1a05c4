"""What one feeder's next states ask of the solver, and how to tell that a plan no longer serves them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from recoord.protection.bands import ANY_PICKUP, Band
from recoord.protection.parts import Part
from recoord.protection.problem import Problem
from recoord.protection.readiness import NextState, Wish, bands_of, wishes_for
from recoord.protection.settings import Setting
from recoord.solver.packing.windows import legal_pickups, pickup_window

DRIFT = 0.05
"""The share by which a load has to move before it is worth looking for better settings, if it breaks no rule."""
_FLOORS = (1.0, 0.9, 0.75, 0.5)
"""If a repair needs a lower pickup while the next states are unknown, these shares of the present one are tried in
turn.
"""
_JUST_UNDER_A = 1e-4


class Expectation:
    """A feeder's next states at one moment, and the wishes for its pickups that follow from them.

    With `unsure`, there may be further states that are not known.
    """

    def __init__(self, feeder: Problem, states: list[NextState], unsure: bool) -> None:
        self._feeder, self.states, self.unsure = feeder, states, unsure

    @cached_property
    def wishes(self) -> tuple[Wish, ...]:
        return wishes_for(self._feeder, self.states)

    def unmet(self, settings: Mapping[str, Setting]) -> list[Wish]:
        return [wish for wish in self.wishes if not wish.is_met(settings)]

    def readier_for(self, one: Mapping[str, Setting], other: Mapping[str, Setting]) -> str | None:
        """Find the most important state that only one of two sets of settings is ready for.

        Return its name if that set is `one`, and otherwise None.
        """
        differing = next((wish for wish in self.wishes if wish.is_met(one) != wish.is_met(other)), None)
        return differing.state if differing is not None and differing.is_met(one) else None

    def bands_between(self, in_force: Mapping[str, Setting], target: Mapping[str, Setting]) -> dict[str, Band]:
        return bands_between(self.wishes, in_force, target, unsure=self.unsure)

    def with_floors(self, problem: Problem, possible: Mapping[str, Sequence[Setting]]) -> tuple[Wish, ...]:
        """Return the wishes for the solver.

        While `unsure`, they include that no pickup should fall below its present value.
        """
        parts = problem.parts if self.unsure else ()
        floors = [wish for share in _FLOORS for part in parts for wish in _floors(part, possible, share)]
        known = [wish for wish in self.wishes if wish.rank != "transfer"]
        return (*known, *floors, *self.wishes[len(known) :])

    def has_new_needs(self, earlier: "Expectation | None", settings: Mapping[str, Setting]) -> bool:
        """Whether the settings miss a wish that was not given up when they were chosen."""
        given_up = set() if earlier is None else set(map(identity, earlier.unmet(settings)))
        return any(identity(wish) not in given_up for wish in self.unmet(settings))

    def differs_much(self, earlier: "Expectation | None", settings: Mapping[str, Setting]) -> bool:
        """Whether better settings may exist than those that were chosen for `earlier`."""
        if earlier is None or self.unsure:
            return False
        if earlier.unsure or (self.wishes != earlier.wishes and earlier.unmet(settings)):
            return True
        old, new = bands_of(earlier.wishes), bands_of(self.wishes)
        return any(_is_wider(new.get(name, ANY_PICKUP), band) for name, band in old.items())


def bands_between(
    wishes: Iterable[Wish], in_force: Mapping[str, Setting], target: Mapping[str, Setting], *, unsure: bool
) -> dict[str, Band]:
    """Return the pickups that bridges may have.

    A bridge has to be ready for all that the target is ready for. While `unsure`, it must also not lie below both the
    old pickup and the new.
    """
    both = target.items() if unsure else ()
    floors = [_floor(name, _from(min, (new, in_force.get(name, new)))) for name, new in both]
    return bands_of([*(wish for wish in wishes if wish.rank != "unsure" and wish.is_met(target)), *floors])


def lowers(new: Setting, old: Setting) -> bool:
    """Whether any element would start at a lower current with the new setting than with the old."""
    return not _from(max, (old,)).admits(new)


def _is_wider(new: Band, old: Band) -> bool:
    lower = new.above_a < (1 - DRIFT) * old.above_a or new.stage_above_a < (1 - DRIFT) * old.stage_above_a
    earth = old.earth is not None and _is_wider(new.earth or ANY_PICKUP, old.earth)
    return lower or earth or new.below_a > (1 + DRIFT) * old.below_a


def _from(pick: Callable[[Iterable[float]], float], settings: Sequence[Setting]) -> Band:
    """Return the band of pickups from the lowest of these settings upward, or from the highest, in every element."""
    stages_a = [x.high_set.pickup_a if x.high_set else math.inf for x in settings if "high_set" in x.further]
    earths = [own for setting in settings if (own := setting.part("earth")) is not None]
    return Band(
        pick(setting.pickup_a for setting in settings) - _JUST_UNDER_A, math.inf,
        pick(stages_a) - _JUST_UNDER_A if stages_a else 0.0, _from(pick, earths) if earths else None,
    )  # fmt: skip


def _floors(part: Part, possible: Mapping[str, Sequence[Setting]], share: float) -> Iterator[Wish]:
    """Yield wishes that no pickup fall below this share of its present value.

    Each element has its own, so that it can be given up alone.
    """
    for relay in part.members:
        first_a, step_a, count = legal_pickups(relay, pickup_window(part, relay))
        shares = [own for setting in possible.get(relay.id, ()) if (own := relay.share_of(setting)) is not None]
        if relay.settable and count and shares:
            pickup_a = share * min(max(x.pickup_a for x in shares), first_a + step_a * (count - 1))
            bands = [Band(pickup_a - _JUST_UNDER_A)]
            bands += [Band(stage_above_a=share * _from(max, shares).stage_above_a)] if relay.element.has_stage else []
            yield from (_floor(relay.id, x if part.measures == "phase" else Band(earth=x)) for x in bands)


def _floor(relay: str, band: Band) -> Wish:
    return Wish("what is not yet known", "unsure", ((relay, band),))


def identity(wish: Wish) -> tuple[object, ...]:
    """Return what makes a wish the same one as an earlier wish, even if its currents have moved."""
    return wish.state, wish.bare, wish.element, *(name for name, _ in wish.bands)
