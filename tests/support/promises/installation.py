"""A real rack, broker, collector, dispatcher and webhook, which all run in the test's thread on one clock.

Nothing happens between the test's calls, so a sequence of steps always has the same outcome.
"""

import contextlib
import copy
import functools
import itertools
import shutil
import sqlite3
import tempfile
import time
import types
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import msgspec
from apprise import NotifyBase

from astd_agent.config.load import load_config
from astd_agent.testing.computer import RackComputer
from astd_agent.testing.typist import Typist
from astd_common.durations import HOUR, MINUTE
from astd_common.errors import InputError
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import Learn, to_time
from astd_host.collector import Collector
from astd_host.fleet.commands import CommandRequest, parse_request, queue_command
from astd_host.notices.dispatcher import Dispatcher, NoticeSettings
from astd_host.notices.receivers import receivers_for
from astd_host.notices.routes import Route
from astd_host.store import open_store
from support.mosquitto import Mosquitto, Subscriber
from support.promises.truth import LIMIT, MUST_LAST, NOMINAL, PARAMETERS, UNITS, WARM_UP
from support.rack import toml
from support.receivers import Webhook

RACK = "hall"
# A third asset, which is read by hand.
GAUGE = "gauge"
START = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
_PATIENCE_SECONDS = 60


class Rack:
    """The agent on a virtual clock. It reads its units from files. Each asset's `type` names its unit."""

    def __init__(self, folder, broker_url, start=START):
        folder.mkdir()
        self._folder = folder
        self._broker_url = broker_url
        self.events = []
        self.computer = RackComputer(start, Typist(lambda _: NOMINAL), self.events.append, seed=None)
        self.names = {unit: f"tx-{number}" for number, unit in enumerate(UNITS, start=1)}
        self.former_names = {}
        self.max_interval = "30d"
        for unit in UNITS:
            self.set_reading(unit, "power", 1)
            for parameter in PARAMETERS:
                self.set_reading(unit, parameter, NOMINAL)

    def set_reading(self, unit, name, value):
        (self._folder / f"{unit}-{name}").write_text(str(value))

    def rename(self, unit, name):
        """Give a unit's asset another name in the configuration, which the agent has still to read."""
        self.former_names = {other: was for other, was in self.former_names.items() if was != name}
        self.former_names[unit] = self.names[unit]
        self.names[unit] = name

    def start(self):
        self.computer.start(self._config())

    def reload(self):
        self.computer.agent.reconfigure(self._config())
        self.run(0)

    def run(self, seconds):
        self.computer.run(seconds, until=lambda: False)

    def states(self):
        """Return each asset's state as the rack has it now, by its type."""
        monitor = self.computer.agent.rack
        return {asset.config.type: monitor.state(asset) for asset in monitor.assets.values()}

    def ask(self, command, unit):
        """Give a command on the rack itself, and return its answer or its refusal."""
        try:
            return self.computer.ask(command(id="local", expires=to_time(0), asset=self.names[unit]))
        except InputError as refusal:
            return str(refusal)

    def own_alerts(self):
        return self.computer.agent.rack.alerts.open

    def back_up(self):
        """Copy the card, with the database and the configuration."""
        _copy_database(self._folder / "rack.db", self._folder / "backup.db")
        self._backed_up_names = copy.deepcopy((self.names, self.former_names))

    def restore(self):
        self.computer.stop()
        _replace_database(self._folder / "rack.db", self._folder / "backup.db")
        self.names, self.former_names = copy.deepcopy(self._backed_up_names)
        self.start()

    def _config(self):
        tables = {
            "agent": {"id": RACK, "database": "rack.db"},
            "mqtt": {"url": self._broker_url},
            "instruments.files": {"protocol": "file", "address": str(self._folder)},
            "instruments.eye": {"protocol": "manual"},
            f"assets.{GAUGE}": {"type": GAUGE, "instrument": "eye"},
            f"assets.{GAUGE}.parameters.pressure": {"nominal": NOMINAL, "limit": LIMIT},
        }
        for unit, name in self.names.items():
            tables[f"assets.{name}"] = {
                "type": unit,
                "was": self.former_names.get(unit),
                "instrument": "files",
                "running": "power > 0",
                "warm_up": f"{WARM_UP}min",
                "must_last": f"{MUST_LAST}min",
                "max_interval": self.max_interval,
            }
            tables[f"assets.{name}.signals.power"] = {"query": f"{unit}-power", "max_age": "50y"}
            for parameter in PARAMETERS:
                tables[f"assets.{name}.parameters.{parameter}"] = {
                    "query": f"{unit}-{parameter}",
                    "max_age": "50y",
                    "nominal": NOMINAL,
                    "limit": LIMIT,
                    "watch": "1min",
                }
        (self._folder / "rack.toml").write_text(toml(tables))
        return load_config(self._folder / "rack.toml")


