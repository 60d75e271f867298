"""The built wheel, in clean environments outside the checkout."""

import json
import re
import sys
import urllib.request
import zipfile

import pytest

from astd_host.cli import main as host_commands
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.mosquitto import Subscriber
from support.processes import ROOT, free_port, is_listening, run, wait_for
from support.rack import QUERY, write_config

OPTIONAL = {"fastapi", "sqlalchemy", "plotly", "openpyxl", "pyvisa", "pymodbus", "psycopg", "iotcore"}


def install(bundle, folder, extras=""):
    """The `bin` folder of a new environment."""
    (wheel,) = bundle.glob("wheels/astd-*.whl")
    run("uv", "venv", "--quiet", "--no-project", "--python", sys.executable, folder)
    offline = ["--no-index", "--no-cache", "--find-links", wheel.parent, "--python", folder]
    run("uv", "pip", "install", *offline, f"{wheel}{extras}")
    return folder / "bin"


@pytest.fixture(scope="module")
def bare(bundle, tmp_path_factory):
    return install(bundle, tmp_path_factory.mktemp("bare"))


def test_the_wheel_holds_every_file_of_the_packages(bundle):
    (wheel,) = bundle.glob("wheels/astd-*.whl")
    sources = {
        str(file.relative_to(package.parent))
        for package in ROOT.glob("*/astd_*")
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == sources


def test_the_bare_install_runs_the_agent(bare, tmp_path, mosquitto, processes):
    listed = json.loads(run("uv", "pip", "list", "--format", "json", "--python", bare.parent).stdout)
    assert not OPTIONAL & {package["name"] for package in listed}
    run(bare / "astd-agent", "init", cwd=tmp_path)
    run(bare / "astd-agent", "validate", cwd=tmp_path)
    with TcpServer(Device({QUERY: lambda: 6.7}), port=0) as meter, Subscriber(mosquitto.port) as heard:
        config = write_config(tmp_path, meter.address, mosquitto.url)
        processes.start(bare / "astd-agent", "run", "--config", config, cwd=tmp_path)
        assert heard.wait("psu/alerts/maintenance-due")["parameters"] == ["volts"]
    assert ",6.7," in run(bare / "astd-agent", "export", "--config", config, cwd=tmp_path).stdout


def test_each_host_command_works_or_names_its_extra(bare, tmp_path):
    for command in host_commands.list_commands(None):
        done = run(
            bare / "astd",
            command,
            *["--port", free_port()] * (command == "demo"),
            cwd=tmp_path,
            expect=None,
            timeout=60,
        )
        asks_for_input = done.returncode == 2
        assert asks_for_input or re.search(r"install .*\[(host|demo)\]", done.stderr), (command, done.stderr)


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [("GPIB0::5::INSTR", "visa"), ("/dev/null --protocol modbus-rtu --set register=1", "modbus")],
)
def test_an_instrument_names_its_extra(bare, tmp_path, arguments, extra):
    done = run(bare / "astd-agent", "probe", *arguments.split(), cwd=tmp_path, expect=None)
    assert done.returncode
    assert f"[{extra}]" in done.stdout + done.stderr


def test_the_demo_serves_its_pages_and_assets(bundle, tmp_path, processes):
    def get(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=60) as response:
            return response.read().decode()

    port, programs = free_port(), install(bundle, tmp_path / "env", "[host,demo]")
    demo = processes.start(programs / "astd", "demo", "--port", port, cwd=tmp_path)
    wait_for(lambda: is_listening(port) or demo.poll() is not None, "the dashboard", timeout=150)
    assert demo.poll() is None, demo.output()
    asset = wait_for(lambda: re.search(r'href="(/assets/[^"]+)"', get("/")), "an asset")[1]
    pages = "".join(map(get, ("/", asset, "/alerts", "/due", "/plan/fund")))
    assets = set(re.findall(r'(?:src|href)="(/[^"]+\.(?:js|css|svg)[^"]*)"', pages))
    assert any("plotly" in path for path in assets)
    assert all(map(get, assets))
    done = run(programs / "astd", "status", "--database", f"postgresql://127.0.0.1:{free_port()}/x", expect=1)
    assert "[postgres]" in done.stderr
