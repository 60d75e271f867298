"""`was`: an asset's history and alerts follow it to its new name."""

import pytest

from astd_agent.config.load import load_config
from astd_common.durations import MINUTE
from support.rack import ask, exported, signal


@pytest.mark.parametrize("how", ["restart", "reload", "late"])
def test_history_and_alerts_follow(rack, how):
    rack.dial.value = 6.7
    rack.start(asset={"labels": {"site": "hill"}}, more={"assets.psu.signals.power": signal()})
    rack.dial.value = 5.0
    rack.run(3 * MINUTE)
    before, config = rack.state, rack.folder / "rack.toml"
    config.write_text(config.read_text().replace("assets.psu", "assets.supply"))
    if how == "late":
        rack.start()
    config.write_text(config.read_text().replace("[assets.supply]", '[assets.supply]\nwas = "psu"'))
    if how == "reload":
        rack.agent.reconfigure(load_config(config))
    for _ in range(2):
        rack.start()
        (state,) = rack.agent.committer.states.values()
        assert (state.asset, state.was, state.alerts, state.checks) == ("supply", "psu", before.alerts, 1)
    assert [(event.asset, event.was) for event in rack.stored("events") if event.was] == [("supply", "psu")]
    assert {check.state.asset for check in rack.stored("checks")} == {"supply"}
    rack.stop()
    rows = exported("astd-agent", "--config", config)
    assert {(row["asset"], row["label_site"]) for row in rows} == {("supply", "hill")}
    assert {row["kind"] for row in rows if row["parameter"] == "power"} == {"signal"}
    assert [state["status"] for state in ask("status", config)] == ["maintenance-due"]
