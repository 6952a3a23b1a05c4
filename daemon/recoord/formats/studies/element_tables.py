"""Finds a study's tables of earth and high-set elements that cannot do what their writer meant."""

from collections.abc import Sequence

from recoord.formats.studies.device_builder import DeviceBuilder
from recoord.formats.studies.devices import DeviceTable
from recoord.protection.devices import Device
from recoord.protection.settings import ELEMENTS, STAGE_OF, ElementName, Stage


def idle_tables(builder: DeviceBuilder, rows: Sequence[DeviceTable], devices: Sequence[Device]) -> list[str]:
    """Return a remark on each table for an element that none of its relays has.

    Relays that are fixed or have groups do not count, as they take no ranges.
    """
    in_use: dict[tuple[str, ElementName], bool] = {}
    for row, device in zip(rows, devices, strict=True):
        for place, layer in builder.layers(row).items() if device.settable and not device.groups else ():
            for name in ELEMENTS[1:]:
                if getattr(layer, name) is not None:
                    in_use[place, name] = in_use.get((place, name), False) or name in device.element_names
    return [
        f'{place}.{name} has no effect, since no relay that it would set has "{name}"; add it to elements.'
        for (place, name), used in in_use.items()
        if not used
    ]


def slow_stages(
    builder: DeviceBuilder, rows: Sequence[DeviceTable], devices: Sequence[Device], max_trip_s: float
) -> list[str]:
    """Return a fault for each delay that would make a settable stage slower than any trip may be."""
    delays_s: dict[str, float] = {}
    for row, device in zip(rows, devices, strict=True):
        for name in STAGE_OF.values():
            if device.groups:
                stages = ((group.group, group.further.get(name)) for group in device.groups)
                place = f"relays[{row.id}].groups"
                delays_s |= {f"{place}[{n}].{name}.delay_s": x.delay_s for n, x in stages if isinstance(x, Stage)}
            elif device.settable and name in device.element_names:
                place, delay_s = _delay(builder, row, name)
                delays_s[f"{place}.{name}.delay_s"] = delay_s
    return [
        f"{field}: {delay_s:g} s is above max_trip_s, which is {max_trip_s:g} s; "
        f"if milliseconds are meant, write {delay_s / 1e3:g}"
        for field, delay_s in delays_s.items()
        if delay_s > max_trip_s
    ]


def _delay(builder: DeviceBuilder, row: DeviceTable, stage: ElementName) -> tuple[str, float]:
    """Return the place in the study that decides a stage's delay, and that delay."""
    for place, layer in reversed(builder.layers(row).items()):
        if (table := getattr(layer, stage)) is not None and table.delay_s is not None:
            return place, table.delay_s
    return "relay_defaults", 0.0
