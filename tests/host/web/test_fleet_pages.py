"""Labels, trips, signals, corrected values, notices and the host's own alerts on the pages."""

import html
import json
import re

import pytest
from icalendar import Calendar
from prometheus_client.parser import text_string_to_metric_families

from astd_common.durations import DAY
from astd_common.wire.messages import ConditionEffect, DismissedSpan, Life, SignalState
from astd_host.store import Notice, open_store
from support.dashboard import MARKUP, served, wearing
from support.fleet import alert, at, batch, event, heartbeat, reading, signal, state

POST = {"Sec-Fetch-Site": "same-origin"}
PAGES = ("/", "/alerts", "/due", "/visits", "/racks", "/racks/hill", "/notices", "/assets/hill/warm", "/api")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    inlet = {"inlet": SignalState(value=29.0, unit="°C", quality="good", time=at(), shared=True)}
    learnt = {"inlet": ConditionEffect(reference=25, unit="°C", effect=0.00021)}
    doubtful = wearing(100, corrected=0.0515, conditions=learnt, life_days=Life(5, 100, 300))
    advice = alert(
        "limit-reached", message="record the maintenance with --new-nominal", parameters=["current"]
    )
    false = DismissedSpan("current", at(-2.1 * DAY), at(-1.9 * DAY))
    records = [
        reading(1, asset="warm", time=at(-3 * DAY), value=0.052, corrected=0.051),
        reading(2, asset="warm", time=at(-2 * DAY), value=0.0),
        reading(3, asset="warm", time=at(-DAY), value=0.053, corrected=0.0515),
        reading(4, asset="odd", time=at(-DAY), value=0.056),
        signal(5, value=29.0),
        event(6, "dismissed", asset="warm", by="ann", text="A lead fell off", dismissed=[false]),
    ]
    with open_store(tmp_path_factory.mktemp("site") / "fleet.db", create=True) as store:
        store.feed(
            heartbeat("hill", heartbeat_seconds=3600, signals=inlet),
            heartbeat("vale", status="offline"),
            state(
                "hill",
                "warm",
                parameters={"current": doubtful},
                signals=inlet,
                labels={"site": "top", "a.b": MARKUP},
            ),
            state(
                "hill",
                "odd",
                status="failed",
                parameters={"current": wearing(0, 1.2)},
                alerts=[advice, alert(parameters=["current"])],
            ),
            batch(records, "hill"),
        )
        store.racks.note_broker_lost(0, "it refused")
        store.notices.claim(["id"], "me")
        store.notices.add_digest("id", "Crew", Notice("hill/odd has failed", MARKUP, "failure"), week=1.0)
        store.notices.note_try(1, "waiting", "it refused the login")
        with served(store) as client:
            yield client


def text(answer):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", answer.text)).split())


def figures(answer):
    return [json.loads(html.unescape(each)) for each in re.findall(r'data-figure="([^"]*)"', answer.text)]


def test_no_page_names_a_flag_or_takes_markup(site):
    for path in PAGES:
        answer = site.get(path)
        assert answer.status_code == 200 and "<img src=x" not in answer.text, path
        assert not re.search(r" --[a-z]|the paper", text(answer)), path


def test_an_asset_shows_raw_and_corrected_values_signals_and_dismissals(site):
    answer = site.get("/assets/hill/warm")
    current, inlet = figures(answer)
    traces = {trace["name"]: trace["y"] for trace in current["data"]}
    assert (traces["Raw"], traces["Corrected"]) == (pytest.approx([52, 53]), pytest.approx([51, 51.5]))
    assert traces["Forecast"][0] == pytest.approx(51.5)
    assert "Dismissed" in [shape.get("name") for shape in current["layout"]["shapes"]]
    assert inlet["data"][0]["y"] == figures(site.get("/racks/hill"))[0]["data"][0]["y"] == [29]
    assert "+0.21 mA per °C" in text(answer) and "ann Dismissed as a false alarm" in text(answer)
    assert [point["mean"] for point in site.get("/api/v1/assets/hill/warm/history/inlet").json()] == [29]


def test_the_units_of_a_type_share_one_chart(site):
    [drawn] = figures(site.get("/compare?type=transmitter"))
    assert {trace["name"]: trace["y"] for trace in drawn["data"]} == {
        "hill/odd": pytest.approx([120]),
        "hill/warm": pytest.approx([20, 30]),
    }


def test_a_failure_is_one_row_and_the_lost_broker_another(site):
    assert re.findall(r'id="alert:([^"]*)"', site.get("/alerts").text) == [
        "hill/odd:limit-reached",
        "(host):broker-lost",
    ]
    assert site.get("/assets/hill/odd").text.count('id="alert:') == 1


def test_labels_filter_the_pages_and_have_a_metric_of_their_own(site):
    for path in ("/", "/due", "/visits", "/alerts", "/api/v1/assets", "/api/v1/visits", "/calendar.ics"):
        assert (
            "odd" in site.get(path).text and "odd" not in site.get(path, params={"label": "site=top"}).text
        ), path
    families = {
        family.name: family.samples for family in text_string_to_metric_families(site.get("/metrics").text)
    }
    [labelled] = families["astd_asset_labels_info"]
    assert (labelled.labels["label_site"], labelled.labels["label_a_b"][:4]) == ("top", "<img")
    assert set(families["astd_asset_info"][0].labels) == {"agent", "asset", "type"}
    assert "broker-lost" in [sample.labels["kind"] for sample in families["astd_alerts"]]


def test_a_safe_date_before_the_due_date_is_explained(site):
    for path in ("/due", "/visits"):
        assert "before it is due, as the forecast is still uncertain" in text(site.get(path))


def test_a_trip_is_a_work_list_and_a_file(site):
    assert "Work list" in text(site.get("/visits?trip=2")) and "odd" not in text(site.get("/visits?trip=2"))
    rows = site.get("/visits?trip=2&format=csv").content.decode("utf-8-sig").splitlines()
    assert len(rows) == 2 and rows[1].startswith("2,top,")


def test_a_notice_that_waits_shows_with_its_cause(site):
    assert "Notices to Crew cannot be delivered" in text(site.get("/"))
    assert "Waiting It refused the login" in text(site.get("/notices"))


@pytest.mark.parametrize(
    ("command", "fields", "complaint"),
    [
        ("maintained", {"date": "2999-01-01"}, "still to come"),
        ("maintained", {"date": "0026-01-01"}, "check the year"),
        ("maintained", {"date": "soon"}, "is not a date"),
        ("dismiss", {}, "needs an upgrade"),
    ],
)
def test_a_form_that_cannot_be_carried_out_says_why(site, command, fields, complaint):
    answer = site.post(f"/actions/{command}", data={"agent": "hill", "asset": "odd"} | fields, headers=POST)
    assert answer.status_code == 400 and complaint in text(answer)


def test_an_empty_calendar_has_the_component_that_the_standard_asks_for(empty):
    with served(empty) as client:
        calendar = Calendar.from_ical(client.get("/calendar.ics").content)
    assert [component.name for component in calendar.subcomponents] == ["VTIMEZONE"]
