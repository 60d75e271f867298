import json
import os
import re
import signal
import urllib.request
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from support.processes import run, wait_for


def members(group):
    """The processes of a group that still run."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, member_of = stat.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        found += [stat.parent.name] * (int(member_of) == group and state != "Z")
    return found


def states_at(url):
    with urllib.request.urlopen(url + "api/v1/assets") as response:
        return {f"{state['agent']}/{state['asset']}": state for state in json.load(response)}


def has_its_past(states):
    """Whether both units of the rack that began today are in a wear cycle that began long ago."""
    long_ago = datetime.now(UTC) - timedelta(days=100)
    parameters = [it for name in ("ref-1", "ups-1") for it in states[f"annex/{name}"]["parameters"].values()]
    return all(
        it["cycle_start"] and datetime.fromisoformat(it["cycle_start"]) < long_ago for it in parameters
    )


def test_the_demo_tells_its_story_and_ctrl_c_leaves_nothing(processes, tmp_path):
    demo = processes.start("astd", "demo", "--port", "0", env={**os.environ, "TMPDIR": str(tmp_path)})
    wait_for(lambda: "Ctrl-C" in demo.output() or demo.poll() is not None, "the demo's summary", 150)
    told = demo.output()
    assert re.search(
        r"laser .* next check.*laser .* ALERT.*laser .* crew.*laser .* alert cleared", told, re.S
    )
    url = re.search(r"http://\S+", told)[0]
    wait_for(lambda: has_its_past(states_at(url)), "the past of the new rack's units", 60)
    states = states_at(url)
    assert states["annex/ref-1"]["serial"] in told
    assert states["annex/ref-1"]["serial"] != states["cal-lab/ref-1"]["serial"]
    # Its records rise by 62 % in 420 days, and so reach the limit in 257 more.
    life = states["annex/ups-1"]["parameters"]["resistance"]["life_days"]
    assert life["p50"] == pytest.approx(257, rel=0.25)
    shown = ["hall-a/tx-2", "hall-b/psu-1", "cal-lab/ref-2", "relay-hill/tx-1", "hall-b/tx-2", "hall-a/psu-2"]
    statuses = ["maintenance-due", "failed", "in-maintenance", "stale", "ok", "ok"]
    assert [states[name]["status"] for name in shown] == statuses
    assert states["hall-b/tx-2"]["running"] is False
    assert [alert["kind"] for alert in states["cal-lab/ups-1"]["alerts"]] == ["no-reading"]
    learnt = states["hall-a/tx-1"]["parameters"]["laser-current"]["conditions"]["inlet"]["effect"]
    assert learnt == pytest.approx(0.0001, rel=0.2)
    assert {state["labels"]["site"] for state in states.values()} == {"city", "depot", "hill"}
    for state in states.values():
        assert all(it["u"] > 0.4 for it in state["parameters"].values() if it["due"]), "due without cause"
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait() == 0
    assert members(demo.pid) == []
    assert not list(tmp_path.glob("astd-demo-*"))
    assert "Traceback" not in demo.output()


def test_the_demo_can_run_for_a_set_time():
    assert "dashboard" in run("astd", "demo", "--for", "1s", "--port", "0").stdout
