"""Each record is stored once, and what is missing is asked for."""

import random
from concurrent.futures import ThreadPoolExecutor

from astd_common.wire.messages import Head, Summary, decode_command
from astd_host.store import open_store
from astd_host.store.sending.gaps import REQUESTS_AT_ONCE
from astd_host.store.writing.records import MAX_RANGES
from support.fleet import at, batch, check, event, heartbeat, reading, state


def numbers(store, agent="rack-1"):
    return sorted(each.seq for _, each in store.history.readings(agent))


def readings(first, last, **fields):
    return batch((reading(seq) for seq in range(first, last + 1)), **fields)


def asked(store, clock, after=3):
    clock.advance(after)
    requests = [decode_command(payload) for _, payload in store.gaps.claim_due()]
    return [(each.epoch, each.first, each.last) for each in requests]


def test_every_field_of_a_reading_comes_back(store):
    sent = [
        reading(1, time=at(-9)),
        reading(2, time=at(-8), value=None, quality="garbled", raw="+1.2E\n"),
        reading(3, time=at(-7), kind="check", uncalibrated=True, parameter="ток"),
        reading(4, time=at(-6), summary=Summary(at(-100), 12, -1.5, 1e300)),
    ]
    store.feed(batch(sent))
    assert list(store.history.readings()) == [("rack-1", each) for each in sent]
    assert [each for _, each in store.history.readings(since=sent[1].time, until=sent[2].time)] == sent[1:3]


def test_a_long_export_skips_nothing_where_times_are_equal(store, monkeypatch):
    monkeypatch.setattr("astd_host.store.reading.export._READINGS_A_PAGE", 7)
    time = at()
    store.feed(*(batch((reading(n, time=time) for n in range(1, 21)), epoch=epoch) for epoch in "ab"))
    assert numbers(store) == sorted(2 * list(range(1, 21)))


def test_overlapping_batches_from_several_collectors_in_any_order(store, database):
    chance = random.Random(1)
    records = [
        event(n) if n % 7 == 0 else check(n, state()) if n % 11 == 0 else reading(n) for n in range(1, 301)
    ]
    starts = [*range(0, 300, 20), *(chance.randrange(300) for _ in range(25))]
    batches = [
        batch(records[n : n + chance.randint(20, 50)], agent) for n in starts for agent in ("a", "b", "c")
    ]
    chance.shuffle(batches)

    def collect(share):
        with open_store(database) as own:
            receipts = [own.feed(*share[n : n + 4]) for n in range(0, len(share), 4)]
        assert not any(receipt.refusals for receipt in receipts)
        return sum(receipt.new_records for receipt in receipts)

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(collect, [batches[n::3] for n in range(3)])) == 900
    for agent in "abc":
        assert numbers(store, agent) == [n for n in range(1, 301) if n % 7 and n % 11]
        assert len(store.history.events(agent)) + len(store.history.checks(agent, "tx-1")) == 42 + 24
    assert {(agent.records, agent.missing, agent.lost) for agent in store.fleet.agents()} == {(300, 0, 0)}


def test_a_gap_a_tail_and_earlier_epochs_are_asked_for(store, clock):
    store.feed(readings(1, 10, earlier=[Head("e0", 5)]), readings(21, 30), heartbeat(log=[Head("e1", 35)]))
    assert asked(store, clock, after=0.5) == []
    assert sorted(asked(store, clock)) == [("e0", 1, 5), ("e1", 11, 20), ("e1", 31, 35)]
    store.feed(readings(11, 20), readings(31, 35), readings(1, 5, epoch="e0", earlier=[Head("first", 2)]))
    assert asked(store, clock) == [("first", 1, 2)]
    store.feed(readings(1, 2, epoch="first"))
    assert asked(store, clock, after=1000) == []


def test_what_the_agent_no_longer_has_is_counted_and_a_backup_can_still_fill_it(store, clock):
    store.feed(batch([reading(4)], first=1, last=5), batch([], first=6, last=10))
    assert asked(store, clock) == []
    assert store.fleet.agents()[0].lost == 9
    assert store.feed(readings(2, 7), readings(2, 7), from_backup=True).new_records == 5
    assert store.fleet.agents()[0].lost == 4
    store.feed(readings(1, 12))
    assert numbers(store) == list(range(1, 13))
    assert store.fleet.agents()[0].lost == 0


def test_an_agent_that_does_not_answer_is_asked_ever_more_rarely_until_it_is_heard(store, clock):
    store.feed(heartbeat(log=[Head("e1", 5)]))
    assert sum(bool(asked(store, clock, after=5)) for _ in range(60)) <= 7
    store.feed(heartbeat(log=[Head("e1", 5)]))
    assert asked(store, clock, after=1.1) == [("e1", 1, 5)]
    store.gaps.start_over()
    assert asked(store, clock, after=1.1) == [("e1", 1, 5)]


def test_nothing_is_asked_while_answers_come_or_the_agent_is_offline(store, clock):
    store.feed(heartbeat(log=[Head("e1", 1000)]))
    assert asked(store, clock) == [("e1", 1, 1000)]
    for first in range(1, 100, 10):
        store.feed(readings(first, first + 9), heartbeat(log=[Head("e1", 1000)]))
        assert asked(store, clock, after=1.5) == []
    store.feed(heartbeat(status="offline"))
    assert asked(store, clock, after=60) == []
    store.feed(heartbeat())
    assert asked(store, clock, after=0) == [("e1", 101, 1000)]


def test_a_flood_of_made_up_epochs_neither_makes_a_storm_nor_hides_a_real_gap(store, clock):
    store.feed(heartbeat(log=[Head("e1", 5), *(Head(f"fake-{n}", 2**53) for n in range(5000))]))
    rounds = [asked(store, clock, after=600) for _ in range(8)]
    assert {len(requests) for requests in rounds} == {REQUESTS_AT_ONCE}
    assert ("e1", 1, 5) in rounds[0]
    assert len({request for requests in rounds for request in requests}) == 100


def test_a_log_in_too_many_pieces_is_asked_for_again(store, clock):
    last = 2 * MAX_RANGES + 20
    store.feed(*(readings(n, n) for n in range(2, last + 1, 2)))
    assert len(numbers(store)) == MAX_RANGES
    store.feed(*(readings(first, end) for _, first, end in asked(store, clock)))
    assert numbers(store) == list(range(1, last + 1))
