"""Prints settings, broken rules and zones as tables for people."""

import math
from collections.abc import Iterator, Mapping, Sequence

from recoord.cli.terminal import note, print_table, say
from recoord.formats.messages.results import held_relays
from recoord.protection.cautions import Caution
from recoord.protection.checker import Verdict
from recoord.protection.parts import Part
from recoord.protection.settings import Setting
from recoord.report.rows import in_tree_order, margin_rows
from recoord.solver.result import Solution
from recoord.study.layout import Layout

_NOTABLE_BLINDING = 0.05
_MOST_CAUTIONS = 5


def print_solution(solution: Solution) -> None:
    solved = [result for result in solution.feeders if result.solved]
    rows = [row for x in solved for row in _setting_rows(x.problem.parts[0], x.settings)]
    earth_rows = [row for x in solved for part in x.problem.parts[1:] for row in _setting_rows(part, x.settings)]
    for name, setting in solution.deenergised.items():
        for own, part in ((rows, setting), (earth_rows, setting.part("earth"))):
            own += [[name, "", *_values(part, " (de-energised)"), "", "", _stage(part)]] if part else []
    groups = {name: str(setting.group) for name, setting in solution.settings.items() if setting.group}
    for own, first in ((rows, "relay"), (earth_rows, "earth element")):
        columns = [first, "backup", "pickup A", "dial", "curve", "trips in s", "margin s"]
        columns += ["high-set"] * any(row[-1] for row in own)
        cells = [row[: len(columns)] for row in own]
        if any(row[0] in groups for row in own):
            columns, cells = [*columns, "group"], [[*row, groups.get(row[0], "")] for row in cells]
        if own:
            print_table(columns, cells, left=(0, 1, 4))
            say()
    text: str = solution.status
    if solution.objective_s is not None:
        gap = f", at most {solution.gap:.2%} above the optimum" if solution.gap else ""
        text += f": objective {solution.objective_s:.5f} s{gap}; engine {solution.engine or 'none'}"
    else:
        failed = sum(not result.solved for result in solution.feeders)
        text += f": {failed} of {len(solution.feeders)} feeders have no settings"
    say(f"{text}; {solution.solve_s * 1e3:.1f} ms", "green" if solution.solved else "red")


def _setting_rows(part: Part, settings: Mapping[str, Setting]) -> Iterator[list[str]]:
    margins, own = {row.primary: row for row in reversed(margin_rows(part, settings))}, part.settings_in(settings)
    for relay in (relay for _, relay in in_tree_order(part) if relay.id in margins):
        setting, row = relay.setting_in(own), margins[relay.id]
        remark = " (phase)" if relay.guest else " (fixed)" if relay.fixed else ""
        values = ["", "", relay.element.kind] if setting is None else _values(setting, remark)
        times = f"{row.at_max.primary_s:.3f}-{row.at_min.primary_s:.3f}"
        margin = "" if row.lowest is None else f"{row.lowest.margin_s:.4f}"
        yield [relay.id, part.backup_of(relay.id) or "", *values, times, margin, _stage(setting)]


def _values(setting: Setting, remark: str) -> list[str]:
    return [f"{setting.pickup_a:g}", f"{setting.tds:g}", setting.curve + remark]


def _stage(setting: Setting | None) -> str:
    return str(setting.high_set or "off") if setting is not None and "high_set" in setting.further else ""


def print_cautions(cautions: Sequence[Caution]) -> None:
    for kind in dict.fromkeys(caution.kind for caution in cautions):
        messages = [caution.message for caution in cautions if caution.kind == kind]
        for message in messages[:_MOST_CAUTIONS]:
            note(f"caution, {kind}: {message}")
        if len(messages) > _MOST_CAUTIONS:
            note(f"caution, {kind}: {len(messages) - _MOST_CAUTIONS} more; --json has them all.")


def explain_failures(solution: Solution) -> None:
    for result in [result for result in solution.feeders if not result.solved][:20]:
        note(f"Feeder {result.problem.id} is {result.status}.")
        for line in result.explanation.lines if result.explanation else ():
            note(f"  {line}")


def print_verdict(verdict: Verdict) -> None:
    if verdict.violations:
        print_table(["rule", "violation"], [(v.rule, v.message) for v in verdict.violations], left=(0, 1))
        say(f"\nRules broken: {len(verdict.violations)}", "red")
    else:
        margin = f", worst margin {verdict.worst_margin_s:.4f} s" if verdict.worst_margin_s < math.inf else ""
        say(f"No rule is broken. Objective {verdict.objective_s:.5f} s{margin}.", "green")


def print_zones(layout: Layout) -> None:
    rows = []
    for relay in (relay for feeder in layout.radial_feeders for _, relay in in_tree_order(feeder.parts[0])):
        role, zone, remarks = layout.roles[relay.id], layout.zones.zones.get(relay.id), []
        if zone is not None and zone.blinding >= _NOTABLE_BLINDING:
            remarks.append(f"blinded by {zone.blinding:.0%}")
        if role.phase.reverse_a:
            remarks.append(f"reverse infeed {role.phase.reverse_a:.0f} A")
        if (earth := role.earth if zone is None else zone.earth) is not None and not earth.estimated:
            faults = (
                f"earth faults {earth.fault_min_a:.0f} to {earth.fault_max_a:.0f} A, unbalance {earth.load_a:.1f} A"
            )
            remarks.append(f"no earth overcurrent protection applies: {earth.idle}" if earth.idle else faults)
        currents = [f"{a:.1f}" for a in (role.phase.load_a, role.phase.fault_min_a, role.phase.fault_max_a)]
        backups = ", ".join(role.backups)
        rows.append([relay.id, backups, zone.fed_from if zone else "", *currents, ", ".join(remarks)])
    print_table(["relay", "backup", "fed from", "load A", "fault min A", "fault max A", ""], rows, left=(0, 1, 2, 6))


def explain_holds(layout: Layout) -> None:
    held: dict[str, list[str]] = {}
    for name, why in held_relays(layout).items():
        held.setdefault(why, []).append(name)
    for why, names in held.items():
        note(f"Held, because {why}: {', '.join(names)}")
