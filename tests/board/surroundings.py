"""What stands around the board: two meters, a broker with a password, a collector and a subscriber."""

import contextlib
import sqlite3

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from board.machine import OUTSIDE, Board, wait_until
from support.kills import Chain
from support.mosquitto import Subscriber
from support.processes import run
from support.rack import QUERY, parameter, write_config

CONFIG = "/etc/astd/agent.toml"
AS_MEMBER = "sudo sudo --user pi --group astd-agent astd-agent"
PASSWORD = "known to root alone"


class Site(Chain):
    """The asset psu has the parameter volts, on TCP, and bias, on the serial port."""

    def __init__(self, folder, disk):
        super().__init__(folder)
        self._ask_for_passwords()
        self.bias = 5.25
        serial_meter = self.enter_context(TcpServer(Device({QUERY: lambda: self.bias}), port=0))
        self.subscriber = self.enter_context(Subscriber(self.broker.port))
        self.start("collector")
        ports = {1883: self.broker.port, 5025: int(self.address.rpartition(":")[2])}
        self.board = Board(disk, ports, serial_meter.port)
        self.callback(self.board.cut_power)

    def _ask_for_passwords(self):
        """A client that gives a user name must then give its password."""
        run("mosquitto_passwd", "-b", "-c", self.folder / "passwords", "rack", PASSWORD)
        with self.broker.config.open("a") as settings:
            settings.write(f"password_file {self.folder / 'passwords'}\n")
        self.broker.kill()
        self.broker.start()

    def settings(self, watch="5s", checks="1min", **tables):
        """The text of the board's configuration, with further tables of `write_config`."""
        more = {
            "instruments.serial": {"protocol": "scpi", "address": "/dev/ttyUSB0", "timeout": "30s"},
            "assets.psu.parameters.bias": parameter(instrument="serial", watch=watch),
        }
        defaults = {
            "agent": {"database": "/var/lib/astd-agent/agent.db"} | tables.pop("agent", {}),
            "mqtt": {"username": "rack"},
            "dmm": {"timeout": "30s"},
            "asset": {"min_interval": checks, "max_interval": checks},
            "volts": {"watch": watch} | tables.pop("volts", {}),
            "more": more | tables.pop("more", {}),
        }
        addresses = f"tcp://{OUTSIDE}:5025", f"mqtt://{OUTSIDE}:1883"
        return write_config(self.folder / "board", *addresses, **defaults | tables).read_text()

    def reconfigure(self, **settings):
        self.board.write(CONFIG, self.settings(**settings))
        self.forget()
        self.board.shell("sudo systemctl reload astd-agent")
        self.wait_for_event("reloaded")

    def forget(self):
        self.subscriber.heard.clear()

    def hear(self, topic, condition=bool):
        """The first message since `forget`, on a topic that ends so, that meets `condition`."""
        return wait_until(lambda: list(filter(condition, self.subscriber.on(topic))), topic)[0]

    def wait_for_event(self, kind):
        return self.hear("/log", lambda batch: any(event["kind"] == kind for event in batch["events"]))

    def wait_for_values(self, *names):
        """The first state in which each of these parameters has a good reading."""

        def has_all(state):
            return all(state["parameters"].get(name, {}).get("quality") == "good" for name in names)

        return self.hear("psu/state", has_all)

    def raise_alert(self):
        """The alert, which stays open though the value goes back to normal."""
        self.bias = 6.7
        alert = self.hear("psu/alerts/maintenance-due")
        self.bias = 5.25
        return alert

    def compare_records(self):
        """Ends the readings. Gives the rack's records, once the host holds each of them once and no other."""
        self.board.shell("sudo astd-agent maintained psu --begin")
        self.board.shell("sudo rm -f copy.db; sudo astd-agent backup copy.db")
        self.board.download("copy.db", self.folder / "rack.db")
        with contextlib.closing(sqlite3.connect(self.folder / "rack.db")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        records = self.on_agent()
        wait_until(lambda: not records - self.on_host(), "the host to hold every record")
        assert self.on_host() == records
        return records

    def memory(self):
        """The daemon's resident memory, in MiB."""
        return int(self.board.shell(f"ps -o rss= {self.board.service('MainPID')}")) / 1024
