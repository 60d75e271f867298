"""The forms that act: each does what its page showed, once, and loses nothing that was typed."""

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import FEATURES, Maintenance, Reply
from astd_host.fleet.wording import day
from support.dashboard import VIC, add_accounts, forms, send, served, text, wearing
from support.fleet import alert, at, batch, event, heartbeat, state

ASSET = "/assets/rack-1/tx-1"
PARAMETERS = {"current": wearing(10, 0.85, due=True), "fan": wearing(900, 0.1), "ripple": wearing(900, 0.1)}


@pytest.fixture
def client(empty):
    worn = [alert(parameters=["current"], id="first")]
    empty.feed(
        heartbeat(features=list(FEATURES)),
        state(status="maintenance-due", parameters=PARAMETERS, alerts=worn),
    )
    with served(empty) as opened:
        yield opened


@pytest.mark.parametrize("command", ["check-now", "acknowledge", "maintained", "dismiss"])
def test_a_form_sent_twice_acts_once(client, empty, command):
    page = client.get(ASSET)
    first, second = send(client, page, command), send(client, page, command)
    assert "sent already" not in text(first) and "sent already" in text(second)
    assert [queued.kind for queued in empty.commands.recent()] == [command]


def test_other_entries_in_a_sent_form_are_kept_and_asked_about(client, empty):
    page = client.get(ASSET)
    send(client, page, "maintained", note="fan")
    asked = send(client, page, "maintained", note="diode", parameters=["current", "ripple"])
    assert "sent before, with other entries" in text(asked) and len(empty.commands.recent()) == 1
    send(client, asked, "maintained")
    send(client, client.get(ASSET), "maintained", note="fan")
    assert [(queued.command.note, queued.command.parameters) for queued in empty.commands.recent()] == [
        ("fan", []),
        ("diode", ["current", "ripple"]),
        ("fan", []),
    ]


def test_the_api_takes_an_id_once(client, empty):
    order = {"command": "maintained", "agent": "rack-1", "asset": "tx-1", "id": "order 7/ü"}
    first, second = (client.post("/api/v1/commands", json=order) for _ in range(2))
    assert first.json() == second.json() == client.get(second.headers["location"]).json()
    assert len(empty.commands.recent()) == 1


def test_an_old_date_is_asked_about_and_a_recent_one_is_not(client, empty):
    last_year = day(at(-400 * DAY))
    asked = send(client, client.get(ASSET), "maintained", date=last_year, found="worn", note="from the log")
    assert "What does this record mean?" in text(asked) and empty.commands.recent() == []
    send(client, asked, "maintained", meaning="new-cycle")
    send(client, client.get(ASSET), "maintained", date=day(at(-2 * DAY)))
    _, old = (queued.command for queued in empty.commands.recent())
    assert (day(old.time), old.found, old.note) == (last_year, "worn", "from the log")


def test_what_was_ticked_when_the_unit_left_is_shown_and_carried_to_the_record(client, empty):
    ticked = {"parameters": ["current", "fan"], "found": "worn", "action": "replaced"}
    waiting = send(client, client.get(ASSET), "maintained", begin="yes", **ticked)
    [queued] = empty.commands.recent()
    empty.feed(
        Reply(agent="rack-1", id=queued.id, time=at(), outcome="done"),
        state(status="in-maintenance", parameters=PARAMETERS),
        batch([event(1, "maintenance-begun", asset="tx-1", maintenance=Maintenance(**ticked))]),
    )
    in_shop = client.get(ASSET)
    assert "Taken out of service for work on current and fan; found worn" in text(in_shop)
    for page in (waiting, in_shop):
        assert ticked.items() <= forms(page, "maintained")[0].items()


def test_a_refusal_keeps_the_typed_reason(client, empty):
    too_long = send(client, client.get(ASSET), "dismiss", note="x" * 2001)
    assert (too_long.status_code, forms(too_long, "dismiss")[0]["note"]) == (400, "x" * 2001)
    sent = send(client, too_long, "dismiss", note="A lead fell off")
    [queued] = empty.commands.recent()
    empty.feed(Reply(agent="rack-1", id=queued.id, time=at(), outcome="refused", message="it is still worn"))
    assert forms(client.get(sent.url), "dismiss")[0]["note"] == "A lead fell off"
    assert "A lead fell off" in text(client.get("/commands"))


def test_a_waiting_command_shows_in_place_of_its_button_until_the_alert_worsens(client, empty):
    send(client, client.get("/alerts"), "acknowledge")
    send(client, client.get(ASSET), "maintained", by="bo")
    alerts = client.get("/alerts")
    assert forms(alerts, "acknowledge") == [] and "Record maintenance" not in text(alerts)
    for page in (alerts, client.get("/"), client.get(ASSET)):
        assert "Acknowledgement waits for the rack" in text(page)
        assert "Maintenance record by bo waits for the rack" in text(page)
    worse = alert(parameters=["current", "fan"], id="second")
    empty.feed(state(status="maintenance-due", parameters=PARAMETERS, alerts=[worse]))
    assert len(forms(client.get("/alerts"), "acknowledge")) == 1


def test_an_acknowledgement_covers_what_its_page_showed(client, empty):
    page = client.get("/alerts")
    empty.feed(state(status="maintenance-due", alerts=[alert(parameters=["current", "fan"], id="second")]))
    send(client, page, "acknowledge")
    assert [seen.id for seen in empty.commands.recent()[0].seen] == ["first"]


def test_a_viewer_is_offered_no_action(client, empty):
    add_accounts(empty)
    for path in (ASSET, "/alerts"):
        page = client.get(path, auth=VIC)
        assert "Maintenance due" in text(page) and "/actions/" not in page.text and "#record" not in page.text
