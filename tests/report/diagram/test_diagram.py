import random
import re
import tomllib
from itertools import combinations, pairwise
from xml.etree import ElementTree

import pytest

from recoord.formats.studies.study import load_study, study_from_data
from recoord.network.state import NetworkState
from recoord.report.diagram.atlas import Atlas
from recoord.report.diagram.placing import place
from recoord.report.diagram.scene import scene_of
from recoord.report.pages.live_diagram import View, draw_view, parcels, take_network
from tests.support.grids import grid, random_grid, two_feeders
from tests.support.large_area import area_toml
from tests.support.studies import CASES, CIGRE


def figure(study, **moved):
    return Atlas(study.network).figure(1, scene_of(study.switched(moved).state, study.layout().feeders, {}), str, str)


def drawn(html, kind):
    svg = ElementTree.fromstring(re.search(r"<svg.*?</svg>", html, re.DOTALL)[0])
    return {part.get(f"data-{kind}"): part for part in svg.iterfind(f".//*[@data-{kind}]")}


def states(study, **moved):
    return {name: part.get("class") for name, part in drawn(figure(study, **moved), "bus").items()}


@pytest.fixture(scope="module")
def area():
    return study_from_data("area", tomllib.loads(area_toml(1500, joined="by ties")))


def test_a_bus_has_the_colour_of_the_feeder_that_supplies_it_now():
    before, after = (drawn(figure(two_feeders(), **moved), "bus") for moved in ({}, {"QB1": False, "QA1-B1": True}))
    assert (
        before["B1"].get("style") != before["A1"].get("style") == after["A1"].get("style") == after["B1"].get("style")
    )
    assert before["B1"].get("transform") == after["B1"].get("transform")


def test_what_lies_behind_an_unknown_switch_is_never_drawn_as_dead():
    study = two_feeders()
    assert states(study, QB1=False) == {"bar": "live", "A1": "live", "B1": "dead"}
    assert states(study, QB1=None)["B1"] == states(study, QB1=False, **{"QA1-B1": None})["B1"] == "unknown"
    assert states(study, **{"QA1-B1": None})["B1"] == "live"


def test_a_dead_part_with_a_generator_carries_a_warning():
    study = load_study(CASES / "island.toml")
    assert "may keep that part live" in figure(study) and "may keep" not in figure(study, **{"in": True})


@pytest.mark.parametrize("seed", range(8))
def test_the_diagram_and_the_zones_agree_on_what_is_energised(seed):
    rng = random.Random(seed)
    sections = {"A": [(1, 1)] * 3, "B": [(1, 1)] * 2}
    study = grid(sections, [("A3", "B2")], relays=["QA1", "QA2", "QA3", "QB1", "QB2"])
    moved = {name: rng.random() < 0.6 for name in ("QA1", "QA2", "QA3", "QB1", "QB2")}
    live = {f"R{name}" for name, state in states(study, **moved).items() if state == "live" and name != "bar"}
    assert live == set(study.layout(moved).in_service)


@pytest.mark.parametrize("seed", range(6))
def test_no_two_parts_overlap_and_conductors_run_at_right_angles(seed):
    study = random_grid(random.Random(seed), generators=True) if seed else load_study(CIGRE)
    (sheet,) = Atlas(study.network).sheets
    placed = place(sheet)
    for (one, here), (other, there) in combinations(zip(sheet.parts, placed.places, strict=True), 2):
        gap_px = max(here.top - there.bottom, there.top - here.bottom)
        assert abs(here.x - there.x) >= (one.width_px + other.width_px) / 2 or gap_px >= 40
    for link, way in zip(sheet.links, placed.ways, strict=True):
        assert (way[0][0], way[-1][0]) == (placed.places[link.start].x, placed.places[link.end].x)
        assert all(min(abs(a - c), abs(b - d)) < 0.25 for (a, b), (c, d) in pairwise(way))


def test_a_large_area_is_cut_into_sheets_that_leave_nothing_out(area):
    atlas = Atlas(area.network)
    parts = [part for sheet in atlas.sheets for part in sheet.parts]
    assert len(atlas.sheets) > 1 and atlas.sheet_of.keys() == area.by_id.keys()
    assert {part.name for part in parts if part.kind == "switch"} == area.network.normal_positions.keys()
    assert sum(part.buses for part in set(parts)) == len(area.network.bus_kv)
    turns = {(number, to) for number, sheet in enumerate(atlas.sheets, 1) for to in sheet.turns_to.values()}
    assert turns and turns == {(to, number) for number, to in turns}


def test_the_live_view_opens_on_a_relays_sheet_and_points_to_trouble_on_the_others(area):
    take_network(list(parcels(area.network)))
    html = draw_view(View(scene_of(NetworkState.of({"Q0_1": None, "Q15_2": False}), (), {}), "R29_0", 0))
    assert "Q29_0" in drawn(html, "switch") and "Q0_1" not in drawn(html, "switch")
    assert re.findall(r'class="tag (\w+)"', html) == ["unknown", "dead"]
