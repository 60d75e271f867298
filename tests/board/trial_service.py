"""The agent under a real systemd, with the shipped unit."""

import json
import re

from board.machine import OUTSIDE, wait_until
from board.surroundings import AS_MEMBER, CONFIG
from support.processes import ROOT, run


def test_it_starts_at_boot_reads_both_meters_and_its_alert_reaches_the_host(site):
    values = site.wait_for_values("volts", "bias")["parameters"]
    assert (round(values["volts"]["value"], 2), values["bias"]["value"]) == (5, 5.25)
    assert site.raise_alert()["parameters"] == ["bias"]
    store = ["--database", site.folder / "fleet.db"]
    wait_until(lambda: "maintenance-due" in run("astd", "alerts", "--json", *store).stdout, "the host")
    assert site.board.shell("uname -m") == "aarch64"


def test_it_runs_in_its_sandbox(site):
    site.wait_for_values("volts")
    process = f"/proc/{site.board.service('MainPID')}"
    status = site.board.shell(f"cat {process}/status")
    assert all(re.search(line, status) for line in (r"Seccomp:\s2", r"NoNewPrivs:\s1", r"CapBnd:\s0+\n"))
    assert site.board.shell(f"stat -c %U {process}") == "astd-agent"
    assert re.search(r"^/dev/vda / ext4 ro,", site.board.shell(f"cat {process}/mounts"), re.M)


def test_status_for_root_for_the_group_and_for_others(site):
    site.wait_for_values("volts")
    board = site.board
    assert "connected" in board.shell("sudo astd-agent status")
    assert "connected" in board.shell(f"{AS_MEMBER} status")
    assert "sudo" in board.shell(f"{AS_MEMBER} maintained psu", expect=2)
    assert "sudo" in board.shell("astd-agent status --nagios", expect=3)
    assert CONFIG in board.shell("cd first-try; sudo astd-agent status", expect=None)


def test_reload_with_a_password_from_systemd_and_with_a_bad_file(site):
    site.wait_for_values("volts")
    board, process = site.board, site.board.service("MainPID")
    site.reconfigure(volts={"limit": 8.0})
    site.hear("psu/state", lambda state: state["parameters"]["volts"]["upper"] == 8)
    board.write(CONFIG, site.settings(volts={"limmit": 8.0}))
    board.shell("sudo systemctl reload astd-agent", expect=1)
    assert "limmit" in site.hear("alerts/bad-config")["message"]
    site.reconfigure()
    site.hear("alerts/bad-config", lambda alert: alert is None)
    assert board.service("MainPID") == process


def test_the_fit_runs_in_a_child_process_and_the_daemon_stays_lean(site):
    """The kernel's trace gives the child's exit status, which the daemon does not publish."""
    site.wait_for_values("volts")
    board, trace = site.board, "/sys/kernel/tracing"
    site.reconfigure(watch="2s", checks="10s", volts={"season_period": "80s", "limit": 5.01})
    board.shell(f"echo 1 | sudo tee {trace}/events/syscalls/sys_enter_exit_group/enable")
    daemon = board.service("MainPID")
    child = board.shell(f"until pgrep --parent {daemon}; do sleep 10; done")
    board.shell(f"while [ -e /proc/{child} ]; do sleep 5; done")
    assert re.search(rf"-{child} .*exit_group\(error_code: 0\)", board.shell(f"sudo cat {trace}/trace"))
    assert board.service("NRestarts") == "0"
    memory = site.memory()
    print(f"\nThe daemon holds {memory:.1f} MiB.")
    assert memory <= 35


def test_the_watchdog_restarts_a_frozen_agent(site):
    site.wait_for_values("volts")
    site.board.shell(f"sudo kill -STOP {site.board.service('MainPID')}")
    site.forget()
    site.wait_for_event("started")
    assert "Watchdog timeout" in site.board.shell("sudo journalctl --boot --unit astd-agent")
    assert json.loads(site.board.shell("sudo astd-agent check --json"))[0]["asset"] == "psu"


def source(name, instrument, **reading):
    """The tables of one instrument, and of a parameter that it reads."""
    limits = {"instrument": name, "nominal": 0, "upper": 1e6, "watch": "30s"}
    return {
        f"instruments.{name}": {"timeout": "2min", **instrument},
        f"assets.psu.parameters.{name}": limits | reading,
    }


def test_snmp_http_mqtt_and_a_command_need_no_further_rights(site):
    board = site.board
    board.write("/srv/fan.json", '{"rpm": 5400}')
    board.shell("sudo systemd-run python3 -m http.server --bind 127.0.0.1 --directory /srv 8000")
    board.shell("echo public | sudo install -m 400 -o astd-agent /dev/stdin /etc/astd/community")
    board.shell("sudo systemctl start snmpd")
    site.subscriber.publish("lab/inlet", b"21.5", retain=True)
    snmp = {
        "protocol": "snmp",
        "address": "snmp://127.0.0.1",
        "community_file": "community",
        "timeout": "30s",
    }
    site.reconfigure(
        more=source("processes", snmp, query="1.3.6.1.2.1.25.1.6.0")
        | source(
            "fan", {"protocol": "http", "address": "http://127.0.0.1:8000"}, query="/fan.json", json="rpm"
        )
        | source(
            "inlet", {"protocol": "mqtt", "address": f"mqtt://{OUTSIDE}"}, query="lab/inlet", max_age="off"
        )
        | source("cores", {"protocol": "command", "command": ["nproc"]})
    )
    read = site.wait_for_values("processes", "fan", "inlet", "cores")["parameters"]
    assert [read[name]["value"] for name in ("fan", "inlet", "cores")] == [5400, 21.5, 1]
    assert "connected" in board.shell(f"{AS_MEMBER} status")
    print(f"\nWith these four sources too, the daemon holds {site.memory():.1f} MiB.")


def test_smartctl_reads_a_disk_only_with_the_rights_that_the_manual_gives(site):
    board, tables = site.board, {}
    for name in ("sda", "nvme0n1"):
        smartctl = {"profile": "smartctl", "command": ["smartctl", "--json", "-i", "-A", f"/dev/{name}"]}
        tables |= source(name, smartctl, field="temperature", unit="°C")
    site.reconfigure(more=tables)
    (state,) = json.loads(board.shell("sudo astd-agent check --json 2>/dev/null"))
    print("", *(state["parameters"][name]["detail"] for name in ("sda", "nvme0n1")), sep="\n")
    assert [state["parameters"][name]["value"] for name in ("sda", "nvme0n1")] == [None, None]
    (rights,) = re.findall(r"^```ini\n(.*?)^```", (ROOT / "docs/sources.md").read_text(), re.S | re.M)
    board.write("/etc/systemd/system/astd-agent.service.d/override.conf", rights)
    board.shell("sudo systemctl daemon-reload; sudo systemctl restart astd-agent")
    (state,) = json.loads(board.shell("sudo astd-agent check --json 2>/dev/null"))
    assert all(state["parameters"][name]["value"] for name in ("sda", "nvme0n1")), state
