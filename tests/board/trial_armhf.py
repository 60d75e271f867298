"""The small install on Debian for 32-bit ARM, whose own dates end in January 2038."""

import json
import shutil

import pytest

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from board import debian
from support.mosquitto import Mosquitto, Subscriber
from support.processes import ROOT, run
from support.rack import METER, QUERY, write_config

LARGEST_MIB = 60
# It prints the state after three years of a life of 25, and the alerts at the end of that life.
YEARS_ON_THE_KIT = """
import json
from astd_agent.testing import SimulatedRack

with SimulatedRack("/kit/rack.toml", start="2030-01-01", watch="20d") as rack:
    rack.wear("psu/volts", life="25y")
    rack.run("3y")
    early = rack.state("psu")
    rack.run("25y", until="maintenance-due")
    print(json.dumps([early, rack.alerts()]))
"""


def shell(root, script):
    """Run a script in the 32-bit system, and return what it printed."""
    with debian.start_in(root, script) as process:
        printed = process.communicate()[0]
    assert process.returncode == 0, printed
    return printed


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A copy of the system, on which ASTD was installed from a bundle."""
    root = tmp_path_factory.mktemp("armhf") / "root"
    run("cp", "--archive", debian.armhf_folder(), root)
    run("bash", ROOT / "deploy/bundle.sh", root / "astd-bundle", "--machine", "armv7l")
    print(shell(root, "bash /astd-bundle/install.sh --id rack"))
    yield root
    shutil.rmtree(root)


def test_the_install_is_small(root):
    assert shell(root, "python3 -c 'import sys; print(sys.maxsize)'") == f"{2**31 - 1}\n"
    size = int(run("du", "--summarize", "--block-size=1M", root / "opt/astd").stdout.split()[0])
    print(f"/opt/astd takes {size} MiB")
    assert size <= LARGEST_MIB


def test_the_daemon_reads_a_meter_and_publishes_an_alert(root, tmp_path):
    with (
        Mosquitto(tmp_path) as mosquitto,
        TcpServer(Device({QUERY: lambda: 6.7}), port=0) as meter,
        Subscriber(mosquitto.port) as heard,
    ):
        write_config(root / "live", meter.address, mosquitto.url)
        with debian.start_in(root, "exec astd-agent run --config /live/rack.toml") as daemon:
            try:
                assert heard.wait("psu/alerts/maintenance-due")["parameters"] == ["volts"]
                assert "maintenance-due" in shell(root, "astd-agent status --json --config /live/rack.toml")
            finally:
                daemon.kill()
    assert ",6.7," in shell(root, "astd-agent export --config /live/rack.toml")


def test_a_forecast_and_an_alert_past_2038(root):
    write_config(root / "kit", METER)
    (root / "kit/years.py").write_text(YEARS_ON_THE_KIT)
    early, alerts = json.loads(shell(root, "/opt/astd/current/bin/python /kit/years.py"))
    assert early["parameters"]["volts"]["due_at"] > "2039"
    (alert,) = alerts
    assert alert["kind"] == "maintenance-due"
    assert "2049" < alert["since"] < "2051"
