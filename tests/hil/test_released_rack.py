"""A rack of each release, with today's host."""

import json

from astd_host.store import open_store
from support import released
from support.fleet import command_line
from support.processes import wait_for
from support.rack import parameter, write_config
from support.receivers import Webhook


@released.each_release
def test_it_is_collected_noticed_and_commanded(version, meter, processes, mosquitto, tmp_path):
    database = tmp_path / "fleet.db"
    astd = command_line(database)

    def shown():
        """Return the status and the failed parameters of each asset."""
        return [
            (state["status"], [name for name, each in state["parameters"].items() if each["failed"]])
            for state in json.loads(astd("status --json"))
        ]

    def carry_out(line):
        assert "was carried out" in astd(line, "--wait", "60s")

    def notice(number):
        return wait_for(lambda: hook.taken[number - 1 :], f"notice {number}")[0]["message"]

    with Webhook() as hook, open_store(database, create=True):
        ripple = {"assets.psu.parameters.ripple": parameter(query="OTHER?", watch="200ms")}
        config = write_config(
            tmp_path / "rack", meter.address, mosquitto.url, volts={"watch": "200ms"}, more=ripple
        )
        processes.start(*released.command("astd-agent", version), "run", "--config", config)
        processes.start(
            "astd", "collect", "--broker", mosquitto.url, "--database", database, "--notify", hook.url
        )
        wait_for(lambda: shown() == [("ok", [])], "the first state")

        meter.volts.return_value = 7.5
        assert "volts is 7.5 V" in notice(1)
        assert shown() == [("failed", ["volts"])]
        assert "1 alert is open" in astd("alerts")
        if version == released.FIRST:
            for line in ("dismiss rack/psu", "maintained rack/psu --new-nominal"):
                assert "rack needs an upgrade" in astd(line, expect=2)
        carry_out("ack rack/psu")

        astd("pause rack --for 1h")
        meter.other.return_value = 7.5
        wait_for(lambda: shown() == [("failed", ["volts", "ripple"])], "the second failure")
        assert "rack needs an upgrade" in astd("unit rack/psu --serial A100", expect=2)
        astd("resume rack")
        assert "This now also concerns ripple." in notice(2)
        carry_out("ack rack/psu")
        carry_out("maintained rack/psu")
        assert "A maintenance was recorded" in notice(3)

        meter.volts.return_value = meter.other.return_value = 5.0
        carry_out("maintained rack/psu --replaced")
        assert "has cleared" in notice(4)
        assert shown() == [("ok", [])]
        assert hook.titles == [*["rack/psu has failed"] * 3, "Cleared: rack/psu (limit reached)"]
        wait_for(lambda: ",7.5,good,check" in astd("export"), "the readings")
