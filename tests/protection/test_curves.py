import math

import numpy as np
import pytest

from recoord.protection.curves import CURVES, FAMILIES
from recoord.protection.devices import Element
from recoord.protection.settings import Setting
from recoord.protection.timing import characteristic
from tests.support.studies import FUSE, capability


def curve(name, tds=1.0, **limits):
    can = capability(CURVES, **{"min_trip_s": 0.0, "max_multiple": math.inf} | limits)
    return characteristic(Element("phase", 100, can), Setting(100, tds, name))


def test_there_are_sixteen_curves_in_four_families():
    assert {family: len(curves) for family, curves in FAMILIES.items()} == {"iec": 4, "ieee": 3, "iac": 4, "us": 5}


@pytest.mark.parametrize(
    ("name", "times_s"),
    [
        ("iac-ei", [3.398, 1.498, 0.606, 0.246, 0.093]),
        ("iac-vi", [2.901, 1.312, 0.537, 0.266, 0.165]),
        ("ieee-vi", [16.179, 7.028, 2.942, 1.308, 0.689]),
        ("ieee-mi", [6.439, 3.803, 2.432, 1.688, 1.207]),
    ],
)
def test_times_are_those_in_the_vendors_manuals(name, times_s):
    assert [curve(name).time_s(100 * m) for m in (1.5, 2, 3, 5, 10)] == pytest.approx(times_s, abs=0.001)


def test_each_curve_at_five_times_pickup():
    expected = {
        "iec-si": 4.2797, "iec-vi": 3.375, "iec-ei": 3.3333, "iec-lti": 30.0, "ieee-mi": 1.6883, "ieee-vi": 1.3081,
        "ieee-ei": 1.2967, "us-u1": 0.3405, "us-u2": 0.4279, "us-u3": 0.2580, "us-u4": 0.2715, "us-u5": 0.1072,
        "iac-ei": 0.2457, "iac-vi": 0.2663, "iac-i": 0.3922, "iac-si": 0.0569,
    }  # fmt: skip
    assert {name: curve(name).time_s(500) for name in CURVES} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("limits", [{}, {"min_trip_s": 0.2, "max_multiple": 12.0}])
def test_the_facts_that_the_proofs_rest_on(name, limits):
    """Time falls and is convex in current, and I²t has no interior maximum."""
    currents_a, relay = 100 * np.geomspace(1.001, 200, 3000), curve(name, **limits)
    times_s = np.array([relay.time_s(a) for a in currents_a])
    slopes = np.diff(times_s) / np.diff(currents_a)
    assert (slopes <= 0).all()
    assert (np.diff(slopes) >= -1e-12).all()
    rising = np.diff(currents_a**2 * times_s) > 0
    assert (np.diff(rising.astype(int)) >= 0).all()


def test_a_relay_never_trips_at_or_below_its_start():
    assert curve("iac-si").time_s(100) == math.inf
    assert curve("iec-si", start_multiple=1.1).time_s(110) == math.inf
    assert curve("iec-vi", start_multiple=1.1).time_s(111) == pytest.approx(13.5 / 0.11)


def test_the_floor_and_the_flat_ends():
    assert curve("iec-ei", 0.05, min_trip_s=0.03).time_s(5000) == 0.03
    assert curve("iec-vi", max_multiple=20).time_s(9000) == pytest.approx(13.5 / 19)
    assert curve("iec-vi", max_current_ct=10).time_s(9000) == pytest.approx(13.5 / 9)


def test_a_fuse_is_interpolated_on_log_axes_and_errs_on_the_safe_side_past_its_points():
    fuse = Element("phase", 1, fuse=FUSE)
    clearing, melting = characteristic(fuse, None), characteristic(fuse, None, as_backup=True)
    assert clearing.time_s(math.sqrt(180 * 500)) == pytest.approx(math.sqrt(2.0 * 0.14))
    assert clearing.time_s(90) == math.inf
    assert clearing.time_s(9000) == 0.02
    assert melting.time_s(3000) == pytest.approx(0.01 / 4)
