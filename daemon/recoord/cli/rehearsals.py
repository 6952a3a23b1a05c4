"""Defines the commands `replay` and `demo`, which try the control logic on a simulated network."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from recoord.cli.options import AsJson, Column, Encoding, RulesFile, SettingsSheet, Sheet, StudyFile, number
from recoord.formats.errors import InputError

if TYPE_CHECKING:
    from recoord.protection.settings import Setting
    from recoord.study.study import Study

commands = typer.Typer()

_Settings = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The relays' first settings. By default, the best for the study.")
]
_MOST_SHOWN = 10


class Scenario(StrEnum):
    """Lists the built-in networks that `recoord demo` can show."""

    network = "network"
    paper = "paper"


def _first_settings(study: "Study", path: Path | None, sheet: str | None) -> dict[str, "Setting"]:
    from recoord.cli import tables, terminal
    from recoord.formats.studies.settings_file import load_settings
    from recoord.protection.names import listed
    from recoord.simulation.substation import commission

    given = None if path is None else load_settings(path, study, sheet)
    settable = [name for name in study.layout().in_service if study.by_id[name].settable]
    if given is not None and (missing := sorted(name for name in settable if name not in given)):
        raise InputError(path, f"settings: there are none for {listed(missing)}")
    terminal.get_kernels()
    solution = commission(study)
    if given is None and not solution.solved:
        tables.explain_failures(solution)
        terminal.note("The relays have no settings to start from. Mend the study, or give some with --settings.")
        raise typer.Exit(1)
    return {
        name: setting for name, setting in (solution.settings | (given or {})).items() if study.by_id[name].settable
    }


@commands.command()
def replay(
    study_file: StudyFile,
    events_file: Annotated[Path, typer.Argument(metavar="EVENTS", help="A CSV or xlsx table of switchings and loads.")],
    as_json: AsJson = False,
    settings: _Settings = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A daemon's config, for its [policy] and [telemetry].")
    ] = None,
    write_s: Annotated[float, number("How long a relay takes to write.")] = 1.0,
    delay_s: Annotated[float, number("How late a position may come.")] = 2.0,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of those delays.")] = 0,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
    settings_sheet: SettingsSheet = None,
    events_sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet that holds the events, where that is another.")
    ] = None,
) -> None:
    """Run switchings and loads through the control logic, in simulated time.

    The exit status is 1 if a relay tripped on load.
    """
    from recoord.cli import loading, terminal
    from recoord.control.policy import Policy, Telemetry
    from recoord.formats.configs.daemon import Config, read_config
    from recoord.formats.tables.timeline import read_timeline
    from recoord.simulation.replay import Delays, Replay
    from recoord.simulation.summary import duration, score_json, score_rows, trip_text

    sheets = loading.choose_sheets(study_file, rules, sheet, settings, settings_sheet, events_file, events_sheet)
    study = loading.read_study(study_file, rules, encoding, columns=column, sheet=sheets.study)
    moments = read_timeline(events_file, study, terminal.note, encoding, sheets.events)
    own = None if config is None else read_config(config, Config)
    policy, limits = (Policy(), Telemetry()) if own is None else (own.policy, own.telemetry)
    if write_s >= policy.command_ttl_s:
        raise InputError("--write-s", f"should be under policy.command_ttl_s, which is {policy.command_ttl_s:g}")
    first = _first_settings(study, settings, sheets.settings)
    run = Replay(study, first, policy, limits, Delays(write_s, delay_s, seed))
    score = run.run(terminal.progress(moments, "replaying") if len(moments) > 1000 else moments)
    if as_json:
        alarms = [{"time_s": round(at_s, 3), "message": text} for at_s, text in run.alarms[:1000]]
        terminal.print_json(score_json(score, first) | {"alarms": alarms})
    else:
        terminal.print_table(
            [f"over {duration(score.until - score.started)}", "recoord", "first settings, left alone"],
            score_rows(score),
        )
        terminal.say()
        terminal.print_table(["relay", "writes"], [(name, str(score.writes[name])) for name in first])
        for trip in score.adaptive.trips[:_MOST_SHOWN]:
            terminal.say(f"at {trip.at - score.started:.1f} s: {trip_text(trip)}", "red")
        for at_s, text in run.alarms[:_MOST_SHOWN]:
            terminal.say(f"at {at_s:.1f} s: alarm: {text}", "yellow")
        if max(len(score.adaptive.trips), len(run.alarms)) > _MOST_SHOWN:
            terminal.say("There are more trips or alarms; --json lists them.")
    raise typer.Exit(1 if score.adaptive.trips else 0)


@commands.command()
def demo(
    seconds: Annotated[float | None, number("Repeat for this long.")] = None,
    http_port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="By default, a free one.")
    ] = None,
    scenario: Annotated[Scenario, typer.Option(help="A benchmark network, or the paper's system.")] = Scenario.network,
    study: Annotated[Path | None, typer.Option(metavar="FILE", help="Rehearse your own study instead.")] = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="Play this table, as `replay` takes it.")] = None,
    settings: _Settings = None,
    rules: RulesFile = None,
    settings_sheet: SettingsSheet = None,
) -> None:
    """Run a broker, the daemon, and simulated relays in a simulated network."""
    import asyncio

    from recoord.cli import loading, terminal
    from recoord.simulation.demo.narrator import DemoError
    from recoord.simulation.demo.scripts import load_script
    from recoord.simulation.demo.show import run_demo

    terminal.require_extra("amqtt", "demo")
    script = load_script(scenario.value, study, rules, events, terminal.note)
    terminal.note_each("note", script.study.remarks() if script.is_own else ())
    sheets = loading.choose_sheets(script.study_file, rules, None, settings, settings_sheet)
    first = _first_settings(script.study, settings, sheets.settings)
    try:
        asyncio.run(run_demo(script, first, seconds, http_port, terminal.say))
    except DemoError as error:
        for line in str(error).splitlines():
            terminal.note(line)
        raise typer.Exit(1) from None
