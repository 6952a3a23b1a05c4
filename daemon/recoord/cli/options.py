"""Defines the arguments and options that several commands take."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class EngineName(StrEnum):
    """Lists the values that `--engine` takes."""

    auto = "auto"
    hpha = "hpha"
    exact = "exact"


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("should be a number above 0")
    return value


def number(text: str, metavar: str = "N", *flags: str) -> Any:
    """Return an option that takes a number above 0, and has `text` as its help."""
    return typer.Option(*flags, metavar=metavar, callback=_positive, help=text)


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study, or a CSV or xlsx relay table.")]
RulesFile = Annotated[Path | None, typer.Option(metavar="FILE", help="TOML with the rules for a relay table.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The code page of a CSV table, such as cp1251.")]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet to read, in each workbook that has one of this name.")
]
SettingsSheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet that holds the settings, where that is another.")
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HEADER=KEY",
        help='What a column of a table holds, as in "I set=pickup (secondary A)" or "Notes=ignore"; may be repeated.',
    ),
]
CONFIG_OPTION = typer.Option("--config", "-c", metavar="FILE", envvar="RECOORD_CONFIG", help="The configuration.")
ConfigFile = Annotated[Path, CONFIG_OPTION]
Switches = Annotated[list[str] | None, typer.Option(metavar="ID", help="A switch to move first; may be repeated.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Engine = Annotated[EngineName, typer.Option(help="auto runs the HPHA, then proves or improves its answer.")]
Budget = Annotated[float, number("The time allowed, in milliseconds.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The HPHA's seed.")]
