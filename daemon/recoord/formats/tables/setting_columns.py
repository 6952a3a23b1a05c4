"""Names the columns that a table of settings has for the earth and high-set elements."""

from recoord.protection.settings import ElementName

FURTHER_COLUMNS: dict[str, tuple[ElementName, str]] = {
    "earth_pickup_a": ("earth", "pickup_a"),
    "earth_tds": ("earth", "tds"),
    "earth_curve": ("earth", "curve"),
    "high_set_a": ("high_set", "pickup_a"),
    "high_set_delay_s": ("high_set", "delay_s"),
    "earth_high_set_a": ("earth_high_set", "pickup_a"),
    "earth_high_set_delay_s": ("earth_high_set", "delay_s"),
}
"""Each column is listed with its element, and with its key in that element's setting."""
