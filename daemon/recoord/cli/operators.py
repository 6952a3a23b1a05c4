"""Defines the commands with which an operator asks the daemon for its state and history, and gives it orders."""

from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from recoord.cli.options import AsJson, ConfigFile, number
from recoord.formats.errors import InputError

commands = typer.Typer()

_Answer = TypeVar("_Answer")
_Timeout = Annotated[float, number("Seconds to wait for an answer.")]
_PLAN_HELP = "The plan's id, as `review` shows it."
_STALE_STATUS_S = 15.0
_ANSWER_WITHIN_S = 5.0


def _ask(question: Coroutine[Any, Any, _Answer]) -> _Answer:
    import asyncio

    from recoord.cli import terminal
    from recoord.desk.client import NoAnswerError

    try:
        return asyncio.run(question)
    except NoAnswerError as error:
        terminal.note(f"error: {error}")
        raise typer.Exit(1) from None


def _order(config: Path, action: str, timeout_s: float, **about: object) -> None:
    from recoord.cli import terminal
    from recoord.desk.client import give_order
    from recoord.formats.configs.daemon import read_operator_config

    reply = _ask(give_order(read_operator_config(config), action, timeout_s, **about))
    terminal.say(reply.reason if reply.accepted else f"refused: {reply.reason}", "green" if reply.accepted else "red")
    raise typer.Exit(0 if reply.accepted else 1)


@commands.command()
def status(config: ConfigFile, as_json: AsJson = False, timeout_s: _Timeout = 5.0) -> None:
    """Show the daemon's state. The exit status is 1 if it has an alarm, is offline or cannot be reached."""
    import time

    from recoord.cli import status_view, terminal
    from recoord.desk.client import read_status
    from recoord.formats.configs.daemon import read_operator_config

    settings = read_operator_config(config)
    seen = _ask(read_status(settings, timeout_s))
    age_s = time.time() - (seen.ts or 0.0)
    online = seen.online and age_s < _STALE_STATUS_S
    if as_json:
        terminal.print_json(seen.model_dump(exclude_none=True))
    elif online:
        status_view.print_status(settings.area, seen)
    else:
        how = f"silent for {age_s:.0f} s" if seen.online else "offline"
        terminal.say(f"{settings.area}: the daemon is {how}", "red")
    raise typer.Exit(0 if online and not seen.alarms else 1)


