"""A load draws more current where the voltage is low. An import writes that voltage into the study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recoord.formats.imports.findings import Findings, Row
from recoord.network.loads.loadflow import LoadFlow
from recoord.network.state import NORMAL_STATE
from recoord.network.topology.regions import Regions

_NEAR_NOMINAL_PU = 0.98


class Taps(NamedTuple):
    """The ratio that each transformer's tap gives it, and whether the file shows the network at light load."""

    ratios: Mapping[str, float]
    at_light_load: bool
    """An on-load tap changer stands elsewhere at the peak, so only the taps to low voltage say anything of that."""


def add_load_voltages(
    regions: Regions, loads: list[Row], sources_pu: Mapping[str, float], taps: Taps, findings: Findings
) -> None:
    """Give each load its voltage, from load flows of the normal state without generators and capacitors.

    `sources_pu` has the voltage that each source is set to.

    A file does not say whether its taps follow the voltage. So each load gets the lower of two voltages: with the taps
    regulating, and with each transformer at its ratio in `taps`.
    """
    voltage_at: dict[str, float] = {}
    for region in regions.split():
        network = regions.network_of(region.cells)
        if not (network.sources and network.loads):
            continue
        tapped = tuple(replace(x, lv_kv=x.lv_kv * taps.ratios.get(x.id, 1.0)) for x in network.transformers)
        flows = (LoadFlow(network), LoadFlow(replace(network, transformers=tapped), regulated=taps.at_light_load))
        if not (found := [x for flow in flows if (x := flow.voltages_pu(NORMAL_STATE)) is not None]):
            text = "The network cannot carry these loads at any voltage, so their currents are those at nominal voltage"
            findings.assume(text, len(network.loads))
            continue
        source_pu = min(1.0, *(sources_pu[source.id] for source in network.sources))
        own = dict(zip(network.bus_kv, (source_pu * np.min(found, axis=0)).tolist(), strict=True))
        voltage_at |= {load.bus: own[load.bus] for load in network.loads}
    for load in loads:
        if 0.1 < (voltage_pu := voltage_at.get(load["bus"], 1.0)) < _NEAR_NOMINAL_PU:
            load["voltage_pu"] = round(voltage_pu, 3)
            findings.assume("A load whose voltage is over 2% low in a load flow draws its current at that voltage_pu")
