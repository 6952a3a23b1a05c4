"""The next states that are known of one relay without looking ahead."""

from collections.abc import Iterator, Sequence

from recoord.control.lookout import NORMAL
from recoord.control.past import Left
from recoord.protection.problem import Relay
from recoord.protection.readiness import Duty, NextState, Rank

WAY_BACK = "the way back"


def own_states(present: Relay | None, normal: Relay | None, past: Sequence[Left], name: str) -> Iterator[NextState]:
    """Those that ask more than the present state does. `present` is None for a relay that is de-energised."""
    asked: list[tuple[str, Rank, float, float]] = [(WAY_BACK, "way_back", x.load_a, x.fault_min_a) for x in past]
    if normal is not None:
        asked.append((NORMAL, "normal", normal.load_a, normal.fault_min_a))
        if normal.transfer_load_a:
            fault_min_a = (present or normal).fault_min_a
            asked.append((f"a transfer onto {name}", "transfer", normal.transfer_load_a, fault_min_a))
    for state, rank, load_a, fault_min_a in asked:
        if present is None or load_a > present.load_a or fault_min_a < present.fault_min_a:
            yield NextState(state, rank, (Duty(name, load_a, fault_min_a),))
