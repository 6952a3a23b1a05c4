"""Renders the daemon's live page, which has a line for every feeder and shows one of them in full."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from markupsafe import Markup

from recoord.control.actions import Decision
from recoord.control.controller import Controller
from recoord.control.feeder.feeder_control import FeederControl
from recoord.formats.messages.area_json import plan_cautions, status_json
from recoord.network.model import Network
from recoord.protection.settings import Setting
from recoord.report.diagram.availability import why_no_diagram
from recoord.report.diagram.scene import Mark, Scene, scene_of
from recoord.report.html import templates
from recoord.report.plots.paths import Path, ends_by_tightness, ends_covering, paths_to
from recoord.report.rows import in_tree_order, margin_rows

_MOST_ROWS = 120
_MOST_FEEDERS = 200
_MOST_PATHS = 3
_WORDS = ("active", "proposed")
_IN_ORDER = ("confirmed", "pending")
_SCRIPT = templates().get_template("refresh.js").render()
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
LIVE_POLICY = (
    f"default-src 'none'; img-src 'self' data:; connect-src 'self'; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'; form-action 'self'"
)


def render_live(
    area: str,
    controller: Controller,
    recent: Sequence[tuple[float, Decision]],
    feeder: str,
    relay: str,
    now: float,
    sheet: int = 0,
) -> str:
    """`feeder` or `relay` selects what is shown in full. By default it is the feeder most in need of a look."""
    feeders = sorted(controller.feeders.values(), key=lambda control: (not control.is_broken, control.hold is None))
    chosen = controller.feeder_of.get(relay) or controller.feeder_of.get(feeder)
    chosen = chosen or next(filter(_changing, feeders), None) or next(iter(feeders), None)
    detail = None if chosen is None else _detail(controller, chosen, relay, now)
    conditions, diagram = controller.area.conditions, None
    why_undrawn = None if conditions.study.network is None else why_no_diagram()
    if conditions.study.network is not None and why_undrawn is None:
        shown = relay if relay in conditions.study.by_id or detail is None else detail["end"]
        version = version_of(conditions.study.network, scene_now(controller, now))
        diagram = f"diagram?{urlencode({'relay': shown, 'sheet': sheet, 'v': version})}"
    waiting = [control for control in controller.controls if control.hold and control.hold.cause == "approval"]
    return templates().get_template("live.html").render(
        area=area, status=status_json(controller, now), feeders=feeders[:_MOST_FEEDERS], detail=detail, now=now,
        wall=controller.area.clock.wall(now), gaps=conditions.layout().zones.cautions,
        feeders_left_out=max(0, len(feeders) - _MOST_FEEDERS), recent=list(reversed(recent))[:25],
        script=Markup(_SCRIPT), diagram=diagram, assumes_study=conditions.limits.assume_study, is_waiting=bool(waiting),
        to_approve=[name for control in waiting for name in _changing(control)], why_undrawn=why_undrawn,
    )  # fmt: skip


def _detail(controller: Controller, chosen: FeederControl, relay: str, now: float) -> dict[str, Any]:
    """Unless a relay is asked for, the plots are of the relays that change, or else of the tightest path."""
    area, problem, (in_force, proposed) = controller.area, chosen.problem, _settings(chosen)
    is_asked, changing = relay in problem.by_id, set(_changing(chosen))
    ends = [relay] if is_asked else ends_covering(problem, changing, _MOST_PATHS)
    tree = list(in_tree_order(problem.parts[0]))
    sought = {relay} if is_asked else changing
    place = next((index for index, (_, device) in enumerate(tree) if device.id in sought), 0)
    shown = tree[place - place % _MOST_ROWS :][:_MOST_ROWS]
    names = [member.id for _, member in shown]
    margins = [] if chosen.not_radial else margin_rows(problem.parts[0], in_force, names)
    ends = ends or [ends_by_tightness(problem, margins)[0][1]]
    paths = [path for end in ends for path in paths_to(area.conditions.study, problem, end, in_force, proposed, _WORDS)]
    if not is_asked:
        paths = [path for path in paths if any(path.others)] or paths
    parts = () if chosen.not_radial else problem.parts[1:]
    return {
        "control": chosen,
        "tree": shown,
        "in_force": in_force,
        "proposed": proposed,
        "margins": margins,
        "earth_margins": [row for part in parts for row in margin_rows(part, in_force) if row.primary in names],
        "cautions": [x for x in plan_cautions(controller, [chosen]) if x.relays[0] in problem.by_id],
        "states": {device.id: area.views[device.id].state(area.policy, now) for _, device in shown},
        "end": ends[0],
        "paths": [(path, f"{hash(path):x}") for path in paths],
        "pages": [tree[index][1].id for index in range(0, len(tree), _MOST_ROWS)],
    }


def path_of(controller: Controller, relay: str, measured: str = "phase") -> Path | None:
    control = controller.feeder_of.get(relay)
    if control is None or control.not_radial:
        return None
    in_force, proposed = _settings(control)
    paths = paths_to(controller.area.conditions.study, control.problem, relay, in_force, proposed, _WORDS)
    return next((path for path in paths if path.measures == measured), None)


def scene_now(controller: Controller, now: float) -> Scene:
    """A switch that has never been reported is unknown, unless the study is taken to be right about it."""
    area, conditions = controller.area, controller.area.conditions
    state = conditions.derivation.present
    if not conditions.limits.assume_study:
        network = conditions.study.need_network()
        state = state.switched(network, dict.fromkeys(network.normal_positions.keys() - conditions.switches.keys()))
    marks: dict[str, Mark] = {name: "changes" for control in controller.controls for name in _changing(control)}
    feeders = [control.planned for control in controller.feeders.values()]
    for relay in (relay for feeder in feeders for relay in feeder.devices if relay.settable):
        if area.views[relay.id].state(area.policy, now) not in _IN_ORDER:
            marks[relay.id] = "trouble"
    return scene_of(state, feeders, marks)


def version_of(network: Network, scene: Scene) -> str:
    """The page and the diagram each state it, so that the browser can tell whether they are of the same moment."""
    return f"{hash((id(network), scene)):x}"


def _changing(control: FeederControl) -> list[str]:
    """Return the relays whose proposed settings are not yet in force."""
    if (proposal := control.proposal) is None or not proposal.has_work:
        return []
    in_force = control.view.in_force
    return [name for name, setting in proposal.result.settings.items() if not setting.matches(in_force.get(name))]


def _settings(control: FeederControl) -> tuple[dict[str, Setting], dict[str, Setting]]:
    """Return the settings in force, and the proposed ones."""
    return control.view.in_force, control.proposal.result.settings if control.proposal is not None else {}
