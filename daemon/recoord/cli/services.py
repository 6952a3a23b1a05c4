"""Defines the commands that run the daemon and the gateway, and those that check the daemon's config and its feeds."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from recoord.cli.options import CONFIG_OPTION, ConfigFile, number
from recoord.formats.errors import InputError

commands = typer.Typer()


def _stop_cleanly_while_loading() -> None:

    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))


@commands.command()
def run(config: ConfigFile) -> None:
    """Run the daemon. SIGHUP reloads the config and the study."""
    _stop_cleanly_while_loading()
    import asyncio

    from recoord.formats.configs.daemon import load_setup
    from recoord.formats.feeds.setup import remarks
    from recoord.service.daemon import Daemon
    from recoord.service.logs import configure_logs, log

    setup = load_setup(config)
    configure_logs(setup.config.log)
    for text in (*setup.study.remarks(), *remarks(setup.feeds, setup.study)):
        log.info("assumption", note=text)
    asyncio.run(Daemon(config, setup).run())


@commands.command()
def check_config(config: ConfigFile) -> None:
    """Check the daemon's config, its study and its point lists, without connecting."""
    from recoord.cli import tables, terminal
    from recoord.formats.configs.daemon import load_setup
    from recoord.formats.feeds.setup import remarks

    settings, study, feeds = load_setup(config)
    layout = study.layout()
    terminal.note_each("note", (*study.remarks(), *remarks(feeds, study)))
    tables.explain_holds(layout)
    counts = f"{len(study.devices)} relays on {len(layout.feeders)} feeders"
    if feeds:
        counts += f", {sum({x.points.path: len(x.points.by_tag) for x in feeds}.values())} points in {len(feeds)} feeds"
    terminal.say(f"{config} is valid: area {settings.area}, {settings.mode} mode, {counts}.", "green")


@commands.command()
def watch(
    config: ConfigFile,
    seconds: Annotated[float | None, number("Stop after this long.")] = None,
    rebirth: Annotated[bool, typer.Option("--rebirth", help="Ask Sparkplug nodes for their births.")] = False,
) -> None:
    """Print each message of the telemetry and the feeds as it is understood. It commands nothing."""
    _stop_cleanly_while_loading()
    import asyncio

    import aiomqtt

    from recoord.cli import terminal
    from recoord.desk.watch import Watch
    from recoord.formats.configs.daemon import load_setup
    from recoord.formats.feeds.setup import remarks
    from recoord.mqtt.tasks import first_to_end, signalled

    setup = load_setup(config)
    terminal.note_each("note", remarks(setup.feeds, setup.study))
    watching = Watch(setup, lambda line: terminal.say_quickly(line.text, "" if line.fine else "red"), rebirth=rebirth)

    async def until_stopped() -> None:
        stop = signalled(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        await first_to_end(watching.run(), stop.wait(), *([asyncio.sleep(seconds)] if seconds else []))

    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # As in `recoord watch | head`.
    try:
        asyncio.run(until_stopped())
    except aiomqtt.MqttError as error:
        terminal.note(f"error: the broker at {setup.config.mqtt.host}:{setup.config.mqtt.port} cannot be used: {error}")
        raise typer.Exit(1) from None
    for line in watching.summary():
        terminal.say(line.text, "" if line.fine else "red")


@commands.command()
def gateway(
    config: Annotated[Path | None, CONFIG_OPTION] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read each relay, and say what would be written.")] = False,
    fallback: Annotated[bool, typer.Option("--fallback", help="Return the relays to their fallback group.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Take commands again after --fallback.")] = False,
    discover: Annotated[
        str | None,
        typer.Option(metavar="HOST[:PORT]|FILE", help="Print the config's entry for a relay or an SCL file."),
    ] = None,
) -> None:
    """Run the IEC 61850 gateway."""
    _stop_cleanly_while_loading()
    import asyncio

    from recoord.cli import terminal
    from recoord.formats.configs.gateway import load_gateway_config
    from recoord.service.logs import configure_logs

    if dry_run + fallback + resume + (discover is not None) > 1:
        raise InputError(None, "--dry-run, --fallback, --resume and --discover exclude each other")
    terminal.require_extra("open61850", "gateway")
    from recoord.gateway import discovery, ledger, one_shot, server

    if discover is not None:
        print("\n".join(discovery.discover(discover, lambda text: terminal.note(f"note: {text}"))), end="")
        return
    if config is None:
        raise InputError(None, "--config is missing")
    settings = load_gateway_config(config, needs_broker=not (dry_run or fallback or resume))
    configure_logs(settings.log)

    async def serve() -> None:
        await server.Gateway(settings).run()

    if not (dry_run or fallback or resume):
        asyncio.run(serve())
        return
    if not dry_run:
        try:
            ledger.Ledger(settings.state_dir).set_fallen_back(fallback)
        except InputError as error:
            if resume:
                raise
            terminal.note(f"{error}. A running gateway is not told of the fallback, and will undo it: stop that now.")
        else:
            terminal.note(
                "The gateway refuses commands until --resume." if fallback else "The gateway takes commands again."
            )
    visits = [] if resume else one_shot.fall_back(settings) if fallback else one_shot.dry_run(settings, terminal.note)
    for visit in visits:
        terminal.say(f"{visit.relay}: {visit.text}", "" if visit.fine else "red")
    raise typer.Exit(0 if all(visit.fine for visit in visits) else 1)
