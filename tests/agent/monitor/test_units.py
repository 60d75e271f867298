"""Serial numbers and ages, and the question whether a unit was serviced."""

from datetime import timedelta

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY
from astd_common.wire.messages import ParameterWear, RecogniseUnit, UnitWear
from support.rack import kinds, parameter, raised, records, restart, state_of

FIRST = {"nominal": "first", "limit": None, "limit_percent": 40, "watch": "1d"}


def volts(rack, asset="psu"):
    return state_of(rack, asset).parameters["volts"]


@pytest.fixture
def two_slots(psu_rack):
    """S1 in psu has worn for 200 of its 400 days, and S2 in twin is as new."""
    twin = {
        "assets.twin": {"type": "supply"},
        "assets.twin.parameters.volts": parameter(query="OTHER?", **FIRST),
    }
    rack = psu_rack(asset={"type": "supply", "min_interval": "1d"}, volts=FIRST, more=twin)
    rack.set("twin/volts", 4.0)
    rack.set("psu/volts", lambda elapsed: 5 + 2 * elapsed / (400 * DAY))
    rack.unit("psu", "S1", since="2026-12-01")
    rack.unit("twin", "S2")
    rack.run(200 * DAY)
    rack.check()
    return rack


def put_in(rack, asset, serial, value):
    rack.set(f"{asset}/volts", value)
    rack.maintained(asset, serial=serial, renew=False)


def test_a_mistyped_serial_number_does_not_pass_for_another_unit(psu_rack):
    rack = psu_rack()
    rack.unit("psu", "S1")
    with pytest.raises(ValueError, match="add --replaced"):
        rack.maintained("psu", serial="SI", action="adjusted")
    assert (state_of(rack).serial, state_of(rack).maintenances) == ("S1", 0)


def test_a_unit_takes_its_wear_to_another_slot_and_does_not_age_on_the_shelf(two_slots):
    rack = two_slots
    before = state_of(rack)
    put_in(rack, "psu", "S3", 3.0)
    assert (volts(rack).nominal, volts(rack).u, state_of(rack).serial) == (3.0, 0, "S3")
    rack.run(100 * DAY)
    restart(rack)
    put_in(rack, "twin", "S1", 6.0)
    moved = state_of(rack, "twin")
    assert (moved.in_service_since, moved.status, raised(rack)) == (before.in_service_since, "ok", [])
    assert (volts(rack, "twin").nominal, volts(rack, "twin").u) == (5.0, pytest.approx(0.5))
    assert volts(rack, "twin").rate_per_day == pytest.approx(1 / 400, rel=0.1)
    assert (moved.time - volts(rack, "twin").cycle_start) / timedelta(days=1) == pytest.approx(200, abs=1)


def test_two_units_swap_slots_and_are_duplicates_only_in_between(two_slots):
    rack = two_slots
    rack.pause(None, "1h")
    put_in(rack, "psu", "S2", 4.0)
    rack.set("twin/volts", 6.0)
    rack.resume("psu")
    assert kinds(rack) == {"duplicate-serial"}
    put_in(rack, "twin", "S1", 6.0)
    assert (state_of(rack, "twin").status, volts(rack, "twin").u) == ("ok", pytest.approx(0.5))
    rack.resume("twin")
    assert (volts(rack).u, volts(rack, "twin").u, kinds(rack)) == (0, pytest.approx(0.5), set())


def test_a_latched_alarm_leaves_with_its_unit_and_comes_back_with_it(two_slots):
    rack = two_slots
    rack.set("psu/volts", 7.5)
    rack.check()
    put_in(rack, "psu", "S3", 3.0)
    assert kinds(rack) == set()
    put_in(rack, "twin", "S1", 6.0)
    assert state_of(rack, "twin").status == "failed"
    rack.dismiss("twin")
    assert kinds(rack) == set()


def test_the_slots_own_serial_number_is_an_ordinary_maintenance_and_unit_renews_nothing(two_slots):
    rack = two_slots
    rack.unit("psu", "S1-corrected")
    assert volts(rack).u == pytest.approx(0.5)
    put_in(rack, "psu", "S1-corrected", 5.2)
    assert (volts(rack).nominal, state_of(rack).maintenances) == (5.2, 1)
    assert "unit-removed" not in {event.kind for event in records(rack, "events")}


