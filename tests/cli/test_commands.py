import json
import os
import re
import sys

import pytest

import recoord
from recoord.cli import terminal
from tests.support.processes import run
from tests.support.studies import CASES, CIGRE, ROOT


def test_what_solve_prints_check_reads(tmp_path):
    solved = run("solve", CASES / "paper-1a.toml", "--json")
    result = json.loads(solved.stdout)
    assert (solved.returncode, result["status"], round(result["objective_s"], 5)) == (0, "optimal", 3.23079)
    assert result["settings"]["R1"] == {"pickup_a": 375.0, "tds": 0.25, "curve": "iec-si"} and result["solve_s"] > 0
    (tmp_path / "s.json").write_text(solved.stdout, "utf-16")  # As PowerShell redirects it.
    assert run("check", CASES / "paper-1a.toml", tmp_path / "s.json").stdout.startswith("No rule is broken")

    result["settings"]["R1"]["tds"] = 0.2
    (tmp_path / "s.json").write_text(json.dumps(result))
    checked = run("check", CASES / "paper-1a.toml", tmp_path / "s.json", "--json")
    violation = json.loads(checked.stdout)["violations"][0]
    assert (checked.returncode, violation["relays"], violation["current_a"]) == (1, ["R2", "R1"], 2010.7)
    assert violation["shortfall"] == pytest.approx(0.4 - 0.05 * 4.0988, abs=1e-4)


def test_the_default_output_is_a_table():
    lines = run("solve", CASES / "paper-1a.toml", "--engine", "hpha", "--seed", "3").stdout.splitlines()
    assert lines[2].split()[:4] == ["R1", "375", "0.25", "iec-si"] and lines[-1].startswith(
        "feasible: objective 3.23079 s"
    )


