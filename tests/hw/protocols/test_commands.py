import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from support.instruments import meter
from support.processes import wait_for


def shell(script, *arguments, **keys):
    return meter("", protocol="command", command=["sh", "-c", script, "sh", *arguments], **keys)


def test_one_run_serves_every_parameter_and_no_shell_reads_the_arguments(tmp_path):
    with shell('echo >> runs; echo "$1"', "a=1;b=2;c=$(touch made)", working_folder=str(tmp_path)) as program:
        assert program.values({"field": "a"}, {"field": "b"}) == [1, 2]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"runs": "\n"}


@pytest.mark.parametrize(
    ("script", "keys", "expected"),
    [
        ("echo 5; exit 3", {}, "instrument-error"),
        ("echo 5; exit 64", {"profile": "smartctl", "defaults": [{"json": "@"}]}, 5),
        ("echo 5; kill -9 $$", {}, "instrument-error"),
        ("echo 5; echo 6 >&2", {}, 5),
        ("read line; echo 5$NOTIFY_SOCKET", {}, 5),
        ("yes 5", {}, "garbled"),
        ("true", {}, "no-value"),
        ("echo 5", {"identity": "serial 7"}, "wrong-instrument"),
    ],
)
def test_what_counts_as_its_answer(script, keys, expected, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", "1")
    with shell(script, **keys) as program:
        assert program.values({}) == [expected]


def test_a_complaint_is_shown_without_the_password():
    with shell('echo "no login with $*" >&2; exit 1', "-P", "hunter2", "--token=abcdef") as program:
        assert "no login with -P *** --token=***" in program.read({})[0].detail
    with meter("", protocol="command", command=["/no/such", "hunter2"]) as program:
        assert program.read({})[0].detail.startswith("/no/such cannot be run")


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("sleep 100 & echo $! > child; echo 5; wait", "timeout"),
        ("setsid sleep 100 & echo $! > child; wait", "timeout"),
        ("sleep 100 & echo $! > child; echo 5", 5),
    ],
)
def test_no_child_is_left_behind(script, expected, tmp_path):
    child = tmp_path / "child"
    with shell(script, timeout="300ms", working_folder=str(tmp_path)) as program:
        wait_for(lambda: program.values({}) == [expected] and child.exists() and child.read_text())
    wait_for(lambda: has_ended(int(child.read_text())), timeout=30)


def test_probe_lists_the_numbers_that_a_command_prints():
    command = """echo '{"disks": [{"name": "a", "hours": 9}], "ok": true}'"""
    found = json.loads(CliRunner().invoke(main, ["probe", "--command", command, "--json"]).stdout)
    assert found["offers"] == [{"keys": {"json": "disks[?name=='a'].hours"}, "value": 9}]
    assert found["reading"]["value"] == 9 and 'command = ["echo", ' in found["config"]
