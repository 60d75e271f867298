import asyncio
import html
import json
import re
import sqlite3
from datetime import timedelta

import pytest

from astd_common.wire.messages import Life, Reply
from astd_host.store.schema.times import EARLIEST, LATEST
from astd_host.web import planworker
from support.dashboard import fill, served, text, wearing
from support.fleet import alert, at, batch, heartbeat, reading, state

PAGES = ("/", "/alerts", "/due", "/racks", "/commands", "/plan", "/api", "/assets/north/worn")


def assets(answer):
    return re.findall(r'id="asset:[\w-]+/([\w-]+)"', answer.text)


def test_every_page_works_on_each_engine(store):
    fill(store)
    with served(store) as client:
        feeds = (
            "/metrics",
            "/calendar.ics",
            "/healthz",
            "/api/v1/due",
            "/plan/queue?fleet=true",
            "/?q=%00%25&type=%00",
        )
        assert {client.get(path).status_code for path in (*PAGES, *feeds)} == {200}
        assert "1 asset has failed, 1 needs maintenance, 1 cannot be read and 1 is stale" in text(
            client.get("/")
        )


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("", ["broken", "worn", "unread", "quiet", "away", "sound"]),
        ("status=ok", ["sound"]),
        ("q=NORTH+fan", ["worn"]),
        ("rack=south", ["quiet"]),
        ("type=receiver&status=failed", []),
    ],
)
def test_the_fleet_is_searched_and_filtered(client, query, found):
    assert assets(client.get(f"/?{query}")) == found


def test_a_long_list_has_pages(empty):
    empty.feed(heartbeat(), *(state(asset=f"unit-{number:03}") for number in range(230)))
    with served(empty) as client:
        pages = [client.get("/", params={"page": number}) for number in (1, 2, 3, 99)]
    assert [name for page in pages[:3] for name in assets(page)] == [f"unit-{n:03}" for n in range(230)]
    assert "201 to 230 of 230" in text(pages[3])


def test_the_asset_page_tells_all_of_it(client):
    page = text(client.get("/assets/north/worn"))
    for fact in (
        "Maintenance due",
        "current: it wears fast",
        "Replaced current; found worn",
        "new diode",
        "in 10 days",
    ):
        assert fact in page
    assert "Stale: south is offline" in text(client.get("/assets/south/quiet"))
    missing = client.get("/assets/north/wron")
    assert (missing.status_code, 'did you mean "worn"' in text(missing)) == (404, True)


def test_the_chart_holds_thresholds_maintenance_peak_and_band(client):
    drawn = json.loads(
        html.unescape(re.search(r'data-figure="([^"]*)"', client.get("/assets/north/worn").text)[1])
    )
    lines = {shape.get("name") or shape["label"]["text"]: shape for shape in drawn["layout"]["shapes"]}
    assert (lines["Limit"]["y0"], lines["Maintain"]["y0"]) == pytest.approx((55, 54))
    assert [name for name, shape in lines.items() if shape["line"]["dash"] == "solid"] == ["Limit"]
    assert [lines[name]["label"]["yanchor"] for name in ("Limit", "Maintain")] == ["bottom", "top"]
    assert lines["Maintained"]["xref"] == "x"
    traces = {trace["name"]: trace["y"] for trace in drawn["data"]}
    assert max(traces["Readings"]) == pytest.approx(54.95)
    assert traces["90 % band"] == pytest.approx([54.25, 55, 55, 55])


def test_plotly_comes_only_with_a_chart(client):
    assert [path for path in PAGES if "plotly.js" in client.get(path).text] == ["/due", "/assets/north/worn"]


def test_racks_show_their_health(client):
    page = text(client.get("/racks"))
    assert "1 of 2 racks is online" in page and "clock: unset" in page and "1,200 records" in page


def test_silence_hides_no_failure_and_names_its_cause(empty, clock):
    fill(empty)
    clock.advance(86400 * 2)
    with served(empty) as client:
        page = text(client.get("/"))
        assert assets(client.get("/?status=ok")) == []
    assert "Failed stale: rack silent" in page and "6 are stale" in page
    assert "No collector is running" in page


