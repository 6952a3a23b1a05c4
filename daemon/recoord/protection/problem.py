"""The coordination problem: relays, who backs up whom, the currents that they see, and the rules."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from recoord.protection.settings import Capability, Fuse, Setting

STRICT_A = 1e-7
"""A pickup that is to be above or below a current is so by this much."""
CONTINUOUS_PICKUP_STEP_CT = 1e-4
_CLEAR_A = 1e-5


@dataclass(frozen=True)
class Rules:
    """The defaults are those of study format 1."""

    cti_s: float = 0.3
    selectivity: Literal["range", "levels", "full"] = "range"
    fault_levels: int = 2
    max_trip_s: float = 5.0
    max_backup_trip_s: float | None = None
    load_growth: float = 1.5
    sensitivity: float = 1.2
    pickup_grading: float = 1.05
    ride_through: tuple[tuple[float, float], ...] = ()
    """Each (multiple of load, seconds) that a relay must outwait."""
    transfer_margin: float = 0.0
    one_curve_family: bool = False
    backup_reach: Literal["required", "where_possible"] = "required"

    @property
    def reverse_wait_s(self) -> float:
        """A fault in any other zone is cleared within `max_trip_s`; a relay that feeds it must outwait that."""
        return self.max_trip_s + self.cti_s

    def grades_fully(self, primary: "Relay", backup: "Relay") -> bool:
        """Whether a pair is also graded below its fault range."""
        return self.selectivity == "full" and primary.adjustable and backup.adjustable

    def pickup_ratio(self, primary: "Relay", backup: "Relay", spans: Iterable["Span"]) -> float:
        """The least ratio of the backup's pickup to the primary's: they are graded, and the primary starts first."""
        if not self.grades_fully(primary, backup):
            return 0.0
        currents = max(span.backup_min_a / span.min_a for span in spans)
        starts = currents * primary.capability.start_multiple / backup.capability.start_multiple
        return max(self.pickup_grading * primary.kv / backup.kv * (1.0 - 1e-10), starts * (1.0 + 1e-7))


FORMAT_2 = Rules(
    selectivity="full", ride_through=((12.0, 0.1), (6.0, 1.0)), transfer_margin=1.2, backup_reach="where_possible"
)
"""The defaults of study format 2."""


class Band(NamedTuple):
    """The pickups strictly between two currents."""

    above_a: float = 0.0
    below_a: float = math.inf

    def within(self, other: "Band") -> "Band":
        return Band(max(self.above_a, other.above_a), min(self.below_a, other.below_a))


ANY_PICKUP = Band()


class Span(NamedTuple):
    """The faults in a primary's zone in one operating case, as the currents through the primary and its backup.

    Between the two ends, the backup's current is linear in the primary's.
    """

    min_a: float
    max_a: float
    backup_min_a: float
    backup_max_a: float

    def at(self, share: float) -> tuple[float, float]:
        return (
            self.min_a + share * (self.max_a - self.min_a),
            self.backup_min_a + share * (self.backup_max_a - self.backup_min_a),
        )


@dataclass(frozen=True, slots=True)
class Relay:
    """A protective device under the present conditions. Currents are primary amperes."""

    id: str
    backup: str | None
    ct_a: float
    load_a: float
    fault_min_a: float
    fault_max_a: float
    capability: Capability = field(default_factory=Capability)
    fixed: Setting | None = None
    fuse: Fuse | None = None
    cti_s: float | None = None
    """The CTI to this relay's backup, where it differs from the rule."""
    rating_a: float | None = None
    i2t_a2s: float | None = None
    reverse_a: float = 0.0
    """The most that generation drives through the relay to a fault that is not its own."""
    spans: tuple[Span, ...] = ()
    """Empty where the backup carries the same current as the relay."""
    parallel_backups: tuple[tuple[str, tuple[Span, ...]], ...] = ()
    """Further backups, one for each further supply transformer in parallel."""
    kv: float = 1.0
    """Refers pickups to one voltage. All the relays of a table study share one."""
    transfer_load_a: float | None = None
    """The most that a transfer can put on a relay of a table study."""
    ready: Band = ANY_PICKUP
    """The pickups that are ready for the next states that have been taken on."""
    pinned: bool = False
    """It is `fixed` for the moment only, and not by the study."""
    out_of_reach_of: tuple[str, ...] = ()
    """The backups that need not see its whole zone, whatever the rules say. See `Feeder.with_reach_settled`."""

    @property
    def settable(self) -> bool:
        return self.fixed is None and self.fuse is None

    @property
    def adjustable(self) -> bool:
        """Settable by the study, even if it is taken as given just now."""
        return self.pinned or self.settable

    def pinned_at(self, setting: Setting | None) -> "Relay":
        """`setting` is None for a fuse."""
        return replace(self, fixed=setting, pinned=self.adjustable)

    @property
    def backup_spans(self) -> tuple[Span, ...]:
        return self.spans or (Span(self.fault_min_a, self.fault_max_a, self.fault_min_a, self.fault_max_a),)

    @property
    def backups(self) -> tuple[tuple[str, tuple[Span, ...]], ...]:
        return () if self.backup is None else ((self.backup, self.backup_spans), *self.parallel_backups)


