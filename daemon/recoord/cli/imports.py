"""Defines the `import` commands, which make a study from another tool's file."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from recoord.cli.options import number
from recoord.formats.errors import InputError, printable

if TYPE_CHECKING:
    from recoord.formats.imports.updating.exports import Flags, Tool

_Out = Annotated[Path, typer.Option(metavar="DIR", help="Where to write study.toml.")]
_Force = Annotated[bool, typer.Option("--force", help="Overwrite a study.toml that differs, and lose its edits.")]
_Update = Annotated[
    bool,
    typer.Option(
        "--update",
        help="Merge the file into the study in --out, and keep your edits. Flags not given are as in the last import.",
    ),
]

commands = typer.Typer()
importers = typer.Typer(help="Make a study from another tool's file.", no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(importers, name="import")


@importers.command()
def pandapower(
    network_file: Annotated[
        Path, typer.Argument(metavar="NET.json", help="As pandapower.to_json saves it, or an .xlsx file from to_excel.")
    ],
    out: _Out,
    relays: Annotated[
        str | None,
        typer.Option(metavar="99,265", help="The switches with relays. By default, the breakers and feeder heads."),
    ] = None,
    ids: Annotated[
        Literal["index", "name"] | None,
        typer.Option(help="Make ids of the tables' indices, which is the default, or of the file's own names."),
    ] = None,
    fault_max_mva: Annotated[float | None, number("The sources' highest fault level.")] = None,
    fault_min_mva: Annotated[float | None, number("The sources' lowest fault level.")] = None,
    source_rx: Annotated[float | None, number("The sources' R/X. By default 0.1.")] = None,
    end_temp_c: Annotated[float | None, number("The lines' temperature at the end of a fault. By default 250.")] = None,
    generator_xd_pu: Annotated[float | None, number("The generators' subtransient reactance.")] = None,
    inverter_fault_pu: Annotated[float | None, number("Inverters' fault over rated current. By default 1.2.")] = None,
    ct_a: Annotated[float | None, number("Every CT's primary rating. By default, from its branch.")] = None,
    load_scaling: Annotated[float | None, number("Every load's scaling at the peak, in place of the file's.")] = None,
    update: _Update = False,
    force: _Force = False,
) -> None:
    """Import a pandapower network. The flags fill in what the file lacks."""
    from recoord.formats.imports.findings import Supplied
    from recoord.formats.imports.updating.exports import Flags

    supplied = Supplied(
        fault_max_mva, fault_min_mva, source_rx, end_temp_c, generator_xd_pu, inverter_fault_pu, ct_a, load_scaling
    )
    _import("pandapower", network_file, Flags(ids, _words(relays), supplied), out / "study.toml", update, force)


@importers.command()
def opendss(
    master_file: Annotated[Path, typer.Argument(metavar="MASTER.dss", help="The script that defines the circuit.")],
    out: _Out,
    relays: Annotated[
        str | None,
        typer.Option(metavar="l1,l5", help="The lines with relays. By default, the file's and the feeder heads."),
    ] = None,
    ids: Annotated[Literal["name"], typer.Option(help="The ids are always the file's own names.")] = "name",
    ct_a: Annotated[float | None, number("Every CT's primary rating. By default, from its currents.")] = None,
    update: _Update = False,
    force: _Force = False,
) -> None:
    """Import an OpenDSS circuit. Nothing that the script would show, save or start is carried out."""
    from recoord.formats.imports.findings import Supplied
    from recoord.formats.imports.updating.exports import Flags

    lines = _words(relays)
    lines = None if lines is None else tuple(line.lower().removeprefix("line.") for line in lines)
    _import("opendss", master_file, Flags(ids, lines, Supplied(ct_a=ct_a)), out / "study.toml", update, force)


def _words(text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(word.strip() for word in text.split(",") if word.strip())


def _import(tool: "Tool", export_path: Path, flags: "Flags", path: Path, update: bool, force: bool) -> None:

    if update and force:
        raise InputError("--update", "keeps your edits, and --force would wipe them; give only one of the two")
    if update and not path.is_file():
        raise InputError(path, "does not exist, so there is nothing to update; check --out, or leave out --update")
    if update:
        _update_study(tool, export_path, flags, path)
    else:
        _make_study(tool, export_path, flags, path, force)


def _make_study(tool: "Tool", export_path: Path, flags: "Flags", path: Path, force: bool) -> None:
    from recoord.cli import files, terminal
    from recoord.formats.imports.updating.exports import read_export
    from recoord.formats.imports.updating.record import record_of, record_path, stamped, without_stamp

    export = read_export(tool, export_path, flags)
    toml, record = export.imported.toml, record_of(export)
    if path.is_file() and not force and without_stamp(path.read_bytes().decode(errors="replace")) != toml:
        raise InputError(
            path,
            "exists, and may have been edited by hand; give --update to merge the file into it and keep your edits, "
            "or --force to overwrite it",
        )
    terminal.note_each("assumption", export.imported.assumptions)
    files.write_file(path, stamped(toml, record))
    files.write_file(record_path(path), record.as_json())


def _update_study(tool: "Tool", export_path: Path, flags: "Flags", path: Path) -> None:
    from recoord.cli import files, terminal
    from recoord.formats.imports.updating.record import kept_path, kept_studies, record_path
    from recoord.formats.imports.updating.update import plan_update

    update = plan_update(path, tool, export_path, flags)
    terminal.note_each("assumption", update.assumptions)
    is_changed = update.content != update.old_content
    if is_changed:
        if path.read_bytes() != update.old_content:
            raise InputError(path, "was edited while the update was being worked out; run the update again")
        # The study comes last. If the machine stops before that, its stamp still finds the record that was kept.
        kept = kept_path(path, max(kept_studies(path), default=0) + 1)
        files.write_copy(path, kept)
        if update.old_record is not None:
            files.write_file(record_path(kept), update.old_record.as_json())
        files.write_file(record_path(path), update.record.as_json())
        files.write_file(path, update.content)
    counts = Counter(change.kind for change in update.changes)
    summary = ", ".join(f"{counts[kind]} {kind}" for kind in dict.fromkeys(("added", "removed", "changed", *counts)))
    lines = [printable(f"{kind}: {text}") for kind, text in update.changes]
    print(*lines, f"{summary}." if is_changed else "The study is up to date.", sep="\n", flush=True)
    terminal.note_each("note", update.notes)
