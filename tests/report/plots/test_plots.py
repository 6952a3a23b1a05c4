import math
from xml.etree import ElementTree

import pytest

from recoord.formats.studies.study import load_study, study_from_data
from recoord.report.plots import log_paper
from recoord.report.plots.paths import ends_covering, paths_to
from recoord.report.plots.time_current import time_current_svg
from tests.support.grids import grid
from tests.support.reports import best_settings, contents_of, html_of
from tests.support.studies import CASES, ROOT


def paths(study, end):
    (feeder,) = study.layout().feeders
    return paths_to(study, feeder, end, best_settings(study))


def texts(path):
    return [x.text for x in ElementTree.fromstring(time_current_svg(path)).iterfind(".//{*}text")]


def test_a_plot_names_its_curves_and_marks_load_surges_faults_and_the_conductor():
    found = texts(*paths(load_study(ROOT / "examples" / "devices.toml"), "spur"))
    assert {"load", "to ride through", "rating 400 A", "feeder I²t limit", "melting", "170", "1900", "7800"} < set(
        found
    )
    assert found.count("spur") == 3  # On its curve, in the key, and beside its range.


def test_a_curve_is_drawn_where_the_standard_has_it(monkeypatch):
    row = {"id": "R", "ct_a": 100, "load_a": 20, "fault_min_a": 500, "fault_max_a": 1000}
    study = study_from_data(
        "", {"format": 1, "relays": [row | {"fixed": {"pickup_a": 100, "tds": 0.5, "curve": "iec-vi"}}]}
    )
    drawn = []
    monkeypatch.setattr(log_paper.LogPaper, "draw", lambda *given, **style: drawn.append((*given, style)))
    time_current_svg(*paths(study, "R"))
    paper, zone, _ = next(entry for entry in drawn if entry[2].get("linewidth") == 3.2)
    assert zone[0] == pytest.approx((paper.x(500), paper.y(0.5 * 13.5 / 4)))
    assert zone[-1] == pytest.approx((paper.x(1000), paper.y(0.5 * 13.5 / 9)))
    assert paper.x(1000) - paper.x(100) == pytest.approx((paper.x(200) - paper.x(100)) / math.log10(2))


def test_phase_and_earth_are_apart():
    phase, earth = map(texts, paths(load_study(ROOT / "examples" / "elements.toml"), "R3"))
    assert "Phase current (primary A), all at one voltage" in phase and "9800" in phase and "990" not in phase
    assert "Earth current (primary A), all at one voltage" in earth and "990" in earth and "9800" not in earth


def test_currents_across_a_transformer_are_referred_to_the_stated_voltage():
    def behind_a_transformer(data):
        data["buses"].append({"id": "hv", "kv": 110})
        data["sources"][0] |= {"bus": "hv", "fault_max_mva": 3000, "fault_min_mva": 2000}
        data["transformers"] = [{"id": "T", "hv_bus": "hv", "lv_bus": "bar", "mva": 25, "uk_percent": 12}]
        data["switches"].append({"id": "QT", "bus": "hv", "transformer": "T"})

    (path,) = paths(grid({"A": [(2, 3)]}, [], relays=["QT", "QA1"], edit=behind_a_transformer), "RA1")
    assert path.scales == [5.5, 1.0] and {"Phase current (A) at 20 kV", "at 110 kV, drawn \u00d7 5.5"} < set(
        texts(path)
    )


def test_a_table_can_be_given_its_voltage():
    assert "Phase current (A) at 11 kV" in html_of(contents_of(load_study(CASES / "relays.csv"), table_kv=11.0), 1)


def test_few_paths_cover_the_relays_that_change():
    (feeder,) = load_study(CASES / "paper-1c.toml").layout().feeders
    assert ends_covering(feeder, {"R1", "R3", "R5"}, 3) == ["R5"]
    assert ends_covering(feeder, {"R2", "R3", "R5"}, 3) == ["R5", "R4"] and ends_covering(feeder, set(), 3) == []
