"""Prints the plan that waits for approval, for the operator who has to decide on it."""

from collections.abc import Iterator

from recoord.cli.terminal import print_table, say
from recoord.formats.messages.contract import ChangeFields, MarginFields, ReviewFields, WaitingFields
from recoord.protection.harm import HARM_WORDS
from recoord.protection.settings import Setting

_MOST_VIOLATIONS = 10
_MARGIN_WORDS = {"backup_only": "only the backup trips", "primary_only": "only the primary trips", None: "unknown"}


def print_review(review: ReviewFields) -> None:
    for feeder in review.feeders:
        _print_feeder(feeder)
    for caution in review.cautions:
        say(f"caution, {caution.kind}: {caution.message}", "yellow")
    for name, why in review.rejected.items():
        say(f"feeder {name}: {why}; `recoord reject --cancel` has a plan proposed again", "yellow")
    if not review.feeders:
        say("Nothing waits for approval.", "green")
    elif review.plan is None:
        say("Conditions have just changed, so no id approves this. Review again in a moment.", "yellow")
    else:
        count = sum(len(feeder.changes) for feeder in review.feeders)
        say(f"Plan {review.plan} waits. It writes {count} {'relay' if count == 1 else 'relays'}.", "bold")
        say(f"    recoord approve {review.plan}\n    recoord reject {review.plan}")


def _print_feeder(feeder: WaitingFields) -> None:
    say(f"Feeder {feeder.id}: {feeder.reason}", "bold")
    for violation in feeder.violations[:_MOST_VIOLATIONS]:
        say(f"now, {HARM_WORDS[violation.harm]}: {violation.message}", "yellow" if violation.harm == "thin" else "red")
    if (more := len(feeder.violations) - _MOST_VIOLATIONS) > 0:
        say(f"{more} more rules are broken now; --json has them all")
    if not feeder.needs_approval:
        say("it needs no approval, and goes out at `recoord resume` unless it is rejected", "yellow")
    elif feeder.held:
        say(f"even if approved, it is held: {feeder.held}", "yellow")
    say()
    rows = [row for change in feeder.changes for row in _change_rows(change)]
    print_table(["relay", "element", "load A", "now", "proposed"], rows, left=(0, 1, 3, 4))
    say()
    if feeder.margins:
        columns = ["primary", "backup", "element", "CTI s", "margin now s", "proposed s"]
        print_table(columns, map(_margin_row, feeder.margins), left=(0, 1, 2))
        say()


def _change_rows(change: ChangeFields) -> Iterator[list[str]]:
    """Yield a row of the table for each of the relay's elements that changes."""
    before, after = change.before and _by_element(change.before.setting), _by_element(change.after.setting)
    differing = [element for element, text in after.items() if not before or before.get(element) != text]
    for element in differing or ["phase"]:
        load = f"{change.load_a:g}" if element == "phase" else ""
        yield [change.relay, element, load, before.get(element, "off") if before else "unknown", after[element]]


def _by_element(setting: Setting) -> dict[str, str]:
    return {"phase": str(Setting(*setting)), **{name: str(own or "off") for name, own in setting.further.items()}}


def _margin_row(margin: MarginFields) -> list[str]:
    figures = (
        f"{x:.3f}" if isinstance(x, float | int) else _MARGIN_WORDS[x] for x in (margin.before_s, margin.after_s)
    )
    return [margin.primary, margin.backup, margin.element, f"{margin.cti_s:g}", *figures]
