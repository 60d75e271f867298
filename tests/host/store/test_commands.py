import pytest

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import (
    MAX_PEER_POINTS,
    MAX_PEERS,
    CheckNow,
    Maintained,
    Reply,
    decode_command,
    to_time,
)
from support.fleet import at, batch, check, heartbeat, parameter, state


def queue(store, lifetime=DAY):
    return store.commands.queue("rack-1", CheckNow(**store.commands.envelope(lifetime), asset="tx-1")).id


def sent(store):
    return [decode_command(payload).id for _, payload in store.commands.claim_due()]


def reply(id, outcome="done", agent="rack-1"):
    return Reply(agent=agent, id=id, time=at(), outcome=outcome, message="as asked")


def test_commands_wait_for_the_agent_and_go_in_order_until_it_replies(store, clock):
    store.feed(heartbeat(status="offline"), state())
    first, second = queue(store), queue(store)
    assert sent(store) == []
    store.feed(heartbeat())
    assert sent(store) == [first, second]
    assert sent(store) == []
    store.feed(reply(first, "refused"), reply(first), reply(second, agent="another"))
    clock.advance(3)
    assert sent(store) == [second]
    assert [(each.id, each.outcome) for each in store.commands.recent()] == [
        (second, "waiting"),
        (first, "refused"),
    ]
    assert [each.id for each in store.commands.recent(waiting=True)] == [second]
    assert store.commands.get(first).message == "as asked"


def test_a_new_command_does_not_overtake_an_unanswered_one(store):
    store.feed(heartbeat(), state())
    first = queue(store)
    assert sent(store) == [first]
    second = queue(store)
    assert sent(store) == [first, second]


def test_a_command_does_not_expire_early_at_an_agent_whose_clock_is_ahead(store):
    store.feed(heartbeat(time=at(400 * DAY)), state())
    queue(store)
    ((_, payload),) = store.commands.claim_due()
    assert at(400.9 * DAY) < decode_command(payload).expires < at(401.1 * DAY)


def test_an_expired_command_is_not_sent_but_a_late_reply_counts(store, clock):
    store.feed(heartbeat(), state())
    id = queue(store, lifetime=60)
    clock.advance(61)
    assert sent(store) == []
    assert store.commands.get(id).outcome == "expired"
    store.feed(reply(id))
    assert store.commands.get(id).outcome == "done"


@pytest.mark.parametrize(
    ("agent", "fields", "complaint"),
    [
        ("nobody", {}, "no agent"),
        ("rack-1", {"asset": "x"}, "no asset"),
        ("rack-1", {"note": "x" * 3000}, "note"),
    ],
)
def test_a_command_that_cannot_succeed_is_refused_at_once(store, agent, fields, complaint):
    store.feed(state())
    with pytest.raises(InputError, match=complaint):
        store.commands.queue(agent, Maintained(**store.commands.envelope(), **{"asset": "tx-1"} | fields))


def wear(agent, levels, start=1e9, **fields):
    def checked(day, u):
        parameters = {"current": parameter(u=u, cycle_start=to_time(start))}
        return state(agent, parameters=parameters, last_check=to_time(start + day * DAY), **fields)

    return batch((check(n + 1, checked(n, u)) for n, u in enumerate(levels)), agent, f"from-{start}")


def peers(store, clock, after=20):
    clock.advance(after)
    return {agent: decode_command(payload) for agent, payload in store.peers.claim_due()}


def test_an_agent_is_sent_the_other_racks_cycles_when_they_change(store, clock):
    online = [heartbeat(agent, heartbeat_seconds=DAY) for agent in ("old", "new")]
    store.feed(*online, wear("old", [0, 0.3, 0.8]), wear("odd", [0, 0.1, 0.2], type="other"), state("new"))
    (agent, command), *others = peers(store, clock).items()
    assert (agent, others, command.type, command.parameter) == ("new", [], "transmitter", "current")
    assert command.histories == [[(0, 0), (DAY, 0.3), (2 * DAY, 0.8)]]
    assert peers(store, clock) == {}
    again = peers(store, clock, after=600)["new"]
    store.feed(reply(again.id, agent="new"))
    assert peers(store, clock, after=3600) == {}
    store.feed(wear("old", [0, 0.4, 0.7], start=1.1e9))
    assert len(peers(store, clock)["new"].histories) == 2
    store.feed(heartbeat("new", epoch="new-card"))
    assert "new" in peers(store, clock, after=1)


def test_the_set_is_bounded_and_prefers_cycles_that_ran_their_course(store, clock):
    store.feed(heartbeat("new"), *(wear("new", [0, 0.5, 0.9], start=1.2e9 + n) for n in range(70)))
    store.feed(*(wear(f"young-{n}", [0, 0.01, 0.02], start=1.1e9) for n in range(5)))
    store.feed(*(wear(f"worn-{n}", [0.8 * day / 99 for day in range(100)]) for n in range(MAX_PEERS)))
    histories = peers(store, clock)["new"].histories
    assert [(len(each), each[-1]) for each in histories] == MAX_PEERS * [(MAX_PEER_POINTS, (99 * DAY, 0.8))]
