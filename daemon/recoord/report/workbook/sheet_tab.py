"""Writes one relay's setting sheet as a tab of the workbook, which prints on one page."""

from recoord import __version__
from recoord.report.contents import Contents
from recoord.report.html import clock
from recoord.report.sheets import ELEMENT_NAMES, SIGNATORIES, SettingSheet, Values
from recoord.report.workbook.cells import Tab, Value

WIDTHS = (21, 11, 23, 10, 8, 13, 13, 8, 8)
_LAST = len(WIDTHS)
_ROOM_TO_SIGN_PT = 30.0


def fill(tab: Tab, contents: Contents, sheet: SettingSheet) -> None:
    tab.paragraph(f"Setting sheet: {sheet.relay.id}", "big")
    for label, text in (("Study", contents.study.name), *sheet.facts):
        tab.fact(label, text)
    tab.skip()
    tab.row(["Element", "", "Curve", "Primary A", "\u00d7 In", *sheet.secondary_headings, "Dial", "Delay s"], "heading")
    for row in sheet.rows:
        tab.row([ELEMENT_NAMES[row.element], "Set to", *_cells(row.new, sheet)], "strong")
        if row.old is not None:
            tab.row(["changes" if row.changes else "no change", "In service", *_cells(row.old, sheet)])
    if sheet.tests:
        tab.skip()
        headings = ["Test", "\u00d7 pickup", "Expected time s", "Primary A", "\u00d7 In", *sheet.secondary_headings]
        tab.row([*headings, "Found s"], "heading")
    for point in sheet.tests:
        currents = [point.primary_a, point.times_in, *(point.times_in * rated_a for rated_a in sheet.secondaries_a)]
        rounded = [round(value, 3) for value in (point.time_s, *currents)]
        tab.row([ELEMENT_NAMES[point.element], point.multiple, *rounded, None])
    tab.skip()
    for note in sheet.notes:
        tab.paragraph(note)
    tab.paragraph("SHA-256 of the study, as sha256sum prints it:")
    for checksum in contents.study_files:
        tab.paragraph(str(checksum), "code")
    tab.paragraph(f"recoord {__version__}, {clock(contents.made_at)}")
    tab.skip()
    spans = ((2, 3), (4, 7), (8, _LAST))
    tab.spanned("", dict(zip(spans, ("Name", "Signature", "Date"), strict=True)), "heading")
    for who in SIGNATORIES:
        tab.spanned(who, dict.fromkeys(spans, ""), "cell", _ROOM_TO_SIGN_PT)
    tab.fit_to_page(one_page=True)


def _cells(values: Values, sheet: SettingSheet) -> list[Value]:
    secondaries_a = (values.times_in and values.times_in * rated_a for rated_a in sheet.secondaries_a)
    return [values.curve, values.primary_a, values.times_in, *secondaries_a, values.tds, values.delay_s]
