import openpyxl
import pytest

from recoord.formats.errors import InputError
from recoord.formats.feeds.config import FeedTable
from recoord.formats.feeds.points import read_points
from recoord.formats.feeds.setup import load_feeds, remarks
from tests.support.feeds import EXAMPLES, example
from tests.support.processes import run

CLEAN = (EXAMPLES / "points.csv").read_text()
HEADER = "tag,switch,closed,open,relay,scale\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace("0.1", "0,1").replace("true", "TRUE").replace(";2;", ";2,0;"), "cp1252"),
        (
            "Points of sub1\n\n" + CLEAN.replace(HEADER, "Tag name, Switch ID, CLOSED, Open, Relay, Factor, Remark\n"),
            "utf-8-sig",
        ),
        (CLEAN + CLEAN.splitlines()[1] + "\nsub1/spare,,,,,\n,,,,,\n", "utf-8"),
    ],
    ids=range(4),
)
def test_a_list_as_people_save_it_gives_the_same_points(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert read_points(tmp_path / "p.csv").by_tag == read_points(EXAMPLES / "points.csv").by_tag


def test_a_workbook_with_numbers_and_booleans_gives_the_same_points(tmp_path):
    book, typed = openpyxl.Workbook(), {"2": 2, "1": 1.0, "true": True, "false": False, "0.1": 0.1, "": None}
    for line in CLEAN.splitlines():
        book.active.append([typed.get(cell, cell) for cell in line.split(",")])
    book.save(tmp_path / "p.xlsx")
    assert read_points(tmp_path / "p.xlsx").by_tag == read_points(EXAMPLES / "points.csv").by_tag


def test_a_switch_and_a_relay_in_primary_amperes_need_no_scale(tmp_path):
    (tmp_path / "p.csv").write_text(f"{HEADER}a,Q1,2,1,n/a,n/a\nb,,,,R1,\nc,,,,R1,\nd,,,,R2,0.1\n")
    assert [point.scale for point in read_points(tmp_path / "p.csv").by_tag.values()] == [1, 1, 1, 0.1]


def test_a_feed_names_the_sheet_of_its_points(tmp_path):
    book = openpyxl.Workbook()
    for title in ("North", "South"):
        sheet = book.create_sheet(title)
        sheet.append(["tag", "relay"])
        sheet.append([f"{title}/I", "R1"])
    book.save(tmp_path / "p.xlsx")

    def feeds(*titles):
        table = {"kind": "sparkplug", "group": "g", "points": "p.xlsx"}
        context = {"folder": tmp_path}
        return load_feeds([FeedTable.model_validate(table | {"points_sheet": x}, context=context) for x in titles])

    assert feeds("South")[0].tags == ("South/I",)
    with pytest.raises(InputError, match="name one with points_sheet"):
        feeds(None)
    with pytest.raises(InputError, match="should have the same points_sheet"):
        feeds("North", "South")


def test_values_match_as_text_or_as_numbers_but_true_is_not_1(tmp_path):
    (tmp_path / "p.csv").write_text(f"{HEADER}a,Q1,2|Closed,1\nb,Q2,WAHR,FALSCH\n")
    double, single = read_points(tmp_path / "p.csv").by_tag.values()
    assert [double.position(x) for x in (2, 2.0, "2", " CLOSED", 1, True, 0, [2])] == [*[True] * 4, False, *[None] * 3]
    assert [single.position(x) for x in (True, "false", 1)] == [True, False, None]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("n/a1,Q1,2,,,", "cell D2 (row 2, open): is empty; give the value that means open"),
        ("n/a1,Q1,2,2.0,,", "cell D2 (row 2, open): has a value that also means closed"),
        ("n/a1,Q1,2,1,R1,", "cell E2 (row 2, relay): should be empty"),
        ("n/a1,,,,R1,0", "cell F2 (row 2, scale): should be a number other than 0"),
        ("n/a1,,,,R1,n/a", "cell F2 (row 2, scale): 'n/a' is not a number"),
        ("n/a1,,,,R1,#REF!", "cell F2 (row 2, scale): '#REF!' is not a number"),
        ("n/a1,,,,R1,\nn/a2,,,,R1,0.1", "cell F2 (row 2, scale): is empty, but row 3 has a scale for R1"),
        ("n/a1,,,,R1,0.1\nn/a2,,,,R1,-", "cell F3 (row 3, scale): is empty, but row 2 has a scale for R1"),
        ("n/a1,,,,R1,0.1\nn/a2,,,,R1", "cell F3 (row 3, scale): is empty, but row 2 has a scale for R1"),
        ("n/a1,,,,R1,0,1", "row 2: has more cells than the header"),
        (",,,,R1,", "cell A2 (row 2, tag): is empty"),
        ("n/a1,,,,R1,\nn/a1,,,,R2,", "cell A3 (row 3, tag): 'n/a1' stands above too"),
        ("R1.I,,,,R1,", "the tag 'R1.I' should be node/device/metric or node/metric"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError) as caught:
        example("sparkplug", tmp_path, points=f"{HEADER}{row}\n")
    assert f"points.csv: {message}" in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('kind = "json"', "feeds[#2]: a json feed needs its topic"),
        ('kind = "sparkplug"\ngroup = "g"\nvalue = "v"', "a sparkplug feed takes no value"),
        ('kind = "json"\ntopic = "a/#/b"', "feeds[#2].topic: is no MQTT topic filter"),
        ('kind = "json"\ntopic = "#"', "takes in recoord's own topics"),
        ('kind = "json"\ntopic = "a"\nvalue = "fields.I-a"', "feeds[#2].value: is no JMESPath"),
        ('kind = "json"\ntopic = "a"\neach = "items(@)"', "there is no function items()"),
        ('kind = "json"\ntopic = "a"\neach = "entries(@)"', "entries() takes 2 arguments"),
        ('kind = "json"\ntopic = "a"\nquality = "q"', "quality and good go together"),
        ('kind = "json"\ntopic = "a"\nqualty = "q"', "did you mean 'quality'"),
    ],
)
def test_a_bad_feed_is_named(tmp_path, keys, message):
    with pytest.raises(InputError) as caught:
        example("sparkplug", tmp_path, f'[[feeds]]\npoints = "points.csv"\n{keys}\n')
    assert message in str(caught.value)


def test_the_examples_cover_their_study():
    for path in EXAMPLES.glob("*.toml"):
        setup = example(path.stem)
        assert remarks(setup.feeds, setup.study) == []


def test_check_config_names_switches_without_a_point_and_points_without_a_switch(tmp_path):
    example("sparkplug", tmp_path, points=CLEAN.replace(",tie,", ",tye,").replace("R4", "R9"))
    result = run("check-config", "--config", tmp_path / "config.toml")
    assert result.returncode == 0 and "10 points" in result.stdout
    assert "These switches have no point: tie." in result.stderr and "These relays have no point: R4." in result.stderr
    assert "sub1/tie/Closed is for the switch 'tye', which the study lacks; did you mean 'tie'?" in result.stderr


@pytest.mark.parametrize("header", ["scael", "Scale to A", "scales"])
def test_a_scale_under_another_name_is_not_passed_over(tmp_path, header):
    (tmp_path / "p.csv").write_text(f"tag,relay,{header}\nI,R1,0.1\n")
    with pytest.raises(InputError, match=r"cell C1: unknown column .*did you mean 'scale'"):
        read_points(tmp_path / "p.csv")
