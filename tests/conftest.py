import contextlib
import os
from unittest.mock import Mock

import pytest
from hypothesis import settings

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.mosquitto import Mosquitto
from support.processes import Processes
from support.rack import QUERY, on_the_kit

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
def psu_rack(tmp_path):
    """Makes a simulated rack of `write_config`'s tables, with rack.toml and rack.db in tmp_path."""
    with contextlib.ExitStack() as made:
        yield lambda **tables: made.enter_context(on_the_kit(tmp_path, **tables))


@pytest.fixture
def meter():
    """For an agent in another process. It answers with the `return_value` of `volts`, or of `other`."""
    volts, other = Mock(return_value=5.0), Mock(return_value=5.0)
    with TcpServer(Device({QUERY: volts, "OTHER?": other, "THIRD?": lambda: 5.0}), port=0) as server:
        server.volts, server.other = volts, other
        yield server
