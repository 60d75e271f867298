"""A database that holds another rack's id, as on a copied card."""

import pytest

from astd_agent.daemon import control
from astd_agent.daemon.control import answer_in_place
from astd_agent.daemon.requests import SettleOrigin
from astd_common.durations import MINUTE
from support.processes import run, wait_for
from support.rack import ask, kinds, restart, state_of, write_config

FIRST = {"nominal": "first", "limit": None, "limit_percent": -20}


def copied(psu_rack, reading):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 100.0)
    rack.run(5 * MINUTE)
    rack.stop()
    rack.set("psu/volts", reading)
    for _ in range(2):
        restart(rack, agent={"id": "other"}, volts=FIRST)
        rack.run(5 * MINUTE)
    return rack


def test_another_unit_is_not_judged_by_the_copied_nominal_until_the_database_is_kept(psu_rack):
    rack = copied(psu_rack, 60.0)
    (alert,) = rack.agent.committer.status().alerts
    assert (alert.kind, "came from the rack rack." in alert.message) == ("copied-database", True)
    assert (state_of(rack).status, len(rack.agent.log.unsent())) == ("unknown", 2)
    assert len(rack.agent.log.heads()) == 2
    answer_in_place(rack.agent, SettleOrigin(keep=True))
    rack.run(1)
    assert (state_of(rack).status, len(rack.agent.log.unsent())) == ("failed", 3)
    restart(rack)
    assert "copied-database" not in kinds(rack)


def test_a_rack_under_a_new_id_goes_on_judging(psu_rack):
    rack = copied(psu_rack, 99.0)
    assert (state_of(rack).status, kinds(rack)) == ("ok", {"copied-database"})
    rack.set("psu/volts", 60.0)
    rack.run(2 * MINUTE)
    assert state_of(rack).status == "failed"


def test_an_id_that_is_changed_back_needs_no_decision(psu_rack):
    rack = copied(psu_rack, 99.0)
    restart(rack, volts=FIRST)
    assert kinds(rack) == set()
    assert answer_in_place(rack.agent, SettleOrigin(keep=False)).is_refused


@pytest.mark.parametrize("with_daemon", [False, True])
def test_starting_afresh_sets_the_copy_aside(meter, tmp_path, processes, with_daemon):
    ask("check", write_config(tmp_path, meter.address, volts=FIRST))
    meter.volts.return_value = 3.0
    config = write_config(tmp_path, meter.address, agent={"id": "other"}, volts=FIRST)
    if with_daemon:
        processes.start("astd-agent", "run", "--config", config)
        wait_for(lambda: control.is_answered(tmp_path / "rack.db"))
    assert "starts afresh" in run("astd-agent", "database", "fresh", "--config", config).stdout
    (state,) = ask("check", config)
    assert (state["status"], state["parameters"]["volts"]["nominal"]) == ("ok", 3.0)
    assert (tmp_path / "rack.db.copied-1").exists()
