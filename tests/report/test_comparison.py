import pytest

from recoord.formats.studies.settings_file import load_settings
from recoord.formats.studies.study import load_study
from recoord.protection.settings import Setting
from recoord.study.assessment import Assessment
from tests.support.grids import grid
from tests.support.reports import best_settings, contents_of, html_of, sheets_of
from tests.support.studies import CASES, case


@pytest.fixture(scope="module")
def chain():
    return grid({"A": [(2, 1), (2, 1), (2, 1)]}, [], relays=["QA1", "QA2", "QA3"])


def test_the_best_settings_in_service_need_no_change(chain):
    contents = contents_of(chain, best_settings(chain))
    assert (contents.comparison.findings, contents.comparison.changes) == ([], {})
    assert "No rule is broken today" in html_of(contents)


def test_what_is_broken_today_is_what_check_finds_and_the_change_that_mends_it_says_so(chain):
    best = best_settings(chain)
    in_service = best | {"RA2": best["RA3"]}
    comparison = contents_of(chain, in_service).comparison
    checked = Assessment(chain).verdict(in_service, lambda: None).violations
    assert {x.violation for x in comparison.findings} == set(checked) and comparison.mended == len(checked) > 0
    assert comparison.findings[0].violation.rule == "selectivity" and list(comparison.changes) == ["RA2"]
    (effect,) = comparison.changes["RA2"].effects
    assert not effect.before.over_primaries.holds and effect.before.over_primaries.other == "RA3"
    assert effect.after.over_primaries.margin_s >= 0.2999 and "selectivity" in {x.rule for x in effect.mends}
    assert f"{effect.after.at_min_s - effect.before.at_min_s:.3f} s slower" in effect.reasons


def test_a_relay_that_only_gets_slower_names_the_neighbour_that_it_keeps_step_with(chain):
    best = best_settings(chain)
    contents = contents_of(chain, best | {"RA1": best["RA2"], "RA2": best["RA3"]})
    (effect,) = contents.comparison.changes["RA1"].effects
    assert "Stays graded with the new RA2." in effect.reasons
    notes = {name: " ".join(sheet.notes) for name, sheet in sheets_of(contents).items()}
    assert "new settings too: RA2." in notes["RA1"] and "new settings too" not in notes["RA3"]


def test_a_relay_that_the_file_leaves_out_is_not_taken_to_be_in_order(chain):
    contents = contents_of(chain, {name: x for name, x in best_settings(chain).items() if name != "RA2"})
    assert contents.comparison.left_out == ["RA2"] and contents.comparison.changes["RA2"].old is None
    assert "The file has no setting for RA2" in html_of(contents, most_plots=1)


def test_a_feeder_without_valid_settings_mends_nothing_and_has_no_sheet_to_sign():
    study = case("feeder-20-infeasible")
    contents = contents_of(study, {relay.id: Setting(relay.ct_a, 0.1, "iec-si") for relay in study.devices})
    assert contents.comparison.findings and not (contents.comparison.mended or contents.comparison.changes)
    html = html_of(contents, most_plots=1)
    assert "still broken" in html and "Margins of the settings in service" in html and not sheets_of(contents)


def test_a_high_set_stage_in_service_that_the_study_does_not_grade_is_switched_off_on_the_sheet():
    study = load_study(CASES / "high-set.csv")
    sheet = sheets_of(contents_of(study, load_settings(CASES / "high-set.csv", study)))["INC1"]
    (row,) = [row for row in sheet.rows if row.element == "high_set"]
    assert (row.old.primary_a, row.new.curve, row.changes) == (4000, "off", True)
