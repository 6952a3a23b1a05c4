"""A feeder's first line gains a cable beside it, and loses it again. Its relay keeps what the user gave it."""

from recoord.formats.studies.study import load_study
from tests.support.studies import CASES
from tests.support.updates import LEVELS, Net


def assert_keeps_its_ct(folder, relay):
    study = load_study(folder.study)
    assert study.by_id[relay].ct_a == 1234 and relay in study.layout().in_service and not study.layout().zones.held


def test_in_a_pandapower_file(folder):
    net = Net(1, 2)
    del net["switch"][0]
    folder.run(net, *LEVELS)
    folder.edit('switch = "cb-line0", ct_a = 300', 'switch = "cb-line0", ct_a = 1234')
    doubled = net.copy()
    doubled.add("line", "beside", **{key: value for key, value in net["line"][0].items() if key != "name"})
    for export in (doubled, net):
        folder.update(export)
        assert_keeps_its_ct(folder, "cb-line0")


def test_in_an_opendss_script(folder):
    text = (CASES / "opendss" / "twin-span.dss").read_text()
    folder.run(text, "--ct-a", "300")
    folder.edit("ct_a = 300.0", "ct_a = 1234")
    for export in (text + "new line.second like=head bus1=sub bus2=a\n", text):
        folder.update(export)
        assert_keeps_its_ct(folder, "head")


def test_the_bus_behind_a_common_breaker_takes_no_name_that_is_in_use(folder):
    text = (CASES / "opendss" / "twin-span.dss").read_text() + "new line.second like=head bus1=sub bus2=a\n"
    folder.run(text + "new line.spur like=head bus1=a bus2=head-bay\n", "--ct-a", "300")
    assert '{ id = "head", bus = "sub", to_bus = "head-bay-2" }' in folder.study.read_text()