def test_no_valid_settings_is_status_1_with_the_reason():
    result = run("solve", CASES / "feeder-20-infeasible.toml", "--json")
    assert (result.returncode, json.loads(result.stdout)["status"]) == (1, "infeasible")
    assert "raise max_trip_s from 1 to 1.07" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "nowhere.toml"), "nowhere.toml: cannot be read"),
        (("solve", CASES), "cannot be read"),
        (("solve", CIGRE, "--budget-ms", "nan"), "above 0"),
        (("check", CIGRE, CIGRE), "is not valid JSON"),
        (("zones", CIGRE, "--open", "CB2_3"), "did you mean 'CB2-3'"),
        (("contingencies", CASES / "relays.csv"), "has no switches"),
        (("demo", "--study", CIGRE, "--events", CASES / "relays.csv"), "needs a header row"),
        (("prepare", "--config", CIGRE), "name the switching"),
        (("report", CIGRE, "--out", CIGRE), "would be overwritten"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_status_2_and_no_traceback(arguments, message):
    result = run(*arguments)
    assert (
        (result.returncode, result.stdout) == (2, "") and message in result.stderr and "Traceback" not in result.stderr
    )


def test_zones_follow_the_switches_and_a_loop_is_status_1():
    zones = json.loads(run("zones", CIGRE, "--open", "CB2-3", "--close", "S1", "--json").stdout)["relays"]
    assert zones["R8-9"]["backup"] == "R13-14" and "R2-3" not in zones
    looped = run("zones", CIGRE, "--close", "S2", "--json")
    assert looped.returncode == 1 and "a loop is closed through S2" in looped.stderr
    assert json.loads(looped.stdout)["relays"].keys() == {"R12-13", "R13-14"}


def test_contingencies():
    rows = json.loads(run("contingencies", CIGRE, "--json", "--budget-ms", "60000").stdout)["transfers"]
    outcome = next(row for row in rows if (row["close"], row["open"]) == ("S1", "CB2-3"))
    assert len(rows) == 11 and (outcome["status"], outcome["survives"]) == ("optimal", False)
    assert outcome["violations"][0]["rule"] == "load"
    assert (outcome["credible"], outcome["ready"], outcome["trips"]) == (False, False, ["R12-13", "R13-14"])
    assert [row["ready"] for row in rows if row["credible"]] == [True] * 7
    assert outcome["harm"] == "trips" and {row["harm"] for row in rows if row["ready"]} == {"thin", "wrong_breaker"}
    table = run("contingencies", CIGRE, "--budget-ms", "60000").stdout.split("\n\n")[0]
    assert re.search(r"S1 +CB2-3 +no +no +would trip on load: R12-13, R13-14 +optimal\n", table)
    assert re.search(r"S3 +CB8-9 +yes +yes +thin margin: R3-4 +optimal$", table)


def test_cautions_change_no_exit_status(tmp_path):
    solved = run("solve", CASES / "two-feeders.toml", "--json")
    (tmp_path / "s.json").write_text(solved.stdout)
    checked = run("check", CASES / "two-feeders.toml", tmp_path / "s.json", "--json")
    cautions = [json.loads(result.stdout)["cautions"] for result in (solved, checked)]
    assert solved.returncode == checked.returncode == 0 and cautions[0] == cautions[1]
    assert cautions[0][1] | {"message": ""} == {"kind": "transfer", "relays": ["RA"], "message": ""}


def test_help_loads_no_heavy_library():
    imported = run("-X", "importtime", "-m", "recoord", "--help", command=[sys.executable]).stderr
    assert "typer" in imported and not [
        name for name in ("numpy", "numba", "pydantic", "rich") if f" {name}\n" in imported
    ]


def test_the_demo_on_the_papers_system():
    result = run("demo", "--scenario", "paper")
    assert result.returncode == 0, result.stderr
    for part in (
        "The source weakens",
        "broken     R8 trips after",
        "command    R8: ",
        "worst margin 0.40",
        "last read-back after",
        "it stays in service",
        "sooner than on the first settings",
        "Next: ",
    ):
        assert part in result.stdout


def test_the_demo_on_ones_own_study():
    result = run("demo", "--study", ROOT / "examples" / "network.toml")
    assert result.returncode == 0 and "tie closes and Q3 opens" in result.stdout, result.stderr
    assert re.search(r"trips on load +0 ", result.stdout) and "it stays in service" in result.stdout


def test_the_public_python_api():
    assert recoord.__all__ == [
        "InputError",
        "Setting",
        "Solution",
        "Violation",
        "__version__",
        "check",
        "load_study",
        "setting_from_json",
        "setting_to_json",
        "solve",
    ]
    study = recoord.load_study(str(CASES / "paper-1a.toml"))
    solution = recoord.solve(study, engine="exact", budget_ms=60_000, seed=1)
    assert (solution.status, solution.gap, solution.engine) == ("optimal", 0, "exact")
    (violation,) = recoord.check(study, solution.settings | {"R5": recoord.Setting(65, 0.1, "iec-si")})
    assert isinstance(violation, recoord.Violation) and (violation.rule, violation.relays) == ("load", ("R5",))


def test_the_first_compilation_is_announced_and_then_cached(tmp_path):
    (tmp_path / "s.json").write_text('{"settings": {}}')
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [run("check", CASES / "paper-1a.toml", tmp_path / "s.json", env=environment) for _ in range(2)]
    assert ["Compiling for this machine" in result.stderr for result in runs] == [True, False]


@pytest.mark.parametrize("note", ["", "[red]x", "変電所", "word " * 30])
def test_a_long_table_is_laid_out_like_a_short_one(capsys, monkeypatch, note):
    rows, printed = [[f"R{n}", str(n * n), note * (n % 2), "end"] for n in range(60)], []
    for many in (50, 100):
        monkeypatch.setattr(terminal, "_MANY_ROWS", many)
        terminal.print_table(["relay", "pickup A", "note", "last one"], rows, left=(0, 2))
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and "R59" in printed[0]
