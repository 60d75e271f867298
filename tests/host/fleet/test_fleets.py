"""Labels, trips, retiring, dismissing and silent racks at the command line."""

import csv
import io
import itertools
import json
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.durations import DAY
from astd_common.wire.messages import (
    FEATURES,
    ConditionEffect,
    InstrumentHealth,
    Life,
    Maintenance,
    SignalState,
)
from astd_host.fleet.due import Job
from astd_host.fleet.visits import group_jobs
from astd_host.store import open_store
from support.fleet import alert, at, batch, command_line, event, heartbeat, parameter, reading, signal, state

NOW = at()


@pytest.fixture
def fleet(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as opened:
        yield opened


@pytest.fixture
def astd(tmp_path):
    return command_line(tmp_path / "fleet.db")


def due_in(days, safe, agent, asset, **labels):
    life, start = Life(safe, safe + 50, safe + 99), at((days - 400) * DAY)
    current = parameter(due_at=at(days * DAY), life_days=life, cycle_start=start)
    return state(agent, asset, parameters={"current": current}, labels=labels)


@pytest.fixture
def sites(fleet):
    meter = {"dmm": InstrumentHealth(ok=True, calibration_due=at(50 * DAY))}
    fleet.feed(
        heartbeat("a", instruments=meter),
        due_in(10, 30, "a", "soon", site="hill"),
        due_in(70, 80, "b", "later", site="hill", serial="=1+1"),
        due_in(200, 20, "c", "doubtful"),
        due_in(300, 350, "c", "far"),
    )


def test_one_trip_serves_a_site_and_says_what_that_costs(astd, sites):
    hill, rack = json.loads(astd("due --visits --within 90d --json"))["visits"]
    assert (hill["site"], hill["date"][:10], rack["site"]) == ("hill", str(at(10 * DAY).date()), "c")
    costs = [(job["asset"], job["days_early"], job["life_lost"]) for job in hill["work"] + rack["work"]]
    assert costs == [("soon", 0, 0), (None, 40, None), ("later", 60, 0.15), ("doubtful", 180, 0.45)]
    said = astd("due --visits --within 90d")
    assert "1 trip for 3 jobs" in said and "60 days early, 15 % of its life" in said
    assert "1 job may fall due, with 1 provisional trip" in said
    assert "2 trips" in astd("due --visits --within 90d --max-early 30d")


def test_a_trip_is_exported_as_a_work_list(astd, sites):
    rows = list(csv.DictReader(io.StringIO(astd("due --visits --within 90d --trip 1 --csv"))))
    assert [(row["site"], row["name"]) for row in rows] == [
        ("hill", "soon"),
        ("hill", "dmm"),
        ("hill", "later"),
    ]
    assert "there is no trip 9" in astd("due --visits --trip 9", expect=2)
    assert "add --visits" in astd("due --csv", expect=2)


@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(-5, 40)), min_size=1, max_size=6), st.integers(0, 15)
)
def test_no_fewer_trips_would_keep_every_job_in_time(dates, early):
    fixed = dict.fromkeys(("kind", "agent", "asset", "instrument", "type", "status", "why", "cycle_start"))
    jobs = [
        Job(
            **fixed,
            stale=False,
            due_now=False,
            labels={},
            due=NOW + timedelta(due),
            deadline=NOW + timedelta(safe),
        )
        for due, safe in dates
    ]
    windows = {
        id(job): (min(due - early, max(safe, 0)), max(safe, 0))
        for job, (due, safe) in zip(jobs, dates, strict=True)
    }
    trips = list(group_jobs(jobs, NOW, early * DAY))
    assert sorted(id(job) for _, work in trips for job in work) == sorted(windows)
    for date, work in trips:
        assert all(max(windows[id(job)][0], 0) <= (date - NOW).days <= windows[id(job)][1] for job in work)
    for days in itertools.combinations({last for _, last in windows.values()}, len(trips) - 1):
        assert not all(any(first <= day <= last for day in days) for first, last in windows.values())


