import json
import re

import pytest
from icalendar import Calendar
from prometheus_client.parser import text_string_to_metric_families

from astd_common.durations import DAY
from astd_common.wire.messages import Reply
from astd_host.store import Delivery
from support.dashboard import MARKUP, fill_with_markup, served
from support.fleet import at


def samples(client, **query):
    families = text_string_to_metric_families(client.get("/metrics", params=query).text)
    return {
        (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for f in families for s in f.samples
    }


def test_assets_are_a_plain_list_worst_first(client):
    states = client.get("/api/v1/assets").json()
    assert [(s["asset"], s["status"], s["stale"]) for s in states] == [
        ("broken", "failed", False),
        ("worn", "maintenance-due", False),
        ("unread", "unknown", False),
        ("quiet", "stale", True),
        ("away", "in-maintenance", False),
        ("sound", "ok", False),
    ]
    assert client.get("/api/v1/assets/north/worn").json() == states[1]
    assert client.get("/api/v1/assets?status=ok&status=failed&offset=1").json() == states[-1:]


def test_thinned_history_keeps_its_peak(client):
    points = client.get("/api/v1/assets/north/worn/history/current?limit=10").json()
    assert len(points) <= 10
    assert max(point["max"] for point in points) == pytest.approx(0.05495)
    recent = client.get(
        "/api/v1/assets/north/worn/history/current", params={"since": at(-5.5 * DAY).isoformat()}
    )
    assert len(recent.json()) == 5


def test_a_command_is_followed_to_its_outcome(client, fleet):
    order = {
        "command": "maintained",
        "agent": "north",
        "asset": "worn",
        "parameters": ["fan"],
        "found": "worn",
    }
    sent = client.post("/api/v1/commands", json=order)
    assert (sent.status_code, sent.json()["outcome"]) == (202, "waiting")
    [(agent, payload)] = fleet.commands.claim_due()
    assert (agent, json.loads(payload)["parameters"]) == ("north", ["fan"])
    fleet.feed(Reply(agent="north", id=sent.json()["id"], time=at(), outcome="done"))
    assert client.get(sent.headers["location"]).json()["outcome"] == "done"


@pytest.mark.parametrize(
    ("body", "status", "says"),
    [
        ('{"command": "reboot", "agent": "north"}', 400, "reboot"),
        ('{"command": "maintained", "agent": "north"}', 400, "asset"),
        ('{"command": "check-now", "agent": "north", "aset": "worn"}', 400, "aset"),
        ('{"command": "check-now", "agent": "north", "asset": "wron"}', 404, 'did you mean "worn"'),
        ('{"command": "check-now", "agent": "#"}', 400, "no agent"),
        (
            '{"command": "maintained", "agent": "north", "asset": "worn", "parameters": ["fann"]}',
            400,
            '"fan"',
        ),
        (
            '{"command": "maintained", "agent": "north", "asset": "worn", "time": "2999-01-01T00:00:00Z"}',
            400,
            "to come",
        ),
        ("[1]", 400, "object"),
        ("[" * 5000, 400, "not JSON"),
    ],
    ids=range(9),
)
def test_a_bad_command_is_explained(client, body, status, says):
    answer = client.post("/api/v1/commands", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code == status
    assert says in answer.json()["detail"]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("assets?status=fine", 400),
        ("assets?limit=0", 400),
        ("assets/north/worn/history/volts", 404),
        ("assets/north/worn/events?since=yesterday", 400),
        ("assets/%00/%FF", 404),
        ("due?within=30", 400),
        ("due?within=900y", 400),
        ("due?agent=nort", 400),
        ("commands/none", 404),
    ],
)
def test_a_bad_query_is_explained(client, path, status):
    answer = client.get(f"/api/v1/{path}")
    assert (answer.status_code, list(answer.json())) == (status, ["detail"])


