"""`was`: an asset's history and alerts follow it to its new name."""

import pytest
from msgspec.structs import replace

from astd_agent.config.load import load_config
from astd_common.durations import MINUTE
from support.rack import METER, ask, exported, parameter, records, restart, signal, state_of, toml


@pytest.mark.parametrize("how", ["restart", "reload", "late"])
def test_history_and_alerts_follow(psu_rack, how):
    rack = psu_rack(asset={"labels": {"site": "hill"}}, more={"assets.psu.signals.power": signal()})
    rack.set("psu/volts", 6.7)
    rack.run(1)
    rack.set("psu/volts", None)
    rack.run(3 * MINUTE)
    before, config = state_of(rack), rack.database.parent / "rack.toml"
    config.write_text(config.read_text().replace("assets.psu", "assets.supply"))
    if how == "late":
        restart(rack)
    config.write_text(config.read_text().replace("[assets.supply]", '[assets.supply]\nwas = "psu"'))
    if how == "reload":
        rack.agent.reconfigure(replace(load_config(config), instruments=rack.agent.rack.config.instruments))
    for _ in range(2):
        restart(rack)
        (state,) = rack.agent.committer.states.values()
        assert (state.asset, state.was, state.alerts, state.checks) == ("supply", "psu", before.alerts, 1)
    assert [(event.asset, event.was) for event in records(rack, "events") if event.was] == [("supply", "psu")]
    assert {check.state.asset for check in records(rack, "checks")} == {"supply"}
    rack.stop()
    rows = exported("astd-agent", "--config", config)
    assert {(row["asset"], row["label_site"]) for row in rows} == {("supply", "hill")}
    assert {row["kind"] for row in rows if row["parameter"] == "power"} == {"signal"}
    assert [state["status"] for state in ask("status", config)] == ["maintenance-due"]


@pytest.fixture
def configured(tmp_path):
    """Writes a rack of assets with these names and former names."""

    def write(**former_names):
        tables = {"agent": {"id": "rack"}, "instruments.dmm": {"address": METER}}
        for name, was in former_names.items():
            tables[f"assets.{name}"] = {"was": was}
            tables[f"assets.{name}.parameters.volts"] = parameter(query=f"{name}?")
        (tmp_path / "rack.toml").write_text(toml(tables))
        return tmp_path / "rack.toml"

    return write


def test_a_backlog_is_sent_under_the_names_that_it_was_made_with(astd_rack, configured):
    rack = astd_rack(configured(a=None, b=None))
    rack.set("a/volts", 5.1)
    rack.set("b/volts", 5.2)
    rack.run(MINUTE)
    for names in ({"a": None, "c": "b"}, {"b": "a", "c": None}, {"d": "b", "c": None}):
        rack.restart(configured(**names))
        rack.run(MINUTE)
    log = rack.agent.log
    batches = [log.batch(epoch.name, 1, epoch.last) for epoch in log.unsent()]
    names = [{reading.value: reading.asset for reading in batch.readings} for batch in batches[:3]]
    assert names == [{5.1: "a", 5.2: "b"}, {5.1: "a", 5.2: "c"}, {5.1: "b", 5.2: "c"}]
    renames = [(event.was, event.asset) for batch in batches for event in batch.events if event.was]
    assert renames == [("b", "c"), ("a", "b"), ("b", "d")]


def test_a_name_that_is_used_again_gets_the_history_of_its_new_asset(astd_rack, configured):
    rack = astd_rack(configured(a=None, b=None))
    rack.set("a/volts", 6.7)
    rack.maintained("b")
    rack.restart(configured(a=None))
    rack.restart(configured(b="a"))
    rack.restart(configured(b="a"))
    rack.run(MINUTE)
    state = rack.state("b")
    assert (state["status"], state["maintenances"], state["parameters"]["volts"]["value"]) == (
        "maintenance-due",
        0,
        6.7,
    )
    assert [event["kind"] for event in rack.events()].count("renamed") == 1
