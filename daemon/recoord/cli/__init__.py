"""Puts the `recoord` command together.

Each subcommand imports what it needs when it runs, so that --help answers at once.
"""

import atexit
import gc
import os
import sys

import typer

from recoord import __version__
from recoord.cli import imports, networks, operators, rehearsals, reports, services, studies
from recoord.formats.errors import BusyError, InputError

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Keeps the overcurrent relays of radial feeders coordinated while the network changes.\n\n"
    "Exit status: 0 fine, 1 no valid settings or a rule broken, 2 bad input, 75 a port is busy.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (services, rehearsals, studies, reports, networks, operators, imports):
    app.add_typer(_module.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"recoord {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", help="Print the version.", callback=_show_version, is_eager=True),
) -> None:
    pass


def main() -> None:
    # The imports make many objects that stay. To go through them again and again takes a sixth of a short command.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are small, and idle threads spin.
    try:
        app(prog_name="recoord")
    except InputError as error:
        for problem in error.problems:
            print(f"error: {problem}", file=sys.stderr)
        sys.exit(os.EX_TEMPFAIL if isinstance(error, BusyError) else 2)