def test_an_empty_store_says_what_to_do(empty):
    with served(empty) as client:
        assert "start the agent" in text(client.get("/"))
        assert {
            client.get(path).status_code for path in (*PAGES[:-1], "/plan/fund?fleet=true", "/metrics")
        } == {200}


def test_an_action_shows_its_true_outcome(client, fleet):
    form = {"agent": "south", "asset": "quiet", "back": "/alerts?q=a+b", "note": "one\r\ntwo", "begin": "yes"}
    page = client.post(
        "/actions/maintained", data=form, headers={"Origin": client.address}, follow_redirects=True
    )
    [queued] = fleet.commands.recent("south")
    assert (page.url.path, page.url.params["q"]) == ("/alerts", "a b")
    assert (queued.command.note, queued.command.begin) == ("one\ntwo", True)
    assert "is waiting for the agent, which is offline" in text(page)
    fleet.feed(Reply(agent="south", id=queued.id, time=at(), outcome="refused", message="it is out already"))
    assert "was refused: it is out already." in text(client.get(page.url))


def test_extreme_states_break_no_page(empty):
    last, first = LATEST - timedelta(1), EARLIEST
    huge = wearing(
        1, 1e300, value=-1e308, lower=-1e308, upper=1e308, life_days=Life(1e308, -1, 5e-324), due_at=last
    )
    flat = wearing(1, -5, value=0.0, nominal=0.0, upper=0.0, life_days=Life(1e9, 1e12, 1e300), due_at=first)
    empty.feed(
        heartbeat(),
        state(asset="bare", parameters={}, next_check=last, alerts=[alert(since=first)]),
        state(asset="huge", parameters={"current": huge}, status="maintenance-due", next_overhaul=first),
        state(asset="flat", parameters={"current": flat}, last_check=last, time=first),
        batch([reading(1, asset="huge", value=1e308), reading(2, asset="flat", value=0.0)]),
    )
    assert empty.fleet.count() == 3, empty.rejections.samples()
    paths = [
        *PAGES[:-1],
        "/metrics",
        "/calendar.ics",
        *(f"/assets/rack-1/{s.asset}" for s in empty.fleet.states()),
    ]
    with served(empty) as client:
        assert [path for path in paths if client.get(path).status_code != 200] == []


def test_a_database_outage_is_said_and_passes(empty, monkeypatch):
    def refuse():
        raise sqlite3.OperationalError("disk I/O error")

    with served(empty) as client:
        with monkeypatch.context() as outage:
            outage.setattr(empty.database.engine.pool, "connect", refuse)
            answers = [client.get(path) for path in ("/", "/api/v1/assets", "/healthz", "/login")]
            assert [answer.status_code for answer in answers] == [503] * 4
            assert not any(empty.name in answer.text for answer in answers)
        assert client.get("/").status_code == 200


def test_a_plan_through_the_api(client):
    inputs = {
        "arrivals": 2,
        "verify-time": 10,
        "repair_time": "20d",
        "reject-share": 0.2,
        "failure-share": 0.1,
    }
    answer = client.post("/api/v1/plans/fund", json=inputs | {"allowed-time": 2, "strategy": 2})
    assert answer.json()["spares"] == 19


def test_the_fleet_fills_a_form_and_asks_for_the_rest(client):
    page = client.get("/plan/queue?fleet=true&type=transmitter")
    assert re.search(r'name="fleet"[^>]* value="" [^>]*placeholder="5"', page.text)
    assert "estimated from 5 assets" in text(page) and "Not in the fleet's records" in text(page)


def test_a_plan_that_takes_too_long_is_ended(monkeypatch):
    monkeypatch.setattr(planworker, "PLAN_SECONDS", 0.01)
    answer = asyncio.run(planworker.PlanRunner().run(planworker.Question("fund", {})))
    assert "use astd fund" in answer.problem
