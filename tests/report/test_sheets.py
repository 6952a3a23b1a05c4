import pytest

from recoord.formats.studies.study import load_study
from recoord.protection.curves import CURVE_INDEX, CURVES, factor, formula_of
from recoord.report.curve_names import curve_name, name_on_model
from tests.support.reports import CHECKSUM, best_settings, contents_of, rows_of, sheets_of, table_of, workbook
from tests.support.studies import ROOT

FIXED = {"pickup_a": 360, "tds": 0.2, "curve": "iec-si"}


def test_a_sheet_has_the_ratio_both_values_and_the_models_name_for_the_curve():
    tab = workbook(contents_of(table_of("R", fixed=FIXED, model="SEL-751", ct_secondary_a=5)))["R"]
    rows = rows_of(tab)
    assert ["CT ratio", "300/5 A"] in rows and [str(CHECKSUM)] in rows and ["Approved"] in rows
    assert ["Phase, 51", "Set to", "C1 (Standard Inverse)", 360, 1.2, 6, 0.2] in rows
    # IEC 60255-151 gives 10.03 s at twice the pickup and a dial of 1.
    assert ["Phase, 51", 2, 2.006, 720, 2.4, 12] in rows
    assert (tab.page_setup.fitToWidth, tab.page_setup.fitToHeight) == (1, 1)


@pytest.mark.parametrize(("stated", "flag", "secondaries_a"), [(None, None, (1, 5)), (None, 5, (5,)), (1, 5, (1,))])
def test_a_secondary_rating_is_never_guessed_and_the_studys_own_counts_before_the_flag(stated, flag, secondaries_a):
    sheet = sheets_of(contents_of(table_of("R", ct_secondary_a=stated), ct_secondary_a=flag))["R"]
    assert sheet.secondaries_a == secondaries_a
    assert any("strike out" in note for note in sheet.notes) == (len(secondaries_a) == 2)


def test_an_unknown_model_gets_the_standards_name_and_the_formula():
    sheet = sheets_of(contents_of(table_of("R", fixed=FIXED, relay_type="P127")))["R"]
    assert sheet.rows[0].new.curve == "IEC standard inverse" and ("Model", "P127") in sheet.facts
    assert "0.14/(M^0.02 - 1)" in " ".join(sheet.notes) and "is not known" in " ".join(sheet.notes)


@pytest.mark.parametrize("curve", CURVES)
def test_the_printed_formula_gives_the_time_that_was_graded(curve):
    formula, _, shift = formula_of(curve).replace("\u00d7", "*").replace("^", "**").partition(", x = ")
    values = {"dial": 1.0, "M": 3.7, "x": eval(shift or "0", {"M": 3.7})}
    assert eval(formula, values) == pytest.approx(factor.py_func(CURVE_INDEX[curve], 3.7), rel=1e-12)
    assert curve_name(curve, None) != curve


@pytest.mark.parametrize("model", ["SEL-751", "ABB-REF615", "GE-F60"])
def test_a_model_has_names_for_just_the_curves_that_its_profile_offers(model):
    (relay,) = table_of("R", model=model).devices
    assert {curve for curve in CURVES if name_on_model(curve, model)} == set(relay.phase.capability.dial_of)


def test_each_element_has_its_row_and_is_tested_below_its_high_set_stage():
    study = load_study(ROOT / "examples" / "elements.toml")
    setting, sheet = best_settings(study)["R1"], sheets_of(contents_of(study))["R1"]
    assert {row.element: row.new.primary_a for row in sheet.rows} == pytest.approx(
        {"phase": setting.pickup_a} | {name: own and own.pickup_a for name, own in setting.further.items()}
    )
    assert max(x.primary_a for x in sheet.tests if x.element == "phase") < setting.high_set.pickup_a


def test_a_sheet_says_which_approved_group_to_select():
    study = load_study(ROOT / "examples/groups.toml")
    best = best_settings(study)
    other = next(group for group in study.by_id["R1"].phase.capability.groups if group != best["R1"])
    contents = contents_of(study, best | {"R1": other, "R3": best["R3"].in_group(None)})
    sheets, book = sheets_of(contents), workbook(contents)
    assert list(contents.comparison.changes) == ["R1"]
    assert ("Setting group", f"select {best['R1'].group}; {other.group} is in service") in sheets["R1"].facts
    assert "Setting group" not in dict(sheets["R2"].facts)
    column = [row[-1] for row in book["Settings"].iter_rows(values_only=True)]
    assert column == ["Group", best["R1"].group, None, best["R3"].group]
