"""`astd learn` as users run it: on a rack with and without its daemon, and through a broker."""

import json
import time

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import to_time
from astd_host.store import open_store
from support.fleet import command_line, heartbeat, state
from support.mosquitto import Mosquitto
from support.processes import Processes, run, wait_for
from support.rack import ask, exported, toml


def write_rack(folder, broker=None):
    """Two transmitters that read 52.5 mA from a file, half way from their nominal to their limit."""
    (folder / "bias").write_text("52.5")
    bias = {"instrument": "meter", "unit": "mA", "nominal": 50.0, "limit": 55.0}
    tables = {
        "agent": {"id": "hall", "database": "rack.db", "commit_every": "1s"},
        **({"mqtt": {"url": broker}} if broker else {}),
        "instruments.meter": {"protocol": "file", "address": str(folder / "bias")},
        "assets.tx-1.parameters.bias": bias,
        "assets.tx-2.parameters.bias": bias,
    }
    (folder / "rack.toml").write_text(toml(tables))
    return folder / "rack.toml"


def write_history(folder, factor=1):
    """Both took 500 days to wear so far."""
    lines = ["unit,time,value"]
    for day in range(0, 500, 10):
        date = to_time(time.time() - (500 - day) * DAY).date()
        lines += [f"{unit},{date},{factor * (50 + day / 200):g}" for unit in ("tx-1", "tx-2")]
    (folder / "past.csv").write_text("\n".join(lines))
    return folder / "past.csv"


def lives(states):
    return {each["asset"]: each["parameters"]["bias"]["life_days"] for each in states}


def imported(config):
    return [row for row in exported("astd-agent", "--config", config) if row["kind"] == "imported"]


def test_on_a_rack_with_no_daemon_the_first_check_has_a_life(tmp_path):
    config = write_rack(tmp_path)
    history = write_history(tmp_path)
    said = run("astd", "learn", "tx-1", history, "--config", config, "--dry-run").stdout
    assert "50 readings" in said and "a wear of 49 %" in said and "Nothing was changed" in said
    assert not (tmp_path / "rack.db").exists()

    for _ in range(2):
        run("astd", "learn", "tx-1/bias", history, "--config", config)
    found = lives(ask("check", config))
    assert 250 < found["tx-1"]["p50"] < 1000 and found["tx-2"] is None
    assert len(imported(config)) == 50


def test_a_racks_file_may_name_its_units_too(tmp_path):
    config = write_rack(tmp_path)
    history = write_history(tmp_path)
    _, *rows = history.read_text().splitlines()
    serials = ["old"] * 10 + ["A1", "A2"] * 45
    history.write_text("\n".join(["serial,asset,time,value", *map("{},{}".format, serials, rows)]))
    said = run("astd", "learn", history, "--config", config, "--dry-run").stdout
    assert "A1 for tx-1 and A2 for tx-2. To enter them, give --name-units" in said
    said = run("astd", "learn", history, "--config", config, "--name-units").stdout
    assert "4 commands for 2 assets: 4 done" in said
    assert [(each["serial"], each["last_entry"]["kind"]) for each in ask("status", config)] == [
        ("A1", "learnt"),
        ("A2", "learnt"),
    ]


def test_far_off_values_are_refused_unless_the_user_insists(tmp_path):
    config = write_rack(tmp_path)
    arguments = ("learn", "tx-1", write_history(tmp_path, factor=0.001), "--config", config)
    assert "--insist" in run("astd", *arguments, expect=2).stderr
    # The rack alone knows that these, which are within the limits, are not the unit's.
    write_history(tmp_path, factor=0.93)
    assert "insist" in run("astd", *arguments, expect=2).stderr
    assert imported(config) == []
    run("astd", *arguments, "--insist")
    assert len(imported(config)) == 50


def test_through_the_broker_and_through_the_running_daemon(tmp_path):
    database = tmp_path / "fleet.db"
    history = write_history(tmp_path)
    astd = command_line(database)
    with Mosquitto(tmp_path) as broker, Processes(tmp_path) as processes:
        config = write_rack(tmp_path, broker.url)
        with open_store(database, create=True) as store:
            processes.start("astd", "collect", "--broker", broker.url, "--database", database)
            processes.start("astd-agent", "run", "--config", config)
            wait_for(lambda: store.fleet.count(status=["ok"]) == 2, "both assets")

            answer = json.loads(astd("learn --json --wait 60s hall/tx-1", str(history)))
            assert [command["outcome"] for command in answer["commands"]] == ["done"]
            assert answer["lessons"][0]["wear"] == pytest.approx(0.49)
            run("astd", "learn", "tx-2", history, "--config", config)
            wait_for(lambda: all(lives(json.loads(astd("status --json"))).values()), "both lives")
            wait_for(lambda: astd("export").count(",imported") == 100, "the imported readings")
    assert json.loads(astd("review --json"))["warned"] == 0


def test_nothing_is_queued_if_one_rack_cannot_learn(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as store:
        store.feed(heartbeat("new", features=["learn"]), state("new", "tx-1"))
        store.feed(heartbeat("old"), state("old", "tx-2"))
        astd = command_line(tmp_path / "fleet.db")
        history = str(write_history(tmp_path, factor=0.001))
        assert "old needs an upgrade" in astd("learn --wait 0s", history, expect=2)
        assert store.commands.recent() == []
        assert "`astd commands`" in astd("learn --wait 0s new", history)
        assert [(queued.kind, queued.asset) for queued in store.commands.recent()] == [("learn", "tx-1")]
