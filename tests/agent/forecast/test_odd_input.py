"""Whatever comes in, the answer is finite and sensible, or a clear error."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.durations import DAY, HOUR, YEAR
from astd_common.errors import InputError
from support.forecasts import START, seasonal_months, smooth_year, tracker

gaps = st.one_of(st.just(0.0), st.floats(0, 1), st.floats(0, 30 * DAY), st.floats(-YEAR, 30 * YEAR))
values = st.one_of(st.floats(-1.2, 1.2), st.floats(-1e30, 1e30), st.just(0.3))
rooms = st.none() | st.fixed_dictionaries({"heat": st.none() | st.floats(0, 50) | st.floats(-1e99, 1e99)})
sides = st.sampled_from([{}, {"limit": None, "upper": 1}, {"limit": None, "lower": -0.01, "upper": 2}])
histories = st.lists(st.lists(st.tuples(st.floats(0, 1e9), st.floats(-2, 2)), max_size=8), max_size=4)
arguments = st.fixed_dictionaries(
    {},
    optional={
        "expected_life": st.floats(1, 100 * YEAR),
        "min_interval": st.floats(0.001, YEAR),
        "lead_time": st.floats(0, YEAR),
        "maintain_at": st.floats(0.05, 1),
        "kind": st.just("mechanical"),
        "seasons": st.sampled_from([1, 2, 12]),
        "season_period": st.sampled_from([60, DAY]),
        "seasonal_form": st.just("multiplicative"),
        "risk": st.floats(1e-6, 0.5),
        "peers": histories,
        "must_last": st.floats(0, DAY),
        "alpha": st.floats(0, 1),
    },
)


@given(
    arguments, st.lists(st.tuples(st.sampled_from("ccccwwwrifs"), gaps, values, rooms), max_size=40), sides
)
def test_any_history_gives_finite_and_ordered_answers(arguments, steps, limits):
    if "alpha" in arguments:
        arguments |= {"beta": 0.4, "gamma": 0.5}
    forecast, time = tracker(conditions={"heat": 20}, **arguments, **limits), START
    others = {"r": forecast.renew, "i": forecast.idle, "f": forecast.forget}
    for action, gap, value, room in [*steps, ("c", 1, 0.5, None)]:
        time += gap
        if action == "w":
            forecast.watch(time, value, room)
        elif action == "s":
            forecast.shift(gap)
        elif action in others:
            others[action](time - gap / 2)
        else:
            seen = forecast.observe(time, value, room)
            life = list(seen.life or ())
            assert all(map(math.isfinite, (seen.rate, seen.due_in or 0, *life)))
            assert [0, *life] == sorted([0, *life])
            assert 0 < seen.next_check - time <= 10 * YEAR + 1
            if not arguments.get("must_last"):
                assert seen.next_check - time >= arguments.get("min_interval", HOUR) - 1e-4
                assert seen.due or seen.u < arguments.get("maintain_at", 0.8)
            assert 0 <= forecast.failure_probability(time) <= 1
            forecast.restore(forecast.snapshot())


def waits(levels, step=10 * DAY, **arguments):
    forecast = tracker(expected_life=2 * YEAR, lead_time=7 * DAY, **arguments)
    seen = [forecast.observe(START + k * step, level) for k, level in enumerate(levels)]
    assert not any(one.due for one in seen)
    return [one.next_check - START - k * step for k, one in enumerate(seen)]


@pytest.mark.parametrize("noise", [0, 0.003, 0.1])
def test_dense_flat_noise_raises_no_alert_and_earns_long_waits(noise):
    draw = random.Random(1)
    assert waits([draw.gauss(0.1, noise) for _ in range(1500)], step=HOUR)[-1] > 5 * DAY


def test_an_improving_parameter_has_a_falling_rate_and_long_waits():
    forecast = tracker(limit=None, upper=1, expected_life=YEAR)
    seen = [forecast.observe(START + k * 10 * DAY, 0.5 - k * 0.02) for k in range(20)][-1]
    assert seen.rate == pytest.approx(-0.002 / DAY, rel=0.01)
    assert seen.next_check > START + 210 * DAY
    assert seen.life[1] > YEAR / 2


@pytest.mark.parametrize("after", [0.1, 0.55], ids=["outlier", "step"])
def test_a_jump_is_looked_at_again_soon_and_then_forgotten(after):
    seen = waits([0.1] * 20 + [0.55] + [after] * 20)
    assert seen[20] < seen[19] / 5
    assert seen[-1] > 20 * DAY


def test_a_long_gap_and_repeated_times_leave_the_rate_alone():
    forecast = tracker()
    for day in (0, 10, 10, 10, 20, 30, 30, 3000, 3000, 3010):
        seen = forecast.observe(START + day * DAY, day / 10_000)
    assert seen.rate * DAY == pytest.approx(1e-4, rel=0.01)
    assert seen.life[0] < 6990 * DAY < seen.life[2]


@pytest.mark.parametrize("bad", [math.nan, math.inf, "5", None, True])
def test_a_value_or_time_that_is_no_number_is_refused_and_changes_nothing(bad):
    forecast = tracker()
    forecast.observe(START, 0.1)
    before = forecast.snapshot()
    for time, value in ((START + 1, bad), (bad, 0.1)):
        with pytest.raises(InputError, match="finite number"):
            forecast.observe(time, value)
        with pytest.raises(InputError, match="finite number"):
            forecast.watch(time, value)
    assert forecast.snapshot() == before


@pytest.mark.parametrize("peers", [[[(0, math.nan)]], [[1, 2]], [[(-5, 0), (1, 1)]], 7])
def test_bad_peers_are_refused(peers):
    with pytest.raises(InputError, match="peers"):
        tracker(peers=peers)


@pytest.fixture
def taught():
    forecast, months = tracker(expected_life=9 * YEAR), list(seasonal_months(smooth_year, 0.001))
    for time, value, _ in months[:-1]:
        forecast.observe(time, value)
    return forecast, months[-1][:2]


def test_a_restored_tracker_goes_on_as_the_first_would(taught):
    forecast, reading = taught
    copy = tracker(expected_life=9 * YEAR)
    copy.restore(forecast.snapshot())
    assert copy.observe(*reading) == forecast.observe(*reading)


def test_a_snapshot_serves_under_other_limits_and_seasons(taught):
    forecast, reading = taught
    wider = tracker(limit=2, seasons=12, expected_life=9 * YEAR)
    wider.restore(forecast.snapshot())
    assert wider.observe(*reading).life[1] > 2 * forecast.observe(*reading).life[1]


def test_a_garbled_snapshot_is_refused(taught):
    snapshot = taught[0].snapshot()
    for garbled in (b"", b"{}", snapshot[:-9], snapshot[:-1] + b"\x03"):
        with pytest.raises(InputError, match="snapshot"):
            tracker().restore(garbled)


def test_what_is_kept_does_not_grow_with_the_history():
    forecast, sizes = tracker(seasons=12, season_period=30 * DAY), []
    for k in range(600):
        forecast.observe(START + k * DAY, k * 1e-4)
        sizes.append(len(forecast.snapshot()))
    assert max(sizes[300:]) <= max(sizes[:300]) + 16 < 6000


@pytest.mark.parametrize("seed", range(3))
def test_dense_noisy_wear_is_not_due_early(seed):
    draw = random.Random(seed)
    waits([k / 2800 + draw.gauss(0, 0.02) for k in range(1800)], step=6 * HOUR)


def test_a_warm_up_is_not_due():
    assert waits([-0.3 * math.expm1(-k / 3) for k in range(500)], step=HOUR)[-1] > 5 * DAY


def test_daily_seasons_neither_flood_checks_nor_alert():
    forecast, draw, checks = (
        tracker(expected_life=2 * YEAR, lead_time=7 * DAY, season_period=DAY),
        random.Random(1),
        [],
    )
    for hour in range(120 * 24):
        time = START + hour * HOUR
        value = hour / 17_000 + 0.05 * math.sin(math.tau * hour / 24) + draw.gauss(0, 0.005)
        if not checks or forecast.watch(time, value) or time >= checks[-1].next_check:
            checks.append(forecast.observe(time, value))
    assert len(checks) < 15
    assert not any(check.due for check in checks)
