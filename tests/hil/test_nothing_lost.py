"""The host ends with exactly what the agent stored, with mosquitto on its default settings."""

import json

from astd_common.durations import DAY
from support.kills import Chain
from support.processes import run, wait_for
from support.rack import exported


def test_kills_in_any_order(tmp_path):
    with Chain(tmp_path) as chain:
        chain.start("agent", "collector")
        wait_for(chain.on_host, "the first records")
        chain.kill_at_random(kills=14, seed=5)
        chain.quieten()
        assert chain.settle() > 100
        fleet = ("--database", tmp_path / "fleet.db")
        assert exported("astd", *fleet) == exported("astd-agent", "--config", chain.config)
        wait_for(
            lambda: (
                json.loads(run("astd", "status", *fleet, "--json").stdout)[0]["status"] == "in-maintenance"
            )
        )


def test_a_new_host_gets_all_that_went_to_no_one_even_from_a_broker_that_forgot(tmp_path):
    with Chain(tmp_path) as chain:
        chain.configure("1h")
        # More runs than a heartbeat or one batch names.
        for _ in range(20):
            chain.live_offline(DAY)
        chain.quieten()
        chain.start("agent")
        wait_for(
            lambda: "records to send: 0." in run("astd-agent", "status", "--config", chain.config).stdout
        )
        chain.kill("broker")
        chain.start("broker", "collector")
        assert chain.settle() > 20 * 24 * 4