def test_labels_filter_every_list_and_stand_in_the_export(astd, fleet, sites):
    fleet.feed(state("d", alerts=[alert()], labels={"site": "vale"}), batch([reading(1, asset="later")], "b"))
    fleet.feed(batch([reading(1)], "d"))
    assert [each["asset"] for each in json.loads(astd("status --json --label site=hill"))] == [
        "soon",
        "later",
    ]
    assert len(json.loads(astd("due --json --within 1y --label site=hill"))["work"]) == 3
    assert [len(json.loads(astd(f"alerts --json --label site={site}"))) for site in ("hill", "vale")] == [
        0,
        1,
    ]
    [row] = csv.DictReader(io.StringIO(astd("export --label site=hill")))
    assert (row["label_site"], row["label_serial"]) == ("hill", "'=1+1")
    assert "site=hill and site=vale" in astd("status --label site=hil", expect=2)
    assert "KEY=VALUE" in astd("alerts --label hill", expect=2)


def test_a_failure_is_one_line_with_todays_value(astd, fleet):
    alerts = [alert(kind, parameters=["current"]) for kind in ("maintenance-due", "limit-reached")]
    fleet.feed(state(status="failed", alerts=alerts, parameters={"current": parameter(value=0.0573, u=1.46)}))
    said = astd("alerts")
    assert "1 alert is open" in said and "Now current is 57.3 mA, wear 146 %" in said
    assert "1 alert is not yet acknowledged" in astd("status")
    assert len(json.loads(astd("alerts --json"))) == 2


def test_a_reading_past_its_limit_is_not_yet_shown_as_a_failure(astd, fleet):
    fleet.feed(state(alerts=[alert("out-of-limits")], parameters={"current": parameter(value=0.06, u=2.0)}))
    assert "out of limits" in astd("status")
    assert "Reaches its limit: reached" not in astd("show tx-1")


def test_show_tells_of_standby_conditions_signals_and_risk(astd, fleet):
    current = parameter(
        corrected=0.0511, conditions={"inlet": ConditionEffect(reference=25, unit="°C", effect=0.00021)}
    )
    inlet = SignalState(value=29.31234, unit="°C", quality="good", shared=True)
    work = Maintenance(action="adjusted", parameters=["current"], failure_probability={"current": 0.031})
    fleet.feed(
        state(
            parameters={"current": current},
            signals={"inlet": inlet},
            running=False,
            idle_since=at(-3 * DAY),
            mean_life_days=900,
        ),
        batch([signal(1, time=at(-DAY)), signal(2), event(3, "maintained", asset="tx-1", maintenance=work)]),
    )
    assert "idle for 3 days" in astd("status")
    said = astd("show tx-1")
    for part in (
        "51.1 mA at inlet 25 °C; inlet: +0.21 mA per °C",
        "inlet (signal): 29.31 °C",
        "2.5 years",
        "current 3.1 %",
    ):
        assert part in said
    assert len(json.loads(astd("show tx-1 inlet --json"))["history"]["inlet"]) == 2


def test_a_rack_that_cannot_dismiss_is_said_to_need_an_upgrade(astd, fleet):
    fleet.feed(heartbeat("old"), state("old"), heartbeat("new", features=list(FEATURES)), state("new"))
    for line in ("dismiss {}/tx-1 --wait 0s --note loose", "maintained {}/tx-1 --wait 0s --new-nominal"):
        assert "old needs an upgrade" in astd(line.format("old"), expect=2)
        astd(line.format("new"))
    record, dismissal = (queued.command for queued in fleet.commands.recent())
    assert (record.new_nominal, dismissal.note) == (True, "loose")


def test_a_silent_rack_is_acknowledged_on_the_host_and_retired(astd, fleet):
    fleet.feed(heartbeat(status="offline"), state())
    fleet.racks.review(0, 0)
    assert "rack-silent  rack-1" in astd("alerts")
    assert "was carried out" in astd("ack rack-1 --by ann")
    assert "acknowledged by ann" in astd("alerts")
    assert "Retired rack-1 and its 1 asset" in astd("retire rack-1")
    fleet.racks.review(0, 0)
    assert astd("alerts --json") == astd("status --json") == "[]\n"
    assert "retired" in astd("status --retired")
    assert "no agent 'rack-9'" in astd("retire rack-9", expect=2)
