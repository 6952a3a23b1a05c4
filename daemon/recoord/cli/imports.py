"""The import commands, which make a study from another tool's file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from recoord.cli.options import positive

if TYPE_CHECKING:
    from recoord.formats.imports.findings import Imported

_Out = Annotated[Path, typer.Option(metavar="DIR", help="Where to write study.toml.")]
_Force = Annotated[bool, typer.Option("--force", help="Overwrite a study.toml that differs.")]

commands = typer.Typer()
importers = typer.Typer(help="Make a study from another tool's file.", no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(importers, name="import")


def _number(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", callback=positive, help=text)  # type: ignore[no-any-return]


@importers.command()
def pandapower(
    network_file: Annotated[Path, typer.Argument(metavar="NET.json", help="As pandapower.to_json saves it.")],
    out: _Out,
    relays: Annotated[
        str | None,
        typer.Option(metavar="99,265", help="The switches with relays. By default, the breakers and feeder heads."),
    ] = None,
    fault_max_mva: Annotated[float | None, _number("The sources' highest fault level.")] = None,
    fault_min_mva: Annotated[float | None, _number("The sources' lowest fault level.")] = None,
    source_rx: Annotated[float | None, _number("The sources' R/X. By default 0.1.")] = None,
    end_temp_c: Annotated[
        float | None, _number("The lines' temperature at the end of a fault. By default 250.")
    ] = None,
    generator_xd_pu: Annotated[float | None, _number("The generators' subtransient reactance.")] = None,
    inverter_fault_pu: Annotated[float | None, _number("Inverters' fault over rated current. By default 1.2.")] = None,
    ct_a: Annotated[float | None, _number("Every CT's primary rating. By default, from its branch.")] = None,
    load_scaling: Annotated[float | None, _number("Every load's scaling at the peak, in place of the file's.")] = None,
    force: _Force = False,
) -> None:
    """Import a pandapower network. The flags fill in what the file lacks."""
    from recoord.formats.errors import InputError
    from recoord.formats.imports.findings import Supplied
    from recoord.formats.imports.pandapower.conversion import import_pandapower

    try:
        numbers = (
            None if relays is None else [int(x.strip().removeprefix("sw")) for x in relays.split(",") if x.strip()]
        )
    except ValueError:
        raise InputError("--relays", f"should be switch numbers with commas between, not {relays!r}") from None
    supplied = Supplied(
        fault_max_mva, fault_min_mva, source_rx, end_temp_c, generator_xd_pu, inverter_fault_pu, ct_a, load_scaling
    )
    _write(import_pandapower(network_file, numbers, supplied), out / "study.toml", force)


@importers.command()
def opendss(
    master_file: Annotated[Path, typer.Argument(metavar="MASTER.dss", help="The script that defines the circuit.")],
    out: _Out,
    relays: Annotated[
        str | None,
        typer.Option(metavar="l1,l5", help="The lines with relays. By default, the file's and the feeder heads."),
    ] = None,
    ct_a: Annotated[float | None, _number("Every CT's primary rating. By default, from its currents.")] = None,
    force: _Force = False,
) -> None:
    """Import an OpenDSS circuit. Nothing that the script would show, save or start is carried out."""
    from recoord.formats.imports.findings import Supplied
    from recoord.formats.imports.opendss.conversion import import_opendss

    names = (
        None if relays is None else [x.strip().lower().removeprefix("line.") for x in relays.split(",") if x.strip()]
    )
    _write(import_opendss(master_file, names, Supplied(ct_a=ct_a)), out / "study.toml", force)


def _write(imported: "Imported", path: Path, force: bool) -> None:
    from recoord.cli import files, terminal
    from recoord.formats.errors import InputError

    if path.is_file() and not force and path.read_bytes() != imported.toml.encode():
        raise InputError(path, "exists, and may have been edited by hand; give --force to overwrite it")
    for text in imported.assumptions:
        terminal.note(f"assumption: {text}")
    files.write_file(path, imported.toml)
