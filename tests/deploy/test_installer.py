"""The installer, under a prefix and with no network. Users and units are made by systemd's own tools."""

import os
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.processes import ROOT, SCRIPTS, need_program, run
from support.rack import QUERY, write_config
from support.wheels import change_wheel

DEPLOY = ROOT / "deploy"
FIT_LIBRARIES = {"numpy", "pandas", "scipy", "statsmodels"}
# No service manager runs under the prefix. This one notes each call. A marked release changes the
# databases, as a migration does, and then fails to start.
MANAGER = """#!/bin/sh
echo "$1" > {root}/last-call
case $1 in
is-active) echo active ;;
daemon-reload | stop | start) ;;
restart)
    readlink {root}/opt/astd/current >> {root}/restarts
    grep -q "never ready" {root}/opt/astd/current/lib/*/site-packages/astd_common/version.py || exit 0
    for file in {root}/var/lib/*/*.db; do echo migrated | tee -a "$file" "$file-wal"; done
    exit 1 ;;
*) exec {systemctl} "$@" ;;
esac
"""
FULL_DISK = """#!/bin/sh
{cp} "$@" && case $* in *.before-upgrade) exit 1 ;; esac
"""


class Machine:
    def __init__(self, folder, bundle):
        self.root, self.bundle, self.tools = folder / "root", folder / "bundle", folder / "tools"
        shutil.copytree(bundle, self.bundle)
        (self.wheel,) = self.bundle.glob("wheels/astd-*.whl")
        (self.root / "run/systemd/system").mkdir(parents=True)
        self.tools.mkdir()
        self.replace(
            "systemctl", MANAGER.format(root=self.root, systemctl=need_program("systemctl", "systemd"))
        )
        self.environment = os.environ | {"PATH": f"{self.tools}:{os.environ['PATH']}"}

    def replace(self, program, script):
        (self.tools / program).write_text(script)
        (self.tools / program).chmod(0o755)

    def install(self, *arguments, expect=0):
        flags = ["--prefix", self.root, "--python", sys.executable]
        return run(self.bundle / "install.sh", *flags, *arguments, expect=expect, env=self.environment)

    def command(self, name, *arguments):
        return run(self.root / "usr/local/bin" / name, *arguments, cwd=self.root).stdout

    @property
    def current(self):
        return (self.root / "opt/astd/current").readlink()

    def releases(self):
        return set((self.root / "opt/astd/releases").iterdir())

    def libraries(self):
        return {path.name.split("-")[0] for path in self.current.glob("lib/*/site-packages/*.dist-info")}

    def restarts(self):
        return (self.root / "restarts").read_text().split()

    def kept(self):
        files = [
            *self.root.glob("etc/astd/*"),
            *self.root.glob("var/lib/*/*.db"),
            *self.root.glob("var/lib/*/*.before-*"),
        ]
        return {file: file.read_bytes() for file in files}


@pytest.mark.timeout(600)
def test_install_repeat_upgrade_and_failed_upgrades(bundle, tmp_path):
    machine = Machine(tmp_path, bundle)
    with TcpServer(Device({QUERY: lambda: 5.25}), port=0) as meter:
        config = write_config(tmp_path / "home", meter.address)
        run("astd-agent", "check", "--config", config)
    machine.install("host", "--config", config)
    (machine.root / "var/lib/astd-host/fleet.db").write_text("a fleet")
    first, kept = machine.current, machine.kept()
    assert ",5.25," in machine.command("astd-agent", "export")
    assert machine.root / "var/lib/astd-agent/agent.db" in kept
    assert [line.split(":")[0] for line in (machine.root / "etc/passwd").read_text().splitlines()] == [
        "astd-agent",
        "astd-host",
    ]
    units = sorted(machine.root.glob("etc/systemd/system/multi-user.target.wants/*"))
    assert [unit.name for unit in units] == ["astd-agent.service", "astd-host.service"]
    verified = run("systemd-analyze", "verify", *machine.root.glob("etc/systemd/system/*.service"))
    assert "astd" not in verified.stdout + verified.stderr

    assert "Installing" not in machine.install().stdout
    assert (machine.current, machine.restarts()) == (first, [str(first)])

    change_wheel(machine.wheel, "astd_common/version.py", '__version__ = "99"\n')
    machine.install()
    second = machine.current
    assert "99" in machine.command("astd", "--version")
    assert (machine.releases(), machine.restarts()[1:]) == ({first, second}, [str(second)])

    change_wheel(machine.wheel, "astd_common/version.py", "# never ready\n")
    assert "the old one is back in use" in machine.install(expect=1).stderr
    assert (machine.restarts()[-1], machine.kept()) == (str(second), kept)
    set_aside = sorted(file.name for file in machine.root.glob("var/lib/*/*.failed-upgrade"))
    assert set_aside == ["agent.db.failed-upgrade", "fleet.db.failed-upgrade"]
    assert not (machine.root / "var/lib/astd-host/fleet.db-wal").exists()

    shutil.copy(bundle / "wheels" / machine.wheel.name, machine.wheel)
    machine.replace("cp", FULL_DISK.format(cp=shutil.which("cp")))
    assert "make room for a copy" in machine.install(expect=1).stderr
    assert (machine.root / "last-call").read_text() == "start\n"

    change_wheel(machine.wheel, "astd_common/version.py", "# lacks a library\n")
    next(machine.bundle.glob("wheels/msgspec-*")).unlink()
    assert "Nothing was changed" in machine.install(expect=1).stderr
    assert (machine.current, machine.releases(), machine.kept()) == (second, {first, second}, kept)
    assert ",5.25," in machine.command("astd-agent", "export")


