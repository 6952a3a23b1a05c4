import os
from dataclasses import dataclass

import pytest
from numba.extending import is_jitted

from recoord.formats.studies.study import load_study
from recoord.network.zones.derivation import Zones
from recoord.protection.problem import Problem
from recoord.service.workers import interpreted
from recoord.service.workers.interpreted import answer_uncompiled
from recoord.solver.engine import Solver
from recoord.solver.exact.fronts import search
from recoord.study.assessment import Assessment
from recoord.study.layout import Layout
from recoord.study.study import Study
from tests.support.processes import run, wait_for_the_compiler
from tests.support.studies import CASES, ROOT, case, random_feeder, with_new_rules
from tests.support.table_studies import study_of


@dataclass(frozen=True)
class GivenFeeder(Study):
    """A study of a ready-made feeder. No table could state its pairs, whose backups carry other currents."""

    feeder: Problem | None = None

    def layout_in(self, state):
        return Layout((self.feeder,), Zones())


def studies():
    yield from (load_study(ROOT / "examples" / f"{name}.toml") for name in ("devices", "elements", "groups", "network"))
    for seed in range(12):
        feeder = random_feeder(seed, 4, coarse=seed % 3 == 0)
        feeder = with_new_rules(feeder, seed) if seed % 2 else feeder
        yield GivenFeeder("random", feeder.rules, feeder.devices, table=study_of("rows", feeder).table, feeder=feeder)


def test_the_answer_is_the_one_that_compiled_kernels_give(monkeypatch):
    monkeypatch.setattr(interpreted, "PATIENCE_S", 600.0)
    statuses = set()
    for study in studies():
        assessment = Assessment(study)
        (first, cautions), later = answer_uncompiled(assessment, "auto", 0), assessment.solve(Solver(), 600.0)
        assert (first.status, first.settings) == (later.status, later.settings)
        assert [x.explanation for x in first.feeders] == [x.explanation for x in later.feeders]
        assert cautions == assessment.cautions(later.settings)
        statuses.add(first.status)
    assert {"optimal", "infeasible"} <= statuses and is_jitted(search)


def test_a_search_that_is_cut_short_gives_no_answer(monkeypatch):
    monkeypatch.setattr(interpreted, "PATIENCE_S", 0.0)
    assert answer_uncompiled(Assessment(case("feeder-10")), "auto", 0) is None
    assert is_jitted(search)


@pytest.mark.parametrize(("name", "engine"), [("feeder-30", "auto"), ("paper-1a", "hpha")])
def test_a_long_search_is_not_begun(name, engine):
    assert answer_uncompiled(Assessment(case(name)), engine, 0) is None


@pytest.mark.slow
def test_the_first_solve_answers_before_it_compiles_and_the_next_finds_the_kernels(tmp_path):
    def solve():
        return run("solve", CASES / "paper-1b.toml", env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True)

    first = solve()
    assert "in the background" in first.stderr and not list(tmp_path.rglob("fronts*"))
    wait_for_the_compiler(tmp_path)
    later = solve()
    assert "Compiling" not in later.stderr and list(tmp_path.rglob("fronts*"))
    assert first.stdout.partition("engine")[0] == later.stdout.partition("engine")[0]
