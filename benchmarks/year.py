"""A year of SimBench's profiles, through `recoord replay`."""

import json
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.measure import header, row
from recoord.network.transfers.next_states import Surveyor
from recoord.simulation.summary import duration
from tests.support.networks import as_study
from tests.support.simbench_grids import semiurban

_STEP_S, _DAY_S = 900, 86_400


def write_year(folder, days=366):
    """Writes study.toml, with loads and generators named after their profiles, and year.csv."""
    net, relays = semiurban()
    network = as_study(net, relays, folder).network

    def renamed(match):
        return f'id = "{net[match[1]].profile[int(match[2])]}:{match[2]}"'

    study = folder / "study.toml"
    study.write_text(re.sub(r'id = "(load|sgen)(\d+)"', renamed, study.read_text()))
    taken, made = net.profiles["load"], net.profiles["renewables"].join(net.profiles["powerplants"], rsuffix="_")
    series = {f"scale {name}:*": taken[f"{name}_pload"] for name in net.load.profile.unique()}
    series |= {f"scale_mvar {name}:*": taken[f"{name}_qload"] for name in net.load.profile.unique()}
    series |= {f"generate {name}:*": made[name].clip(lower=0) for name in net.sgen.profile.unique()}
    profiles = pd.DataFrame(series).iloc[: days * _DAY_S // _STEP_S].round(4)
    profiles.insert(0, "time", profiles.index * _STEP_S)
    moves = pd.DataFrame(_switchings(network, days), columns=["time", "event", "id"])
    pd.concat([moves, profiles]).sort_values("time", kind="stable").to_csv(folder / "year.csv", index=False)
    return study, folder / "year.csv"


def _switchings(network, days):
    """Each day one credible transfer, unannounced, for 2 to 10 hours. Half of them break before they make."""
    rng = random.Random(0)
    ties = network.normally_open
    credible = [p.switching for p in Surveyor(network).prospects(ties) if p.switching.open]
    for day in range(days):
        (tie,), (opened,) = rng.choice(credible)
        at_s = day * _DAY_S + rng.randrange(6 * 3600, 13 * 3600)
        for start_s, closing, opening in ((at_s, tie, opened), (at_s + rng.randrange(7200, 36_000), opened, tie)):
            steps = [("close", closing), ("open", opening)][:: rng.choice([1, -1])]
            yield from ((start_s + 60 * place, *step) for place, step in enumerate(steps))
        for placement in network.placements:  # Whatever has tripped is put back before midnight.
            yield (day + 1) * _DAY_S - 60, "close", placement.switch


def replay(study, events):
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "recoord", "replay", study, events, "--json"], capture_output=True)
    if not done.stdout:
        raise RuntimeError(done.stderr.decode())
    return json.loads(done.stdout), time.perf_counter() - began


def year():
    """SimBench's 1-MV-semiurb with its 35,136 quarter-hours, and a transfer each day."""
    with tempfile.TemporaryDirectory() as folder:
        study, events = write_year(Path(folder))
        older = study.with_name("format-1.toml")
        older.write_text(study.read_text().replace("format = 2", "format = 1"))
        with ThreadPoolExecutor(2) as both:
            new, old = both.map(replay, (study, older), (events, events))
    header(
        "settings",
        "trips on load",
        "time with a rule broken",
        "mean clearing time",
        "while switched",
        "writes to a relay, median and most",
        "the replay takes",
    )
    for name, (result, took_s) in (("format 2", new), ("format 1", old)):
        writes = f"{statistics.median(result['writes'].values()):.0f}, {max(result['writes'].values())}"
        for who, own, rest in (("recoord", result, (writes, f"{took_s:.0f} s")), ("fixed", result["fixed"], ("0", ""))):
            means = (f"{own[key]:.3f} s" for key in ("mean_clearing_s", "mean_clearing_switched_s"))
            row(f"{who}, {name}", own["trips_on_load"], duration(own["rule_broken_s"]), *means, *rest)