class Host:
    """A collector and a dispatcher on one store. The test takes their steps in place of their threads."""

    def __init__(self, folder, broker, webhook_url, clock, closing):
        self._database = folder / "fleet.db"
        self._backup = folder / "fleet-backup.db"
        self._broker = broker
        self._clock = clock
        self._receivers = receivers_for([Route("test", webhook_url)])
        self._bystander = closing.enter_context(Subscriber(broker.port, topics.commands(RACK)))
        self._marker_numbers = itertools.count()
        self._chores_clock = 0.0
        stand_ins = {
            # The collector's chores fall due when `collect` says so, and it waits little for messages.
            "astd_host.collector.upkeep.time": types.SimpleNamespace(monotonic=lambda: self._chores_clock),
            "astd_host.collector.collector._TURN_SECONDS": 0.001,
            "astd_host.notices.dispatcher.GROUPING_SECONDS": 0.0,
        }
        for name, stand_in in stand_ins.items():
            closing.enter_context(patch(name, stand_in))
        closing.enter_context(patch.object(NotifyBase, "throttle"))
        self._database.write_bytes(_empty_store())
        self.is_on = False
        closing.callback(self.stop)

    def start(self):
        self.store = open_store(self._database, clock=self._clock)
        self._collector = Collector(self.store, BrokerSettings(url=self._broker.url))
        settings = NoticeSettings(self._receivers, remind_after=0)
        self._dispatcher = Dispatcher(self.store, settings, "http://astd.example")
        self.is_on = True
        _repeat(self._collector._turn, until=lambda: self._collector.problem is None)

    def stop(self):
        if self.is_on:
            self.is_on = False
            self._dispatcher.stop()
            self._collector.stop()
            self._collector.run()
            self.store.close()

    def back_up(self):
        _copy_database(self._database, self._backup)

    def restore(self):
        self.stop()
        _replace_database(self._database, self._backup)
        self.start()

    def command(self, fields):
        """Queue a command as the dashboard or `astd` would. Raises InputError where they refuse it."""
        if fields["command"] == "learn":
            request = CommandRequest(RACK, msgspec.convert(fields | self.store.commands.envelope(), Learn))
        else:
            request = parse_request({"agent": RACK, **fields})
        queue_command(self.store, request)

    def repeat_commands(self):
        """Deliver every command so far a second time, as a broker or a host that missed the replies may."""
        self.hear_broker()
        for command in {each["id"]: each for each in self._bystander.on("commands")}.values():
            self._bystander.publish(topics.commands(RACK), command)

    def states(self):
        """Return each asset's state as the host shows it, by its type."""
        return {state.type: state for state in self.store.fleet.states()}

    def collect(self):
        """Store all that the broker has taken, do the chores, and send the commands that are due."""
        self.hear_broker()
        self._chores_clock += HOUR
        while any(link.inbox for link in self._collector._links):
            self._collector._work(caught_up=True)

    def hear_broker(self):
        """Read until a marker comes back on each of the collector's connections, behind all else."""
        marker = f"marker {next(self._marker_numbers)}".encode()
        for topic in (topics.log("marker"), topics.replies("marker")):
            self._bystander.publish(topic, marker)

        def has_marker(link):
            return any(delivery.payload == marker for delivery in link.inbox)

        _repeat(self._collector._gather, until=lambda: all(map(has_marker, self._collector._links)))

    def send_notices(self):
        self._dispatcher.claim()
        self._dispatcher.look()
        self._dispatcher.send(self._receivers[0])


class Installation:
    """One rack and its host, joined by mosquitto. `webhook` stands for the crew."""

    def __init__(self):
        with contextlib.ExitStack() as closing:
            self._folder = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="astd-promises-")))
            settings = "allow_anonymous true\nset_tcp_nodelay true"
            self._broker = closing.enter_context(Mosquitto(self._folder, settings))
            self.webhook = closing.enter_context(Webhook())
            self.rack = Rack(self._folder / "rack", self._broker.url)
            closing.callback(self.rack.computer.stop)
            self.host = Host(self._folder, self._broker, self.webhook.url, self.now, closing)
            self.is_linked = True
            self.host.start()
            self.rack.start()
            self.close = closing.pop_all().close

    def now(self):
        """Return the true time, which is also the host's."""
        return START + self.rack.computer.elapsed()

    def set_link(self, is_up):
        self.is_linked = is_up
        self.rack.computer.set_link(is_up)

    def settle(self):
        """Let messages and commands pass until none is under way, and then send the notices."""
        self.rack.run(0)
        if not self.host.is_on:
            return
        has_commands = self.is_linked and self.host.store.commands.recent(waiting=True)
        self.host.collect()
        if has_commands:
            self.host.hear_broker()
            # The rack hears the commands in one run, and makes the checks that they ask for in the next.
            self.rack.run(0)
            self.rack.run(0)
            self.host.collect()
        self.host.send_notices()

    @contextlib.contextmanager
    def second_agent(self, stops_cleanly):
        """Run a rack with sound units under the same id. The broker drops the first one meanwhile."""
        twin = Rack(self._folder / "twin", self._broker.url, start=self.now())
        twin.names = dict(self.rack.names)
        self.rack.computer.set_link(False)
        twin.start()
        try:
            twin.run(MINUTE)
            yield
        finally:
            twin.computer.stop() if stops_cleanly else twin.computer.cut_power()
            shutil.rmtree(self._folder / "twin")
        self.rack.computer.set_link(self.is_linked)


def _repeat(step, until):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not until():
        assert time.monotonic() < deadline, "the collector is stuck"
        step()


@functools.cache
def _empty_store():
    """Return the bytes of a new fleet store, as copying one is much quicker than making it."""
    with tempfile.TemporaryDirectory() as folder:
        open_store(Path(folder, "fleet.db"), create=True).close()
        return Path(folder, "fleet.db").read_bytes()


def _copy_database(path, backup):
    with (
        contextlib.closing(sqlite3.connect(path)) as source,
        contextlib.closing(sqlite3.connect(backup)) as copy,
    ):
        source.backup(copy)


def _replace_database(path, backup):
    for ending in ("-wal", "-shm"):
        Path(f"{path}{ending}").unlink(missing_ok=True)
    shutil.copyfile(backup, path)
