"""The review of what real agents recorded: warnings, failures, false alarms and time out of service."""

import gzip
from datetime import timedelta

import pytest

from astd_common.durations import DAY
from astd_host.fleet.prices import Prices
from astd_host.review.summary import track_record
from astd_host.store import open_store
from support.pastracks import START, simulated_rack, take_in
from support.processes import ROOT


def wear_to(level):
    return 5 + 2 * level


def steady(days):
    """Wear that reaches the limit in so many days, with no noise."""
    return lambda elapsed: wear_to(elapsed / (days * DAY))


@pytest.fixture
def rack(tmp_path):
    with simulated_rack(tmp_path, "hall", {"psu": {"lead_time": "7d"}}, ("volts", "amps")) as simulated:
        yield simulated


@pytest.fixture
def review(tmp_path):
    def of(rack, **options):
        now = START.timestamp() + rack.elapsed
        with open_store(tmp_path / "fleet.db", create=True, clock=lambda: now) as store:
            if rack.is_on:
                take_in(store, rack)
            return track_record(store, **options)

    return of


def counts(record):
    return record.warned, record.warned_failures, record.unwarned_failures, record.false_alarms


def day_of(moment):
    return (moment - START) / timedelta(days=1)


def test_a_warning_that_was_acted_on_has_a_forecast_notice_and_scores_its_dates(rack, store):
    rack.set("psu/volts", steady(300))
    rack.run("1y", until="maintenance-due")
    rack.run("5d")
    rack.maintained("psu", begin=True)
    rack.run("2d")
    rack.maintained("psu")
    rack.run("10d")
    take_in(store, rack)
    record = track_record(store)

    assert counts(record) == (1, 0, 0, 0)
    [alarm] = record.alarms
    assert (alarm.parameter, alarm.outcome, alarm.notice_is_forecast) == ("volts", "serviced", True)
    assert (alarm.lead_time_days, alarm.in_time, record.days_out_of_service) == (7, True, 2)
    [arrival] = record.arrivals
    assert day_of(arrival.time) == pytest.approx(240, abs=1)
    assert [score.count for score in record.forecasts] == [1, 1, 1, 0]
    checks = store.history.checks("hall", "psu", until=arrival.time - timedelta(days=90), limit=1)
    shown = checks[0].state.parameters["volts"].due_at
    assert record.forecasts[1].median_error_days == pytest.approx(
        day_of(shown) - day_of(arrival.time), abs=0.1
    )


def test_an_ignored_warning_has_the_notice_that_it_really_left(rack, review):
    rack.set("psu/volts", steady(100))
    rack.run("110d")
    rack.maintained("psu")
    record = review(rack)
    assert counts(record) == (1, 1, 0, 0)
    [alarm] = record.alarms
    assert alarm.notice_days == pytest.approx(100 - day_of(alarm.time), abs=1)
    assert (alarm.notice_is_forecast, alarm.in_time) == (False, True)
    assert record.days_out_of_service == pytest.approx(10, abs=1)


def test_a_sudden_failure_is_unwarned_and_breaks_the_safe_date(rack, review):
    rack.set("psu/volts", steady(400))
    rack.run("200d")
    rack.set("psu/volts", wear_to(1.5))
    rack.run("5d")
    record = review(rack)
    assert counts(record) == (0, 0, 1, 0)
    assert record.broken_safe_dates == 1 and day_of(record.alarms[0].broken_safe_date) > 201
    assert day_of(record.arrivals[0].time) == pytest.approx(200.5, abs=1)
    assert record.days_out_of_service == pytest.approx(4.5, abs=1)


def test_a_warning_with_less_notice_than_the_lead_time_is_late(rack, review):
    rack.run("50d")
    for level in (0.9, 1.1):
        rack.set("psu/volts", wear_to(level))
        rack.run("3d")
    record = review(rack)
    assert (counts(record), record.late_warnings, record.alarms[0].notice_days) == ((1, 1, 0, 0), 1, 3)


