"""Gathers what a report is about, for the page and the workbook alike, and works out the figures of its summary."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from recoord.protection.cautions import Caution
from recoord.protection.problem import Problem
from recoord.protection.settings import Setting
from recoord.report.comparison import Comparison, Slack, performances, tightest
from recoord.solver.result import FeederResult, Solution
from recoord.study.study import Study


class Checksum(NamedTuple):
    """Identifies one input file by its name and its SHA-256."""

    sha256: str
    name: str

    def __str__(self) -> str:
        """Return the line that `sha256sum` prints for the file."""
        return f"{self.sha256}  {self.name}"


def checksums_of(files: Mapping[Path, str]) -> list[Checksum]:
    return [Checksum(sha256, path.name) for path, sha256 in files.items()]


class Worst(NamedTuple):
    """Holds the tightest margin and the slowest clearing among a feeder's elements whose settings are known."""

    slack: Slack | None = None
    clearing_s: float | None = None


class FeederLine(NamedTuple):
    """Holds one feeder's line in the summary, with its counts of broken rules and of relays that change."""

    number: int
    result: FeederResult
    proposed: Worst
    in_service: Worst
    broken: int
    changes: int


@dataclass(frozen=True)
class Contents:
    """Holds the study, its solution and all else that a report shows."""

    study: Study
    solution: Solution
    cautions: Sequence[Caution]
    made_at: float
    study_files: Sequence[Checksum] = ()
    comparison: Comparison | None = None
    settings_files: Sequence[Checksum] = ()
    ct_secondary_a: float | None = None
    """This secondary rating is taken for the relays that state none."""
    table_kv: float | None = None
    """This is the voltage at which a table study's currents flow, if the user gave it."""

    @property
    def switching(self) -> str:
        positions = self.study.given_positions.items()
        return ", ".join(f"{name} {'closed' if closed else 'open'}" for name, closed in positions)

    @cached_property
    def lines(self) -> list[FeederLine]:
        """A line for each feeder. Those without settings come first, and then those with the most broken rules."""
        comparison, lines = self.comparison, []
        feeder_of = {name: result.problem.id for result in self.solution.feeders for name in result.problem.by_id}
        findings = comparison.findings if comparison else ()
        broken = Counter(feeder for x in findings for feeder in {feeder_of.get(name) for name in x.violation.relays})
        changes = Counter(map(feeder_of.get, comparison.changes if comparison else ()))
        layout = self.study.layout()
        for number, result in enumerate(self.solution.feeders, 1):
            feeder = result.problem
            proposed = _worst(feeder, result.settings) if result.solved else Worst()
            in_service = _worst(feeder, comparison.in_service) if comparison and not layout.hold_on(feeder) else Worst()
            lines.append(FeederLine(number, result, proposed, in_service, broken[feeder.id], changes[feeder.id]))
        return sorted(lines, key=lambda line: (line.result.solved, -line.broken))

    @property
    def extremes(self) -> list[tuple[str, str]]:
        """Headings and sentences on the worst figures of any feeder. There are none if there is only one feeder."""
        today = {line.result.problem.id: line.in_service for line in self.lines}
        proposed = {line.result.problem.id: line.proposed for line in self.lines}
        sides = {"Worst today": today, "Worst proposed": proposed} if self.comparison else {"Worst": proposed}
        found = ((heading, _worst_in_words(own)) for heading, own in sides.items())
        return [(heading, text) for heading, text in found if text and len(self.lines) > 1]

    @property
    def caution_counts(self) -> str:
        return _counts(caution.kind for caution in self.cautions)

    @property
    def broken_counts(self) -> str:
        return _counts(x.violation.rule for x in self.comparison.findings) if self.comparison else ""


def _counts(kinds: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in Counter(kinds).most_common())


def _worst_in_words(by_feeder: Mapping[str, Worst]) -> str:
    margins = [(x.slack.holds, x.slack.margin_s, name) for name, x in by_feeder.items() if x.slack is not None]
    clearings = [(x.clearing_s, name) for name, x in by_feeder.items() if x.clearing_s is not None]
    sentences = []
    if margins and (least := min(margins, key=lambda entry: entry[:2]))[1] < math.inf:
        _, margin_s, name = least
        what = f"The tightest margin is {margin_s:.3f} s," if margin_s > -math.inf else "A backup trips first"
        sentences.append(f"{what} on feeder {name}.")
    if clearings:
        clearing_s, name = max(clearings, key=lambda entry: entry[0])
        what = f"The slowest clearing takes {clearing_s:.3f} s," if clearing_s < math.inf else "A fault is not cleared"
        sentences.append(f"{what} on feeder {name}.")
    return " ".join(sentences)


def _worst(feeder: Problem, settings: Mapping[str, Setting]) -> Worst:
    found = [x for part in feeder.parts for x in performances(part, settings).values()]
    clearing_s = max((x.at_min_s for x in found if x.at_min_s is not None), default=None)
    return Worst(tightest(x.to_backup for x in found if x.to_backup is not None), clearing_s)
