"""A rack of 8 assets and 32 parameters on a fast clock, a count of its packets, and a collector."""

import contextlib
import functools
import json
import random
import sys
from datetime import datetime
from typing import NamedTuple

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support import released
from support.mosquitto import Mosquitto, Subscriber
from support.processes import ROOT, Processes, run, wait_for
from support.rack import toml
from support.strictbroker import Gate

NOISE = 0.005
# As the manual gives them.
THIN_LINK = {
    "agent": {"commit_every": "5min"},
    "mqtt": {"compress": True, "heartbeat": "10min", "keepalive": "10min", "state_every": "6h"},
    "asset": {"min_interval": "6h"},
}


class Layout(NamedTuple):
    """Names are most of what a reading costs, and each instrument lengthens the heartbeat."""

    agent: str
    assets: list[str]
    # Each parameter's instrument, nominal value and limit.
    parameters: dict[str, tuple[str, float, float]]


SHORT_NAMES = Layout(
    "rack-07",
    [f"tx-{n}" for n in range(1, 9)],
    {
        "amps": ("dmm", 0.05, 0.055),
        "watts": ("dmm", 250, 200),
        "volts": ("dmm", 48, 45),
        "fan": ("dmm", 3000, 2400),
    },
)
LONG_NAMES = Layout(
    "hilltop-07",
    [f"exciter-{n}" for n in range(1, 9)],
    {
        "laser-current": ("current-meter", 0.05, 0.055),
        "forward-power": ("power-meter", 250, 200),
        "supply-voltage": ("voltmeter", 48, 45),
        "fan-speed": ("tachometer", 3000, 2400),
    },
)


class MeteredRack(contextlib.ExitStack):
    """`levels` holds each asset's wear, and `gate.traffic` counts the bytes on the rack's link."""

    def __init__(self, folder, layout=SHORT_NAMES, *, old_rack=False, old_host=False, **keys):
        super().__init__()
        self.folder, self.layout, self.levels = folder, layout, dict.fromkeys(layout.assets, 0.3)
        self._old_rack, self._luck = old_rack, random.Random(1)
        self._astd = released.command("astd") if old_host else ["astd"]
        self._fleet = ("--database", folder / "fleet.db")
        self._keys = {"agent": {}, "mqtt": {}, "asset": {}} | keys

    def start(self):
        broker = self.enter_context(Mosquitto(self.folder))
        self.gate = self.enter_context(Gate(broker))
        self.heard = self.enter_context(Subscriber(broker.port, "astd/v1/+/status"))
        config = self._write_config()
        processes = self.enter_context(Processes(self.folder))
        collector = processes.start(*self._astd, "collect", "--broker", broker.url, *self._fleet)
        wait_for(lambda: "collecting from" in collector.output(), "the collector")
        self.agent = processes.start(
            *(sys.executable, "-P", ROOT / "tests/support/fastclock.py", "run", "--config", config),
            env=released.environment() if self._old_rack else None,
        )
        self.heard.wait("status")

    @property
    def age(self):
        """The seconds that the rack has lived, by its heartbeats."""
        assert self.agent.poll() is None, self.agent.output()
        first, *_, last = [status["time"] for status in self.heard.on("status") if status["time"]] * 2
        return (datetime.fromisoformat(last) - datetime.fromisoformat(first)).total_seconds()

    def on_host(self, command):
        return json.loads(run(*self._astd, command, *self._fleet, "--json", expect=None).stdout)

    def readings_on_host(self):
        return run(*self._astd, "export", *self._fleet, "--format", "csv").stdout.count("\n") - 1

    def _write_config(self):
        tables = {
            "agent": {"id": self.layout.agent, "database": "rack.db", **self._keys["agent"]},
            "mqtt": {"url": self.gate.url, **self._keys["mqtt"]},
        }
        replies = {}
        for asset in self.layout.assets:
            tables[f"assets.{asset}"] = self._keys["asset"]
            for name, (instrument, nominal, limit) in self.layout.parameters.items():
                query = f"READ? (@{101 + len(replies)})"
                replies[query] = functools.partial(self._reply, asset, nominal, limit)
                keys = {"instrument": instrument, "query": query, "nominal": nominal, "limit": limit}
                tables[f"assets.{asset}.parameters.{name}"] = keys | {"expected_life": "5y"}
        for instrument in {each[0] for each in self.layout.parameters.values()}:
            server = self.enter_context(TcpServer(Device(replies), port=0))
            tables[f"instruments.{instrument}"] = {"protocol": "scpi", "address": server.address}
        (self.folder / "rack.toml").write_text(toml(tables))
        return self.folder / "rack.toml"

    def _reply(self, asset, nominal, limit):
        """With the seven digits of a bench meter."""
        return f"{nominal + (limit - nominal) * self._luck.gauss(self.levels[asset], NOISE):+.6E}"
