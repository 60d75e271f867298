"""A simulated rack with the test's own broker and consumer."""

import pytest

from astd_agent.testing import computer
from astd_common.errors import AstdError
from support.mosquitto import Subscriber
from support.processes import free_port, wait_for
from support.rack import parameter

PSU = {"assets.psu.parameters.volts": parameter(watch="1d")}


def test_a_consumer_hears_alerts_the_will_and_the_backlog_and_can_send_commands(simulate, mosquitto):
    with Subscriber(mosquitto.port) as consumer:
        rack = simulate(PSU, broker=mosquitto.url)
        rack.set("psu/volts", lambda elapsed: float("inf") if 2 < elapsed / 86_400 < 4 else 5)
        rack.run("9d")
        wait_for(lambda: consumer.on("alerts/no-reading")[-1:] == [None])
        assert consumer.on("alerts/no-reading")[0]["asset"] == "psu"

        rack.cut_link()
        consumer.wait("/status", lambda status: status["status"] == "offline")
        rack.set("psu/volts", 8)
        rack.run("5d")
        assert consumer.on("alerts/limit-reached") == []
        rack.restore_link()
        assert consumer.wait("alerts/limit-reached") in rack.alerts()
        stored = len(rack.readings("psu/volts"))
        wait_for(lambda: len({it["seq"] for log in consumer.on("/log") for it in log["readings"]}) == stored)

        work = {"command": "maintained", "id": "1", "expires": "2100-01-01T00:00:00Z", "asset": "psu"}
        consumer.publish("astd/v1/rack/commands", work)
        wait_for(lambda: rack.run("1s") or rack.state("psu")["status"] == "ok")
        assert consumer.wait("/replies")["outcome"] == "done"


def test_a_broker_that_is_not_there_is_an_error(simulate, monkeypatch):
    monkeypatch.setattr(computer, "_BROKER_PATIENCE", 0.3)
    with pytest.raises(AstdError, match="the test's broker takes nothing"):
        simulate(PSU, broker=f"mqtt://127.0.0.1:{free_port()}").run("1d")
