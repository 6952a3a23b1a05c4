import os
import signal

import pytest
from hypothesis import settings

from recoord.service.workers.kernels import prepare_kernels
from tests.support.processes import Broker
from tests.support.rig import Rig

settings.register_profile("recoord", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("recoord")
# A shell's background job ignores Ctrl-C, and so would the processes that tests end with it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def kernels():
    prepare_kernels(lambda: None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing is skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
async def rig(tmp_path, broker):
    async with Rig(tmp_path, broker) as running:
        yield running
