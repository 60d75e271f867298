"""A rack in service, as the host's users meet it: standby, a false alarm, and a new name."""

import csv
import io
import json
from unittest.mock import Mock

from astd_host.store import open_store
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.fleet import command_line
from support.processes import wait_for
from support.rack import QUERY, parameter, toml
from support.receivers import Webhook


def test_standby_dismissal_and_renaming(processes, mosquitto, tmp_path):
    volts, power, database = Mock(return_value=5.1), Mock(return_value=80.0), tmp_path / "fleet.db"
    astd = command_line(database)

    def start(name, **keys):
        tables = {
            "agent": {"id": "rack", "database": "rack.db"},
            "mqtt": {"url": mosquitto.url},
            "instruments.dmm": {"protocol": "scpi", "address": meter.address, "timeout": "10s"},
            "signals.power": {"instrument": "dmm", "query": "POW?", "unit": "W"},
            f"assets.{name}": {"running": "power > 1", **keys},
            f"assets.{name}.labels": {"site": "hill"},
            f"assets.{name}.parameters.volts": parameter(watch="200ms"),
        }
        (tmp_path / "rack.toml").write_text(toml(tables))
        return processes.start("astd-agent", "run", "--config", tmp_path / "rack.toml")

    def listed():
        return [(state["asset"], state["status"]) for state in json.loads(astd("status --json"))]

    def exported():
        return {
            (row["asset"], row["value"], row["kind"]) for row in csv.DictReader(io.StringIO(astd("export")))
        }

    with TcpServer(Device({QUERY: volts, "POW?": power}), port=0) as meter, Webhook() as hook:
        open_store(database, create=True).close()
        processes.start(
            "astd", "collect", "--broker", mosquitto.url, "--database", database, "--notify", hook.url
        )
        agent = start("old")
        wait_for(lambda: listed() == [("old", "ok")], "the first state")
        power.return_value = 0.0
        wait_for(lambda: "idle for" in astd("status --label site=hill"), "standby")
        volts.return_value, power.return_value = 9.0, 80.0
        assert wait_for(lambda: hook.titles, "the notice") == ["rack/old has failed"]
        assert "was refused" in astd("dismiss old --wait 60s", expect=1)
        volts.return_value = 5.2
        assert "was carried out" in astd("dismiss old --wait 60s --by ann --note loose")
        wait_for(lambda: len(hook.taken) == 2, "word that it has cleared")
        agent.terminate()
        agent.wait(60)
        start("new", was="old")
        wait_for(
            lambda: listed() == [("new", "ok")] and ("new", "5.1", "check") in exported(), "the new name"
        )
        assert {kind for _, value, kind in exported() if value == "9.0"} == {"dismissed"}
        assert {asset for asset, _, _ in exported()} == {"", "new"}
        assert "by ann: loose" in astd("show new")
        assert (json.loads(astd("status --retired --json")), len(hook.taken)) == ([], 2)
