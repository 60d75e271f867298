"""One rule says what is due and what may fall due, in the list, the trips and the calendar."""

import csv
import html
import io
import json
import re

import pytest
from icalendar import Calendar

from astd_common.durations import DAY
from astd_common.wire.messages import InstrumentHealth, Life
from astd_host.store import open_store
from support.dashboard import served
from support.fleet import at, command_line, heartbeat, parameter, state


def unit(asset, site, due, safe, **fields):
    """Due and safe for so many days. The limit is expected a quarter later than the due date."""
    life = Life(safe, 1.25 * due, 4 * due)
    current = parameter(due_at=at(due * DAY), life_days=life, cycle_start=at(-300 * DAY))
    return state("rack-1", asset, parameters={"current": current}, labels={"site": site}, **fields)


def day(days):
    return at(days * DAY).date()


@pytest.fixture
def fleet(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as opened:
        opened.feed(heartbeat(heartbeat_seconds=3600))
        yield opened


@pytest.fixture
def astd(tmp_path):
    return command_line(tmp_path / "fleet.db")


@pytest.fixture
def mixed(fleet):
    fleet.feed(
        unit("firm", "hill", due=40, safe=45),
        unit("unsure", "hill", due=80, safe=50),
        unit("along", "hill", due=300, safe=70),
        unit("maybe", "vale", due=200, safe=60, lead_time_seconds=14 * DAY),
        unit("beyond-five-years", "vale", due=2500, safe=85),
        unit("later", "vale", due=400, safe=150),
        unit("in-shop", "vale", due=200, safe=10, status="in-maintenance"),
    )
    return fleet


def events_of(client, query):
    events = Calendar.from_ical(client.get(f"/calendar.ics?{query}").content).events
    return {str(event["uid"]).split("/")[1]: event for event in events}


def test_every_view_has_the_same_jobs_under_the_same_heading(mixed, astd):
    expected = {"firm": False, "unsure": False, "maybe": True, "along": True, "beyond-five-years": True}
    listed = json.loads(astd("due --within 90d --json"))
    assert [job["asset"] for job in listed["work"]] == ["firm", "unsure"]
    assert [job["asset"] for job in listed["may_fall_due"]] == ["maybe", "along", "beyond-five-years"]
    assert listed["safe_date_only"] == ["rack-1/maybe", "rack-1/along", "rack-1/beyond-five-years"]

    trips = json.loads(astd("due --within 90d --visits --json"))["visits"]
    assert {job["asset"]: job["may_fall_due"] for trip in trips for job in trip["work"]} == expected
    rows = csv.DictReader(io.StringIO(astd("due --within 90d --visits --csv")))
    assert {row["name"]: row["list"] == "may fall due" for row in rows} == expected

    with served(mixed) as client:
        assert set(events_of(client, "within=90d")) == set(expected)
        pages = [astd("due --within 90d"), client.get("/due?within=90d").text]
    for page in pages:
        due, possible = page.split("May fall due")
        assert {name: f"rack-1/{name}" in possible for name in expected} == expected
        assert {name: f"rack-1/{name}" not in due for name in expected} == expected


def test_the_chance_is_that_of_falling_due_within_the_period(fleet, astd):
    # The life's 5 % point is at half its median, and so is that of the time to maintenance.
    fleet.feed(unit("tx-1", "hill", due=160, safe=100))
    chances = [
        json.loads(astd(f"due --within {days}d --json"))["may_fall_due"][0]["chance"] for days in (101, 159)
    ]
    assert chances == pytest.approx([0.137, 0.494], abs=0.002)
    assert "14 %" in astd("due --within 101d")


def test_a_trip_with_no_work_that_is_due_is_provisional(mixed, astd):
    hill, vale = json.loads(astd("due --within 90d --visits --json"))["visits"]
    assert (hill["provisional"], hill["decide_by"]) == (False, None)
    assert (vale["provisional"], vale["decide_by"][:10]) == (True, str(day(46)))
    said = astd("due --within 90d --visits")
    assert "1 trip for 2 jobs due within 90 days; 3 jobs may fall due, with 1 provisional trip" in said
    assert f"vale, by {day(60)} (provisional: decide by {day(46)})" in said


def test_a_job_shows_its_unit_and_its_pause(fleet, astd):
    pause = {"paused_since": at(), "paused_until": at(DAY), "paused_by": "ann"}
    fleet.feed(unit("tx-1", "hill", due=10, safe=12, serial="SN-7", **pause))
    with served(fleet) as client:
        page = client.get("/visits").text
        assert "astd_asset_paused_until_timestamp_seconds{" in client.get("/metrics").text
    assert "UTC by ann" in astd("due") and "UTC by ann" in page
    assert astd("due --nagios --within 1d") == "ASTD OK: 1 of 1 assets ok; paused: rack-1/tx-1\n"
    assert "SN-7" in astd("due --visits --csv") and "SN-7" in page


def test_work_that_only_may_fall_due_is_no_warning_to_a_monitoring_system(fleet, astd):
    fleet.feed(unit("maybe", "vale", due=200, safe=10))
    assert astd("due --nagios").startswith("ASTD OK")


def test_an_event_stands_on_the_earlier_date_and_is_tentative_on_a_safe_date(mixed):
    mixed.feed(unit("passed", "vale", due=100, safe=2, last_check=at(-5 * DAY)))
    with served(mixed) as client:
        events = events_of(client, "within=90d")
    found = {name: (event.start, str(event["status"])) for name, event in events.items()}
    assert found["firm"] == (day(40), "CONFIRMED")
    assert found["unsure"] == (day(50), "TENTATIVE")
    assert found["maybe"] == (day(60), "TENTATIVE")
    assert found["passed"] == (day(0), "TENTATIVE")


def test_a_work_list_stays_its_sites_when_other_work_is_recorded(fleet):
    fleet.feed(unit("first", "hill", 10, 12), unit("second", "vale", 20, 24), unit("third", "moor", 30, 36))
    with served(fleet) as client:
        links = re.findall(r'href="([^"]*)">Work list', client.get("/visits").text)
        vale = html.unescape(links[1])
        assert vale == f"/visits?site=vale&date={day(20)}"

        fleet.feed(unit("first", "hill", 900, 800))
        page = client.get(vale).text
        assert "rack-1/second" in page and "rack-1/third" not in page and "any more" not in page
        assert "second" in client.get(vale + "&format=csv").text

        fleet.feed(unit("second", "vale", 26, 30))
        assert f"No trip to vale is planned for {day(20)} any more" in client.get(vale).text
        fleet.feed(unit("second", "vale", 900, 800))
        assert "No work is left for vale" in client.get(vale).text


def test_weeks_with_nothing_in_them_take_one_line(fleet, astd):
    fleet.feed(unit("far", "hill", due=3000, safe=3500))
    assert astd("due --within 1y").splitlines() == [
        "Nothing is due within 365 days.",
        "",
        "No unit is expected in the shop in this time.",
    ]
    fleet.feed(state("rack-1", "planned", next_overhaul=at(100 * DAY)))
    load = astd("due --within 1y").split("Week of")[1].splitlines()
    assert len(load) == 3 and load[2].startswith("No unit is expected in the shop in the other 5")


def test_the_pages_keep_their_filters_and_know_the_type_of_an_instrument(mixed, astd):
    meter = {"dmm": InstrumentHealth(ok=True, calibration_due=at(20 * DAY))}
    mixed.feed(heartbeat(heartbeat_seconds=3600, instruments=meter))
    assert [job["instrument"] for job in json.loads(astd("due --type instrument --json"))["work"]] == ["dmm"]
    with served(mixed) as client:
        for path in ("/due", "/visits", "/api/v1/due", "/api/v1/visits", "/calendar.ics"):
            page = client.get(path, params={"type": "instrument", "within": "90d"}).text
            assert "dmm" in page and "firm" not in page, path
        page = html.unescape(client.get("/due?within=30d&type=transmitter&label=site%3Dhill").text)
    query = "within=30d&type=transmitter&label=site%3Dhill"
    assert f'"/api?{query}#calendar"' in page and f'"/visits?{query}"' in page
