"""The host passes on the histories that racks send with their checks."""

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import LoggedCheck, decode_command, to_time
from support.fleet import batch, heartbeat, parameter, state

SHORT = [(0.0, 0.3), (DAY, 0.35), (2 * DAY, 0.4)]
LONG = [*SHORT, (3 * DAY, 0.5)]


def check(seq, history):
    parameters = {"current": parameter(u=0.9, cycle_start=to_time(1e9))}
    left = state("old", parameters=parameters, last_check=to_time(1e9 + 9 * DAY))
    return batch([LoggedCheck(seq, "schedule", left, {"current": history} if history else {})], "old")


def sent(store, clock):
    store.feed(heartbeat("new"), state("new"))
    clock.advance(20)
    return [
        history for _, payload in store.peers.claim_due() for history in decode_command(payload).histories
    ]


@pytest.mark.parametrize("order", [(1, 2, 3), (3, 2, 1)])
def test_the_longest_history_stands_for_the_cycle_whenever_it_comes(store, clock, order):
    for seq in order:
        store.feed(check(seq, {1: SHORT, 2: LONG}.get(seq)))
    assert sent(store, clock) == [LONG]


@pytest.mark.parametrize("age", [-1.0, 1e300])
def test_a_history_with_an_impossible_age_is_left_out(store, clock, age):
    store.feed(check(1, SHORT), check(2, [*LONG, (age, 0.6)]))
    assert sent(store, clock) == [SHORT]
