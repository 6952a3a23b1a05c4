"""Prints the journal's decisions as tables for people."""

from collections.abc import Sequence
from typing import Any

from recoord.cli.terminal import print_table, say
from recoord.control.stored_settings import setting_from_json
from recoord.protection.checker import Violation
from recoord.report.html import clock


def print_decisions(decisions: Sequence[dict[str, Any]], violations: Sequence[Violation] | None) -> None:
    """Print a table of decisions.

    If `violations` is given, the decisions are those of one plan, and its settings and the result of checking it again
    are printed too.
    """
    rows = [
        (clock(d["ts"]), d["kind"] + "!" * d["alarm"], d["feeder"] or "", d["plan"] or "", d["reason"])
        for d in decisions
    ]
    print_table(["time", "kind", "feeder", "plan", "reason"], rows, left=range(5))
    if violations is None:
        return
    confirmed = {c["relay"]: c["confirmed"] for decision in decisions for c in decision["commands"]}
    plans = [decision["details"] for decision in decisions if "settings" in decision["details"]]
    changes = []
    for name, entry, before in (
        (n, new, plan["active"].get(n)) for plan in plans for n, new in plan["settings"].items()
    ):
        outcome = "" if name not in confirmed else clock(confirmed[name]) if confirmed[name] else "never"
        planned = "the same" if entry == before else str(setting_from_json(entry))
        changes.append((name, "unknown" if before is None else str(setting_from_json(before)), planned, outcome))
    say()
    print_table(["relay", "before", "planned", "read back"], changes, left=range(4))
    say()
    for violation in violations:
        say(violation.message, "red")
    if not violations:
        say("Checked again against its recorded inputs: no rule is broken, in the plan or in any wave.", "green")
