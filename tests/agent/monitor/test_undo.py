"""Taking back an entry, and entries that are dated back."""

from datetime import timedelta

import pytest

from astd_agent.store import checkpoints
from astd_common.durations import DAY, HOUR, MINUTE
from support.rack import exported, kinds, parameter, records, restart, signal, state_of

FIRST = {"nominal": "first", "limit": None, "limit_percent": 40}
BY_HAND = {
    "instruments.eye": {"protocol": "manual"},
    "assets.psu.parameters.gap": parameter(instrument="eye", query=None),
}


def volts(rack):
    return state_of(rack).parameters["volts"]


def test_without_a_wrong_maintenance_all_is_as_if_it_had_never_been_recorded(astd_rack, psu_rack, tmp_path):
    tables = {
        "volts": FIRST | {"watch": "12h", "conditions": {"inlet": 25}},
        "more": {"signals.inlet": signal()},
    }
    rack = psu_rack(**tables)
    untouched = astd_rack(tmp_path / "rack.toml", start=state_of(rack).time)
    for each in (rack, untouched):
        each.wear("psu/volts", "300d", noise=0)
        each.run(110 * DAY)
    rack.maintained("psu", renew=False, by="ann")
    assert volts(rack).u == 0
    for each in (rack, untouched):
        each.run(30 * DAY)
    restart(rack)
    rack.undo("psu", by="bob", note="wrong slot")
    untouched.check()
    assert (volts(rack).u, volts(rack).cycle_start) == (
        pytest.approx(volts(untouched).u, abs=0.01),
        volts(untouched).cycle_start,
    )
    assert volts(rack).life_days.p50 == pytest.approx(volts(untouched).life_days.p50, rel=0.1)
    assert (state_of(rack).maintenances, state_of(rack).last_maintenance, state_of(rack).last_entry) == (
        0,
        None,
        None,
    )
    made, undone = [event for event in records(rack, "events") if event.entry]
    assert (made.kind, made.by, undone.kind, undone.by, undone.entry) == (
        "maintained",
        "ann",
        "undone",
        "bob",
        made.entry,
    )


@pytest.mark.parametrize("must_last", [None, "10min"])
def test_a_failure_that_the_wrong_nominal_hid_is_found_in_the_readings_since(psu_rack, must_last):
    rack = psu_rack(volts=FIRST, asset={"must_last": must_last})
    rack.set("psu/volts", 5.0)
    rack.run(1)
    rack.set("psu/volts", 6.2)
    rack.maintained("psu", renew=False)
    for value in (7.2, 6.2):
        rack.set("psu/volts", value)
        rack.run(20 * MINUTE)
    assert kinds(rack) == set()
    rack.undo("psu")
    assert (state_of(rack).status, "limit-reached" in kinds(rack)) == ("failed", True)


def test_an_undone_dismissal_brings_back_the_alarm_and_its_readings(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 7.5)
    before = state_of(rack).alerts
    rack.run(HOUR)
    rack.set("psu/volts", 5.0)
    rack.dismiss("psu")
    rack.run(HOUR)
    rack.undo("psu")
    assert [(it.kind, it.since) for it in state_of(rack).alerts] == [(it.kind, it.since) for it in before]
    rack.stop()
    assert "dismissed" not in {
        row["kind"] for row in exported("astd-agent", "--config", rack.database.parent / "rack.toml")
    }


@pytest.mark.parametrize("ago", [None, timedelta(minutes=5)])
def test_an_undone_typed_reading_takes_its_failure_and_its_formula_along(psu_rack, ago):
    rack = psu_rack(volts={"instrument": None, "query": None, "formula": "gap + 0.1"}, more=BY_HAND)
    rack.fault("eye", "silent")
    rack.record("psu/gap", 5.1)
    rack.run(10 * MINUTE)
    rack.record("psu/gap", 51.0, at=ago and state_of(rack).time - ago, is_confirmed=True)
    rack.run(1)
    assert state_of(rack).status == "failed"
    rack.undo("psu")
    rack.run(1)
    assert (state_of(rack).status, state_of(rack).parameters["gap"].value, kinds(rack)) == ("ok", 5.1, set())
    assert [(it["value"], it["kind"]) for it in rack.readings("psu/gap")] == [
        (5.1, "check"),
        (51.0, "undone"),
    ]
    rack.stop()
    rows = exported("astd-agent", "--config", rack.database.parent / "rack.toml")
    assert [row["kind"] for row in rows if row["parameter"] == "gap"] == ["check", "undone"]


def test_an_undone_swap_puts_the_first_unit_back(psu_rack):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 5.0)
    rack.unit("psu", "S1")
    rack.set("psu/volts", 6.0)
    rack.maintained("psu", begin=True)
    rack.maintained("psu", serial="S2", renew=False)
    rack.undo("psu")
    assert (state_of(rack).serial, state_of(rack).status, volts(rack).nominal) == (
        "S1",
        "in-maintenance",
        5.0,
    )


@pytest.mark.parametrize(
    "why", ["later entry", "no entry", "clock has been set", "at most 10", "unit or the scale"]
)
def test_what_cannot_be_restored_is_refused_with_the_reason(psu_rack, why, monkeypatch):
    rack = psu_rack()
    rack.maintained("psu")
    seen = state_of(rack).last_entry.id
    if why == "later entry":
        rack.unit("psu", "S1")
    elif why == "no entry":
        rack.undo("psu")
    elif why == "clock has been set":
        rack.set_clock(-2 * DAY)
    elif why == "unit or the scale":
        restart(rack, volts={"unit": "mV"})
    else:
        monkeypatch.setattr(checkpoints, "_MOST_READINGS", 10)
    rack.run(20 * MINUTE)
    before = state_of(rack).maintenances
    with pytest.raises(ValueError, match=why):
        rack.undo("psu", entry=seen)
    assert state_of(rack).maintenances == before


def test_thinned_readings_cannot_be_judged_again(psu_rack):
    many = {f"assets.psu.parameters.p{n}": parameter(watch="1s") for n in range(40)}
    rack = psu_rack(agent={"max_size": "1MB"}, more=many)
    rack.maintained("psu")
    rack.run(11 * MINUTE)
    with pytest.raises(ValueError, match="thinned"):
        rack.undo("psu")


def test_earlier_readings_by_hand_give_a_rate_and_raise_nothing(psu_rack):
    rack = psu_rack(more=BY_HAND)
    rack.fault("eye", "silent")
    rack.record("psu/gap", 6.0)
    now = state_of(rack).time
    for days, value in ((200, 5.5), (400, 5.0), (100, 5.75), (300, 5.25)):
        rack.record("psu/gap", value, at=now - timedelta(days=days))
    gap = state_of(rack).parameters["gap"]
    assert (gap.value, gap.rate_per_day, kinds(rack)) == (6.0, pytest.approx(0.5 / 400, rel=0.2), set())
    assert rack.readings("psu/gap")[-1]["time"].startswith(f"{now - timedelta(days=300):%Y-%m-%dT%H:%M}")
    with pytest.raises(ValueError, match="check the time"):
        rack.record("psu/gap", 6.0, at=now + timedelta(days=1))


def test_work_for_the_record_begins_no_cycle(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    before = state_of(rack)
    rack.maintained("psu", at="2025-03-01", history_only=True, note="from the paper log")
    after = state_of(rack)
    assert (after.parameters, after.alerts, after.maintenances) == (before.parameters, before.alerts, 0)
    (event,) = [event for event in records(rack, "events") if event.maintenance]
    assert (event.kind, f"{event.time:%Y-%m-%d}") == ("work-noted", "2025-03-01")
