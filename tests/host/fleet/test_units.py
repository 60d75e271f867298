"""Units that move between racks and the shelf, and entries that are undone, from hand-made messages."""

import csv
import io
import itertools
import json

import pytest
from sqlalchemy import select

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import (
    DismissedSpan,
    LastEntry,
    Maintenance,
    ParameterWear,
    RecordRange,
    UnitWear,
    decode_command,
    to_time,
)
from astd_host.fleet.commands import parse_request, queue_command
from astd_host.fleet.differences import limit_differences
from astd_host.fleet.units import describe_origin, find_unit, record_shelf_work
from astd_host.store.schema.tables import cycles
from support.fleet import alert, at, batch, check, command_line, event, heartbeat, parameter, reading, state

FEATURES = ["replace-unit", "unit", "note-work", "record", "undo"]
START = at(-100 * DAY).timestamp()
REPLACED = Maintenance(action="replaced", parameters=["current"])


def day(number):
    return to_time(START + number * DAY)


def worn(days, u, agent="rack-1", began=0, serial="S1", **fields):
    current = parameter(value=0.05 + 0.005 * u, u=u, time=day(days), cycle_start=day(began), **fields)
    return state(agent, time=day(days), serial=serial, parameters={"current": current})


def slot_event(seq, kind, days, **fields):
    return event(seq, kind, asset="tx-1", time=day(days), **fields)


def swap(seq, days, old, new, wear=None):
    entry = f"entry-{seq}"
    return [
        slot_event(seq, "unit-removed", days, serial=old, wear=wear, entry=entry),
        slot_event(seq + 1, "maintained", days, maintenance=REPLACED, entry=entry),
        slot_event(seq + 2, "unit-installed", days, serial=new, entry=entry),
    ]


def first_stay(store):
    """S1 is named in rack-1 on day 10, and has failed by day 20."""
    records = [
        reading(1, time=day(0), value=1.0),
        check(2, worn(0, 0.0, serial=None)),
        slot_event(3, "unit-named", 10, serial="S1"),
        check(4, worn(10, 0.5)),
        check(5, worn(20, 1.0, due=True, failed=True)),
        reading(6, time=day(30), value=2.0),
    ]
    store.feed(heartbeat(features=FEATURES), batch(records))


def wear_sent_to(store, agent, days=40, serial="S1", type="transmitter"):
    """Put a unit into a rack, and return what the host tells that rack."""
    asking = state(agent, time=day(days), serial=serial, wear_wanted=f"token-{days}", type=type)
    store.feed(heartbeat(agent), asking, batch(swap(days * 10, days, f"old-{agent}", serial), agent))
    for _ in range(2):
        store.units.answer_racks()
    [answer] = [decode_command(payload) for _, payload in store.commands.claim_due(agent)]
    assert answer.token == f"token-{days}"
    return answer.wear


def test_a_unit_brings_the_wear_that_its_last_rack_gave_it(store):
    first_stay(store)
    wear = UnitWear(time=day(30), parameters={"current": ParameterWear(points=[(5.0, 0.051)], due=True)})
    store.feed(batch(swap(7, 30, "S1", "S2", wear)), worn(30, 0.0, serial="S2"))
    assert wear_sent_to(store, "rack-2") == wear
    assert wear_sent_to(store, "rack-3", type="another type") is None
    assert wear_sent_to(store, "rack-4", serial="S9") is None


def test_the_host_knows_the_wear_of_a_unit_from_a_dead_rack(store):
    first_stay(store)
    current = wear_sent_to(store, "rack-2").parameters["current"]
    assert current.points == [(0, 0.05), (10 * DAY, pytest.approx(0.0525)), (20 * DAY, pytest.approx(0.055))]
    assert (current.due, current.failed, current.nominal) == (True, True, 0.05)


