"""The next states that are known of one relay without looking ahead."""

from collections.abc import Iterator, Sequence

from recoord.protection.problem import Relay, Rules
from recoord.protection.readiness import Duty, NextState, Rank, duty_of
from recoord.study.outlook import NORMAL

WAY_BACK = "the way back"


def own_states(
    rules: Rules, present: Relay | None, normal: Relay | None, past: Sequence[Duty], name: str
) -> Iterator[NextState]:
    """Yield the way back, the normal state and a table's transfer, where they ask more of a relay than the present
    state does.

    `present` is None for a relay that is de-energised, and `normal` for one that is so in the normal state. Both come
    from `with_limits`.
    """
    asked: list[tuple[str, Rank, Duty]] = [(WAY_BACK, "way_back", left) for left in past]
    now = None if present is None else duty_of(present)
    if normal is not None:
        asked.append((NORMAL, "normal", usual := duty_of(normal)))
        if normal.transfer_load_a:
            loaded = (now or usual).with_load(normal.transfer_load_a, rules.unbalance_share)
            asked.append((f"a transfer onto {name}", "transfer", loaded))
    return (NextState(state, rank, (duty,)) for state, rank, duty in asked if duty.exceeds(now))
