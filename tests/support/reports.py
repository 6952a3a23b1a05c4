"""Reports made in the test's own process, which saves starting a command for each."""

import io
import math

import openpyxl

from recoord.formats.studies.study import study_from_data
from recoord.report.comparison import compare
from recoord.report.contents import Checksum, Contents
from recoord.report.pages.document import render_report
from recoord.report.sheets import setting_sheets
from recoord.report.workbook.tabs import workbook_of
from recoord.solver.engine import Solver
from recoord.study.assessment import Assessment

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


def table_of(*names, **keys):
    row = {"ct_a": 300, "load_a": 100, "fault_min_a": 2000, "fault_max_a": 5000} | keys
    return study_from_data("a table", {"format": 2, "relays": [row | {"id": name} for name in names]})


def workbook(contents):
    return openpyxl.load_workbook(io.BytesIO(workbook_of(contents, setting_sheets(contents))))


def rows_of(tab):
    return [[value for value in row if value is not None] for row in tab.iter_rows(values_only=True)]
