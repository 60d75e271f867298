"""The daemon's memory, processor time, start, throughput and wear on the card, beside a bare loop."""

import contextlib
import json
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
import paho.mqtt.client as mqtt

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.runtime import SIMULATED
from astd_common.durations import DAY, HOUR, YEAR
from support.certificates import make_certificates
from support.figures import Figures
from support.mosquitto import Mosquitto, Subscriber
from support.processes import ROOT, Processes, free_port, is_listening, wait_for
from support.rack import exported, parameter, toml
from support.sources import COMMUNITY, UPS, start_node_exporter, start_snmpd, web_server

STEADY_SECONDS = 120
RATE_SECONDS = 5
RATE_TURNS = 5
# At the shortest watch, these ask for 100,000 readings a second.
BUSY_PARAMETERS = 1000
# As the manual recommends. The profile checks the format of each reply, and reads the error queue after it.
RECOMMENDED = {"profile": "keysight-34410a", "identity": "34461A,MY1"}


class Counted(msgspec.Struct):
    readings: list[msgspec.Raw]


class Rate(NamedTuple):
    a_second: float
    a_processor_second: float


class Bench(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        # Not the system's temporary folder, which may be in memory.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir=ROOT / ".venv")))
        self.broker = self.enter_context(Mosquitto(self.folder))
        self.processes = self.enter_context(Processes(self.folder))
        self.port, self.published = free_port(), 0
        self.processes.start(sys.executable, ROOT / "tests/support/plain_meter.py", self.port)
        wait_for(lambda: is_listening(self.port))
        counter = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        counter.on_message = self.count
        counter.connect("127.0.0.1", self.broker.port)
        counter.subscribe("astd/v1/+/log")
        counter.loop_start()
        self.callback(counter.disconnect)

    def count(self, _client, _userdata, message):
        self.published += len(msgspec.json.decode(message.payload, type=Counted).readings)

    def config(self, name, watch, parameters=32, **agent):
        tables = {
            "agent": {"id": name, **agent},
            "mqtt": {"url": self.broker.url},
            "instruments.dmm": {"address": f"tcp://127.0.0.1:{self.port}", **RECOMMENDED},
        }
        for n in range(parameters):
            keys = parameter(query=f"READ{n}?", watch=watch, expected_life="3y")
            tables[f"assets.unit-{n // 4}.parameters.p{n % 4}"] = keys
        (self.folder / f"{name}.toml").write_text(toml(tables))
        return self.folder / f"{name}.toml"

    def agent(self, config):
        return self.processes.start("astd-agent", "run", "--config", config)

    def bare_loop(self, name, *arguments):
        script, database = ROOT / "tests/support/bare_loop.py", self.folder / f"{name}.db"
        return self.processes.start(sys.executable, script, self.port, self.broker.port, database, *arguments)

    def rate(self, process):
        """Readings that reach a subscriber from `process`, which is then stopped."""
        start = self.published
        wait_for(lambda: self.published > start + 2000)
        start, began, cpu = self.published, time.monotonic(), cpu_seconds(process)
        time.sleep(RATE_SECONDS)
        count = self.published - start
        rate = Rate(count / (time.monotonic() - began), count / (cpu_seconds(process) - cpu))
        stop(process)
        return rate


def proc(pid, file, key):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key))


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stop(process):
    process.terminate()
    process.wait()


def wait_until_thinned(agent):
    """The made-up database is over its size limit, and thinning it is no part of a steady load."""
    before = -1
    while (written := proc(agent.pid, "io", "write_bytes")) != before:
        before = written
        time.sleep(5)


def steady_load(bench, figures, config):
    agent, bare = bench.agent(config), bench.bare_loop("steady", 32, 10, 30)
    wait_until_thinned(agent)
    cpu = cpu_seconds(agent)
    time.sleep(STEADY_SECONDS)
    memory, baseline = (proc(process.pid, "status", "VmHWM") / 1024 for process in (agent, bare))
    figures.report("peak memory, 32 parameters every 10 s, ten years learnt", memory, "MiB", at_most=35)
    figures.report("  the bare loop", baseline, "MiB")
    figures.report("processor time", 100 * (cpu_seconds(agent) - cpu) / STEADY_SECONDS, "% core", at_most=0.5)
    stop(agent)
    stop(bare)


