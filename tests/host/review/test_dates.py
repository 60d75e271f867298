"""The verdict on each type's dates, and the review as a command, a report, a page and in the API."""

import itertools
import json

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import Life, Maintenance
from astd_host.store import open_store
from support.dashboard import MARKUP, served
from support.fleet import alert, at, batch, check, command_line, event, parameter, state

_racks = itertools.count(1)


@pytest.fixture
def fleet(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as opened:
        yield opened


@pytest.fixture
def astd(tmp_path):
    return command_line(tmp_path / "fleet.db")


def unit(error, type="laser", arrives=True, **fields):
    """Checks every ten days up to yesterday, each showing a date `error` days after that."""
    agent = f"rack-{next(_racks)}"
    start = at(-301 * DAY)
    records = []
    for days_left in range(300, -1, -10):
        time = at(-(days_left + 1) * DAY)
        is_due = arrives and not days_left
        current = parameter(
            u=0.8 if is_due else 0.7 - days_left / 500,
            due=is_due,
            due_at=None if error is None else at((error - 1) * DAY),
            life_days=None if error is None else Life(20, 60, 200),
            cycle_start=start,
            time=time,
        )
        told = state(agent, time=time, last_check=time, type=type, parameters={"current": current}, **fields)
        if is_due:
            told.status = "maintenance-due"
            told.alerts = [alert(parameters=["current"])]
            records.append(
                event(len(records) + 1, "alert-raised", asset="tx-1", alert="maintenance-due", time=time)
            )
        records.append(check(len(records) + 1, told))
    return batch(records, agent)


@pytest.mark.parametrize(
    ("errors", "dates", "says"),
    [
        ([-20, -5, 0, 5, 10, 60], "reliable", "can be planned by: 5 of 6 dates shown 90 days ahead"),
        ([-80, -70, -60, -50, -40, 0], "early", "run early"),
        ([80, 70, 60, 50, 40, 0], "late", "run late"),
        ([-80, -70, -60, 50, 60, 70], "scattered", "too uncertain"),
        ([0, 0, 0, 0, 0], "too-soon", "too soon to say: only 5 dates"),
        ([None] * 6, "too-soon", "no date can be scored"),
    ],
)
def test_each_type_gets_one_sentence_in_counts(fleet, astd, errors, dates, says):
    fleet.feed(*map(unit, errors))
    [laser] = json.loads(astd("review --json"))["types"]
    assert laser["dates"] == dates and says in laser["verdict"] and "%" not in laser["verdict"]


def test_the_error_is_the_date_on_show_less_the_day_that_came(fleet, astd):
    fleet.feed(unit(-12), unit(7), unit(40), unit(None))
    found = json.loads(astd("review --json"))
    assert (found["warned"], found["unwarned_failures"], found["false_alarms"]) == (4, 0, 0)
    scores = [
        (s["days_ahead"], s["count"], s["median_error_days"], s["without_date"]) for s in found["forecasts"]
    ]
    assert scores == [(30, 3, 7, 1), (90, 3, 7, 1), (180, 3, 7, 1), (365, 0, None, 0)]


def test_units_that_have_outlasted_their_dates_outweigh_the_few_that_came_on_time(fleet, astd):
    fleet.feed(*(unit(0) for _ in range(6)), *(unit(100, arrives=False) for _ in range(20)))
    assert json.loads(astd("review --json"))["types"][0]["dates"] == "reliable"
    fleet.feed(*(unit(-60, arrives=False) for _ in range(9)))
    found = json.loads(astd("review --json"))
    assert found["types"][0]["dates"] == "early" and len(found["past_their_date"]) == 9
    assert (found["forecasts"][1]["count"], found["forecasts"][1]["past_date"]) == (6, 9)
    assert "9 units are still in service past a date" in astd("review")


def test_units_that_were_serviced_long_after_their_date_show_it_to_be_early(fleet, astd):
    work = Maintenance(action="adjusted", parameters=["current"])
    for _ in range(6):
        records = unit(-60, arrives=False)
        done = event(99, "maintained", asset="tx-1", maintenance=work)
        renewed = state(
            records.agent, type="laser", parameters={"current": parameter(u=0.0, cycle_start=at())}
        )
        fleet.feed(records, batch([done], records.agent), renewed)
    found = json.loads(astd("review --json"))
    assert (found["types"][0]["dates"], found["past_their_date"], found["arrivals"]) == ("early", [], [])


def test_an_alarm_whose_check_was_lost_still_counts(fleet, astd):
    raised = [
        event(seq, "alert-raised", asset="tx-1", alert=kind, time=at((seq - 9) * DAY))
        for seq, kind in enumerate(("maintenance-due", "limit-reached"), 1)
    ]
    fleet.feed(state(), batch(raised))
    found = json.loads(astd("review --json --lead-time 7d"))
    assert (found["warned"], found["late_warnings"], found["unwarned_failures"]) == (1, 1, 0)


def test_filters_and_bad_input(fleet, astd):
    assert "nothing to review" in astd("review")
    fleet.feed(unit(0, labels={"site": "hill"}), unit(0, "fan"), unit(0, "fan"))
    warned = [
        json.loads(astd(f"review --json {flags}"))["warned"] for flags in ("--type fan", "--label site=hill")
    ]
    assert warned == [2, 1]
    assert json.loads(astd("review --json --since 12h"))["warned"] == 0
    assert "the types are: fan, laser" in astd("review --type fna", expect=2)
    assert "still to come" in astd("review --since 2999-01-01", expect=2)
    assert "give both" in astd("review --planned-cost 5", expect=2)
    assert "must be a number" in astd("review --planned-cost nan --failure-cost 5", expect=2)


def test_the_report_the_page_and_the_api_tell_the_same(fleet, astd, tmp_path):
    fleet.feed(unit(5, MARKUP), unit(-60, arrives=False))
    astd("review --planned-cost 100 --failure-cost 900 --report", tmp_path / "year.html")
    costs = {"planned_cost": 100, "failure_cost": 900, "check_cost": "", "label": ""}
    with served(fleet) as client:
        pages = [client.get("/review", params=costs | more).text for more in ({}, {"download": "true"})]
        answer = client.get("/api/v1/review", params=costs).json()
        refused = client.get("/review", params={"planned_cost": "7", "since": "soon"})
    for page in (*pages, (tmp_path / "year.html").read_text()):
        assert "ASTD gave 1 warning on 2 assets" in page and "What the warnings saved" in page
        assert "data-figure" in page and "<img src=x" not in page
    assert answer | {"time": None} == json.loads(
        astd("review --json --planned-cost 100 --failure-cost 900")
    ) | {"time": None}
    assert refused.status_code == 400 and 'value="7"' in refused.text


def test_checks_and_events_come_in_pages_that_new_records_do_not_shift(store):
    store.feed(unit(0, labels={"site": "hill"}), *(unit(0, "fan") for _ in range(4)))
    [laser] = store.fleet.states(type="laser")

    def every_page(client, address):
        rows = []
        while address:
            answer = client.get(address)
            rows += answer.json()
            address = answer.links.get("next", {}).get("url")
            store.feed(batch([event(100 + len(rows), "restarted")], laser.agent))
        return rows

    with served(store) as client:
        assert len({row["agent"] for row in every_page(client, "/api/v1/events?limit=2")}) == 5
        checks = every_page(client, f"/api/v1/assets/{laser.agent}/tx-1/checks?limit=7")
        assert [row["seq"] for row in checks] == [32, *range(30, 0, -1)]
        filtered = [client.get(f"/api/v1/events?{query}").json() for query in ("type=fan", "label=site=hill")]
        assert list(map(len, filtered)) == [4, 1]
        assert client.get("/api/v1/assets/nobody/tx-1/checks").status_code == 404
