"""A rack of today with each release's host, and with its database."""

import csv
import functools
import io
import json
import sqlite3
import subprocess
from contextlib import closing

from astd_agent.store.schema import VERSION
from support import released
from support.mosquitto import Subscriber
from support.processes import run, wait_for
from support.rack import ask, exported, parameter, signal, stored, write_config

# The format of each release's database.
FORMATS = {"0.1.0": 1, "0.2.0": 2}


def run_released(version, program, *arguments):
    line = [*released.command(program, version), *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True)


@released.each_release
def test_a_released_host_takes_every_state_and_commands_the_rack(
    version, meter, tmp_path, mosquitto, processes
):
    old = functools.partial(run_released, version)
    more = {
        "signals.inlet": signal("THIRD?"),
        "assets.psu.signals.power": signal(),
        "assets.psu.parameters.ratio": parameter(instrument=None, query=None, formula="volts * power / 5"),
    }
    asset = {"running": "power > 1", "must_last": "300ms", "labels": {"site": "hill"}, "was": "old"}
    volts = {"watch": "100ms", "conditions": {"inlet": 5.0}}
    config = write_config(tmp_path, meter.address, mosquitto.url, asset=asset, volts=volts, more=more)
    fleet = ("--database", tmp_path / "fleet.db")
    processes.start(*released.command("astd", version), "collect", "--broker", mosquitto.url, *fleet)
    with Subscriber(mosquitto.port) as heard:
        processes.start("astd-agent", "run", "--config", config)

        def comes(**fields):
            wait_for(lambda: any(fields.items() <= state.items() for state in heard.on("psu/state")[-1:]))

        comes(status="ok", running=True)
        meter.volts.return_value = 9.0
        comes(status="failed")
        wait_for(lambda: '"failed"' in old("astd", "status", "--json", *fleet).stdout, "the host to show it")
        assert "was carried out" in old("astd", "ack", "rack/psu", "--wait", "60s", *fleet).stdout
        heard.wait("psu/alerts/limit-reached", lambda alert: alert and alert["acknowledged"])
        meter.volts.return_value = 5.0
        assert ask("dismiss", config, "psu")[0]["status"] == "ok"
        # A released host must skip what it does not know of these, and lose nothing else.
        for line in ("unit psu --serial A100", "pause psu --for 1h", "resume psu", "undo psu"):
            run("astd-agent", *line.split(), "--config", config)
        meter.other.return_value = 0.0
        comes(running=False)
    run("astd-agent", "maintained", "psu", "--begin", "--config", config)

    def rows(table):
        return sorted((row["parameter"], row["time"], row["value"], row["quality"]) for row in table)

    # The first release knows no signals.
    skipped = "signal" if version == released.FIRST else None
    sent = rows(row for row in exported("astd-agent", "--config", config) if row["kind"] != skipped)
    assert {"idle", "good"} <= {row[3] for row in sent}
    wait_for(lambda: rows(csv.DictReader(io.StringIO(old("astd", "export", *fleet).stdout))) == sent)
    with closing(sqlite3.connect(tmp_path / "fleet.db")) as store:
        assert store.execute("SELECT reason, detail FROM rejections").fetchall() == []
    (state,) = json.loads(old("astd", "status", "--json", *fleet).stdout)
    assert (state["status"], set(state["parameters"])) == ("in-maintenance", {"volts", "ratio"})


@released.each_release
def test_a_released_database_is_read_as_it_is_and_migrated_when_written(version, meter, tmp_path):
    old = functools.partial(run_released, version)
    meter.volts.return_value = 7.5
    config = write_config(tmp_path, meter.address)
    assert old("astd-agent", "check", "--config", config).returncode == 0
    before = (tmp_path / "rack.db").read_bytes()
    assert ask("query", config, "SELECT value, kind FROM readings") == [{"value": 7.5, "kind": "check"}]
    assert (tmp_path / "rack.db").read_bytes() == before

    meter.volts.return_value = 5.0
    config = write_config(tmp_path, meter.address, more={"signals.inlet": signal()})
    assert ask("dismiss", config, "psu")[0]["status"] == "ok"
    assert [row["kind"] for row in exported("astd-agent", "--config", config)] == [
        "signal",
        "dismissed",
        "check",
    ]
    assert [signal.signal for signal in stored(tmp_path / "rack.db", "signals")] == ["inlet"]
    going_back = old("astd-agent", "check", "--config", write_config(tmp_path, meter.address))
    if FORMATS[version] < VERSION:
        assert f"newer ASTD (format {VERSION}" in going_back.stderr
    else:
        assert (going_back.returncode, going_back.stderr) == (0, "")
