"""Defines the command `report`, which solves a study and writes the coordination report."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

import typer

from recoord.cli.options import (
    Budget,
    Column,
    Encoding,
    Engine,
    EngineName,
    RulesFile,
    Seed,
    SettingsSheet,
    Sheet,
    StudyFile,
    Switches,
    number,
)
from recoord.formats.errors import InputError

commands = typer.Typer()


@commands.command()
def report(
    study_file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="Where to write the report.")],
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The settings in service, in any form that `check` reads.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the settings here too.")] = None,
    xlsx: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Write the setting sheets here too.")] = None,
    ct_secondary_a: Annotated[
        float | None, number("The secondary rating of the CTs that state none: 1 or 5.", "A")
    ] = None,
    kv: Annotated[float | None, number("The voltage that a relay table's currents are at.", "KV", "--kv")] = None,
    convergence: Annotated[
        bool, typer.Option("--convergence", help="Also run the HPHA and plot its progress.")
    ] = False,
    max_plots: Annotated[int, typer.Option(metavar="N", min=0, help="Plot at most this many paths.")] = 100,
    engine: Engine = EngineName.auto,
    budget_ms: Budget = 10_000,
    seed: Seed = 0,
    open: Switches = None,
    close: Switches = None,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
    settings_sheet: SettingsSheet = None,
) -> None:
    """Write a self-contained coordination report, with a setting sheet for each relay."""
    from recoord.cli import files, loading, tables, terminal
    from recoord.formats.reading import noting_checksums
    from recoord.formats.studies.settings_file import load_settings
    from recoord.report.comparison import compare
    from recoord.report.contents import Contents, checksums_of
    from recoord.report.pages.document import render_report
    from recoord.report.rows import settings_csv
    from recoord.report.sheets import setting_sheets
    from recoord.solver.engine import Solver
    from recoord.study.assessment import Assessment

    if ct_secondary_a is not None and ct_secondary_a > 5:
        raise InputError("--ct-secondary-a", f"should be the CT's secondary rating, as 1 or 5, not {ct_secondary_a:g}")
    chosen = loading.choose_sheets(study_file, rules, sheet, settings, settings_sheet)
    with noting_checksums() as study_files:
        study = loading.read_study(study_file, rules, encoding, open, close, column, chosen.study)
    if kv is not None and study.network is not None:
        raise InputError("--kv", "goes with a relay table; a network study states its own voltages")
    with noting_checksums() as settings_files:
        in_service = None if settings is None else load_settings(settings, study, chosen.settings)
    _refuse_to_overwrite([*study_files, *settings_files], {"--out": out, "--csv": csv, "--xlsx": xlsx})
    terminal.get_kernels()
    with terminal.waiting("solving"):
        assessment = Assessment(study)
        solution = assessment.solve(Solver(engine.value, seed=seed, once=True), budget_ms / 1e3)
        cautions = assessment.cautions(solution.settings)
        comparison = None if in_service is None else compare(assessment, solution, in_service)
        genetic = solution if convergence else None
        if convergence and engine != EngineName.hpha:
            genetic = assessment.solve(Solver("hpha", seed=seed), budget_ms / 1e3)
    contents = Contents(
        study,
        solution,
        cautions,
        made_at=time.time(),
        study_files=checksums_of(study_files),
        comparison=comparison,
        settings_files=checksums_of(settings_files),
        ct_secondary_a=ct_secondary_a,
        table_kv=kv,
    )
    sheets = setting_sheets(contents)
    html = render_report(
        contents,
        sheets,
        genetic=genetic,
        most_plots=max_plots,
        track=lambda paths: terminal.progress(paths, "plotting"),
    )
    files.write_file(out, html)
    if csv is not None and solution.settings:
        files.write_file(csv, settings_csv(study, solution), "utf-8-sig")
    if xlsx is not None:
        from recoord.report.workbook.tabs import workbook_of

        with terminal.waiting("writing the workbook"):
            workbook = workbook_of(contents, sheets)
        files.write_file(xlsx, workbook)
    tables.explain_failures(solution)
    raise typer.Exit(0 if solution.solved else 1)


def _refuse_to_overwrite(inputs: Iterable[Path], outputs: Mapping[str, Path | None]) -> None:

    taken = {path.resolve(): "an input of this command" for path in inputs}
    for flag, path in outputs.items():
        if path is None or (path.exists() and not path.is_file()):  # Several may go to /dev/null.
            continue
        if path.resolve() in taken:
            raise InputError(path, f"is {taken[path.resolve()]}, and would be overwritten")
        taken[path.resolve()] = f"given to {flag} too"
