"""The public Python API, as `recoord` exports it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recoord._blas import one_blas_thread
from recoord.control.stored_settings import setting_json
from recoord.formats.errors import InputError, shown
from recoord.formats.reading import validate
from recoord.formats.studies.settings_file import SettingEntry
from recoord.formats.studies.study import load_study as _load_study
from recoord.protection.checker import Violation
from recoord.protection.settings import Setting
from recoord.solver.engine import Solver
from recoord.solver.result import Engine, Solution
from recoord.solver.warmup import warm_checker, warm_engine
from recoord.study.assessment import Assessment
from recoord.study.study import Study

__all__ = [
    "InputError",
    "Setting",
    "Solution",
    "Violation",
    "check",
    "load_study",
    "setting_from_json",
    "setting_to_json",
    "solve",
]


@one_blas_thread()
def load_study(
    path: Path | str,
    rules: Path | str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Study:
    """Read a TOML study, or a CSV or xlsx relay table with all else from the TOML file `rules`.

    `columns` gives headers their keys, and `sheet` names a workbook's sheet. Raises `InputError`.
    """
    return _load_study(path, rules, encoding, columns, sheet)


@one_blas_thread()
def solve(study: Study, *, engine: Engine = "auto", budget_ms: float = 10_000, seed: int = 0) -> Solution:
    """Checked settings for the study as it stands. The budget is for the search alone."""
    if engine not in ("auto", "hpha", "exact"):
        raise ValueError(f"engine should be auto, hpha or exact, not {engine!r}")
    _warm_up()
    return Assessment(study).solve(Solver(engine, seed=seed, once=True), budget_ms / 1e3)


@one_blas_thread()
def check(study: Study, settings: Mapping[str, Setting]) -> list[Violation]:
    """Every rule that the settings break in the study as it stands."""
    return list(Assessment(study).verdict(settings, _warm_up).violations)


def setting_to_json(setting: Setting) -> dict[str, Any]:
    """Return a setting with all its elements and its group, as `solve --json` has it for one relay."""
    if not isinstance(setting, Setting):
        raise TypeError(f"setting should be a Setting, not {type(setting).__name__}")
    return setting_json(setting)


def setting_from_json(entry: Mapping[str, Any]) -> Setting:
    """Return the setting that one relay's entry in `solve --json` stands for. Raise `InputError` if it is not one."""
    if not isinstance(entry, Mapping):
        raise InputError("setting", f"should be a dict with pickup_a, tds and curve, not {shown(entry)}")
    problems: list[str] = []
    if (checked := validate(SettingEntry, dict(entry), problems)) is None:
        raise InputError("setting", problems)
    return checked.setting


def _warm_up() -> None:
    for kernels in ("exact", "hpha"):
        warm_engine(kernels)
    warm_checker()
