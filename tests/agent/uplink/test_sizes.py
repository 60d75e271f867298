"""Finding a broker's limit on size, and shortening what is over it."""

import math

from hypothesis import given
from hypothesis import strategies as st

from astd_agent.uplink.oversize import _shortened
from astd_common.wire import brokerlimits
from astd_common.wire.brokerlimits import HiddenSizeLimit
from astd_common.wire.messages import AgentStatus, Alert, AssetState, decode, encode
from support.fleet import at, heartbeat, parameter, state


@given(st.integers(600, 100_000))
def test_halving_finds_a_size_that_is_at_least_half_the_limit(limit):
    hidden, size = HiddenSizeLimit(), 100_000
    while size > limit:
        assert hidden.dropped(size)
        size = int(hidden.comfortable)
    assert size >= limit // 2


def test_one_message_is_given_up_at_the_third_drop_and_tried_again_after_an_hour(monkeypatch):
    hidden, ceilings = HiddenSizeLimit(), []
    for _ in range(3):
        hidden.carried(700)
        hidden.dropped(5000)
        ceilings.append(hidden.ceiling)
    assert ceilings == [math.inf, math.inf, 4500]
    later = brokerlimits.time.monotonic() + 3601
    monkeypatch.setattr(brokerlimits.time, "monotonic", lambda: later)
    assert hidden.ceiling == math.inf


def test_a_link_that_breaks_often_but_carries_the_size_sets_no_limit():
    hidden = HiddenSizeLimit()
    for _ in range(10):
        hidden.dropped(5000)
        hidden.carried(5000)
    assert hidden.ceiling == hidden.comfortable == math.inf


def test_every_shorter_form_is_valid_and_keeps_the_verdict():
    alerts = [Alert(kind="limit-reached", since=at(), message="é" * 1000)]
    parameters = {
        "new": parameter(u=0.1),
        "worn": parameter(u=0.7),
        "soon": parameter(u=0.3, due_at=at(3600)),
        "failed": parameter(u=1.2, due=True),
    }
    whole = encode(state(status="failed", alerts=alerts, parameters=parameters))
    forms = [decode(each, AssetState) for each in _shortened(whole)]
    assert {form.status for form in forms} == {"failed"}
    assert [(list(form.parameters), len(form.alerts)) for form in forms[1:]] == [
        (["failed", "soon"], 1),
        (["failed"], 1),
        ([], 1),
        ([], 0),
    ]
    *_, shortest = _shortened(encode(heartbeat(assets=["tx-1"])))
    assert decode(shortest, AgentStatus).assets is None
