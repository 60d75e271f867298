"""What the rack does with a `learn` command."""

import pytest

from astd_agent.daemon.control import answer_in_place
from astd_common.durations import DAY
from astd_common.wire.messages import Learn, to_time
from support.rack import START, raised, restart, signal, state_of

FIRST = {"nominal": "first", "limit": None, "limit_percent": 40}


def history(days=400, last_day=0, **fields):
    """A unit that goes from 5 to 7 V in 800 days, until `last_day` after the rack's start."""
    ages = range(0, days, 5)
    times = [START + (last_day - days + age) * DAY for age in ages]
    columns = {"file": "digest", "times": times, "values": [5 + age / 400 for age in ages]}
    return Learn(id="1", expires=to_time(START), asset="psu", parameter="volts", **columns | fields)


def learn(rack, command):
    reply = answer_in_place(rack.agent, command)
    rack.run(1)
    return reply


def volts(rack):
    return state_of(rack).parameters["volts"]


def imported(rack):
    return [reading for reading in rack.readings("psu/volts") if reading["kind"] == "imported"]


@pytest.fixture
def half_worn(psu_rack):
    rack = psu_rack(volts=FIRST)
    rack.set("psu/volts", 6.0)
    return rack


def test_the_past_gives_the_nominal_and_a_life_and_twice_is_as_once(half_worn):
    rack = half_worn
    for _ in range(2):
        assert not learn(rack, history()).is_refused
        restart(rack)
        assert (volts(rack).nominal, volts(rack).u, len(imported(rack))) == (5, 0.5, 80)
        assert volts(rack).life_days.p50 == pytest.approx(400, rel=0.3)
    assert (volts(rack).cycle_start, raised(rack)) == (to_time(START - 400 * DAY), [])
    rack.undo("psu")
    assert (volts(rack).nominal, volts(rack).life_days, imported(rack)) == (6, None, [])


def test_a_longer_file_stores_no_reading_twice_nor_any_that_the_rack_has(half_worn):
    learn(half_worn, history(days=380, last_day=-20))
    half_worn.run(DAY / 24)
    learn(half_worn, history(days=420, last_day=20, file="longer"))
    times = [reading["time"] for reading in imported(half_worn)]
    assert len(times) == len(set(times)) == 80


@pytest.mark.parametrize("insist", [False, True])
def test_a_file_in_another_unit_is_refused_unless_one_insists(half_worn, insist):
    in_millivolts = [1000 * value for value in history().values]
    reply = learn(half_worn, history(values=in_millivolts, insist=insist))
    assert (reply.is_refused, volts(half_worn).nominal) == (not insist, 5000 if insist else 6)


def test_after_a_maintenance_the_whole_file_is_a_peer(psu_rack):
    rack = psu_rack()
    rack.maintained("psu")
    learn(rack, history(days=800))
    assert (volts(rack).u, len(imported(rack))) == (0, 160)
    assert volts(rack).life_days.p50 == pytest.approx(800, rel=0.35)


def test_earlier_cycles_are_peers_and_an_old_failure_raises_nothing(psu_rack):
    rack = psu_rack()
    past = history(days=900, last_day=-10)
    times = [*past.times, START - 9 * DAY, START - 5 * DAY]
    learn(rack, history(times=times, values=[*past.values, 5.0, 5.0], cycle_starts=[len(past.times)]))
    assert (volts(rack).life_days.p50, raised(rack)) == (pytest.approx(800, rel=0.35), [])


def test_conditions_in_the_file_are_used(psu_rack):
    rack = psu_rack(volts={"conditions": {"inlet": 25}}, more={"signals.inlet": signal(unit="°C")})
    rack.set("psu/volts", 6.0)
    inlet = [25 + (7 * place % 9) - 4 for place in range(80)]
    values = [value + 0.05 * (degrees - 25) for value, degrees in zip(history().values, inlet, strict=True)]
    learn(rack, history(values=values, conditions={"inlet": inlet}))
    assert volts(rack).conditions["inlet"].effect == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    "fields",
    [
        {"values": [5.0]},
        {"times": [], "values": []},
        {"times": [START - DAY, START - DAY], "values": [6.0, 6.0]},
        {"times": [START + DAY], "values": [6.0]},
        {"times": [START - DAY], "values": [1e300]},
    ],
)
def test_bad_columns_change_nothing(half_worn, fields):
    assert learn(half_worn, history(**fields)).is_refused
    assert (volts(half_worn).nominal, state_of(half_worn).last_entry) == (6, None)


def test_the_kit_learns_a_file(half_worn, tmp_path):
    past = history()
    rows = [f"{to_time(time):%Y-%m-%d},{value}" for time, value in zip(past.times, past.values, strict=True)]
    (tmp_path / "old.csv").write_text("\n".join(["time,volts", *rows]))
    half_worn.learn("psu", tmp_path / "old.csv")
    assert (volts(half_worn).nominal, len(imported(half_worn))) == (5, 80)
