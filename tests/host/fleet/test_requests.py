"""A command is carried out once, and covers only the alerts that its author saw."""

import json

import pytest

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import FEATURES, SeenAlert, decode_command
from astd_host.fleet.commands import parse_request, queue_command, seen_field
from support.fleet import alert, at, command_line, heartbeat, parameter, state

OLDER = ["dismiss", "new-nominal"]
DUE = alert("maintenance-due", parameters=["a"])
FAILED = alert("limit-reached", parameters=["a"])
UNREAD = alert("no-reading", parameters=["b"])


def ask(store, command, unverified=False, **fields):
    request = parse_request({"command": command, "agent": "rack-1", "asset": "tx-1"} | fields)
    return queue_command(store, request, unverified)


def sent(store):
    return [decode_command(payload) for _, payload in store.commands.claim_due()]


def after_an_outage(store, clock, command, before, after):
    """Queue a command while an older rack is away. Return it, and what is sent once the rack is back."""
    store.feed(heartbeat(features=OLDER), state(alerts=before), heartbeat(status="offline"))
    queued = ask(store, command)
    clock.advance(600)
    store.feed(heartbeat(features=OLDER))
    assert sent(store) == [], "the rack's states may still be on their way"
    store.feed(state(alerts=after))
    clock.advance(4)
    payloads = sent(store)
    return store.commands.get(queued.id), payloads


def test_the_same_id_again_changes_nothing(store):
    store.feed(heartbeat(), state(alerts=[DUE]))
    first = ask(store, "acknowledge", id="WO 17/1", kind="maintenance-due")
    store.feed(state())
    assert ask(store, "acknowledge", id="WO 17/1", kind="maintenance-due", note="again") == first
    with pytest.raises(InputError, match="was used for acknowledge on rack-1/tx-1"):
        ask(store, "maintained", id="WO 17/1")
    assert store.commands.queue("rack-1", first.command) == first
    assert store.commands.recent() == [first]


@pytest.mark.parametrize("field", ["expires", "schema", "nots", "seen"])
def test_a_field_that_the_rack_would_skip_is_refused(field):
    value = [] if field == "seen" else 1
    with pytest.raises(InputError, match=f"unknown field `{field}`"):
        parse_request({"command": "maintained", "agent": "rack-1", "asset": "tx-1", field: value})


def test_an_unverified_name_is_marked_on_the_rack_but_not_in_the_queue(store):
    store.feed(heartbeat(), state())
    assert ask(store, "maintained", unverified=True, by="ann").command.by == "ann"
    assert [command.by for command in sent(store)] == ["ann (unverified)"]


def test_a_rack_is_told_what_the_page_showed(store):
    store.feed(heartbeat(features=list(FEATURES)), state(alerts=[DUE, FAILED]))
    assert ask(store, "acknowledge", seen=seen_field([DUE])).kind == "acknowledge"
    ask(store, "dismiss")
    acknowledgement, dismissal = sent(store)
    assert acknowledgement.seen == [SeenAlert.of(DUE)]
    assert {each.kind for each in dismissal.seen} == {"maintenance-due", "limit-reached"}


def test_an_older_rack_is_sent_only_the_kinds_that_were_seen(store, clock):
    queued, payloads = after_an_outage(store, clock, "acknowledge", [DUE, UNREAD], [DUE, UNREAD, FAILED])
    assert [command.kind for command in payloads] == ["maintenance-due", "no-reading"]
    assert [command.id == queued.id for command in payloads] == [False, True]


@pytest.mark.parametrize(
    ("command", "before", "after"),
    [
        ("acknowledge", [FAILED], [alert("limit-reached", parameters=["a", "b"], since=FAILED.since)]),
        ("acknowledge", [FAILED], [alert("limit-reached", parameters=["a"], since=at(60))]),
        ("acknowledge", [], [FAILED]),
        ("dismiss", [DUE], [DUE, FAILED]),
    ],
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_the_host_refuses_for_an_older_rack_what_has_worsened(store, clock, command, before, after):
    queued, payloads = after_an_outage(store, clock, command, before, after)
    assert (queued.outcome, payloads) == ("refused", [])
    assert "again" in queued.message


def test_a_dismissal_that_waited_still_goes_if_no_alarm_has_changed(store, clock):
    queued, payloads = after_an_outage(store, clock, "dismiss", [DUE, FAILED], [DUE, FAILED, UNREAD])
    assert [command.id for command in payloads] == [queued.id]


def test_nothing_is_sent_again_to_an_older_rack_that_has_not_been_heard_since(store, clock):
    store.feed(heartbeat(features=OLDER), state(alerts=[DUE]))
    ask(store, "dismiss")
    assert len(sent(store)) == 1
    ask(store, "maintained")
    clock.advance(30)
    assert sent(store) == []
    store.feed(heartbeat(features=OLDER))
    clock.advance(4)
    assert [type(command).__name__ for command in sent(store)] == ["Dismiss", "Maintained"]


@pytest.mark.parametrize(
    ("cycle_days", "work", "warns"), [(900, "400d", True), (3, "9d", True), (900, "9d", False)]
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_work_from_an_old_log_draws_a_warning(store, database, cycle_days, work, warns):
    store.feed(heartbeat(), state(parameters={"current": parameter(cycle_start=at(-cycle_days * DAY))}))
    astd = command_line(database)
    assert ("--history-only" in astd(f"maintained tx-1 --at {work} --wait 0.01s")) == warns
    assert len(json.loads(astd("commands --json"))) == 1


def test_importing_a_table_of_old_readings_names_the_command_for_that(tmp_path):
    table = tmp_path / "old.csv"
    table.write_text("time,current\n2024-01-01,0.05\n")
    assert "astd learn" in command_line(tmp_path / "fleet.db")("import", str(table), expect=2)
