"""Prints what each transfer would do, as a table and a summary for people."""

from collections import Counter
from collections.abc import Sequence

from recoord.cli.terminal import print_table, say, say_quickly
from recoord.protection.harm import HARM_WORDS, HARMS
from recoord.protection.names import listed
from recoord.study.contingencies import Outcome


def print_contingencies(outcomes: Sequence[Outcome]) -> None:
    rows = [
        [x.transfer.close, x.transfer.open or "", _yes(x.credible), _yes(x.ready), _effect(x), x.status]
        for x in outcomes
    ]
    print_table(["close", "open", "credible", "ready", "present settings", "new settings"], rows, left=range(6))
    say()
    for outcome in sorted(outcomes, key=lambda x: (not x.credible, HARMS.index(x.harm or "thin"))):
        if why := _why(outcome):
            say_quickly(f"{outcome.transfer.switching}: {why}")
    valid, surviving = sum(outcome.solvable for outcome in outcomes), sum(outcome.survives for outcome in outcomes)
    credible = [outcome for outcome in outcomes if outcome.credible]
    say(f"\nOf {len(outcomes)} transfers, {valid} have valid settings, and the present ones survive {surviving}.")
    ready_for, harms = sum(outcome.ready for outcome in credible), Counter(outcome.harm for outcome in credible)
    say(f"Of the {len(credible)} credible ones, the present settings are ready for {ready_for}.")
    for harm in (harm for harm in HARMS if harms[harm]):
        say(f"  {HARM_WORDS[harm]}: {harms[harm]}", "yellow" if harm == "thin" else "red")


def _yes(so: bool) -> str:
    return "yes" if so else "no"


def _effect(outcome: Outcome) -> str:
    if outcome.held or outcome.harm is None:
        return "not judged" if outcome.held else "survive"
    relays = dict.fromkeys(relay for harm, relay, _ in outcome.faults if harm == outcome.harm)
    return f"{HARM_WORDS[outcome.harm]}: {listed(relays, 3)}"


def _why(outcome: Outcome) -> str:
    """Say the worst that the present settings would do after the transfer, and why no valid ones exist if none do."""
    unsolved = [str(result.explanation) for result in outcome.solution.feeders if not result.solved]
    worst = [f"{message}." for _, _, message in outcome.faults[:1]]
    return " ".join([*outcome.held[:1], *worst, *unsolved[:1]])