def test_a_new_agent_waits_for_its_configuration(bundle, tmp_path):
    machine = Machine(tmp_path, bundle)
    assert "systemctl enable --now astd-agent" in machine.install("--id", "rack-07").stdout
    assert "agent rack-07" in machine.command("astd-agent", "validate")
    machine.install()
    assert not list(machine.root.glob("etc/systemd/system/*.wants/*"))
    (machine.root / "etc/astd/agent.toml").write_text("[agent]\nnmae = 1\n")
    assert "Nothing was changed" in machine.install(expect=1).stderr
    assert machine.releases() == {machine.current}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--extras vsia", "no extra 'vsia'"),
        ("host --small", "for an agent alone"),
        ("--wheels", "needs a value"),
        ("--wheels .", "exactly one astd-"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    need_program("systemd-sysusers", "systemd")
    flags = ["--prefix", tmp_path, "--python", sys.executable, *arguments.split()]
    assert message in run(DEPLOY / "install.sh", *flags, expect=2, cwd=tmp_path).stderr


def test_a_small_install_stays_small_until_it_is_asked_not_to(bundle, tmp_path):
    machine = Machine(tmp_path, bundle)
    with TcpServer(Device({QUERY: lambda: 5.25}), port=0) as meter:
        machine.install("--small", "--config", write_config(tmp_path / "home", meter.address))
        assert "5.25" in machine.command("astd-agent", "check")
    assert not machine.libraries() & FIT_LIBRARIES

    change_wheel(machine.wheel, "astd_common/version.py", "# a later release\n")
    assert "the small install" in machine.install().stdout
    assert not machine.libraries() & FIT_LIBRARIES

    machine.install("--full")
    assert machine.libraries() >= FIT_LIBRARIES


def test_a_32_bit_system_gets_the_small_install_or_is_told_what_it_lacks(bundle, tmp_path):
    machine = Machine(tmp_path, bundle)
    machine.replace("uname", "#!/bin/sh\necho armv7l\n")
    machine.install()
    assert "msgspec" in machine.libraries()
    assert not machine.libraries() & FIT_LIBRARIES

    next(machine.bundle.glob("wheels/msgspec-*")).unlink()
    change_wheel(machine.wheel, "astd_common/version.py", "# a later release\n")
    machine.replace("gcc", "#!/bin/sh\nexit 127\n")
    assert "sudo apt install gcc python3-dev" in machine.install(expect=1).stderr
    assert machine.releases() == {machine.current}


@pytest.mark.parametrize("program", ["uname", "python"])
def test_the_host_is_refused_on_a_32_bit_system_before_anything_is_changed(tmp_path, program):
    """A 32-bit Python on a 64-bit kernel is what the 32-bit Raspberry Pi OS has on a Pi 4."""
    scripts = {
        "uname": "echo armv7l",
        "python": f'exec {sys.executable} -c "import sys; sys.maxsize = 2**31 - 1; $2"',
    }
    (tmp_path / program).write_text(f"#!/bin/sh\n{scripts[program]}\n")
    (tmp_path / program).chmod(0o755)
    path = os.pathsep.join([str(tmp_path), str(SCRIPTS), os.environ["PATH"]])
    flags = ["host", "--prefix", tmp_path / "root", "--python", "python"]
    assert "64-bit" in run(DEPLOY / "install.sh", *flags, expect=1, env=os.environ | {"PATH": path}).stderr
    assert not (tmp_path / "root").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--machine armv6l", "none of them"),
        ("--machine armv7l --extras host", "an agent alone"),
        ("--small --extras snmp,demo", "an agent alone"),
    ],
)
def test_a_bundle_that_could_not_be_installed_is_not_made(tmp_path, arguments, message):
    assert message in run(DEPLOY / "bundle.sh", tmp_path / "new", *arguments.split(), expect=2).stderr
    assert not (tmp_path / "new").exists()


def test_scripts_pass_shellcheck():
    assert run(need_program("shellcheck", "shellcheck"), *DEPLOY.rglob("*.sh")).stdout == ""


@pytest.mark.parametrize("unit", ["astd-agent.service", "astd-host.service"])
def test_units_are_hardened(unit):
    analyze = need_program("systemd-analyze", "systemd")
    report = run(analyze, "security", "--offline=true", "--threshold=25", DEPLOY / "systemd" / unit).stdout
    assert "Overall exposure level" in report


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    del project["optional-dependencies"]["dev"]
    lines = (DEPLOY / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for needed in (Requirement(text) for text in group if not text.startswith("astd")):
            versions = [str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(needed.name)]
            assert versions, f"{needed.name} is not in deploy/constraints.txt"
            assert all(version in needed.specifier for version in versions), needed