@pytest.mark.parametrize("entry", ["maintained", "unit"])
def test_the_hosts_answer_corrects_a_unit_that_was_taken_for_new(psu_rack, entry):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 6.0)
    left_at = state_of(rack).time - timedelta(days=9)
    rack.maintained("psu", serial="S7", renew=False) if entry == "maintained" else rack.unit("psu", "S7")
    rack.run(3 * DAY)
    token = state_of(rack).wear_wanted
    points = [(day * DAY, 5000 + 5.0 * day) for day in range(0, 201, 10)]
    wear = UnitWear(
        time=left_at, parameters={"volts": ParameterWear(nominal=5000, unit="mV", points=points, due=True)}
    )
    answer = RecogniseUnit(id="1", expires=left_at, asset="psu", token=token, wear=wear)
    assert volts(rack).u == 0
    assert not answer_in_place(rack.agent, answer).is_refused
    rack.run(1)
    assert (volts(rack).u, state_of(rack).status, state_of(rack).wear_wanted) == (
        0.5,
        "maintenance-due",
        None,
    )
    assert 100 < volts(rack).life_days.p50 < 400
    assert answer_in_place(rack.agent, answer).is_refused


def test_a_unit_that_the_host_knows_to_be_renewed_loses_the_wear_that_the_rack_last_saw(two_slots):
    rack = two_slots
    rack.set("psu/volts", 7.5)
    rack.check()
    put_in(rack, "psu", "S3", 3.0)
    rack.pause("twin", "1h")
    put_in(rack, "twin", "S1", 5.4)
    state = state_of(rack, "twin")
    wear = UnitWear(time=state.time + timedelta(seconds=1))
    answer = RecogniseUnit(id="1", expires=state.time, asset="twin", token=state.wear_wanted, wear=wear)
    answer_in_place(rack.agent, answer)
    rack.resume("twin")
    assert (state_of(rack, "twin").status, volts(rack, "twin").nominal, kinds(rack)) == ("ok", 5.4, set())


def test_an_age_gives_a_first_rate_and_begins_no_cycle(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.0)
    before = volts(rack)
    assert before.life_days is None
    for years in (1, 4):
        rack.unit("psu", since=state_of(rack).time - timedelta(days=365 * years))
        rack.run(1)
        assert volts(rack).rate_per_day == pytest.approx(0.5 / 365 / years, rel=0.35)
        assert volts(rack).life_days.p05 < 365 * years < volts(rack).life_days.p95
    assert (volts(rack).cycle_start, state_of(rack).maintenances) == (before.cycle_start, 0)


@pytest.mark.parametrize("fields", [{}, {"since": "2090-01-01"}, {"serial": "a\nb"}, {"serial": "x" * 65}])
def test_a_bad_entry_changes_nothing(psu_rack, fields):
    rack = psu_rack()
    with pytest.raises(ValueError):
        rack.unit("psu", **fields)
    assert (state_of(rack).serial, state_of(rack).last_entry) == (None, None)


@pytest.fixture
def serviced_unrecorded(psu_rack):
    rack = psu_rack(volts={"watch": "6h"}, asset={"min_interval": "1d"})
    rack.wear("psu/volts", "100d", noise=0)
    rack.run(85 * DAY)
    rack.wear("psu/volts", "100d", noise=0)
    rack.run(2 * DAY)
    assert kinds(rack) == {"maintenance-due"}
    rack.run(8 * DAY)
    return rack


def test_wear_that_falls_back_is_asked_about_and_one_action_records_it(serviced_unrecorded):
    rack = serviced_unrecorded
    due, question = state_of(rack).alerts
    assert (due.kind, question.kind) == ("maintenance-due", "was-it-serviced")
    assert (state_of(rack).time - question.since) / timedelta(days=1) == pytest.approx(10, abs=0.3)
    rack.maintained("psu", *question.parameters, time=question.since, renew=False)
    assert (kinds(rack), volts(rack).cycle_start) == (set(), question.since)
    assert volts(rack).rate_per_day == pytest.approx(0.01, rel=0.2)


def test_a_dismissal_says_that_it_was_not_serviced(serviced_unrecorded):
    serviced_unrecorded.dismiss("psu")
    serviced_unrecorded.run(10 * DAY)
    assert kinds(serviced_unrecorded) == set()


def test_neither_a_weekend_nor_a_loose_lead_is_taken_for_a_service(psu_rack):
    rack = psu_rack(volts={"watch": "3h"}, asset={"min_interval": "1d"})
    rack.set("psu/volts", lambda elapsed: 6.0 if elapsed / DAY % 7 < 5 else 5.0)
    rack.run(18 * DAY)
    rack.set("psu/volts", 0.0)
    rack.run(5 * DAY)
    rack.set("psu/volts", 6.0)
    rack.run(DAY)
    assert "was-it-serviced" not in raised(rack)
