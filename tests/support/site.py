"""An agent, a broker and a collector in the test's own process."""

import contextlib
import time

from astd_agent.clock import SystemClock, VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.runtime import SIMULATED
from astd_common.wire.broker import BrokerSettings
from astd_host.collector import Collector
from astd_host.store import open_store
from support.kills import on_agent, on_host
from support.mosquitto import Mosquitto
from support.processes import wait_for
from support.rack import parameter, toml
from support.strictbroker import Gate


class Site(contextlib.ExitStack):
    """An agent in this thread and a collector in another. `sizes` gives each asset's count of parameters."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.store = self.enter_context(open_store(folder / "fleet.db", create=True))

    def broker(self, settings=""):
        return self.enter_context(Mosquitto(self.folder, f"allow_anonymous true\n{settings}"))

    def gate(self, **rules):
        return self.enter_context(Gate(self.broker(), **rules))

    def configure(self, broker, protocol="5", sizes=(1,), watch=None, **mqtt):
        (self.folder / "volts").write_text("5.0")
        tables = {
            "agent": {"id": "rack", "database": "rack.db"},
            "mqtt": {"url": broker.url, "protocol": protocol, **mqtt},
            "instruments.dmm": {"protocol": "file", "address": str(self.folder / "volts")},
        }
        for asset, size in enumerate(sizes):
            tables |= {
                f"assets.a{asset}.parameters.p{n}": parameter(query=None, watch=watch) for n in range(size)
            }
        (self.folder / "rack.toml").write_text(toml(tables))
        self.config = load_config(self.folder / "rack.toml")

    def make_backlog(self, seconds):
        with Agent(self.config, VirtualClock(time.time() - seconds - 1), SIMULATED) as agent:
            agent.run_for(seconds)

    def start_agent(self):
        self.agent = self.enter_context(Agent(self.config, SystemClock()))

    def start_collector(self, broker, protocol="5", **options):
        settings = BrokerSettings(url=broker.url, protocol=protocol)
        self.collector = self.enter_context(Collector(self.store, settings, **options).in_thread())

    def start(self, broker, protocol="5"):
        self.start_collector(broker, protocol)
        wait_for(lambda: self.collector.problem is None, "the collector")
        self.start_agent()

    def run_until(self, condition, what="the condition"):
        return wait_for(lambda: self.agent.run_for(0.1) or condition(), what)

    def lacking(self):
        return on_agent(self.folder / "rack.db") - on_host(self.store)

    def deliver_all(self):
        self.run_until(lambda: len(self.statuses()) == len(self.config.assets), "every state")
        self.run_until(lambda: set(self.statuses().values()) == {"ok"} and not self.lacking(), "all records")

    def statuses(self):
        return {each.asset: each.status for each in self.store.fleet.states()}

    def alerts(self):
        """The agent's own, as the host knows them."""
        reports = [rack.report for rack in self.store.fleet.agents() if rack.report]
        return {alert.kind: alert.message for report in reports for alert in report.alerts}

    def send(self, kind, **fields):
        return self.store.commands.queue("rack", kind(**self.store.commands.envelope(), **fields)).id

    def outcome(self, command_id):
        self.run_until(lambda: self.store.commands.get(command_id).outcome != "waiting", "a reply")
        return self.store.commands.get(command_id)
