"""Defines the commands `zones` and `contingencies`, which show what follows from a study's network."""

from pathlib import Path
from typing import Annotated

import typer

from recoord.cli.options import AsJson, Budget, Column, Encoding, RulesFile, SettingsSheet, Sheet, StudyFile, Switches

commands = typer.Typer()


@commands.command()
def zones(
    study_file: StudyFile,
    open: Switches = None,
    close: Switches = None,
    as_json: AsJson = False,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
) -> None:
    """Show each energised relay's backup, load and fault currents."""
    from recoord.cli import loading, tables, terminal
    from recoord.formats.messages.results import zones_json

    layout = loading.read_study(study_file, rules, encoding, open, close, column, sheet).layout()
    if as_json:
        terminal.print_json(zones_json(layout))
    else:
        tables.print_zones(layout)
        tables.print_cautions(layout.zones.cautions)
    tables.explain_holds(layout)
    raise typer.Exit(1 if layout.zones.held else 0)


@commands.command()
def contingencies(
    study_file: StudyFile,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The present settings. By default, the best for the study.")
    ] = None,
    budget_ms: Budget = 2000,
    as_json: AsJson = False,
    rules: RulesFile = None,
    encoding: Encoding = None,
    column: Column = None,
    sheet: Sheet = None,
    settings_sheet: SettingsSheet = None,
) -> None:
    """Try every single open-and-close transfer.

    Says whether it is credible, whether the present settings are ready for it and keep every rule after it, and
    whether valid settings exist there. The exit status is 1 if some transfer has no valid settings.
    """
    import recoord
    from recoord.cli import contingency_view, loading, tables, terminal
    from recoord.formats.messages.results import outcome_json
    from recoord.formats.studies.settings_file import load_settings
    from recoord.study.contingencies import assess, restorations, transfers

    sheets = loading.choose_sheets(study_file, rules, sheet, settings, settings_sheet)
    study = loading.read_study(study_file, rules, encoding, columns=column, sheet=sheets.study)
    if study.network is None:
        raise recoord.InputError(study_file, "is a table study, which has no switches to move")
    present = None if settings is None else load_settings(settings, study, sheets.settings)
    terminal.get_kernels()
    if present is None:
        solution = recoord.solve(study)
        tables.explain_failures(solution)
        present = solution.settings
    outcomes, restored = (
        list(assess(study, terminal.progress(moves, "transfers"), present, budget_ms / 1e3))
        for moves in (transfers(study.network), restorations(study.network))
    )
    if as_json:
        terminal.print_json(
            {"transfers": [*map(outcome_json, outcomes)], "restorations": [*map(outcome_json, restored)]}
        )
    else:
        contingency_view.print_contingencies(outcomes + restored)
    raise typer.Exit(0 if all(outcome.solvable for outcome in outcomes) else 1)
