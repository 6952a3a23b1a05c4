"""Reads the `[rules]` table of a study, whose defaults depend on the study's format."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from recoord.control.policy import Section
from recoord.protection.rules import FORMAT_2, Rules

_DEFAULTS = {1: Rules(), 2: FORMAT_2}


def _surge(point: list[float]) -> list[float]:
    if len(point) != 2:
        raise ValueError("should be [multiple of load, seconds], such as [12, 0.1]")
    if not (1 < point[0] <= 1000 and 0 < point[1] <= 1e5):
        raise ValueError(f"should be a multiple of load above 1 and then seconds above 0, not {point}")
    return point


def _off_or_a_margin(value: float) -> float:
    if 0 < value < 1:
        raise ValueError(f"should be 0 for off, or a factor of 1 or more such as 1.2, not {value:g}")
    return value


class RulesTable(Section):
    """The `[rules]` table states what settings must achieve, such as the margin between a relay and its backup."""

    cti_s: float = Field(Rules.cti_s, ge=0, le=100)
    selectivity: Literal["range", "levels", "full"] | None = None
    fault_levels: int = Field(Rules.fault_levels, ge=2, le=100)
    max_trip_s: float = Field(Rules.max_trip_s, gt=0, le=1e5)
    max_backup_trip_s: float | None = Field(Rules.max_backup_trip_s, gt=0, le=1e5)
    load_growth: float = Field(Rules.load_growth, ge=1, le=100)
    sensitivity: float = Field(Rules.sensitivity, ge=1, le=100)
    pickup_grading: float = Field(Rules.pickup_grading, ge=1, le=100)
    ride_through: list[Annotated[list[float], AfterValidator(_surge)]] | None = Field(None, max_length=16)
    transfer_margin: Annotated[float, Field(ge=0, le=100), AfterValidator(_off_or_a_margin)] | None = None
    one_curve_family: bool = Rules.one_curve_family
    backup_reach: Literal["required", "where_possible"] | None = None
    fuse_ratio: float | None = Field(None, ge=0, le=1)
    high_set_factor: float = Field(Rules.high_set_factor, ge=1, le=100)
    inrush_multiple: float = Field(Rules.inrush_multiple, ge=1, le=1000)
    dip_wait_s: float | None = Field(Rules.dip_wait_s, ge=0, le=1e5)
    unbalance_share: float = Field(Rules.unbalance_share, ge=0, le=1)
    fault_resistance_ohm: float = Field(Rules.fault_resistance_ohm, ge=0, le=1e5)

    def in_format(self, version: int, *, with_elements: bool = False) -> Rules:
        """Return the rules, with the defaults of this format for the keys that are not given.

        A study with an earth or high-set element gets the `fuse_ratio` of format 2 in any case. The first release knew
        no such elements, so there is no earlier result to keep.
        """
        keys = self.model_dump(exclude_none=True)
        if with_elements:
            keys.setdefault("fuse_ratio", FORMAT_2.fuse_ratio)
        if self.ride_through is not None:
            keys["ride_through"] = tuple((multiple, wait_s) for multiple, wait_s in self.ride_through)
        return replace(_DEFAULTS[version], **keys)
