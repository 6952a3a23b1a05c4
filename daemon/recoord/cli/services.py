"""run, gateway and check-config."""

from pathlib import Path
from typing import Annotated

import typer

from recoord.cli.options import CONFIG_OPTION, ConfigFile

commands = typer.Typer()


def _stop_cleanly_while_loading() -> None:
    import signal
    import sys

    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))


@commands.command()
def run(config: ConfigFile) -> None:
    """Run the daemon. SIGHUP reloads the config and the study."""
    _stop_cleanly_while_loading()
    import asyncio

    from recoord.formats.configs.daemon import load_setup
    from recoord.service.daemon import Daemon
    from recoord.service.logs import configure_logs, log

    setup = load_setup(config)
    configure_logs(setup.config.log)
    for text in setup.study.remarks():
        log.info("assumption", note=text)
    asyncio.run(Daemon(config, setup).run())


@commands.command()
def check_config(config: ConfigFile) -> None:
    """Check the daemon's config and its study, without connecting."""
    from recoord.cli import tables, terminal
    from recoord.formats.configs.daemon import load_setup

    settings, study = load_setup(config)
    layout = study.layout()
    for text in study.remarks():
        terminal.note(f"note: {text}")
    tables.explain_holds(layout)
    counts = f"{len(study.relays)} relays on {len(layout.feeders)} feeders"
    terminal.say(f"{config} is valid: area {settings.area}, {settings.mode} mode, {counts}.", "green")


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
    from recoord.formats.errors import InputError
    from recoord.service.logs import configure_logs

    if dry_run + fallback + resume + (discover is not None) > 1:
        raise InputError(None, "--dry-run, --fallback, --resume and --discover exclude each other")
    terminal.require_extra("open61850", "gateway")
    from recoord.field.gateway import discovery, ledger, one_shot, server

    if discover is not None:
        print("\n".join(discovery.discover(discover)), end="")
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