def card_wear(bench, figures, config, title):
    """The daemon as a rack runs it, syncing and publishing, but on a clock that skips most of each wait.

    Only hours take in checkpoints, thinning and the saving of trackers.
    """
    with Subscriber(bench.broker.port, f"astd/v1/{config.stem}/status") as heard:

        def rack_time():
            times = [status["time"] for status in heard.on("status") if status["status"] == "online"]
            return datetime.fromisoformat(times[-1]).timestamp() if times else 0

        fast_clock = ROOT / "tests/support/fastclock.py"
        agent = bench.processes.start(sys.executable, "-P", fast_clock, "run", "--config", config)
        settled = wait_for(rack_time) + HOUR
        wait_for(lambda: rack_time() >= settled, "the first hour", timeout=600)
        began = rack_time()
        before = proc(agent.pid, "io", "write_bytes")
        wait_for(lambda: rack_time() >= began + DAY / 4, "six hours", timeout=1800)
        written = proc(agent.pid, "io", "write_bytes") - before
        days = (rack_time() - began) / DAY
        stop(agent)
    figures.report(f"written to the card a day, {title}", written / days / 1e6, "MB")


def every_source(bench, figures):
    """One rack with SCPI, SNMP v2c and v3, JSON over HTTPS, metrics, MQTT and a command."""
    folder, fans = (
        bench.folder,
        json.dumps({"Fans": [{"Name": f"Fan {n}", "Reading": 5.1} for n in range(200)]}),
    )
    make_certificates(folder, "reader")
    snmpd = start_snmpd(bench.processes, folder)[0]
    series = "".join(f'volts{{rail="{n}"}} 5.1\n' for n in range(2000))
    server = bench.enter_context(web_server({"/fans": (200, {}, fans.encode())}, folder))[0]
    sensor = bench.enter_context(Subscriber(bench.broker.port, "none"))
    sensor.publish("lab", {"volts": 5.1}, retain=True)
    login = {"username": "sha-aes", "password_file": "password", "privacy_password_file": "privacy"}
    volts = {"query": f"{UPS}.2.5.0", "offset": -267.9}
    sources = [
        ({"address": f"tcp://127.0.0.1:{bench.port}", **RECOMMENDED}, {"query": "READ?"}),
        ({"protocol": "snmp", "address": snmpd, "community": COMMUNITY}, volts),
        ({"protocol": "snmp", "address": snmpd, **login}, volts),
        (
            {"protocol": "http", "address": server, "ca_file": "ca.crt"},
            {"query": "/fans", "json": "Fans[7].Reading"},
        ),
        (
            {"protocol": "http", "address": start_node_exporter(bench.processes, folder, series)},
            {"query": "/metrics", "metric": 'volts{rail="7"}'},
        ),
        (
            {"protocol": "mqtt", "address": bench.broker.url},
            {"query": "lab", "json": "volts", "max_age": "off"},
        ),
        ({"protocol": "command", "command": ["echo", "5.1"]}, {"query": ""}),
    ]
    tables = {"agent": {"id": "sources"}, "mqtt": {"url": bench.broker.url}}
    tables |= {f"instruments.i{n}": instrument for n, (instrument, _) in enumerate(sources)}
    for n in range(32):
        keys = sources[n % len(sources)][1] | {"instrument": f"i{n % len(sources)}"}
        tables[f"assets.unit-{n // 4}.parameters.p{n % 4}"] = parameter(
            **keys, watch="1s", expected_life="3y"
        )
    (folder / "sources.toml").write_text(toml(tables))
    agent = bench.agent(folder / "sources.toml")
    time.sleep(STEADY_SECONDS / 2)
    memory = proc(agent.pid, "status", "VmHWM") / 1024
    stop(agent)
    assert {row["quality"] for row in exported("astd-agent", "--config", folder / "sources.toml")} == {"good"}
    figures.report("peak memory with every source, 32 parameters every second", memory, "MiB", at_most=55)


