"""An acknowledgement and a dismissal that reach a rack of version 0.2.0 only after its unit has failed."""

import json

from astd_common.wire.broker import BrokerSettings
from astd_host.collector import Collector
from astd_host.store import open_store
from support import released
from support.fleet import command_line
from support.mosquitto import Subscriber
from support.processes import wait_for
from support.rack import write_config


def test_they_do_not_cover_the_failure(meter, processes, mosquitto, tmp_path):
    astd = command_line(tmp_path / "fleet.db")
    meter.volts.return_value = 6.8
    config = write_config(tmp_path / "rack", meter.address, mosquitto.url, volts={"watch": "200ms"})
    processes.start(*released.command("astd-agent", "0.2.0"), "run", "--config", config)
    with open_store(tmp_path / "fleet.db", create=True) as store, Subscriber(mosquitto.port) as broker:

        def collecting():
            return Collector(store, BrokerSettings(url=mosquitto.url)).in_thread()

        def acknowledged():
            return {alert.kind: bool(alert.acknowledged) for alert in store.fleet.alerts()}

        with collecting():
            wait_for(lambda: acknowledged() == {"maintenance-due": False}, "the first alert")
        ids = [json.loads(astd(f"{word} rack/psu --wait 0.01s --json"))["id"] for word in ("ack", "dismiss")]
        meter.volts.return_value = 7.5
        broker.wait("/state", lambda state: state["status"] == "failed")
        # Its check would now find the unit sound, and so let the dismissal clear the failure.
        meter.volts.return_value = 5.0
        with collecting():
            wait_for(lambda: not store.commands.recent(waiting=True), "both outcomes")
        assert [store.commands.get(each).outcome for each in ids] == ["done", "refused"]
        assert acknowledged() == {"maintenance-due": True, "limit-reached": False}
