import os

import pytest
from hypothesis import settings

from support.mosquitto import Mosquitto
from support.processes import Processes
from support.rack import Rack

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip fails under CI: {report.longrepr}"
    return report


@pytest.fixture
def mosquitto(tmp_path):
    """A real broker on loopback, on its default settings."""
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def processes(tmp_path):
    """Starts programs in the background, and leaves none behind."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def rack(tmp_path):
    with Rack(tmp_path) as made:
        yield made
