"""Puts the workbook together: a summary, every setting in one list, and a tab for each relay."""

import io
from collections.abc import Mapping, Sequence

from recoord import __version__
from recoord.report.comparison import Comparison, Performance, Slack
from recoord.report.contents import Contents, Worst
from recoord.report.html import clock
from recoord.report.sheets import ELEMENT_NAMES, SettingSheet
from recoord.report.workbook import sheet_tab
from recoord.report.workbook.cells import Book, Tab, Value


def workbook_of(contents: Contents, sheets: Sequence[SettingSheet]) -> bytes:
    book, comparison = Book(), contents.comparison
    _summary(book.tab("Summary", (24, 12, 9, 14, 14, 14, 14, 12, 10)), contents, len(sheets))
    settings = book.tab("Settings", (20, 18, 14, 10, 11, 20, 27, 11, 9, 11, 9, 9, 10, 27, 11, 10, 10))
    if comparison is not None:
        _findings(book.tab("Broken today", (24, 16, 15, 10, 100)), comparison)
        _changes(book.tab("Changes", (20, 9, 30, 30, *[13] * 8, 20, 44)), comparison)
    if contents.cautions:
        cautions = book.tab("Cautions", (24, 14, 110))
        cautions.row(["Relays", "Kind", "Caution"], "heading")
        for caution in contents.cautions:
            cautions.row([", ".join(caution.relays), caution.kind, caution.message])
        cautions.as_list()
    tabs = {sheet.relay.id: book.tab(sheet.relay.id, sheet_tab.WIDTHS) for sheet in sheets}
    for sheet in sheets:
        sheet_tab.fill(tabs[sheet.relay.id], contents, sheet)
    _settings(settings, sheets, tabs, compares=comparison is not None)
    content = io.BytesIO()
    book.workbook.save(content)
    return content.getvalue()


def _summary(tab: Tab, contents: Contents, sheet_count: int) -> None:
    tab.paragraph(f"Settings: {contents.study.name}", "big")
    tab.fact("Result", contents.solution.status)
    tab.fact("Setting sheets", str(sheet_count))
    if contents.switching:
        tab.fact("Switching", contents.switching)
    if (comparison := contents.comparison) is not None:
        broken = f"{len(comparison.findings)}: {contents.broken_counts}. The proposal mends {comparison.mended}."
        tab.fact("Rules broken today", broken if comparison.findings else "none")
        tab.fact("Relays that change", str(len(comparison.changes)))
    for heading, text in (*contents.extremes, ("Cautions", contents.caution_counts or "none")):
        tab.fact(heading, text)
    tab.fact("Made by", f"recoord {__version__}, {clock(contents.made_at)}")
    for checksum in contents.study_files:
        tab.fact("Study, SHA-256", str(checksum))
    for checksum in contents.settings_files:
        tab.fact("In service, SHA-256", str(checksum))
    tab.skip()
    today = ["Tightest margin s, in service", "Slowest clearing s, in service", "Rules broken today", "Changes"]
    headings = ["Feeder", "Result", "Devices", "Tightest margin s", "Slowest clearing s"]
    tab.row(headings + today * bool(comparison), "heading")
    for line in contents.lines:
        own = [line.result.problem.id, line.result.status, len(line.result.problem.devices), *_worst(line.proposed)]
        tab.row(own + [*_worst(line.in_service), line.broken, line.changes] * bool(comparison))
    tab.skip()
    for result in (line.result for line in contents.lines if not line.result.solved):
        tab.paragraph(f"The feeder of {result.problem.id} has no setting sheets. {result.explanation or ''}")
    for note in (*contents.study.assumptions, *contents.study.remarks()):
        tab.paragraph(note)
    tab.fit_to_page(one_page=False)


def _worst(worst: Worst) -> list[Value]:
    return [_margin(worst.slack), _seconds(worst.clearing_s)]


def _margin(slack: Slack | None) -> Value:
    return None if slack is None else _seconds(slack.margin_s)


def _seconds(time_s: float | None) -> Value:
    return None if time_s is None else round(time_s, 3)


def _settings(tab: Tab, sheets: Sequence[SettingSheet], tabs: Mapping[str, Tab], *, compares: bool) -> None:
    headings = ["Relay", "Feeder", "Model", "CT primary A", "CT secondary A", "Element", "Curve", "Primary A"]
    headings += ["\u00d7 In", "Secondary A", "Dial", "Delay s"]
    old = ["Changes", "Curve in service", "Primary A in service", "Dial in service", "Delay s in service"]
    has_groups = any(sheet.group is not None for sheet in sheets)
    tab.row(headings + old * compares + ["Group"] * has_groups, "heading")
    for sheet in sheets:
        relay, facts = sheet.relay, dict(sheet.facts)
        rated_a = sheet.secondaries_a[0] if len(sheet.secondaries_a) == 1 else None
        about: list[Value] = [relay.id, facts["Feeder"], facts["Model"], relay.ct_a, rated_a or "not stated"]
        for row in sheet.rows:
            new = row.new
            secondary_a = new.times_in * rated_a if new.times_in and rated_a else None
            cells: list[Value] = [*about, ELEMENT_NAMES[row.element], *new[:3], secondary_a, new.tds, new.delay_s]
            if (was := row.old) is not None:
                cells += ["yes" if row.changes else "no", was.curve, was.primary_a, was.tds, was.delay_s]
            tab.row([*cells, sheet.group] if has_groups else cells, link=tabs[sheet.relay.id])
    tab.as_list()


def _findings(tab: Tab, comparison: Comparison) -> None:
    tab.row(["Relays", "Rule", "Element", "Mended", "What is broken"], "heading")
    for violation, mended in comparison.findings:
        about = [", ".join(violation.relays), violation.rule, violation.element]
        tab.row([*about, "yes" if mended else "no", violation.message])
    if not comparison.findings:
        tab.row([None, None, None, None, "No rule is broken by the settings in service."])
    tab.as_list()


def _changes(tab: Tab, comparison: Comparison) -> None:
    figures = ("Lowest fault s", "Highest fault s", "Margin to backup s", "Margin over primaries s")
    headings = [f"{figure}, {when}" for figure in figures for when in ("before", "after")]
    tab.row(["Relay", "Current", "In service", "Proposed", *headings, "Mends", "Also"], "heading")
    for change in comparison.changes.values():
        for effect in change.effects:
            pairs = zip(_figures(effect.before), _figures(effect.after), strict=True)
            mends = ", ".join(dict.fromkeys(violation.rule for violation in effect.mends))
            settings = [str(effect.old or "not given"), str(effect.new or "off")]
            values = [value for pair in pairs for value in pair]
            tab.row([change.relay, effect.measures, *settings, *values, mends, effect.reasons])
        if not change.effects:
            mends = ", ".join(dict.fromkeys(violation.rule for violation in change.mends))
            tab.row([change.relay, "", str(change.old or "not given"), str(change.new), *[None] * len(headings), mends])
    tab.as_list()


def _figures(found: Performance) -> list[Value]:
    return [_seconds(found.at_min_s), _seconds(found.at_max_s), _margin(found.to_backup), _margin(found.over_primaries)]
