"""Defines the rules that a study asks its settings to keep. docs/studies.md explains each of them."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Rules:
    """These are the `[rules]` of a study. The defaults are those of study format 1."""

    cti_s: float = 0.3
    selectivity: Literal["range", "levels", "full"] = "range"
    fault_levels: int = 2
    max_trip_s: float = 5.0
    max_backup_trip_s: float | None = None
    load_growth: float = 1.5
    sensitivity: float = 1.2
    pickup_grading: float = 1.05
    ride_through: tuple[tuple[float, float], ...] = ()
    """The surges that a relay must outwait, each as a multiple of its load and a time in seconds."""
    transfer_margin: float = 0.0
    one_curve_family: bool = False
    backup_reach: Literal["required", "where_possible"] = "required"
    fuse_ratio: float = 0.0
    """Of two fuses, the lower clears within this share of the upper's melting time. With 0 they keep the CTI."""
    high_set_factor: float = 1.3
    inrush_multiple: float = 12.0
    dip_wait_s: float | None = None
    unbalance_share: float = 0.1
    fault_resistance_ohm: float = 0.0

    @property
    def reverse_wait_s(self) -> float:
        """A fault in any other zone is cleared within `max_trip_s`; a relay that feeds it must outwait that."""
        return self.max_trip_s + self.cti_s

    @property
    def wait_on_dip_s(self) -> float:
        """How long an earth element must outwait the current that its loads draw during a fault elsewhere."""
        return self.reverse_wait_s if self.dip_wait_s is None else self.dip_wait_s


FORMAT_2 = Rules(
    selectivity="full", ride_through=((12.0, 0.1), (6.0, 1.0)), transfer_margin=1.2, backup_reach="where_possible",
    fuse_ratio=0.75,
)  # fmt: skip
"""The defaults of study format 2."""
ELEMENT_RULES = ("high_set_factor", "inrush_multiple", "dip_wait_s", "unbalance_share", "fault_resistance_ohm")
"""The rules that bear only on earth and high-set elements."""
