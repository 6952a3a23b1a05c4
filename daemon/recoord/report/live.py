"""The daemon's page: every feeder in a line, and one of them in full."""

import base64
import hashlib
from collections.abc import Sequence

from markupsafe import Markup

from recoord.control.controller import Controller
from recoord.control.events import Decision
from recoord.control.feeder_control import FeederControl
from recoord.formats.messages.area_json import plan_cautions, status_json
from recoord.protection.settings import Setting
from recoord.report.html import templates
from recoord.report.paths import Path, ends_by_tightness, paths_to
from recoord.report.rows import earth_parts, in_tree_order, margin_rows

_MOST_ROWS = 120
_MOST_FEEDERS = 200
_SCRIPT = templates().get_template("refresh.js").render()
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
LIVE_POLICY = (
    f"default-src 'none'; img-src 'self' data:; connect-src 'self'; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'; form-action 'self'"
)


def render_live(
    area: str, controller: Controller, recent: Sequence[tuple[float, Decision]], feeder: str, relay: str, now: float
) -> str:
    """`feeder` or `relay` selects what is shown in full. By default it is the feeder most in need of a look."""
    feeders = sorted(controller.feeders.values(), key=lambda control: (not _is_broken(control), control.hold is None))
    chosen = controller.feeder_of.get(relay) or controller.feeder_of.get(feeder) or next(iter(feeders), None)
    detail = None
    if chosen is not None:
        held, proposed = _settings(controller, chosen)
        tree = list(in_tree_order(chosen.problem))
        place = next((index for index, (_, device) in enumerate(tree) if device.id == relay), 0)
        first = place - place % _MOST_ROWS
        shown = tree[first : first + _MOST_ROWS]
        margins = [] if chosen.not_radial else margin_rows(chosen.problem, held, [device for _, device in shown])
        end = relay if relay in chosen.problem.by_id else ends_by_tightness(chosen.problem, margins)[0][1]
        paths = [(path, f"{hash(path):x}") for path in paths_to(chosen.problem, end, held, proposed)]
        parts = [] if chosen.not_radial else earth_parts(chosen.problem, held, {device.id for _, device in shown})
        states = {device.id: controller.area.views[device.id].state(controller.area.policy, now) for _, device in shown}
        pages = [tree[index][1].id for index in range(0, len(tree), _MOST_ROWS)]
        detail = {"control": chosen, "tree": shown, "held": held, "proposed": proposed, "margins": margins}
        cautions = plan_cautions(controller, [chosen])
        detail["cautions"] = [caution for caution in cautions if caution.relays[0] in chosen.problem.by_id]
        detail |= {"states": states, "end": end, "paths": paths, "pages": pages}
        detail["earth_margins"] = [row for _, _, rows in parts for row in rows]
    return templates().get_template("live.html").render(
        area=area, status=status_json(controller, now), feeders=feeders[:_MOST_FEEDERS], detail=detail, now=now,
        wall=controller.area.clock.wall(now), gaps=controller.area.conditions.layout().zones.cautions,
        feeders_left_out=max(0, len(feeders) - _MOST_FEEDERS), recent=list(reversed(recent))[:25],
        script=Markup(_SCRIPT),
    )  # fmt: skip


def path_of(controller: Controller, relay: str, measured: str = "phase") -> Path | None:
    control = controller.feeder_of.get(relay)
    if control is None or control.not_radial:
        return None
    paths = paths_to(control.problem, relay, *_settings(controller, control))
    return next((path for path in paths if path.measures == measured), None)


def _is_broken(control: FeederControl) -> bool:
    verdict = control.verdict
    return verdict is not None and bool(verdict.violations)


def _settings(controller: Controller, control: FeederControl) -> tuple[dict[str, Setting], dict[str, Setting]]:
    views = controller.area.views
    held = {name: setting for name in control.problem.by_id if (setting := views[name].held) is not None}
    return held, control.proposal.result.settings if control.proposal is not None else {}