def test_work_on_the_shelf_renews_a_unit_for_its_next_slot_only(store, database):
    astd = command_line(database)
    first_stay(store)
    assert "is in rack-1/tx-1" in astd("maintained --serial S1", expect=2)
    store.feed(batch(swap(7, 30, "S1", "S2")), worn(30, 0.0, serial="S2"))
    assert 'did you mean "S1"' in astd("maintained --serial S11", expect=2)
    assert "check the date" in astd("maintained --serial S1 --at 90d", expect=2)
    astd("maintained --serial S1 --found worn --by ann")
    shown = astd("show --serial S1")
    assert "in no slot" in shown and "found worn (on the shelf), by ann" in shown
    store.feed(heartbeat("rack-9"), state("rack-9"))
    assert "has been renewed since" in describe_origin(store, store.fleet.state("rack-9", "tx-1"), "S1")
    assert "no earlier record" in astd("unit rack-1/tx-1 --serial S7 --wait 0.01s")
    renewed = wear_sent_to(store, "rack-2")
    assert (renewed.parameters, renewed.in_service_since > day(99)) == ({}, True)
    store.feed(worn(50, 0.3, "rack-2", began=40))
    assert wear_sent_to(store, "rack-3", days=60).parameters["current"].points


def test_shelf_work_with_the_same_id_is_recorded_once(store):
    first_stay(store)
    store.feed(batch(swap(7, 30, "S1", "S2")), worn(30, 0.0, serial="S2"))
    first, again = (record_shelf_work(store, {"serial": " S1", "id": "x", "note": note}) for note in "ab")
    assert [first] == [again] == store.units.shelf_work()


def test_a_units_readings_follow_it_and_leave_the_next_units_behind(store, database):
    astd = command_line(database)
    first_stay(store)
    store.feed(
        batch([*swap(7, 30, "S1", "S2"), reading(10, time=day(30), value=70.0)]), worn(30, 0.0, serial="S2")
    )
    arrival = [
        reading(1, time=day(35), value=80.0),
        *swap(2, 40, "S3", "S1"),
        reading(5, time=day(41), value=3.0),
        reading(6, time=day(-50), value=4.0, kind="imported"),
    ]
    store.feed(batch(arrival, "rack-2"), worn(41, 0.6, "rack-2"))
    rows = csv.DictReader(io.StringIO(astd("export --serial S1")))
    assert sorted(float(row["value"]) for row in rows) == [1, 2, 3, 4]
    shown = json.loads(astd("show --serial S1 --json"))
    assert [(stay["agent"], stay["until"] is None) for stay in shown["stays"]] == [
        ("rack-1", False),
        ("rack-2", True),
    ]
    assert max(point["max"] for point in shown["history"]["current"]) == 3
    assert "astd show --serial S1" in astd("show rack-2/tx-1")
    assert [each.agent for each in store.fleet.states(search="s1")] == ["rack-2"]


def test_an_undone_change_of_unit_leaves_no_stay(store):
    first_stay(store)
    store.feed(
        batch([*swap(7, 30, "S1", "S2"), slot_event(10, "undone", 31, entry="entry-7")]), worn(31, 1.0)
    )
    assert [stay.until for stay in find_unit(store, "S1").stays] == [None]
    with pytest.raises(InputError, match="no unit has"):
        find_unit(store, "S2")


def test_one_serial_number_on_two_racks_is_an_alert_until_one_gives_it_up(store, database):
    def raised():
        return [(each.agent, bool(each.acknowledged)) for each in store.fleet.alerts()]

    store.feed(heartbeat(), state(serial="S1"), state("rack-3", serial="S1", type="another type"))
    assert raised() == []
    store.feed(state("rack-2", serial="S1"))
    assert (raised(), store.fleet.unacknowledged()) == ([("rack-1", False), ("rack-2", False)], 2)
    astd = command_line(database)
    assert "also in rack-2/tx-1" in astd("alerts") and "duplicate serial" in astd("status")
    assert "name one with --type" in astd("show --serial S1", expect=2)
    astd("ack rack-1/tx-1")
    store.feed(state(serial="S1"))
    assert (raised(), store.commands.claim_due()) == ([("rack-2", False), ("rack-1", True)], [])
    store.feed(state(serial="S1", status="in-maintenance"))
    assert raised() == []


