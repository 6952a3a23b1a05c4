"""Reports made in the test's own process, which saves starting a command for each."""

import math

from recoord.control.assessment import Assessment
from recoord.report.comparison import compare
from recoord.report.contents import Checksum, Contents
from recoord.report.pages.document import render_report
from recoord.report.sheets import setting_sheets
from recoord.solver.engine import Solver

MARKUP = "<img src=x onerror=alert(1)>$\\x"
CHECKSUM = Checksum("0123456789abcdef" * 4, "study.toml")


def best_settings(study):
    return Assessment(study).solve(Solver(), math.inf).settings


def contents_of(study, in_service=None, **keys):
    assessment = Assessment(study)
    solution = assessment.solve(Solver(), math.inf)
    comparison = None if in_service is None else compare(assessment, solution, in_service)
    keys = {"study_files": [CHECKSUM]} | keys
    return Contents(study, solution, assessment.cautions(solution.settings), 0.0, comparison=comparison, **keys)


def html_of(contents, most_plots=0):
    return render_report(contents, setting_sheets(contents), genetic=None, most_plots=most_plots)


def sheets_of(contents):
    return {sheet.relay.id: sheet for sheet in setting_sheets(contents)}
