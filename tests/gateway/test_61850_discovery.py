"""What `--discover` makes of the names, the access points and the odd IEDs of a station's SCL file."""

import tomllib

import pytest

from recoord.formats.errors import InputError
from recoord.gateway.discovery import discover
from recoord.gateway.node_names import measured_by

TEMPLATES = """<DataTypeTemplates>
<LNodeType id="Root" lnClass="LLN0"><DO name="Beh" type="Beh"/></LNodeType>
<LNodeType id="Child" lnClass="LLN0"><DO name="Beh" type="Beh"/><DO name="GrRef" type="Org"/></LNodeType>
<LNodeType id="Oc" lnClass="PTOC"><DO name="Beh" type="Beh"/><DO name="Str" type="Acd"/></LNodeType>
<LNodeType id="Odd" lnClass="PTOC"><DO name="Str" type="Odd"/></LNodeType>
<DOType id="Odd" cdc="ACD"><DA name="general" fc="ST" bType="Unheard"/></DOType>
<DOType id="Beh" cdc="INS"><DA name="stVal" fc="ST" bType="INT32"/></DOType>
<DOType id="Org" cdc="ORG"><DA name="setSrcRef" fc="SP" bType="ObjRef"/></DOType>
<DOType id="Acd" cdc="ACD"><DA name="general" fc="ST" bType="BOOLEAN"/></DOType>
</DataTypeTemplates>"""


def device(inst, *prefixes, block=False, parent=None, node_type="Oc"):
    inside = '<SettingControl numOfSGs="4" actSG="1"/>' * block
    inside += f'<DOI name="GrRef"><DAI name="setSrcRef"><Val>{parent}</Val></DAI></DOI>' if parent else ""
    nodes = "".join(f'<LN prefix="{prefix}" lnClass="PTOC" inst="1" lnType="{node_type}"/>' for prefix in prefixes)
    kind = "Root" if parent is None else "Child"
    return f'<LDevice inst="{inst}"><LN0 lnClass="LLN0" inst="" lnType="{kind}">{inside}</LN0>{nodes}</LDevice>'


def server(*devices, name="S1"):
    return f'<AccessPoint name="{name}"><Server>{"".join(devices)}</Server></AccessPoint>'


@pytest.fixture
def station(tmp_path):
    def entries_and_notes(addresses=(), **ieds):
        connected = "".join(
            f'<ConnectedAP iedName="BAY" apName="{name}"><Address><P type="IP">{host}</P></Address></ConnectedAP>'
            for name, host in addresses
        )
        (path := tmp_path / "station.scd").write_text(
            '<SCL xmlns="http://www.iec.ch/61850/2003/SCL" version="2007" revision="B">'
            f"<Communication><SubNetwork>{connected}</SubNetwork></Communication>"
            + "".join(f'<IED name="{name}">{inside}</IED>' for name, inside in ieds.items())
            + f"{TEMPLATES}</SCL>"
        )
        notes = []
        text = "\n".join(discover(str(path), notes.append))
        assert all(f"# {note}" in text for note in notes)
        return tomllib.loads(text)["relays"], notes, text

    return entries_and_notes


@pytest.mark.parametrize(
    ("measured", "names"),
    [
        (
            "phase",
            "OC4_1/PH3PTOC1 PROT/OC4PTOC1 LD0/PHLPTOC1 LD0/DPHLPTOC1 LD0/FPHLPTOC1 PHPIOC_1/PHPIOC1 REF615/PTOC1",
        ),
        ("earth", "EF4_1/PH1PTOC1 PROT/EF4PTOC1 LD0/EFLPTOC1 LD0/DEFHPTOC1 LD0/FDEFLPTOC1 LD0/HAEFPTOC1 PRO/G1TPTOC1"),
        ("other", "NS4_1/PH1PTOC1 PROT/NS4PTOC1 LD0/NSPTOC1 LD0/PDNSPTOC1 LD0/MNSPTOC1 PROT/BRCPTOC1 PRO/Q1TPTOC1"),
    ],
)
def test_61850_a_name_says_which_current_a_node_measures(measured, names):
    assert {name: measured_by(*name.split("/")) for name in names.split()} == dict.fromkeys(names.split(), measured)


