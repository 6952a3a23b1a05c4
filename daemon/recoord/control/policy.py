"""The parts of the configuration that steer decisions. docs/configuration.md describes each key."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A table in a file that people edit. It allows no unknown keys, and no text or booleans where numbers belong."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Policy(Section):
    """The `[policy]` table: when settings are changed, and how patient the daemon is with relays."""

    min_gain: float = Field(0.05, ge=0, le=1)
    change_cost_s: float = Field(0.02, ge=0, le=100)
    min_interval_s: float = Field(300.0, ge=0)
    flap_window_s: float = Field(120.0, ge=0)
    pickup_hold_s: float = Field(5.0, ge=0)
    command_ttl_s: float = Field(5.0, gt=0, le=600)
    attempts: int = Field(3, ge=1, le=20)
    retry_after_s: float = Field(60.0, gt=0)
    relay_silence_s: float = Field(30.0, gt=0)
    panel_change: Literal["repair", "keep", "restore"] = "repair"


class Telemetry(Section):
    """The `[telemetry]` table: how long peaks are kept, and which messages are too old or too early to believe."""

    peak_window_s: float = Field(86_400.0, gt=0)
    max_age_s: float = Field(300.0, gt=0)
    max_future_s: float = Field(5.0, ge=0)
    silence_s: float = Field(300.0, gt=0)
    max_load_rate: int = Field(6000, ge=1)
    assume_study: bool = True
