import pytest

from recoord import InputError, load_study
from recoord.formats.curve_names import curve_named, curves_listed
from recoord.protection.curves import CURVES, FAMILIES

NAMES = {
    "iec-si": "IEC Normal Inverse|NI|SI|C1|IEC NI|IEC-NI|IECNI|Standard Inverse|IEC S Inverse|(9) IEC Normal Inverse|"
    "IEC Curve A (BS142)|C1 (Standard Inverse)|IEC Inverse",
    "iec-vi": "IEC VI|C2|IEC very inverse|IEC class B|IEC V Inv",
    "iec-ei": "IEC EI|C3|IEC Extremely Inverse|IEC E Inverse|IEC 60255 EI",
    "iec-lti": "C4|IEC Long Time Inverse|UK LTI",
    "ieee-mi": "ANSI MI|IEEE Mod Inv",
    "ieee-vi": "ANSI VI|IEEE Very Inverse|ANSI/IEEE VI",
    "ieee-ei": "ANSI Ext. inv.|IEEE EI",
    "us-u1": "U1|US moderately inverse",
    "us-u2": "U2|US Inverse",
    "us-u3": "U3|U3 (Very Inverse)|SEL U3",
    "us-u4": "U4",
    "us-u5": "U5|US short-time inverse (U5)",
    "iac-i": "IAC Inverse|IAC I",
    "iac-si": "IAC Short Inverse|IAC SI",
    "iac-vi": "IAC Very Inverse",
    "iac-ei": "GE IAC EI",
}


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_goes_by_its_usual_names(curve):
    names = [curve, curve.upper(), *NAMES[curve].split("|")]
    assert {name: curve_named(name) for name in names} == dict.fromkeys(names, curve)
    assert {name: curves_listed(name) for name in names} == dict.fromkeys(names, (curve,))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("Very Inverse", "fits several families: iec-vi, ieee-vi, us-u3, iac-vi"),
        ("EI", "fits several families: iec-ei, ieee-ei, us-u4, iac-ei"),
        ("Inverse", "fits several families"),
        ("C5", "lacks IEC's short-time inverse"),
        ("IEC Short Time Inverse", "lacks IEC's short-time inverse"),
        ("ANSI Normal Inverse", "IEEE C37.112 has no such curve"),
        ("ANSI NI", "IEEE C37.112 has no such curve"),
        ("(8) Long Time Inverse", "also the name of an ANSI curve"),
        ("US ST Inverse", "also the name of the CO2 curve"),
        ("US CO8", "makers differ"),
        ("VIT", "by a time and not a multiplier"),
        ("DT", "lacks definite time"),
        ("IEC E", "the iec curves are"),
        ("Curve A", "there is no curve"),
        ("I", "there is no curve"),
        ("C1 Very Inverse", "there is no curve"),
        ("IEC U3", "there is no curve"),
    ],
)
def test_a_name_that_may_mean_another_formula_is_refused_with_the_reason(name, reason):
    for read in (curve_named, curves_listed):
        with pytest.raises(ValueError, match=reason) as raised:
            read(name)
        assert "did you mean" not in str(raised.value)


def test_a_stated_family_settles_only_the_names_that_have_none():
    assert [curve_named(name, "ieee") for name in ("Very Inverse", "C2", "IEC VI")] == ["ieee-vi", "iec-vi", "iec-vi"]
    with pytest.raises(ValueError, match="has no such curve"):
        curve_named("NI", "ieee")


def test_one_cell_may_list_several():
    assert curves_listed("C1 C2") == curves_listed("IEC NI; IEC Very Inverse") == ("iec-si", "iec-vi")
    assert curves_listed("ANSI, U1") == (*FAMILIES["ieee"], "us-u1")


def test_a_toml_study_takes_the_same_names(tmp_path):
    relay = "[[relays]]\nid = 'R'\nct_a = 300\nload_a = 90\nfault_min_a = 900\nfault_max_a = 2000\n"
    (path := tmp_path / "s.toml").write_text(
        f"format = 2\n{relay}curves = ['IEC NI', 'U3']\nfixed = {{ pickup_a = 300, tds = 1, curve = 'U3' }}"
    )
    (read,) = load_study(path).devices
    assert (list(read.phase.capability.dial_of), read.fixed.curve) == (["iec-si", "us-u3"], "us-u3")
    path.write_text(f"format = 2\n{relay}curves = ['Very Inverse']")
    with pytest.raises(InputError, match=r"relays\[R\].curves: 'Very Inverse' fits several families"):
        load_study(path)