@commands.command()
def history(
    config: ConfigFile,
    plan: Annotated[str | None, typer.Option(metavar="ID", help="Show one plan in full, and check it again.")] = None,
    limit: Annotated[int, typer.Option(metavar="N", min=1, max=10**6, help="How many decisions to show.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Show past decisions, from the journal on this machine."""
    from recoord.cli import journal_view, terminal
    from recoord.formats.configs.daemon import read_operator_config
    from recoord.formats.messages.results import violation_json
    from recoord.service.journal.history import check_again, read_history

    decisions = read_history(read_operator_config(config).state_dir, limit, plan)
    result: dict[str, object] = {"decisions": decisions}
    violations = None
    if plan is not None:
        terminal.get_kernels(solvers=False)
        if (violations := check_again(decisions)) is None:
            raise InputError("--plan", f"the journal has no plan {plan}")
        result["violations"] = [violation_json(violation) for violation in violations]
    if as_json:
        terminal.print_json(result)
    else:
        journal_view.print_decisions(decisions, violations)
    raise typer.Exit(1 if violations else 0)


@commands.command()
def review(config: ConfigFile, as_json: AsJson = False, timeout_s: _Timeout = 5.0) -> None:
    """Show what waits for approval, and the id that approves exactly that."""
    from recoord.cli import review_view, terminal
    from recoord.desk.client import read_review
    from recoord.formats.configs.daemon import read_operator_config

    seen = _ask(read_review(read_operator_config(config), timeout_s))
    if as_json:
        terminal.print_json(seen.model_dump(exclude_unset=True))
    else:
        review_view.print_review(seen)


@commands.command()
def approve(
    plan: Annotated[str, typer.Argument(metavar="PLAN", help=_PLAN_HELP)],
    config: ConfigFile,
    timeout_s: _Timeout = 5.0,
) -> None:
    """Approve a plan, unless conditions have outdated it."""
    _order(config, "approve", timeout_s, plan=plan[:128])


@commands.command()
def reject(
    config: ConfigFile,
    plan: Annotated[str | None, typer.Argument(metavar="PLAN", help=_PLAN_HELP)] = None,
    feeder: Annotated[
        str | None, typer.Option(metavar="RELAY", help="Only its part for the feeder that has this relay.")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="End every rejection instead.")] = False,
    timeout_s: _Timeout = 5.0,
) -> None:
    """Refuse a plan. Its feeders get no other until their conditions change."""

    if cancel and plan is None and feeder is None:
        _order(config, "cancel_reject", timeout_s)
    if cancel or plan is None:
        raise InputError(None, "give the plan's id, as `recoord review` shows it, or --cancel alone")
    _order(config, "reject", timeout_s, plan=plan[:128], relay=None if feeder is None else feeder[:128])


@commands.command()
def prepare(
    config: ConfigFile,
    close: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A switch to be closed; may be repeated.")
    ] = None,
    open: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A switch to be opened; may be repeated.")
    ] = None,
    for_s: Annotated[float, number("Seconds until it expires.")] = 14_400,
    cancel: Annotated[bool, typer.Option("--cancel", help="End this preparation or, without switches, all.")] = False,
    timeout_s: Annotated[float, number("Seconds to wait for the relays.")] = 120,
) -> None:
    """Make the relays ready for a planned switching. The exit status is 0 once they have confirmed."""
    from recoord.cli import terminal
    from recoord.desk.client import await_preparation, give_order
    from recoord.formats.configs.daemon import read_operator_config
    from recoord.formats.messages.contract import MAX_PREPARED_S, MAX_PREPARED_SWITCHES

    switches = {"close": [name[:128] for name in close or ()], "open": [name[:128] for name in open or ()]}
    if not (close or open or cancel):
        raise InputError(None, "name the switching with --close and --open")
    if max(map(len, switches.values())) > MAX_PREPARED_SWITCHES or for_s > MAX_PREPARED_S:
        raise InputError(
            None, f"the limits are {MAX_PREPARED_SWITCHES} switches each way, and --for-s {MAX_PREPARED_S}"
        )
    answer_s = min(timeout_s, _ANSWER_WITHIN_S)
    if cancel:
        _order(config, "cancel_prepare", answer_s, **switches)
    settings = read_operator_config(config)
    reply = _ask(give_order(settings, "prepare", answer_s, for_s=for_s, **switches))
    if not reply.accepted:
        terminal.say(f"refused: {reply.reason}", "red")
        raise typer.Exit(1)
    terminal.note(reply.reason)
    outcome = _ask(await_preparation(settings, reply.id, timeout_s, lambda why: terminal.note(f"waiting: {why}")))
    terminal.say(f"{outcome.state}: {outcome.reason}", "green" if outcome.state == "ready" else "red")
    raise typer.Exit(0 if outcome.state == "ready" else 1)


@commands.command()
def pause(config: ConfigFile, timeout_s: _Timeout = 5.0) -> None:
    """Stop all commands to relays, across restarts too."""
    _order(config, "pause", timeout_s)


@commands.command()
def resume(config: ConfigFile, timeout_s: _Timeout = 5.0) -> None:
    """End a pause, and take back relays that refused or were set at their panel."""
    _order(config, "resume", timeout_s)


@commands.command()
def forget_peak(
    relay: Annotated[str, typer.Argument(metavar="RELAY")], config: ConfigFile, timeout_s: _Timeout = 5.0
) -> None:
    """Drop a relay's measured peak, after a false reading."""
    _order(config, "forget_peak", timeout_s, relay=relay[:128])
