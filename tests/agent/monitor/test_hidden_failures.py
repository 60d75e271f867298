"""No failure is hidden by standby, by an acknowledgement or by a sensor that has failed."""

from datetime import UTC, datetime

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import Acknowledge, AcknowledgeSeen, DismissSeen, SeenAlert
from support.rack import kinds, parameter, raised, restart, signal, state_of

NOW = {"id": "test", "expires": datetime.now(UTC)}
POWER = {"assets.psu.signals.power": signal(unit="W", watch="1min")}
IN_SERVICE = {"running": "power > 1", "warm_up": "10min", "must_last": "10min"}
RIPPLE = {"assets.psu.parameters.ripple": parameter(query="OTHER?")}


def in_spells(rack, running, period):
    rack.set(
        "psu/power", lambda elapsed: 5.0 if (elapsed + 1) % (period * MINUTE) < running * MINUTE else 0.0
    )


def test_a_unit_that_keeps_stopping_before_it_is_warm_is_reported(psu_rack):
    rack = psu_rack(asset=IN_SERVICE, more=POWER)
    rack.run(20 * MINUTE)
    in_spells(rack, 6, 7)
    rack.run(10 * MINUTE)
    rack.set("psu/volts", 9.0)
    rack.run(90 * MINUTE)
    restart(rack)
    assert kinds(rack) == set()
    rack.run(30 * MINUTE)
    (alert,) = state_of(rack).alerts
    assert (state_of(rack).status, alert.kind, "keeps stopping" in alert.message) == (
        "unknown",
        "no-reading",
        True,
    )
    rack.set("psu/power", 5.0)
    rack.run(25 * MINUTE)
    assert (state_of(rack).status, "no-reading" in kinds(rack)) == ("failed", False)


@pytest.mark.parametrize(("running", "watch"), [(14, "1min"), (12, "1min"), (14, "30min"), (14, "2h")])
def test_short_spells_past_the_limit_add_up_to_a_failure(psu_rack, running, watch):
    rack = psu_rack(asset=IN_SERVICE, volts={"watch": watch}, more=POWER)
    rack.run(30 * MINUTE - 1)
    in_spells(rack, running, 30)
    rack.run(30 * MINUTE)
    rack.set("psu/volts", 9.0)
    rack.run(8 * HOUR)
    assert state_of(rack).status == "failed"
    assert raised(rack) == ["out-of-limits", "limit-reached", "maintenance-due"]


def test_a_sound_reading_in_each_spell_restarts_the_count(psu_rack):
    rack = psu_rack(asset=IN_SERVICE, more=POWER)
    in_spells(rack, 25, 30)
    rack.run(30 * MINUTE)
    rack.set("psu/volts", lambda elapsed: 9.0 if not 13 < elapsed / MINUTE % 30 < 21 else 5.0)
    rack.run(6 * HOUR)
    assert set(raised(rack)) == {"out-of-limits"}


def seen(rack):
    return [SeenAlert.of(alert) for alert in state_of(rack).alerts]


def acknowledged(rack):
    return {alert.kind: alert.acknowledged is not None for alert in state_of(rack).alerts}


def test_an_acknowledgement_that_waited_covers_only_what_its_author_saw(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 6.7)
    waiting = AcknowledgeSeen(**NOW, asset="psu", seen=seen(rack))
    rack.set("psu/volts", 7.5)
    rack.run(2 * MINUTE)
    restart(rack)
    answer_in_place(rack.agent, waiting)
    assert acknowledged(rack) == {"maintenance-due": True, "limit-reached": False}


def test_a_dismissal_that_waited_does_not_cover_a_later_failure(psu_rack):
    rack = psu_rack(more=RIPPLE)
    rack.set("psu/volts", 0.0)
    before = seen(rack)
    rack.set("psu/volts", 5.0)
    rack.set("psu/ripple", 7.5)
    rack.run(2 * MINUTE)
    rack.set("psu/ripple", 5.0)
    assert "new since" in answer_in_place(rack.agent, DismissSeen(**NOW, asset="psu", seen=before)).message
    answer_in_place(rack.agent, DismissSeen(**NOW, asset="psu", seen=seen(rack)))
    assert kinds(rack) == set()


@pytest.mark.parametrize("worsening", ["second parameter", "failed repair"])
def test_each_worsening_is_a_new_alert(psu_rack, worsening):
    rack = psu_rack(more=RIPPLE)
    rack.set("psu/volts", 7.5)
    before = seen(rack)
    answer_in_place(rack.agent, Acknowledge(**NOW, asset="psu"))
    rack.run(3 * HOUR)
    assert (seen(rack), all(acknowledged(rack).values())) == (before, True)
    if worsening == "failed repair":
        rack.maintained("psu", renew=False)
    else:
        rack.set("psu/ripple", 7.5)
    rack.run(3 * HOUR)
    assert (raised(rack).count("limit-reached"), any(acknowledged(rack).values())) == (2, False)
    assert answer_in_place(rack.agent, AcknowledgeSeen(**NOW, asset="psu", seen=before)).is_refused


def test_the_state_names_the_parameter_that_failed(psu_rack):
    rack = psu_rack(asset={"must_last": "1h"}, more=RIPPLE)
    rack.set("psu/volts", 7.5)
    rack.run(2 * HOUR)
    rack.set("psu/volts", 5.0)
    rack.set("psu/ripple", 7.5)
    rack.run(10 * MINUTE)
    assert {name: it.failed for name, it in state_of(rack).parameters.items()} == {
        "volts": True,
        "ripple": False,
    }


@pytest.fixture
def in_a_room(psu_rack):
    """Its reading follows an inlet of 21 to 29 °C by 0.1 V a degree, and then stays as at 25 °C."""
    rack = psu_rack(
        volts={"conditions": {"inlet": 25}, "watch": "1h"}, more={"signals.inlet": signal(unit="°C")}
    )
    rack.room("inlet", daily=4, moves={"psu/volts": 0.1})
    rack.run(15 * DAY)
    rack.set("inlet", 25.0)
    rack.run(2 * HOUR)
    rack.set("psu/volts", 5.0)
    return rack


@pytest.mark.parametrize(("inlet", "hours"), [(0.0, 3), (85.0, 3), (-40.0, 60)])
def test_a_sensor_far_out_of_its_range_latches_nothing_and_is_named(in_a_room, inlet, hours):
    rack = in_a_room
    rack.set("inlet", inlet)
    rack.run(hours * HOUR)
    (alert,) = state_of(rack).alerts
    assert (alert.kind, alert.message.startswith("inlet reads")) == ("condition-suspect", True)
    rack.set("inlet", 25.0)
    rack.run(2 * HOUR)
    assert (state_of(rack).status, kinds(rack), raised(rack)) == ("ok", set(), ["condition-suspect"])
    assert state_of(rack).parameters["volts"].conditions["inlet"].effect == pytest.approx(0.1, abs=0.02)


def test_a_failure_is_still_found_while_a_sensor_is_suspect(in_a_room):
    in_a_room.set("inlet", 0.0)
    in_a_room.run(2 * HOUR)
    in_a_room.set("psu/volts", 7.5)
    in_a_room.run(2 * HOUR)
    assert state_of(in_a_room).status == "failed"