def test_a_misspelt_filter_is_named_in_a_header(client):
    answer = client.get("/api/v1/assets?lable=x&status=ok&%0D%0Aé=1")
    assert [state["asset"] for state in answer.json()] == ["sound"]
    assert answer.headers["astd-ignored-parameters"] == "lable, %0D%0A%C3%A9"
    assert (
        client.get("/api/v1/assets/north/worn/events?asset=x").headers["astd-ignored-parameters"] == "asset"
    )
    for path in ("/api/v1/assets?status=ok", "/calendar.ics?token=x&within=30d", "/?lable=x"):
        assert "astd-ignored-parameters" not in client.get(path).headers


def test_openapi_describes_what_is_sent(client):
    answer = client.get("/api/v1/openapi.json")
    assert client.get("/openapi.json").json() == answer.json()
    schemas = answer.json()["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/(\w+)"', answer.text)) <= set(schemas)
    for path, name in (("assets", "FleetState"), ("alerts", "OpenAlert"), ("agents", "AgentView")):
        described = answer.json()["paths"][f"/api/v1/{path}"]["get"]["responses"]["200"]["content"]
        assert described["application/json"]["schema"]["items"]["$ref"].endswith(name)
        assert set(client.get(f"/api/v1/{path}").json()[0]) == set(schemas[name]["properties"])


def test_metrics_tell_the_fleet(client, fleet):
    fleet.receive([Delivery("astd/v1/north/status", b"{", 0.0)])
    found = samples(client)
    assert found["astd_assets", "failed"] == found["astd_asset_status", "north", "broken", "failed"] == 1
    assert found["astd_asset_status", "south", "quiet", "stale"] == 1
    assert found["astd_asset_status", "south", "quiet", "ok"] == found["astd_agent_up", "south"] == 0
    assert found["astd_parameter_wear_ratio", "north", "worn", "current"] == 0.85
    assert found["astd_parameter_life_seconds", "north", "worn", "current"] == 10 * DAY
    assert found["astd_messages_set_aside_total", "malformed"] == 1
    assert not [key for key in found if key[0].startswith("astd_parameter") and key[2] in ("quiet", "unread")]
    assert not [
        key for key in samples(client, assets=False) if key[0].startswith(("astd_asset_", "astd_parameter"))
    ]


def test_metrics_follow_the_naming_rules(client):
    for family in text_string_to_metric_families(client.get("/metrics").text):
        assert re.fullmatch(r"astd(_[a-z]+)+", family.name) and family.documentation
        assert not re.search(r"_(days|hours|minutes|percent|count|sum|bucket)(_|$)", family.name)
        assert all(sample.name.endswith("_total") == (family.type == "counter") for sample in family.samples)


def test_the_calendar_holds_the_work(client):
    assert client.head("/calendar.ics").headers["content-type"].startswith("text/calendar")
    feed = client.get("/calendar.ics?within=30d")
    events = {str(event["summary"]): event for event in Calendar.from_ical(feed.content).events}
    days = {name: (event.start - event["dtstamp"].dt.date()).days for name, event in events.items()}
    assert days == pytest.approx(
        {
            "Repair: north/broken": 0,
            "Maintenance: north/worn": 0,
            "Calibration: north/dmm": 20,
            "Maintenance: north/sound": 24,
        },
        abs=1,
    )
    assert client.get(str(events["Maintenance: north/worn"]["url"])).status_code == 200
    later = Calendar.from_ical(client.get("/calendar.ics").content).events
    assert {str(event["uid"]) for event in events.values()} < {str(event["uid"]) for event in later}


def test_text_stays_text_in_metrics_and_the_calendar(empty):
    fill_with_markup(empty)
    with served(empty) as client:
        feed, found = client.get("/calendar.ics").content, samples(client)
        assert client.get("/api/v1/assets").json()[0]["type"] == MARKUP
    assert feed.split(b"\r\n").count(b"BEGIN:VEVENT") == len(Calendar.from_ical(feed).events) == 2
    assert b"\x1b" not in feed and max(map(len, feed.split(b"\r\n"))) <= 75
    [kind] = [key[3] for key in found if key[0] == "astd_asset_info"]
    assert kind.startswith("<img src=x") and "\"'\\;," in kind and kind.isprintable()