class Pair(NamedTuple):
    primary: Relay
    backup: Relay
    cti_s: float
    spans: tuple[Span, ...]


class TopologyError(ValueError):
    """The backup links do not form feeders."""

    def __init__(self, cause: Literal["duplicate_id", "unknown_id", "loop"], problems: list[str]) -> None:
        super().__init__("; ".join(problems))
        self.cause = cause
        self.problems = problems


@dataclass(frozen=True)
class Feeder:
    """Relays that are linked by backups: one independent problem.

    `relays` follows the paper's layer numbering (section 5.5.1), so a backup comes before its primaries.
    """

    rules: Rules
    relays: tuple[Relay, ...]

    @property
    def id(self) -> str:
        return self.relays[0].id

    @cached_property
    def by_id(self) -> dict[str, Relay]:
        return {relay.id: relay for relay in self.relays}

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        return tuple(
            Pair(relay, self.by_id[backup], self.rules.cti_s if relay.cti_s is None else relay.cti_s, spans)
            for relay in self.relays
            for backup, spans in relay.backups
        )

    @cached_property
    def pairs_below(self) -> dict[str, list[Pair]]:
        """For each relay, the pairs in which it is the backup."""
        below: dict[str, list[Pair]] = {relay.id: [] for relay in self.relays}
        for pair in self.pairs:
            below[pair.backup.id].append(pair)
        return below

    @cached_property
    def out_of_reach(self) -> frozenset[tuple[str, str]]:
        """Each (primary, backup) in which the backup is excused from seeing to the end of the primary's zone.

        That is where even its least pickup cannot. All relays can have their least pickups at once, so no reach is
        given up for the sake of another.
        """
        rules = self.rules
        excused = {(relay.id, backup) for relay in self.relays for backup in relay.out_of_reach_of}
        least_a: dict[str, float] = {}
        for relay in reversed(self.relays) if rules.backup_reach == "where_possible" else ():
            pairs = self.pairs_below[relay.id]
            graded_a = (least_a[x.primary.id] * rules.pickup_ratio(x.primary, relay, x.spans) for x in pairs)
            least_a[relay.id] = _least_pickup_a(relay, rules.load_growth * relay.load_a, max(graded_a, default=0.0))
            needed_a = least_a[relay.id] * max(
                rules.sensitivity, 1.0 if relay.fuse else relay.capability.start_multiple
            )
            unseen = (x for x in pairs if min(span.backup_min_a for span in x.spans) < needed_a + _CLEAR_A)
            excused.update((pair.primary.id, relay.id) for pair in unseen)
        return frozenset(excused)

    def with_reach_settled(self) -> "Feeder":
        """The same problem, in which the same backups stay excused when relays are pinned or taken away."""
        if self.rules.backup_reach == "required":
            return self
        relays = (
            replace(x, out_of_reach_of=tuple(name for name, _ in x.backups if (x.id, name) in self.out_of_reach))
            for x in self.relays
        )
        return Feeder(replace(self.rules, backup_reach="required"), tuple(relays))

    def lowest_backed_up_a(self, relay_id: str) -> tuple[float, str] | None:
        """The least current through a relay for a fault in a zone that it must back up, and whose zone that is."""
        pairs = self.pairs_below[relay_id]
        if pairs and (unreached := self.out_of_reach):
            pairs = [pair for pair in pairs if (pair.primary.id, relay_id) not in unreached]
        return min([(span.backup_min_a, pair.primary.id) for pair in pairs for span in pair.spans]) if pairs else None

    def with_relays(self, changed: Iterable[Relay]) -> "Feeder":
        """The same tree with some of its relays exchanged."""
        new = {relay.id: relay for relay in changed}
        return Feeder(self.rules, tuple(new.get(relay.id, relay) for relay in self.relays)) if new else self

    def pinned(self, settings: Mapping[str, Setting]) -> "Feeder":
        """The same feeder with these relays fixed at these settings."""
        return self.with_relays(self.by_id[name].pinned_at(setting) for name, setting in settings.items())