def test_an_undo_takes_back_its_records_in_whatever_order_they_come(store):
    span = DismissedSpan("current", day(1), day(2))
    typed = RecordRange("e1", 7, 7, day(5), day(5))
    parts = [
        [reading(1, time=day(1)), reading(2, time=day(2), kind="check"), check(3, worn(2, 0.4))],
        [slot_event(4, "dismissed", 3, dismissed=[span], entry="a"), slot_event(5, "undone", 4, entry="a")],
        [
            slot_event(6, "recorded", 5, entry="b"),
            reading(7, time=day(5), kind="check"),
            check(8, worn(5, 9.0)),
        ],
        [slot_event(9, "undone", 6, entry="b", undone_readings=[typed]), check(10, worn(6, 0.5))],
    ]
    for number, order in enumerate(list(itertools.permutations(parts))[::3], start=1):
        agent = f"rack-{number}"
        for part in order:
            store.feed(batch(part, agent))
        assert [each.kind for _, each in store.history.readings(agent)] == ["watch", "check", "undone"]
        assert [each.kind for each in store.history.events(agent)] == ["undone", "undone"]
        assert [each.undone for each in store.history.events(agent, with_undone=True)] == [False, True] * 2
        with store.database.read() as connection:
            points = connection.scalar(select(cycles.c.points).where(cycles.c.agent_id == number))
        assert [wear for _, wear in json.loads(points)] == [0.4, 0.5]


def test_an_undo_names_the_entry_that_its_author_saw(store):
    def undo(**fields):
        return queue_command(
            store, parse_request({"command": "undo", "agent": "rack-1", "asset": "tx-1"} | fields)
        )

    store.feed(heartbeat(features=FEATURES), state())
    with pytest.raises(InputError, match="no entry"):
        undo()
    store.feed(state(last_entry=LastEntry(id="b", kind="maintained", time=at())))
    with pytest.raises(InputError, match="later entry"):
        undo(entry="a")
    first = undo()
    assert first.command.entry == "b"
    with pytest.raises(InputError, match=f"astd cancel {first.id}"):
        undo()


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("maintained tx-1 --replaced --serial S2", "replace-unit"),
        ("maintained tx-1 --at 2020-03-01 --history-only", "note-work"),
        ("unit tx-1 --since 2y", "unit"),
        ("record tx-1 current -0.5 --at 1h", "record"),
    ],
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_each_new_meaning_is_a_command_that_an_older_rack_is_not_sent(store, database, line, kind):
    astd = command_line(database)
    store.feed(heartbeat(version="0.2.0"), state(serial="S1"))
    assert "needs an upgrade" in astd(line, expect=2)
    store.feed(heartbeat(features=FEATURES))
    assert json.loads(astd(f"{line} --wait 0.01s --json"))["kind"] == kind


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("maintained tx-1 --serial S2", "add --replaced"),
        ("maintained tx-1 --history-only", "--at"),
        ("maintained tx-1 --history-only --at 1y --begin", "history only"),
        ("maintained", "name an AGENT/ASSET"),
        ("unit tx-1", "serial number"),
        ("unit tx-1 --since 2999-01-01", "still to come"),
        ("record tx-1 current 1,5", "decimal point"),
        ("record tx-1 curent 1", "did you mean"),
    ],
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_a_slip_is_refused_before_it_is_queued(store, database, line, complaint):
    store.feed(heartbeat(features=FEATURES), state(serial="S1", alerts=[alert()]))
    assert complaint in command_line(database)(line, expect=2)
    assert store.commands.recent() == []


def test_limits_that_differ_are_pointed_out_unless_they_follow_the_nominal(store, database):
    def transmitter(name, nominal, upper):
        return state(asset=name, parameters={"current": parameter(nominal=nominal, upper=upper)})

    store.feed(transmitter("a", 0.05, 0.055), transmitter("b", 0.0473, 0.0473 * 1.1))
    store.feed(state(asset="other", type="supply"), state(asset="untyped", type=""))
    assert limit_differences(store) == []
    store.feed(transmitter("c", 0.05, 0.55))
    [difference] = limit_differences(store)
    assert [group.assets for group in difference.groups] == [["rack-1/a", "rack-1/b"], ["rack-1/c"]]
    astd = command_line(database)
    assert "see `astd limits`" in astd("status")
    assert "rack-1/c" in astd("limits")
    assert ["Its limits differ" in astd(f"show {name}") for name in "ac"] == [False, True]
