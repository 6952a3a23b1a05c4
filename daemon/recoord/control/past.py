"""The conditions that each relay has left within the peak window. They are the way back."""

from typing import NamedTuple

_MOST_KEPT = 8


class Left(NamedTuple):
    at: float
    load_a: float
    fault_min_a: float
    surplus_mva: float = 0.0
    """What was measured beyond the study's load, at `buses`."""
    buses: tuple[str, ...] = ()

    def covers(self, other: "Left") -> bool:
        same_surplus = not other.surplus_mva or (self.buses == other.buses and self.surplus_mva >= other.surplus_mva)
        return self.load_a >= other.load_a and self.fault_min_a <= other.fault_min_a and same_surplus


class Past:
    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self.of: dict[str, list[Left]] = {}
        """Oldest first."""
        self.version = 0
        """It grows with each change."""

    def add(self, name: str, left: Left) -> None:
        kept = [*(old for old in self.of.get(name, ()) if not (left.covers(old) and left.at >= old.at)), left]
        if len(kept) > _MOST_KEPT:
            one, other = kept[:2]
            kept[:2] = [
                Left(
                    max(one.at, other.at), max(one.load_a, other.load_a), min(one.fault_min_a, other.fault_min_a),
                    max(one.surplus_mva, other.surplus_mva), tuple(sorted({*one.buses, *other.buses})),
                )
            ]  # fmt: skip
        self.of[name] = kept
        self.version += 1

    def forget(self, name: str) -> None:
        if self.of.pop(name, None):
            self.version += 1

    def expire(self, now: float) -> None:
        for name, entries in list(self.of.items()):
            if len(kept := [left for left in entries if left.at >= now - self._window_s]) < len(entries):
                self.forget(name)
                self.of |= {name: kept} if kept else {}