@pytest.mark.parametrize("name", ["BAY", "Playground", "EF4"])
def test_61850_a_logical_device_names_the_earth_element_and_the_ied_does_not(station, name):
    devices = device("LD0", block=True), device("EF4_1", "PH1"), device("NS4_1", "PH1"), device("OC4_1", "PH3")
    (entry,), _, text = station(**{name: server(*devices)})
    assert entry["logical_device"] == f"{name}OC4_1" and f'# earth = {{ logical_device = "{name}EF4_1"' in text
    assert "NS4" not in text


def test_61850_the_low_stage_is_the_phase_element(station):
    (entry,), _, text = station(BAY=server(device("LD0", "DPHL", "EFH", "EFL", "PDNS", "PHH", "PHL", block=True)))
    assert entry["logical_node"] == "PHLPTOC1"
    for element, node in (("earth", "EFL"), ("earth_high_set", "EFH"), ("high_set", "PHH")):
        assert f'# {element} = {{ logical_device = "BAYLD0", logical_node = "{node}PTOC1" }}' in text


@pytest.mark.parametrize(
    ("further", "addresses", "hosts"),
    [
        ("", {"T1": "127.0.0.22", "S1": "127.0.0.11"}, ["127.0.0.11"]),
        ("", {"T1": "127.0.0.22"}, ["127.0.0.1"]),
        (
            '<AccessPoint name="S2"><ServerAt apName="S1"/></AccessPoint>',
            {"T1": "127.0.0.22", "S2": "127.0.0.33"},
            ["127.0.0.33"],
        ),
        (
            server(device("B", "", block=True), name="S2"),
            {"S2": "127.0.0.33", "S1": "127.0.0.11"},
            ["127.0.0.11", "127.0.0.33"],
        ),
    ],
    ids=["listed second", "without an address", "referred to", "two servers"],
)
def test_61850_the_address_is_that_of_the_server(station, further, addresses, hosts):
    points = '<AccessPoint name="T1"/>' + server(device("A", "", block=True)) + further
    entries, _, _ = station(addresses.items(), BAY=points)
    assert [entry["host"] for entry in entries] == hosts


def test_61850_a_grref_without_a_value_is_as_none(station):
    (entry,), notes, _ = station(BAY=server(device("CFG", block=True), device("PRO", "P1", parent="")))
    assert entry["logical_device"] == "BAYPRO" and notes == []


LEFT_OUT = {
    "HMI": ('<AccessPoint name="C1"/>', "it has no server"),
    "METER": (server(device("LD0", block=True)), "it has no overcurrent node"),
    "PLAIN": (server(device("PRO", "")), "it has no setting-group control block"),
    "ASTRAY": (server(device("CFG", block=True), device("PRO", "", parent="@X")), "the GrRef '@X' of these nodes"),
    "TWO": (server(device("A", block=True), device("B", block=True), device("PRO", "")), "no GrRef says which"),
    "NEUTRAL": (server(device("LD0", "EFL", block=True)), "by their names, none of these nodes"),
    "CUT": (server(device("PRO", "", block=True, node_type="Gone")), "the file does not define its node types Gone"),
    "BROKEN": (server(device("PRO", "", block=True, node_type="Odd")), "its data model cannot be read"),
}


def test_61850_each_ied_that_is_left_out_is_named_with_the_reason(station):
    ieds = {name: inside for name, (inside, _) in LEFT_OUT.items()}
    (entry,), notes, _ = station(**ieds, BAY=server(device("PRO", "", block=True)))
    assert entry["logical_device"] == "BAYPRO"
    for note, (name, (_, reason)) in zip(notes, LEFT_OUT.items(), strict=True):
        assert note.startswith(f"{name} is left out: {reason}")
    with pytest.raises(InputError) as raised:
        station(**ieds)
    assert all(note in str(raised.value) for note in notes)


@pytest.mark.parametrize(("device", "node"), [("PROT", "Q0PTOC1"), ("Donegal_PROT", "PTOC1"), ("DONEGAL", "PTOC1")])
def test_the_name_of_a_bay_or_a_place_does_not_hide_a_phase_element(device, node):
    assert measured_by(device, node) == "phase"
