"""Defines the commands `solve` and `check`, which find settings for a study and judge given ones."""

from pathlib import Path
from typing import Annotated

import typer

from recoord.cli.options import (
    AsJson,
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
)

commands = typer.Typer()


@commands.command()
def solve(
    study_file: StudyFile,
    engine: Engine = EngineName.auto,
    budget_ms: Budget = 10_000,
    seed: Seed = 0,
    as_json: AsJson = False,
    open: Switches = None,
    close: Switches = None,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
) -> None:
    """Find the best settings for a study."""
    from recoord.cli import loading, tables, terminal
    from recoord.formats.messages.results import cautions_json, solution_json
    from recoord.service.workers.interpreted import answer_uncompiled
    from recoord.service.workers.kernels import compile_unattended, load_kernels
    from recoord.solver.engine import Solver
    from recoord.study.assessment import Assessment

    study = loading.read_study(study_file, rules, encoding, open, close, column, sheet)
    with terminal.waiting("solving"):
        assessment = Assessment(study)
        first = None if load_kernels() else answer_uncompiled(assessment, engine.value, seed)
    if first is not None:
        solution, cautions = first
        compile_unattended()
        terminal.note("Compiling for this machine in the background, once. Later answers come sooner.")
    else:
        terminal.get_kernels()
        with terminal.waiting("solving"):
            solution = assessment.solve(Solver(engine.value, seed=seed, once=True), budget_ms / 1e3)
            cautions = assessment.cautions(solution.settings)
    if as_json:
        terminal.print_json(solution_json(solution) | {"cautions": cautions_json(cautions)})
    else:
        tables.print_solution(solution)
        tables.print_cautions(cautions)
    tables.explain_failures(solution)
    raise typer.Exit(0 if solution.solved else 1)


@commands.command()
def check(
    study_file: StudyFile,
    settings_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SETTINGS]", help="JSON from `solve`, or a table. By default, the study's own table."),
    ] = None,
    as_json: AsJson = False,
    open: Switches = None,
    close: Switches = None,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
    settings_sheet: SettingsSheet = None,
) -> None:
    """List every rule that settings break."""
    from recoord.cli import loading, tables, terminal
    from recoord.formats.messages.results import cautions_json, verdict_json
    from recoord.formats.studies.settings_file import load_settings
    from recoord.study.assessment import Assessment

    settings_file = settings_file or loading.own_table(study_file, rules)
    sheets = loading.choose_sheets(study_file, rules, sheet, settings_file, settings_sheet)
    study = loading.read_study(study_file, rules, encoding, open, close, column, sheets.study)
    settings = load_settings(settings_file, study, sheets.settings)
    terminal.get_kernels(solvers=False)
    assessment = Assessment(study)
    verdict, cautions = assessment.verdict(settings, terminal.get_kernels), assessment.cautions(settings)
    if as_json:
        terminal.print_json(verdict_json(verdict) | {"cautions": cautions_json(cautions)})
    else:
        tables.print_verdict(verdict)
        tables.print_cautions(cautions)
    raise typer.Exit(1 if verdict.violations else 0)
