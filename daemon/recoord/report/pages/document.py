"""Renders the coordination report, as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

from markupsafe import Markup

from recoord.network.faults.circuit import voltage_factor
from recoord.protection.names import listed
from recoord.protection.rules import ELEMENT_RULES
from recoord.protection.settings import Capability
from recoord.report.contents import Contents
from recoord.report.coverage import inverse_coverage, stage_coverage
from recoord.report.diagram.availability import why_no_diagram
from recoord.report.diagram.scene import Mark, scene_of
from recoord.report.html import templates
from recoord.report.plots.figures import convergence_svg
from recoord.report.plots.paths import Path, ends_by_tightness, paths_to
from recoord.report.plots.time_current import time_current_svg
from recoord.report.rows import MarginRow, in_tree_order, margin_rows, settings_csv
from recoord.report.sheets import ELEMENT_NAMES, SIGNATORIES, SettingSheet
from recoord.solver.result import FeederResult, Solution
from recoord.study.study import Study

_MOST_CONVERGENCE_PLOTS = 10


def render_report(
    contents: Contents,
    sheets: Sequence[SettingSheet],
    *,
    genetic: Solution | None,
    most_plots: int,
    track: Callable[[list[Path]], Iterable[Path]] = iter,
) -> str:
    """Return the report's HTML.

    `genetic` is a run of the HPHA whose convergence is to be shown. `track` may show the progress of the drawing.
    """
    study, solution, comparison = contents.study, contents.solution, contents.comparison
    margins = {x.problem.id: margin_rows(x.problem.parts[0], x.settings) for x in solution.feeders if x.solved}
    radial = study.layout().radial_feeders if comparison else ()
    old_margins = {x.id: margin_rows(x.parts[0], comparison.in_service) for x in radial if comparison}
    # Where settings are in service, the paths that are worst today come first.
    ends = _ends(solution.feeders, margins | {name: rows for name, rows in old_margins.items() if rows})
    paths = [(result.problem.id, path) for result, end in ends[:most_plots] for path in _paths(contents, result, end)]
    if (kv := contents.table_kv) is not None:
        paths = [(name, path._replace(kv=(kv,) * len(path.settings))) for name, path in paths]
    plots: dict[str, list[tuple[str, Markup]]] = {result.problem.id: [] for result in solution.feeders}
    for path, (name, _) in zip(track([path for _, path in paths]), paths, strict=True):
        plots[name].append((path.title, Markup(time_current_svg(path))))
    has_elements = any(len(relay.element_names) > 1 for relay in study.devices)
    sheet_numbers = {sheet.relay.id: number for number, sheet in enumerate(sheets, 1)}
    table = settings_csv(study, solution)
    return templates().get_template("report.html").render(
        contents=contents, study=study, solution=solution, comparison=comparison, cautions=contents.cautions,
        rules=_rules(study, has_elements), margins=margins, old_margins=old_margins, plots=plots,
        convergence=_convergence(solution, genetic), capabilities=_capabilities(study),
        paths_left_out=max(0, len(ends) - most_plots), in_tree_order=in_tree_order,
        voltage_factors=_voltage_factors(study), has_elements=has_elements, margin_rows=margin_rows,
        inverse_coverage=inverse_coverage, stage_coverage=stage_coverage, diagrams=_diagrams(contents, sheet_numbers),
        sheets=sheets, sheet_numbers=sheet_numbers, element_names=ELEMENT_NAMES, signatories=SIGNATORIES,
        csv=base64.b64encode(table.encode("utf-8-sig")).decode(),
    )  # fmt: skip


def _ends(results: Sequence[FeederResult], margins: dict[str, list[MarginRow]]) -> list[tuple[FeederResult, str]]:
    """Return the ends of the paths to plot. Every feeder's tightest path comes before any feeder's second."""
    ranked = [
        (rank, slack_s, result, end)
        for result in results
        if result.problem.id in margins
        for rank, (slack_s, end) in enumerate(ends_by_tightness(result.problem, margins[result.problem.id]))
    ]
    return [(result, end) for _, _, result, end in sorted(ranked, key=lambda entry: entry[:2])]


def _paths(contents: Contents, result: FeederResult, end: str) -> list[Path]:
    study, comparison = contents.study, contents.comparison
    if comparison is None:
        return paths_to(study, result.problem, end, result.settings)
    if not result.solved:
        return paths_to(study, result.problem, end, comparison.in_service, words=("in service", ""))
    return paths_to(study, result.problem, end, result.settings, comparison.in_service, ("proposed", "in service"))


def _diagrams(contents: Contents, sheet_numbers: dict[str, int]) -> list[Markup]:
    study = contents.study
    if study.network is None:
        return []
    if (why := why_no_diagram()) is not None:
        return [Markup('<p class="note">{}</p>').format(why)]
    from recoord.report.diagram.atlas import Atlas  # It imports graphlay.

    marks: dict[str, Mark] = dict.fromkeys(contents.comparison.changes if contents.comparison else (), "changes")
    unsolved = (result.problem for result in contents.solution.feeders if not result.solved)
    marks |= {relay.id: "trouble" for feeder in unsolved for relay in feeder.devices if relay.settable}
    atlas, scene = Atlas(study.network), scene_of(study.state, study.layout().feeders, marks)

    def to_relay(name: str) -> str:
        return f"#relay-{sheet_numbers[name]}" if name in sheet_numbers else "#summary"

    return [atlas.figure(number, scene, "#sheet-{}".format, to_relay) for number in range(1, len(atlas.sheets) + 1)]


def _convergence(solution: Solution, genetic: Solution | None) -> dict[str, Markup]:
    optima_s = {result.problem.id: result.objective_s for result in solution.feeders if result.status == "optimal"}
    runs = [run for run in genetic.feeders if run.convergence][:_MOST_CONVERGENCE_PLOTS] if genetic else []
    return {run.problem.id: Markup(convergence_svg(run.convergence, optima_s.get(run.problem.id))) for run in runs}


def _capabilities(study: Study) -> dict[Capability, list[str]]:
    capabilities: dict[Capability, list[str]] = {}
    for relay in study.devices:
        for own in relay.elements if relay.fuse is None else ():
            capabilities.setdefault(own.capability, []).append(relay.id + " (earth)" * (own.name == "earth"))
    return capabilities


def _rules(study: Study, has_elements: bool) -> dict[str, Any]:
    rules = {key: value for key, value in asdict(study.rules).items() if has_elements or key not in ELEMENT_RULES}
    rules |= {"dip_wait_s": study.rules.wait_on_dip_s} if has_elements else {}
    if not study.rules.fuse_ratio:
        del rules["fuse_ratio"]
    return rules


def _voltage_factors(study: Study) -> dict[str, tuple[float, float]]:
    """Return the factors c for the lowest and the highest faults, under the network's voltages that they apply to."""
    levels_kv = sorted(set(study.network.bus_kv.values()), reverse=True) if study.network else []
    factors: dict[tuple[float, float], list[float]] = {}
    for kv in levels_kv:
        factors.setdefault((voltage_factor("min", kv), voltage_factor("max", kv)), []).append(kv)
    return {f"at {listed(f'{kv:.4g}' for kv in own)} kV": pair for pair, own in factors.items()}
