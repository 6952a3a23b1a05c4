"""Every transfer of mv_oberrhein: how long it takes to study them all, and to mend the settings after each."""

import contextlib
import io
import statistics
import tempfile
from functools import cache, partial
from pathlib import Path

import pandapower
import pandapower.networks

from benchmarks.measure import header, median_s, row
from benchmarks.network import oberrhein
from recoord import load_study
from recoord.cli import app
from recoord.control.events import SwitchPosition
from recoord.protection.checker import check_feeder
from recoord.study.contingencies import transfers
from tests.support.bench import Bench
from tests.support.fewest_waves import fewest_waves
from tests.support.networks import as_study
from tests.support.processes import run

_WRITE_S = 1.0


def _write_study(folder, *, generators=False):
    """Write mv_oberrhein with 18 relays as a study of format 1, and return its path."""
    net, study = oberrhein(folder, 18)
    if generators:
        net.sgen = pandapower.networks.mv_oberrhein().sgen
        as_study(net, [int(relay.id.removeprefix("sw")) for relay in study.devices], folder)
    path = folder / "study.toml"
    path.write_text(path.read_text().replace("format = 2", "format = 1", 1))
    return path


def _in_this_process(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app(list(map(str, arguments)), standalone_mode=False)


def _in_a_new_process(*arguments):
    result = run(*arguments)
    if result.returncode not in (0, 1):
        raise RuntimeError(result.stderr)


def contingencies():
    """`recoord contingencies` on mv_oberrhein with 18 relays: medians."""
    header("network", "after start-up", "the whole command")
    for label, generators, repeats in (("without generators", False, 3), ("with its 153 inverters", True, 1)):
        with tempfile.TemporaryDirectory() as folder:
            study = _write_study(Path(folder), generators=generators)
            _in_this_process("solve", study)  # This loads the kernels.
            works = [partial(command, "contingencies", study) for command in (_in_this_process, _in_a_new_process)]
            row(label, *(f"{median_s(work, repeats):.2f} s" for work in works))


def _waves_after(bench, first, move):
    """Put the relays back to their first settings, make one transfer, and return the waves sent to each feeder."""
    for name, relay in bench.relays.items():
        relay.setting = first[name]
    bench.now += 1000.0
    bench.slow_to_look = True
    bench.start({})
    bench.decisions.clear()
    for name, closed in move.switching.positions.items():
        bench.tell(SwitchPosition(name, bench.now, closed))
    waves = {}
    for decision in bench.decisions:
        if decision.commands:
            waves.setdefault(decision.feeder, []).append({x.relay: x.setting for x in decision.commands})
    return waves


def _waves_until_mended(feeder, first, waves):
    held = dict(first)
    for count, wave in enumerate([{}, *waves]):
        held |= wave
        if not check_feeder(feeder, held).violations:
            return count
    raise RuntimeError(f"the feeder of {feeder.id} was not mended")


def mending():
    """The time with a rule broken after each transfer of mv_oberrhein with 18 relays, at 1 s a write."""
    with tempfile.TemporaryDirectory() as folder:
        study = load_study(_write_study(Path(folder)))
    bench = Bench(study)
    first = bench.in_force
    bound = cache(partial(fewest_waves, held=first))
    least, taken, writes = [], [], []
    for move in transfers(study.network):
        feeders = study.layout(move.switching.positions).feeders
        if broken := [feeder for feeder in feeders if check_feeder(feeder, first).violations]:
            waves = _waves_after(bench, first, move)
            least.append(max(map(bound, broken)))
            taken.append(max(_waves_until_mended(feeder, first, waves.get(feeder.id, [])) for feeder in broken))
            writes.append(sum(len(wave) for own in waves.values() for wave in own))
    if any(count < fewest for count, fewest in zip(taken, least, strict=True)):
        raise RuntimeError("a feeder was mended in fewer waves than the lower bound")
    header("", "mean", "longest", "transfers at the bound", "mean / bound", "writes, mean")
    for label, counts, mean_writes in (
        ("lower bound", least, ""),
        ("recoord", taken, f"{statistics.mean(writes):.1f}"),
    ):
        row(
            label, f"{_WRITE_S * statistics.mean(counts):.2f} s", f"{_WRITE_S * max(counts):g} s",
            sum(count == fewest for count, fewest in zip(counts, least, strict=True)),
            f"{sum(counts) / sum(least):.2f}", mean_writes,
        )  # fmt: skip
