"""An agent, a broker and a collector that can be killed in any order, and what each end holds afterwards."""

import collections
import contextlib
import itertools
import random
import time

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.runtime import SIMULATED
from astd_agent.store.archive import Archive
from astd_common.wire.messages import encode
from astd_host.store import open_store
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.mosquitto import Mosquitto
from support.processes import Processes, run, wait_for
from support.rack import QUERY, parameter, write_config
from support.strictbroker import Gate


class Chain(contextlib.ExitStack):
    """`limits` are lines of mosquitto's configuration; a Gate in front of it holds those in `enforced`."""

    def __init__(self, folder, protocol="5", limits="", enforced=None, compress=False):
        super().__init__()
        self.folder, self.running = folder, {}
        counter = itertools.count()
        # Each value is new, so that a record stored twice or under another's key shows.
        meter = Device({QUERY: lambda: f"{5 + next(counter) * 1e-8:.8f}"})
        self.address = self.enter_context(TcpServer(meter, port=0)).address
        self.broker = self.enter_context(Mosquitto(folder, f"allow_anonymous true\n{limits}"))
        self.url = (self.enter_context(Gate(self.broker, **enforced)) if enforced else self.broker).url
        self.mqtt = {"protocol": protocol, "compress": compress}
        self.processes = self.enter_context(Processes(folder))
        self.configure("20ms")

    def configure(self, watch, parameters=4):
        more = {f"assets.psu.parameters.p{n}": parameter(watch=watch) for n in range(1, parameters)}
        self.config = write_config(
            self.folder,
            self.address,
            self.url,
            mqtt=self.mqtt,
            agent={"commit_every": "100ms" if watch == "20ms" else "1h"},
            asset={"min_interval": "500ms", "max_interval": "500ms"} if watch == "20ms" else {},
            volts={"watch": watch},
            more=more,
        )

    def live_offline(self, seconds):
        """The agent's last `seconds`, on the virtual clock, with no link."""
        with Agent(load_config(self.config), VirtualClock(time.time() - seconds - 1), SIMULATED) as agent:
            agent.run_for(seconds)

    def start(self, *parts):
        for part in parts:
            if part == "broker":
                self.broker.start()
            elif part == "agent":
                self.running[part] = self.processes.start("astd-agent", "run", "--config", self.config)
            else:
                link = ("--broker", self.url, "--mqtt-protocol", self.mqtt["protocol"])
                fleet = ("--database", self.folder / "fleet.db")
                self.running[part] = self.processes.start("astd", "collect", *link, *fleet)

    def kill(self, part):
        process = self.broker.process if part == "broker" else self.running[part]
        assert process.poll() is None, f"the {part} ended by itself"
        process.kill()
        process.wait()

    def kill_at_random(self, kills, seed):
        """The pauses only spread the kills over each part's life; nothing waits on them."""
        luck, down = random.Random(seed), []
        for _ in range(kills):
            time.sleep(luck.uniform(0, 1.6))
            down.append(luck.choice(sorted({"agent", "broker", "collector"} - set(down))))
            self.kill(down[-1])
            while down and (len(down) == 3 or luck.random() < 0.7):
                time.sleep(luck.uniform(0, 0.3))
                self.start(down.pop(luck.randrange(len(down))))
        self.start(*down)

    def quieten(self):
        """Stops the readings, but not the agent."""
        run("astd-agent", "maintained", "psu", "--begin", "--config", self.config)

    def on_agent(self):
        return on_agent(self.folder / "rack.db")

    def on_host(self):
        with open_store(self.folder / "fleet.db", create=True) as store:
            return on_host(store)

    def has_caught_up(self):
        """Whether the agent says that it has sent all, and the host that it lacks none."""
        with open_store(self.folder / "fleet.db", create=True) as store:
            return any(
                rack.report and not (rack.report.backlog or rack.missing) for rack in store.fleet.agents()
            )

    def settle(self, timeout=90):
        """How many records there are, once the host holds exactly the agent's."""
        return wait_for(
            lambda: (held := self.on_host()) == self.on_agent() and held.total(), "both ends", timeout
        )


def on_agent(database):
    with Archive(database) as archive:
        batches = list(archive.batches())
    return _tally(
        (reading for batch in batches for reading in batch.readings),
        (check for batch in batches for check in batch.checks),
        (event for batch in batches for event in batch.events),
    )


def on_host(store):
    readings = (reading for _, reading in store.history.readings())
    assets = [state.asset for state in store.fleet.states()]
    checks = (check for asset in assets for check in store.history.checks("rack", asset, limit=10**9))
    return _tally(readings, checks, store.history.events(limit=None))


def _tally(readings, checks, events):
    return collections.Counter(
        itertools.chain(
            ((r.seq, r.parameter, r.time, r.value, r.quality, r.kind) for r in readings),
            map(encode, checks),
            ((event.seq, event.time, event.kind, event.text) for event in events),
        )
    )
