"""The four answers at the top of an asset's page, its history, and its charts."""

import html
import json
import re

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import InstrumentHealth, Life, Maintenance
from astd_host.fleet.questions import describe_rate, how_fast
from astd_host.fleet.timeline import in_order
from astd_host.fleet.wording import day
from astd_host.web.assetpage import EVENTS_A_PAGE
from support.dashboard import served, text, wearing
from support.fleet import alert, at, batch, check, event, heartbeat, parameter, reading, state

ASSET = "/assets/rack-1/tx-1"
A_MONTH = 12 / 365.25


def page_of(store, *messages):
    store.feed(heartbeat(heartbeat_seconds=3600), *messages)
    with served(store) as client:
        return client.get(ASSET)


def answers(page):
    return re.search("What is wrong .*(?= Readings and forecast)", text(page))[0]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rate_per_day": 0.08 * A_MONTH}, "+0.4 mA a month"),
        ({"rate_per_day": -0.08 * A_MONTH}, "-0.4 mA a month"),
        ({"rate_per_day": 0.08 * A_MONTH, "days_run": 3}, "+0.4 mA a month of running"),
        ({"rate_per_day": 0.1}, "+0.5 mA a day"),
        ({"rate_per_day": 0.02 / 365.25}, "+0.1 mA a year"),
        ({"rate_per_day": 0.1 * A_MONTH, "upper": None, "lower": 0.04}, "-1 mA a month"),
        ({"rate_per_day": 0.1 * A_MONTH, "lower": 0.03, "value": 0.045}, "-2 mA a month"),
        ({"rate_per_day": 0.1 * A_MONTH, "lower": 0.03, "quality": "idle"}, "+10 % of its margin a month"),
        ({"rate_per_day": 0.001 / 365.25}, "+5 µA a year"),
        ({"rate_per_day": 0.0}, "no wear seen"),
        ({}, ""),
    ],
)
def test_the_rate_of_wear_is_in_the_users_unit(fields, words):
    assert describe_rate(parameter(model="double", **fields)) == words


def test_the_four_answers_come_first_and_agree(empty):
    start = at(-230 * DAY)
    current = wearing(
        300, model="double", rate_per_day=0.08 * A_MONTH, cycle_start=start, due_at=at(242 * DAY)
    )
    current.life_days = Life(260, 300, 400)
    before = wearing(300, cycle_start=start)
    earlier = state(parameters={"current": before}, time=at(-40 * DAY), last_check=at(-40 * DAY))
    page = page_of(
        empty,
        batch([check(1, earlier)]),
        state(parameters={"fan": wearing(900, 0.1), "current": current}, last_check=at(), mean_life_days=386),
    )
    assert re.fullmatch(
        r"What is wrong Nothing current is 52.5 mA, wear 50 % "
        r"How fast it wears \+0.4 mA a month current, .* "
        rf"When to act In 242 days {day(current.due_at)} safe until \S+ "
        r"How sure the date is Firm current reaches its limit in 300 days 90 % range: 260 days to 400 days "
        r"that day has moved 40 days later since .*",
        answers(page),
    )
    assert "386" not in text(page)


def test_a_safe_date_before_the_likely_one_is_the_date_to_act_by(empty):
    unsure = wearing(300, life_days=Life(20, 300, 900))
    page = page_of(empty, state(parameters={"current": unsure}, last_check=at()))
    assert re.search(
        "When to act In 20 days safe until .* likelier to fall due in 180 days.* Very rough", answers(page)
    )


@pytest.mark.parametrize(
    ("days_at_this_rate", "says"), [(300, []), (900, ["faster"]), (100, ["more slowly"]), (-300, ["faster"])]
)
def test_a_rate_that_would_give_another_date_is_explained(days_at_this_rate, says):
    current = wearing(300, u=0.5, model="double", rate_per_day=0.5 / days_at_this_rate)
    answer = how_fast(state(parameters={"current": current}))
    assert re.findall("expects it to wear (.*)", " ".join(answer.details)) == says


def test_a_repaired_unit_that_warms_up_is_said_to_await_its_check(empty):
    warming = parameter(u=0.85, due=True, quality="idle", cycle_start=at(-60), time=at())
    page = text(
        page_of(empty, state(status="maintenance-due", parameters={"current": warming}, alerts=[alert()]))
    )
    assert "check still to come" in page and "85 %" not in page and "due now" not in page.lower()


def test_the_history_has_pages_that_leave_nothing_out(empty):
    kinds = ("dismissed", "maintained", "alert-raised", "renamed")
    count = 2 * EVENTS_A_PAGE + 1
    events = [
        event(n, kinds[n % 4], asset="tx-1", time=at(n - 99), by=f"#{n}", was=f"tx-{n}0")
        for n in range(1, count + 1)
    ]
    empty.feed(heartbeat(), state(), batch(events))
    with served(empty) as client:
        pages = [text(client.get(ASSET, params={"history_page": number})) for number in (1, 2, 3)]
        work = text(client.get(ASSET, params={"history": "work"}))
    assert [int(n) for n in re.findall(r"#(\d+)", " ".join(pages))] == list(range(count, 0, -1))
    assert ["Older" in page for page in pages] == [True, True, False]
    assert {int(n) % 4 for n in re.findall(r"#(\d+)", work)} == {1}


def work(seq, kind, days_ago, before):
    record = Maintenance(action="adjusted", parameters=["current"], status_before=before)
    return event(seq, kind, asset="tx-1", time=at(-days_ago * DAY), maintenance=record)


def test_work_dated_before_its_unit_left_service_still_comes_after_that(empty):
    events = [
        work(1, "maintenance-begun", 50, "ok"),
        work(2, "maintained", 48, "in-maintenance"),
        work(3, "maintenance-begun", 0, "ok"),
        work(4, "maintained", 1, "in-maintenance"),
    ]
    page = text(page_of(empty, state(), batch(events)))
    assert re.findall("Taken out|Adjusted current", page) == ["Adjusted current", "Taken out"] * 2
    # With no record of its leaving, the work stays where its date puts it.
    records = empty.history.events(kinds=["maintained"])[::-1]
    assert in_order(records) == records


def test_each_cycle_is_drawn_with_the_limits_that_it_had(empty):
    def checked(seq, days_ago, upper):
        time = at(-days_ago * DAY)
        return check(seq, state(parameters={"current": parameter(upper=upper, time=time)}, time=time))

    records = [checked(1, 90, 0.06), checked(2, 50, 0.06), checked(3, 40, 0.055)]
    records += [reading(4, time=at(-90 * DAY), value=0.058), reading(5, value=0.052)]
    page = page_of(empty, batch(records), state())
    shapes = json.loads(html.unescape(re.search(r'data-figure="([^"]*)"', page.text)[1]))["layout"]["shapes"]
    limits = {round(each["y0"]): each for each in shapes if each["line"].get("dash") == "solid"}
    assert sorted(limits) == [55, 60]
    assert limits[60]["x0"] < limits[60]["x1"] == limits[55]["x0"] < limits[55]["x1"]


def test_a_silent_racks_figures_are_marked_as_old(empty, clock):
    empty.feed(heartbeat(instruments={"dmm": InstrumentHealth(ok=True)}))
    with served(empty) as client:
        assert "Old figures" not in text(client.get("/racks"))
        clock.advance(3 * 3600)
        assert re.search(
            "Old figures, as last reported 3 hours ago: .* 1 of 1 answering", text(client.get("/racks"))
        )