def _least_pickup_a(relay: Relay, above_a: float, at_least_a: float) -> float:
    """Of a fuse, the current from which it clears."""
    if relay.fuse is not None:
        return relay.fuse.clear[0][0]
    if relay.fixed is not None:
        return relay.fixed.pickup_a
    grid = relay.capability.pickup_ct
    first_a, step_a = grid.min * relay.ct_a, (grid.step or CONTINUOUS_PICKUP_STEP_CT) * relay.ct_a
    return first_a + step_a * max(0, math.ceil((max(above_a + STRICT_A, at_least_a) - first_a) / step_a))


def split_feeders(rules: Rules, relays: Iterable[Relay]) -> tuple[Feeder, ...]:
    """Group relays into feeders and number each by layers."""
    ordered = _by_layers(list(relays))
    leader = {relay.id: relay.id for relay in ordered}

    def find(name: str) -> str:
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for relay in ordered:
        for backup in _backup_ids(relay):
            leader[find(relay.id)] = find(backup)
    groups: dict[str, list[Relay]] = {}
    for relay in ordered:
        groups.setdefault(find(relay.id), []).append(relay)
    return tuple(Feeder(rules, tuple(group)) for group in groups.values())


def _backup_ids(relay: Relay) -> list[str]:
    return [] if relay.backup is None else [relay.backup, *(name for name, _ in relay.parallel_backups)]


def _by_layers(relays: list[Relay]) -> list[Relay]:
    primaries: dict[str, list[Relay]] = {}
    repeated = []
    for relay in relays:
        if relay.id in primaries:
            repeated.append(f"relay {relay.id}: id: appears more than once")
        primaries[relay.id] = []
    if repeated:
        raise TopologyError("duplicate_id", repeated)
    waiting, dangling = {}, []
    for relay in relays:
        backups = _backup_ids(relay)
        waiting[relay.id] = len(backups)
        for backup in backups:
            if backup in primaries:
                primaries[backup].append(relay)
            else:
                dangling.append(f"relay {relay.id}: backup: {backup!r} is not among the relays")
    if dangling:
        raise TopologyError("unknown_id", dangling)
    ordered = [relay for relay in relays if relay.backup is None]
    for relay in ordered:
        for primary in primaries[relay.id]:
            waiting[primary.id] -= 1
            if not waiting[primary.id]:
                ordered.append(primary)
    if len(ordered) < len(relays):
        raise TopologyError("loop", [_describe_loop({relay.id: relay for relay in relays if waiting[relay.id]})])
    return ordered


def _describe_loop(stranded: dict[str, Relay]) -> str:
    name = next(iter(stranded))
    seen: dict[str, int] = {}
    while name not in seen:
        seen[name] = len(seen)
        name = next(backup for backup in _backup_ids(stranded[name]) if backup in stranded)
    loop = list(seen)[seen[name] :]
    shown = loop if len(loop) <= 12 else [*loop[:12], "..."]
    return f"relay {name}: backup: the backups form a loop, {' -> '.join([*shown, name])}"
