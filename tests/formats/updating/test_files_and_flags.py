"""What an update reads and writes, and the flags that it remembers."""

import codecs
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from recoord.cli import files
from recoord.formats.errors import InputError
from tests.support.processes import run
from tests.support.studies import ROOT
from tests.support.updates import LEVELS, Net


def test_a_second_import_points_to_update_unless_it_would_change_nothing(folder, net):
    folder.run(net, *LEVELS)
    folder.edit("ct_a = 300", "ct_a = 200")
    with pytest.raises(InputError, match=r"--update .* --force"):
        folder.run(net, *LEVELS)
    assert "only one of the two" in folder.refusal(net, "--force")


def test_there_must_be_a_study_from_the_same_tool(folder):
    assert "nothing to update" in folder.refusal(Net(), *LEVELS)
    folder.run(Net(), *LEVELS)
    assert "was imported from pandapower" in folder.refusal("New Circuit.other")


def test_the_same_export_writes_nothing_and_no_kept_study_is_overwritten(folder, net):
    before = folder.files()
    assert folder.update(net) == "The study is up to date.\n" and folder.files() == before
    folder.study.chmod(0o600)
    texts = []
    for week in range(3):
        texts.append(folder.study.read_text())
        net["load"][0]["p_mw"] = week + 1
        folder.update(net)
    kept = [folder.out / f"study.{number}.toml" for number in (1, 2, 3)]
    assert [path.read_text() for path in kept] == texts and kept[0].stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("recorded", [True, False])
def test_a_kept_study_that_is_put_back_is_not_taken_for_edits(folder, net, recorded):
    if not recorded:
        folder.forget_the_import()
    net["load"][0]["p_mw"] = 0.5
    folder.update(net)
    shutil.copy(folder.out / "study.1.toml", folder.study)
    assert "changed: loads[load0].mw: 0.1 -> 0.5" in folder.update(net)


@pytest.mark.parametrize("failing", ["study.1.import.json", "study.import.json", "study.toml"])
def test_an_update_that_breaks_off_can_be_run_again(folder, net, monkeypatch, failing):
    def write_file(path, text, write=files.write_file):
        if path.name == failing:
            raise InputError(path, "cannot be written: No space left on device")
        write(path, text)

    folder.edit("length_km = 1.01", "length_km = 1.5")
    before = folder.study.read_text()
    net["load"][0]["p_mw"] = 0.5
    with monkeypatch.context() as patched, pytest.raises(InputError):
        patched.setattr(files, "write_file", write_file)
        folder.update(net)
    assert folder.study.read_text() == before
    folder.update(net)
    assert (folder.rows("loads")["load0"]["mw"], folder.rows("lines")["line0"]["length_km"]) == (0.5, 1.5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_study_that_windows_saved_keeps_its_line_ends_and_its_letters(folder, net, encoding):
    folder.study.write_text(f"# Süd\n{folder.study.read_text()}", encoding=encoding, newline="\r\n")
    net.extend(3)
    folder.update(net)
    content = folder.study.read_bytes()
    text = content.decode("utf-8" if encoding == "utf-16" else encoding)
    assert text.startswith("# Süd\r\n") and text.count("\n") == text.count("\r\n") and '"line6"' in text
    assert content.startswith(codecs.BOM_UTF8) == (encoding == "utf-8-sig")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nloads = [", "\nloads = [ 3,", "loads: should be a list of tables"),
        ('{ id = "load0", ', "{ ", "loads[#1].id: is missing"),
        ('id = "load1"', 'id = "load0"', "loads[load0].id: appears more than once"),
        ('switch = "sw1"', "switch = [1]", "relays[#2].switch: should be a name in quotes"),
        ('switch = "sw1", ', "", "relays[sw1].switch: is missing"),
        ("ct_a = 300", "ct = 300", "relays[sw0].ct: unknown key"),
        ("mw = 0.1", "mw = 2026-01-01", "loads[load0].mw: should be"),
        ("\nloads = [", "\nloads = [[", "is not valid TOML"),
    ],
)
def test_a_broken_study_is_named_by_its_field(folder, net, old, new, message):
    folder.edit(old, new)
    assert message in folder.refusal(net)


@pytest.mark.parametrize(("old", "new"), [('"format": 1', '"format": 9'), ("{", "["), ('"id": "bus0"', '"id": []')])
def test_a_record_that_cannot_be_read_is_not_passed_over(folder, net, old, new):
    record = folder.out / "study.import.json"
    record.write_text(record.read_text().replace(old, new))
    assert "study.import.json: restore it, or delete it" in folder.refusal(net)


def test_flags_are_remembered_until_they_are_given_anew(folder):
    folder.run(net := Net(), *LEVELS, "--relays", "0,3", "--end-temp-c", "160")
    net.extend(3)
    folder.update(net)
    assert folder.rows("lines")["line6"]["end_temp_c"] == 160 and list(folder.rows("relays")) == ["sw0", "sw3"]
    folder.update(net, "--relays", "0,6", "--fault-min-mva", "800")
    assert "--fault-min-mva is now 800, and was 900" in folder.stderr
    assert folder.update(net) == "The study is up to date.\n"
    assert folder.rows("sources")["source0"]["fault_min_mva"] == 800 and list(folder.rows("relays")) == ["sw0", "sw6"]
    net.drop_end(7)
    assert "--relays is that of the last import" in folder.refusal(net)
    folder.drop('{ id = "sw6", switch')
    assert "removed: switches[sw6]" in folder.update(net)


def test_the_manuals_example(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    page = (ROOT / "docs" / "updating.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = run("-euo", "pipefail", "-c", script, command=["bash"], cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert "changed: lines[trunk4].length_km: 3.2 -> 4.1" in done.stdout and "# from its plate" in done.stdout
