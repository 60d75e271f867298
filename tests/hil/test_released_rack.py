"""A rack that runs the first release, with today's host."""

import json
from unittest.mock import Mock

from astd_host.store import open_store
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support import released
from support.fleet import command_line
from support.processes import wait_for
from support.rack import QUERY, write_config
from support.receivers import Webhook


def test_it_is_collected_noticed_and_commanded(processes, mosquitto, tmp_path):
    dial, database = Mock(return_value=5.1), tmp_path / "fleet.db"
    astd = command_line(database)

    def status():
        return [state["status"] for state in json.loads(astd("status --json"))]

    with (
        TcpServer(Device({QUERY: dial}), port=0) as meter,
        Webhook() as hook,
        open_store(database, create=True),
    ):
        config = write_config(tmp_path / "rack", meter.address, mosquitto.url, volts={"watch": "200ms"})
        processes.start(*released.command("astd-agent"), "run", "--config", config)
        processes.start(
            "astd", "collect", "--broker", mosquitto.url, "--database", database, "--notify", hook.url
        )
        wait_for(lambda: status() == ["ok"], "the first state")
        dial.return_value = 7.5
        assert wait_for(lambda: hook.titles, "the notice") == ["rack/psu has failed"]
        assert "1 alert is open" in astd("alerts")
        for line in ("dismiss rack/psu", "maintained rack/psu --new-nominal"):
            assert "rack needs an upgrade" in astd(line, expect=2)
        dial.return_value = 5.0
        for line in ("ack rack/psu", "maintained rack/psu --replaced"):
            assert "was carried out" in astd(line, "--wait", "60s")
        wait_for(lambda: status() == ["ok"] and len(hook.taken) == 2, "the alert to clear")
        wait_for(lambda: ",7.5,good,check" in astd("export"), "the readings")