@pytest.mark.parametrize("level", [0.9, 1.5])
def test_a_dismissed_alarm_counts_only_as_a_false_alarm(rack, review, level):
    rack.set("psu/volts", steady(2000))
    rack.run("100d")
    rack.set("psu/volts", wear_to(level))
    rack.run("3d")
    rack.set("psu/volts", steady(2000))
    rack.dismiss("psu")
    rack.run("3d")
    record = review(rack)
    assert counts(record) == (0, 0, 0, 1)
    assert (record.arrivals, record.alarms, record.days_out_of_service) == ([], [], 0)


@pytest.mark.parametrize("glitch", ["volts", "amps"])
def test_a_true_warning_outlasts_the_dismissal_of_a_false_failure(rack, review, glitch):
    rack.run("10d")
    rack.set("psu/volts", wear_to(0.85))
    rack.run("5d")
    rack.set(f"psu/{glitch}", wear_to(9))
    rack.run("2d")
    rack.set("psu/amps", None)
    rack.set("psu/volts", wear_to(0.85))
    rack.dismiss("psu")
    rack.maintained("psu")
    record = review(rack)
    assert counts(record) == (1, 0, 0, 1)
    assert ([alarm.outcome for alarm in record.alarms], record.days_out_of_service) == (["serviced"], 0)


def test_one_parameters_warning_is_none_for_anothers_failure(rack, review):
    rack.set("psu/volts", wear_to(0.5))
    rack.run("10d")
    rack.set("psu/volts", wear_to(0.85))
    rack.run("10d")
    rack.set("psu/amps", wear_to(2))
    rack.run("2d")
    rack.maintained("psu")
    record = review(rack, prices=Prices(100, 1000))
    assert counts(record) == (1, 0, 1, 0)
    assert record.savings.failures_avoided == 0


def test_a_repair_that_fixed_nothing_is_no_second_failure(rack, review):
    rack.run("10d")
    rack.set("psu/volts", wear_to(2))
    rack.run("3d")
    rack.maintained("psu", renew=False)
    rack.run("3d")
    rack.maintained("psu")
    rack.run("3d")
    assert counts(review(rack)) == (0, 0, 1, 0)


def test_a_warning_before_the_maintenance_level_is_scored_when_that_is_reached(tmp_path, review):
    with simulated_rack(tmp_path, "hall", {"psu": {"lead_time": "60d"}}) as rack:
        rack.set("psu/volts", steady(200))
        rack.run("190d")
        record = review(rack)
    assert day_of(record.alarms[0].time) < 150 and record.alarms[0].outcome == "open"
    assert day_of(record.arrivals[0].time) == pytest.approx(160, abs=1)


def test_an_unwatched_unit_arrives_between_its_checks(tmp_path, review):
    with simulated_rack(tmp_path, "hall", {"psu": {"min_interval": "30d"}}, watch="off") as rack:
        rack.set("psu/volts", steady(280))
        rack.run("250d")
        record = review(rack)
    assert (day_of(record.alarms[0].time), day_of(record.arrivals[0].time)) == pytest.approx(
        (240, 224), abs=0.1
    )


def test_the_period_leaves_out_what_came_before_but_remembers_a_warning(rack, review):
    rack.set("psu/volts", steady(100))
    rack.run("110d")
    assert counts(review(rack, since=START + timedelta(days=90))) == (0, 1, 0, 0)
    later = review(rack, since=START + timedelta(days=106))
    assert (counts(later), later.arrivals, later.days_out_of_service) == ((0, 0, 0, 0), [], 4)