def start_seconds(bench, name, config):
    with Subscriber(bench.broker.port, f"astd/v1/{name}/assets/+/state") as heard:
        began, began_at = time.monotonic(), time.time()
        agent = bench.agent(config)
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(began_at))
        heard.wait("state", lambda state: state["time"] >= stamp)
        took = time.monotonic() - began
        stop(agent)
    time.sleep(1)
    return took


def ten_years(bench):
    """Checks and trackers from the real loop, and watch readings, all delivered, up to the size cap."""
    config = bench.config("old", "20d", commit_every="1y")
    with Agent(load_config(config), VirtualClock(time.time() - 10 * YEAR - 60), SIMULATED) as agent:
        agent.run_for(10 * YEAR)
    with contextlib.closing(sqlite3.connect(bench.folder / "old.db")) as database, database:
        database.execute(
            """WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 12000000)
            INSERT INTO readings (id, series, time_ms, value)
            SELECT i + (SELECT last FROM epochs), i % 32 + 1, 1.7e12 + i * 312, 5.1 + i * 1e-9 FROM n"""
        )
        database.execute("UPDATE epochs SET last = last + 12000000, sent = last + 12000000")
    return bench.config("old", "10s")


def throughput(bench, figures):
    """They take turns, so that a change in the machine's load falls on both alike."""
    turns = [
        (
            bench.rate(bench.agent(bench.config(f"turn-{turn}", "10ms", parameters=BUSY_PARAMETERS))),
            bench.rate(bench.bare_loop(f"grouped-{turn}", BUSY_PARAMETERS, 0, 1)),
        )
        for turn in range(RATE_TURNS)
    ]
    rate = statistics.median(agent.a_second for agent, _ in turns)
    figures.report("readings stored and published a second", rate)
    ratio = statistics.median(agent.a_second / bare.a_second for agent, bare in turns)
    figures.report("  to a bare loop that sends the same queries", ratio, "x", at_least=0.7)
    # On a busy machine both wait for a core, which flatters the slower one. This figure leaves waiting out.
    ratio = statistics.median(agent.a_processor_second / bare.a_processor_second for agent, bare in turns)
    figures.report("  the same, by processor time", ratio, "x")


def long_run(bench, figures):
    agent, start = bench.agent(bench.config("fast", "10ms", parameters=BUSY_PARAMETERS)), bench.published
    wait_for(lambda: bench.published > start + 50_000, "the buffers to fill")
    start, early = bench.published, proc(agent.pid, "status", "VmRSS")
    wait_for(lambda: bench.published > start + 10**6, "a million readings", 900)
    growth = (proc(agent.pid, "status", "VmRSS") - early) / 1024
    figures.report("growth of memory over a million readings", growth, "MiB", at_most=1)
    stop(agent)
    with contextlib.closing(sqlite3.connect(bench.folder / "fast.db")) as database:
        (count,) = database.execute("SELECT count(*) FROM readings").fetchone()
    figures.report(
        "on disk a watch reading", (bench.folder / "fast.db").stat().st_size / count, "bytes", at_most=48
    )


def main():
    figures = Figures("The agent")
    with Bench() as bench:
        empty = [start_seconds(bench, f"new-{n}", bench.config(f"new-{n}", "10s")) for n in range(5)]
        figures.report("start to first state, empty database", statistics.median(empty), "s", at_most=1)
        old = ten_years(bench)
        size = (bench.folder / "old.db").stat().st_size / 1e6
        full = statistics.median(start_seconds(bench, "old", old) for _ in range(5))
        figures.report(f"start to first state, ten years in {size:.0f} MB", full, "s", at_most=1)
        steady_load(bench, figures, old)
        card_wear(bench, figures, old, "every 10 s, with the database full")
        card_wear(bench, figures, bench.config("defaults", watch=None), "with the default settings")
        every_source(bench, figures)
        throughput(bench, figures)
        long_run(bench, figures)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
