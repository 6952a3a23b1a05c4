"""Finds the next states that are known of one relay without looking ahead."""

from collections.abc import Iterator, Sequence

from recoord.protection.readiness import Duty, NextState, Rank
from recoord.study.outlook import NORMAL
from recoord.study.study import Study

WAY_BACK = "the way back"


def own_states(
    study: Study, name: str, present: Duty | None, normal: Duty | None, past: Sequence[Duty]
) -> Iterator[NextState]:
    """Yield the way back, the normal state and a table's transfer, where they ask more of a relay than the present.

    `present` is None for a relay that is de-energised, and `normal` for one that is so in the normal state.
    """
    asked: list[tuple[str, Rank, Duty]] = [(WAY_BACK, "way_back", left) for left in past]
    if normal is not None:
        asked.append((NORMAL, "normal", normal))
        if name in study.table and (load_a := study.table[name].phase.transfer_load_a):
            loaded = (present or normal).with_load(load_a, study.rules.unbalance_share)
            asked.append((f"a transfer onto {name}", "transfer", loaded))
    return (NextState(state, rank, (duty,)) for state, rank, duty in asked if duty.exceeds(present))
