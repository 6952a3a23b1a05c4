"""The coordination report: one HTML file that needs nothing else."""

import base64
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict

from markupsafe import Markup

from recoord.control.study import Study
from recoord.network.circuit import voltage_factor
from recoord.protection.cautions import Caution
from recoord.protection.names import listed
from recoord.protection.problem import ELEMENT_RULES
from recoord.protection.settings import Capability
from recoord.report.coverage import inverse_coverage, stage_coverage
from recoord.report.drawing import draw_path
from recoord.report.html import templates
from recoord.report.paths import Path, ends_by_tightness, paths_to
from recoord.report.plots import convergence_svg
from recoord.report.rows import earth_parts, in_tree_order, margin_rows, settings_csv
from recoord.solver.result import Solution

_MOST_CONVERGENCE_PLOTS = 10


def render_report(
    study: Study,
    solution: Solution,
    cautions: Sequence[Caution],
    *,
    genetic: Solution | None,
    most_plots: int,
    track: Callable[[list[Path]], Iterable[Path]] = iter,
) -> str:
    """`genetic` is a run of the HPHA whose convergence is to be shown. `track` may show the drawing's progress."""
    margins = {result.feeder.id: margin_rows(result.feeder, result.settings) for result in solution.feeders}
    ends = [
        (rank, slack_s, result.feeder.id, end)
        for result in solution.feeders
        if result.solved
        for rank, (slack_s, end) in enumerate(ends_by_tightness(result.feeder, margins[result.feeder.id]))
    ]
    results = {result.feeder.id: result for result in solution.feeders}
    chosen = sorted(ends)[:most_plots]  # Every feeder's tightest path comes before any feeder's second.
    owners, paths = [], []
    for _, _, name, end in chosen:
        for path in paths_to(results[name].feeder, end, results[name].settings):
            paths.append(path)
            owners.append(name)
    plots: dict[str, list[tuple[str, Markup]]] = {name: [] for name in results}
    for path, name in zip(track(paths), owners, strict=True):
        plots[name].append((path.title, Markup(draw_path(path))))
    convergence = {}
    for run in [run for run in genetic.feeders if run.convergence][:_MOST_CONVERGENCE_PLOTS] if genetic else ():
        best = results[run.feeder.id]
        optimum_s = best.objective_s if best.status == "optimal" else None
        convergence[run.feeder.id] = Markup(convergence_svg(run.convergence, optimum_s))
    capabilities: dict[Capability, list[str]] = {}
    for relay in study.relays:
        for own in filter(None, (relay, relay.own_earth)) if relay.fuse is None else ():
            capabilities.setdefault(own.capability, []).append(relay.id + " (earth)" * (own is not relay))
    has_elements = any(len(relay.elements) > 1 for relay in study.relays)
    rules = {key: value for key, value in asdict(study.rules).items() if has_elements or key not in ELEMENT_RULES}
    rules |= {"dip_wait_s": study.rules.wait_on_dip_s} if has_elements else {}
    if not study.rules.fuse_ratio:
        del rules["fuse_ratio"]
    table = settings_csv(study, solution)
    return templates().get_template("report.html").render(
        study=study, solution=solution, rules=rules, margins=margins, plots=plots, now=time.time(),
        convergence=convergence, capabilities=capabilities, paths_left_out=len(ends) - len(chosen),
        in_tree_order=in_tree_order, cautions=cautions, voltage_factors=_voltage_factors(study),
        has_elements=has_elements, earth_parts=earth_parts, inverse_coverage=inverse_coverage,
        stage_coverage=stage_coverage, csv=base64.b64encode(table.encode("utf-8-sig")).decode(),
    )  # fmt: skip


def _voltage_factors(study: Study) -> dict[str, tuple[float, float]]:
    """For the lowest and the highest fault currents, at the voltages that the network has."""
    levels_kv = sorted(set(study.network.bus_kv.values()), reverse=True) if study.network else []
    factors: dict[tuple[float, float], list[float]] = {}
    for kv in levels_kv:
        factors.setdefault((voltage_factor("min", kv), voltage_factor("max", kv)), []).append(kv)
    return {f"at {listed(f'{kv:.4g}' for kv in own)} kV": pair for pair, own in factors.items()}
