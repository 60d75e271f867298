"""The forms that act: each does what its page showed, once, and loses nothing that was typed."""

import re
from datetime import UTC, datetime

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import FEATURES, LastEntry, Maintenance, Reply
from astd_host.fleet.wording import day
from support.dashboard import VIC, add_accounts, forms, send, served, text, wearing
from support.fleet import alert, at, batch, event, heartbeat, state

ASSET = "/assets/rack-1/tx-1"
PARAMETERS = {"current": wearing(10, 0.85, due=True), "fan": wearing(900, 0.1), "ripple": wearing(900, 0.1)}

# The least that must be typed into each form.
TYPED = {command: {} for command in ("check-now", "acknowledge", "maintained", "dismiss", "undo")}
TYPED |= {"pause": {"for": "4h"}, "unit": {"since": day(at(-DAY))}, "record": {"value": "0.05"}}


@pytest.fixture
def client(empty):
    worn = [alert(parameters=["current"], id="first")]
    empty.feed(
        heartbeat(features=list(FEATURES)),
        state(
            status="maintenance-due",
            parameters=PARAMETERS,
            alerts=worn,
            last_entry=LastEntry(id="e7", kind="maintained", time=at(), by="bo"),
        ),
    )
    with served(empty) as opened:
        yield opened


@pytest.mark.parametrize("command", TYPED)
def test_a_form_sent_twice_acts_once(client, empty, command):
    page = client.get(ASSET)
    first, second = (send(client, page, command, **TYPED[command]) for _ in range(2))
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
    asked_again = send(client, client.get(ASSET), "maintained", date=last_year)
    send(client, asked_again, "maintained", meaning="history-only")
    assert [queued.kind for queued in empty.commands.recent()] == ["note-work", "maintained", "maintained"]
    old = empty.commands.recent()[-1].command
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


@pytest.mark.parametrize(
    ("command", "typed", "kind", "fields"),
    [
        ("maintained", {"action": "replaced", "serial": " A/7 "}, "replace-unit", {"serial": "A/7"}),
        ("pause", {"for": "90 min", "note": "mast"}, "pause", {"seconds": 5400, "note": "mast"}),
        ("unit", {"serial": "A7"}, "unit", {"serial": "A7", "since": None}),
        ("record", {"value": "-10,0000123"}, "record", {"value": -10.0000123, "parameter": "current"}),
        (
            "record",
            {"value": "5e-2", "local_time": "2025-03-01T09:30", "utc_offset": "120", "is_confirmed": "yes"},
            "record",
            {"time": datetime(2025, 3, 1, 7, 30, tzinfo=UTC), "is_confirmed": True},
        ),
        ("undo", {"note": "wrong slot"}, "undo", {"entry": "e7", "note": "wrong slot"}),
    ],
)
def test_a_form_sends_what_was_typed(client, empty, command, typed, kind, fields):
    send(client, client.get(ASSET), command, **typed)
    [queued] = empty.commands.recent()
    assert (queued.kind, {name: getattr(queued.command, name) for name in fields}) == (kind, fields)


@pytest.mark.parametrize(
    ("command", "typed", "says"),
    [
        ("maintained", {"serial": "B2"}, "choose “Replaced”"),
        ("pause", {"for": "4"}, "not a duration"),
        ("pause", {"for": "31d"}, "30 days at most"),
        ("unit", {"since": "2999-01-01"}, "still to come"),
        ("record", {"value": "1,234"}, "could mark thousands"),
        ("record", {"value": "nan"}, "not a number"),
    ],
)
def test_a_bad_entry_is_explained_and_kept(client, empty, command, typed, says):
    refused = send(client, client.get(ASSET), command, **typed)
    assert (refused.status_code, empty.commands.recent()) == (400, [])
    assert says in text(refused) and "--" not in text(refused)
    assert typed.items() <= forms(refused, command)[0].items()


def test_an_undo_is_refused_once_there_is_a_later_entry(client, empty):
    page = client.get(ASSET)
    empty.feed(state(last_entry=LastEntry(id="e8", kind="dismissed", time=at())))
    assert "a later entry" in text(send(client, page, "undo")) and empty.commands.recent() == []


def test_a_command_that_was_never_sent_is_withdrawn(client, empty):
    waiting = send(client, client.get(ASSET), "maintained", note="new fan")
    for _ in range(2):
        withdrawn = send(client, waiting, "cancel")
    assert "withdrawn before it was sent" in text(withdrawn)
    assert forms(withdrawn, "maintained")[0]["note"] == "new fan"
    queued = client.post("/api/v1/commands", json={"command": "check-now", "agent": "rack-1"})
    assert client.delete(queued.headers["location"]).json()["cancelled"] is True
    assert empty.commands.claim_due() == []


def test_one_press_records_the_service_that_the_rack_asks_about(client, empty):
    fell = at(-45 * DAY)
    empty.feed(
        state(parameters=PARAMETERS, alerts=[alert("was-it-serviced", since=fell, parameters=["fan"])])
    )
    send(client, client.get("/alerts"), "maintained")
    [queued] = empty.commands.recent()
    assert (queued.kind, queued.command.time, queued.command.parameters) == ("maintained", fell, ["fan"])


@pytest.mark.parametrize("features", [FEATURES, ()], ids=["today's rack", "a released rack"])
def test_a_pause_shows_on_every_list_until_it_is_resumed(client, empty, features):
    empty.feed(heartbeat(features=list(features)))
    paused = send(client, client.get(ASSET), "pause", by="bo", **{"for": "4h"})
    for page in (paused, client.get("/"), client.get("/alerts")):
        assert re.search(r"[Pp]aused until \S+ \S+ UTC by bo", text(page))
    if not features:
        assert re.search("History .* bo Paused until", text(paused))
    send(client, paused, "resume")
    assert "aused until" not in text(client.get("/"))


def test_all_assets_with_a_label_are_paused_together(client, empty):
    empty.feed(*(state(asset=name, labels={"site": "hill"}) for name in ("tx-2", "tx-3")))
    origin = {"Origin": client.address}
    form = {"label": "site=hill", "for": "2h", "page_id": "1"}
    for _ in range(2):
        page = client.post("/pause", data=form, headers=origin, follow_redirects=True)
    assert "2 of 2 assets paused" in text(page) and len(empty.commands.recent()) == 2
    resumed = client.post("/api/v1/commands-by-label?label=site=hill", json={"command": "resume"})
    assert [queued["asset"] for queued in resumed.json()] == ["tx-2", "tx-3"]
    client.post("/pause", data={"agent": "rack-1", "for": "1h"}, headers=origin)
    assert "3 paused" in text(client.get("/"))
