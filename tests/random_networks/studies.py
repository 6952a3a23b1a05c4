"""The study of a random network: first as the import writes it, and then as an engineer would type it."""

import tomllib

from recoord.formats.imports.findings import Supplied
from recoord.formats.imports.opendss.conversion import import_opendss
from recoord.formats.studies.study import study_from_data
from tests.random_networks import script

LEAST_FAULT_SHARE = 0.7
END_TEMP_C, HOT_RESISTANCE = 145, 1.5


def study_of(plant, folder):
    (path := folder / "Master.dss").write_text(script.master(plant))
    relays = [switch.name for switch in plant.switches if switch.has_relay]
    data = tomllib.loads(import_opendss(path, relays, Supplied()).toml)
    data["relay_defaults"]["elements"] = plant.elements
    for relay in data["relays"]:
        relay.pop("extra_load_a", None)  # It is OpenDSS's own figure, and would hide a load that is derived too low.
    if plant.style != "imported":
        _to_iec_60909(data)
        _to_true_switches(plant, data)
    if plant.style == "balanced":
        _to_sequence_values(data)
    return study_from_data(path, data).switched(plant.moved)


def _to_iec_60909(data):
    del data["fault_method"]
    for source in data["sources"]:
        source["fault_min_mva"] *= LEAST_FAULT_SHARE
    for line in data["lines"]:
        line["end_temp_c"] = END_TEMP_C


def _to_true_switches(plant, data):
    """OpenDSS has a short line for a switch. It becomes a switch between two buses, or one on the branch behind it."""
    data["lines"] = [row for row in data["lines"] if row["id"].startswith("line")]
    tables = ("lines", "transformers", "three_winding_transformers", "banks")
    branches = {row["id"].rstrip("-"): row for table in tables for row in data.get(table, ())}
    data["switches"] = []
    for number, switch in enumerate(plant.switches):
        row = {"id": switch.name, "bus": switch.bus, "closed": switch.is_closed}
        if number % 3 == 0 and len(switch.phases) == 3:
            data["switches"].append(row | {"to_bus": switch.terminal})
            continue
        branch = branches[switch.branch.name]
        branch |= {key: switch.bus for key, value in branch.items() if value == switch.terminal}
        data["buses"] = [bus for bus in data["buses"] if bus["id"] != switch.terminal]
        data["switches"].append(row | {"line" if switch.branch.kind == "line" else "transformer": branch["id"]})
        for power in (power for power in data["loads"] if power["bus"] == switch.terminal):
            power["bus"] = switch.bus


def _to_sequence_values(data):
    for line in data["lines"]:
        for part in "rx":
            own, mutual, _ = line.pop(f"{part}_matrix")[0]
            line |= {f"{part}_ohm_per_km": own - mutual, f"{part}0_ohm_per_km": own + 2 * mutual}