def test_savings_are_the_failures_avoided_less_all_that_it_took(rack, review):
    rack.run("10d")
    for name in ("volts", "amps"):
        rack.set(f"psu/{name}", wear_to(0.9))
    rack.run("3d")
    rack.maintained("psu")
    rack.run("3d")
    rack.set("psu/volts", wear_to(3))
    rack.run("2d")
    rack.set("psu/volts", None)
    rack.dismiss("psu")
    checks = rack.state("psu")["checks"]
    savings = review(rack, prices=Prices(planned_cost=100, failure_cost=1000, check_cost=2)).savings
    assert savings.failures_avoided == 1
    assert savings.saved == pytest.approx(0.9 * 1000 - 100 - 100 - 2 * checks)


@pytest.mark.parametrize("slip", ["maintained", "dismiss"])
def test_an_entry_that_was_undone_neither_ends_an_alarm_nor_makes_a_second(rack, review, slip):
    rack.run("10d")
    rack.set("psu/volts", wear_to(0.9))
    rack.run("3d")
    rack.set("psu/volts", wear_to(0.1))
    getattr(rack, slip)("psu")
    rack.set("psu/volts", wear_to(0.9))
    rack.undo("psu")
    rack.run("3d")
    record = review(rack, prices=Prices(100, 1000))
    assert (counts(record), record.alarms[0].outcome, record.savings.saved) == ((1, 0, 0, 0), "open", 0)


def test_a_failure_from_a_mistyped_reading_goes_with_its_undo(tmp_path, review):
    with simulated_rack(tmp_path, "hall", {"psu": {}}, watch=None, meter={"protocol": "manual"}) as rack:
        rack.run("10d")
        rack.record("psu/volts", 50, is_confirmed=True)
        assert rack.state("psu")["status"] == "failed"
        rack.undo("psu")
        record = review(rack)
    assert (counts(record), record.arrivals, record.days_out_of_service) == ((0, 0, 0, 0), [], 0)


def test_history_only_work_and_pauses_change_nothing_and_a_resume_ends_a_stay_in_the_shop(rack, review):
    rack.run("10d")
    rack.set("psu/volts", wear_to(0.9))
    rack.run("3d")
    rack.maintained("psu", at=START, history_only=True)
    rack.pause("psu", "2d")
    rack.maintained("psu", begin=True)
    rack.run("5d")
    rack.resume("psu")
    rack.run("5d")
    record = review(rack)
    assert (counts(record), record.alarms[0].outcome, record.days_out_of_service) == ((1, 0, 0, 0), "open", 5)


def test_a_unit_that_takes_its_alarm_to_another_slot_counts_once(tmp_path, review):
    with simulated_rack(tmp_path, "hall", {"left": {}, "right": {}}) as rack:
        rack.unit("left", "worn")
        rack.run("10d")
        rack.set("left/volts", wear_to(0.9))
        rack.run("3d")
        rack.maintained("left", action="replaced", serial="spare")
        rack.set("right/volts", wear_to(0.9))
        rack.maintained("right", action="replaced", serial="worn", renew=False)
        rack.run("3d")
        assert rack.state("right")["status"] == "maintenance-due"
        rack.set("right/volts", wear_to(1.1))
        rack.run("3d")
        record = review(rack)
    assert (counts(record), len(record.arrivals)) == ((1, 1, 0, 0), 1)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_it_reads_a_store_that_a_release_filled(release, tmp_path):
    packed = ROOT / "tests/project/releases" / release / "fleet.db.gz"
    (tmp_path / "fleet.db").write_bytes(gzip.decompress(packed.read_bytes()))
    with open_store(tmp_path / "fleet.db") as store:
        raised = [event for event in store.history.events(limit=None) if event.kind == "alert-raised"]
        dismissed = store.history.events(kinds=["dismissed"])
        record = track_record(store, lead_time=DAY)
    alarms = sum(event.alert == "maintenance-due" for event in raised)
    assert record.warned + record.unwarned_failures == alarms - len(dismissed) > 0
    assert record.false_alarms == len(dismissed)
    assert all(alarm.parameter and alarm.lead_time_days == 1 for alarm in record.alarms)
