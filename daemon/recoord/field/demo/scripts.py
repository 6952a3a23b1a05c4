"""What the demo's control centre sends."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from recoord.control.study import Study

Message: TypeAlias = tuple[str, dict[str, Any]]
"""A topic under the area's prefix, and a payload that is still to be stamped."""


class Scene(NamedTuple):
    story: str
    messages: list[Message]


class Script(NamedTuple):
    study_file: str
    title: str
    scenes: Callable[[Study], list[Scene]]


def _switch(name: str, closed: bool) -> Message:
    return f"telemetry/switch/{name}", {"closed": closed}


def _load(relay: str, current_a: float) -> Message:
    return f"telemetry/load/{relay}", {"current_a": current_a}


def _network_scenes(_study: Study) -> list[Scene]:
    return [
        Scene("The load on the branch to bus 7 and beyond grows.", [_load("R3-8", 88.0)]),
        Scene("Tie S1 closes, to make before it breaks: the two feeders form a loop.", [_switch("S1", True)]),
        Scene("Breaker CB2-3 opens: buses 3 to 11 are now fed from the other transformer.", [_switch("CB2-3", False)]),
        Scene("The transfer is undone.", [_switch("S1", False), _switch("CB2-3", True)]),
        Scene(
            "CB3-4 opens and tie S3 closes: buses 4 to 6 are fed by way of bus 11.",
            [_switch("CB3-4", False), _switch("S3", True)],
        ),
        Scene("The network returns to its normal state.", [_switch("S3", False), _switch("CB3-4", True)]),
    ]


def _paper_scenes(study: Study) -> list[Scene]:
    def topology(scale: float, backups: dict[str, str]) -> list[Message]:
        rows = [
            {
                "id": relay.id,
                "backup": backups.get(relay.id, relay.backup),
                "load_a": relay.load_a,
                "fault_min_a": round(scale * relay.fault_min_a, 1),
                "fault_max_a": round(scale * relay.fault_max_a, 1),
            }
            for relay in study.relays
        ]
        return [("telemetry/topology", {"relays": rows})]

    return [
        Scene("The load at R8 grows by half.", [_load("R8", 118.0)]),
        Scene("The source weakens: every fault current falls by 15%.", topology(0.85, {})),
        Scene("The branch of R8 moves from under R7 to under R2.", topology(0.85, {"R8": "R2"})),
        Scene("The network returns to its normal state.", topology(1.0, {})),
    ]


SCRIPTS = {
    "network": Script("cigre-mv.toml", "the CIGRE medium-voltage benchmark network", _network_scenes),
    "paper": Script("paper-10.toml", "the 10-relay system of Kida and Gallego", _paper_scenes),
}
