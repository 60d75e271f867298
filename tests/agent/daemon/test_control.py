"""How commands reach the daemon, and who may ask what."""

import contextlib
import errno
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from astd_agent.daemon import control
from astd_agent.daemon.requests import StatusRequest
from astd_common.wire.messages import CheckNow
from support.processes import run, wait_for
from support.rack import write_config


def asked(rack, request):
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(control.ask_daemon, rack.database, request, 60)
        wait_for(lambda: rack.run(1) or reply.done())
    return reply.result()


def test_the_socket_outlasts_a_failed_accept(psu_rack, monkeypatch):
    accept, errors = socket.socket.accept, [OSError(errno.EMFILE, "Too many open files")]

    def fail_once(server):
        if server.family == socket.AF_UNIX and errors:
            raise errors.pop()
        return accept(server)

    rack = psu_rack()
    rack.run(1)
    monkeypatch.setattr(socket.socket, "accept", fail_once)
    with control.listening(rack.agent):
        assert (asked(rack, StatusRequest()).states[0].status, errors) == ("ok", [])


def test_the_group_may_only_read(psu_rack, monkeypatch):
    rack = psu_rack()
    rack.run(1)
    monkeypatch.setattr(control, "_is_trusted", lambda *_: False)
    with control.listening(rack.agent):
        assert (rack.database.parent / "rack.db.sock").stat().st_mode & 0o777 == 0o660
        assert asked(rack, StatusRequest()).states[0].status == "ok"
        assert "use sudo" in asked(rack, CheckNow(id="1", expires=datetime.now(UTC))).message


@contextlib.contextmanager
def without_rights_to(folder):
    """Root may enter anywhere, so it becomes another user for the while."""
    folder.chmod(0)
    os.seteuid(os.geteuid() or 65534)
    try:
        yield
    finally:
        os.seteuid(os.getuid())
        folder.chmod(0o700)


@pytest.mark.parametrize("arguments", [["status"], ["status", "--nagios"], ["check"]])
def test_lacking_rights_are_named(meter, tmp_path, arguments, monkeypatch):
    write_config(tmp_path, meter.address, agent={"database": "private/rack.db"})
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o755)
    assert CliRunner().invoke(main, ["check", "--config", "rack.toml"]).exit_code == 0
    with without_rights_to(tmp_path / "private"):
        done = CliRunner().invoke(main, [*arguments, "--config", "rack.toml"])
    assert (done.exit_code, "lacks the rights" in done.output) == (3, True)


def test_a_stray_file_in_the_folder_points_to_the_service(psu_rack, tmp_path_factory):
    rack = psu_rack()
    rack.run(1)
    folder, service = tmp_path_factory.mktemp("home"), rack.database.parent / "rack.toml"
    (folder / "astd.toml").write_text(service.read_text())
    here = {"cwd": folder, "env": {**os.environ, "ASTD_SERVICE_CONFIG": str(service)}}
    with control.listening(rack.agent):
        status = run("astd-agent", "status", **here)
        refusal = run("astd-agent", "check", expect=2, **here)
    assert str(folder / "astd.toml") in status.stdout
    assert all(f"--config {service}" in done.stderr for done in (status, refusal))
    assert not (folder / "rack.db").exists()


@pytest.mark.parametrize("mistake", ["limit = 7.0.0", "limmit = 7.0", "[assets"])
def test_status_reaches_the_daemon_while_its_file_is_bad(psu_rack, mistake):
    rack = psu_rack()
    rack.set("psu/volts", 7.5)
    config = rack.database.parent / "rack.toml"
    config.write_text(config.read_text().replace("limit = 7.0", mistake))
    arguments = ["status", "--nagios", "--config", str(config)]
    assert CliRunner().invoke(main, arguments).exit_code == 3
    with control.listening(rack.agent), ThreadPoolExecutor() as pool:
        done = pool.submit(CliRunner().invoke, main, arguments)
        wait_for(lambda: rack.run(1) or done.done())
    assert (done.result().exit_code, "psu" in done.result().output) == (2, True)
