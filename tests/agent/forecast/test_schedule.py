"""When the tracker asks to look, when it warns, and what it says of the life left."""

import random

import pytest

from astd_agent.forecast.lifetimes import DM, DN
from astd_common.durations import DAY, HOUR, YEAR
from support.cases import scheduled, simulated
from support.forecasts import START, tracker, until_due
from support.trials import score


def steady(life):
    return lambda age: age / life


def peers(life=YEAR, count=8):
    return [[(life * (0.9 + k / 40) * n * 0.08, n * 0.08) for n in range(11)] for k in range(count)]


@pytest.mark.parametrize("with_peers", [False, True])
def test_warnings_are_in_time_on_many_shapes(with_peers):
    shapes = ("linear", "crack", "battery_knee", "battery_dips", "tool_wear", "noisy_linear", "diffusion")
    outcomes = [score(scheduled(simulated(shape, seed=70), with_peers)) for shape in shapes]
    assert sum(outcome.missed for outcome in outcomes) <= 0.03 * sum(outcome.failures for outcome in outcomes)
    assert sum(outcome.checks for outcome in outcomes) / len(shapes) < (7.5 if with_peers else 11)
    assert min(outcome.life_used for outcome in outcomes) > 0.95
    assert min(outcome.coverage for outcome in outcomes) > 0.75


@pytest.mark.parametrize(("maintain_at", "lead_time"), [(0.3, 7 * DAY), (0.8, 7 * DAY), (0.95, 0)])
def test_steady_wear_falls_due_at_its_maintenance_level(maintain_at, lead_time):
    forecast = tracker(expected_life=2 * YEAR, maintain_at=maintain_at, lead_time=lead_time)
    assert maintain_at <= until_due(forecast, steady(2 * YEAR))[-1][1].u < min(1, maintain_at + 0.12)


def test_the_life_does_not_depend_on_the_lead_time():
    def lives(lead_time):
        forecast = tracker(expected_life=YEAR, lead_time=lead_time, peers=peers())
        return [forecast.observe(START + k * 20 * DAY, (k / 20) ** 2).life for k in range(18)]

    assert lives(0) == lives(60 * DAY)


def test_checks_draw_closer_and_the_life_is_found():
    seen = until_due(tracker(expected_life=2 * YEAR), steady(YEAR))
    waits = [one.next_check - START - age for age, one in seen]
    assert waits[-1] < max(waits) / 3
    age, last = seen[-1]
    assert 0.8 <= last.u < 0.9
    assert last.rate == pytest.approx(1 / YEAR, rel=0.01)
    assert last.life[0] < YEAR - age < last.life[2]
    assert last.life[1] == pytest.approx(YEAR - age, rel=0.25)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("power", [1, 2])
def test_a_long_lead_time_makes_it_due_early(power, noise):
    draw = random.Random(1)
    forecast = tracker(expected_life=YEAR, lead_time=0.3 * YEAR)
    seen = until_due(forecast, lambda age: (age / YEAR) ** power + draw.gauss(0, noise))
    age, last = seen[-1]
    assert 0.4 * YEAR < age <= 0.7 * YEAR
    assert "lead time" in last.reason
    assert len(seen) < 30


def test_less_risk_more_noise_and_growing_wear_each_shorten_the_wait():
    def wait(level_at, **arguments):
        forecast = tracker(expected_life=YEAR, **arguments)
        return [forecast.observe(START + k * YEAR / 20, level_at(k / 10)) for k in range(11)][-1].next_check

    plain = wait(lambda x: x / 2)
    assert wait(lambda x: x / 2, risk=1e-5) < plain < wait(lambda x: x / 2, risk=0.05)
    assert wait(lambda x: x / 2 + 0.1 * (x == 0.9) - 0.1 * (x == 0.8)) < plain
    assert wait(lambda x: x**3 / 2) < plain


def test_the_reason_names_the_cause():
    def reasons(level_at, **arguments):
        return " ".join(
            one.reason for _, one in until_due(tracker(expected_life=YEAR, **arguments), level_at)
        )

    assert "not yet known" in reasons(steady(YEAR))
    assert "is speeding up" not in reasons(steady(YEAR))
    assert "is speeding up" in reasons(lambda age: (age / YEAR) ** 4)
    assert "nothing calls for" in reasons(steady(YEAR), max_interval=5 * DAY)
    assert "other units" in reasons(steady(YEAR), peers=peers())


@pytest.mark.parametrize(
    ("arguments", "life"),
    [
        ({"expected_life": YEAR}, DN(YEAR, 1)),
        ({"expected_life": YEAR, "kind": "mechanical", "variation": 0.3}, DM.from_mean(YEAR, 0.3)),
        ({"failure_rate": 1e-7 / HOUR, "failure_rate_age": 30_000 * HOUR}, DN(431_319 * HOUR, 1)),
    ],
)
def test_a_cold_start_follows_the_datasheet(arguments, life):
    forecast = tracker(**arguments)
    seen = forecast.observe(START, 0)
    assert seen.life == pytest.approx([life.quantile(p) for p in (0.05, 0.5, 0.95)], rel=1e-4)
    assert life.mean / 20 < seen.next_check - START < seen.life[0]
    assert forecast.failure_probability(START + life.mean) == pytest.approx(life.cdf(life.mean), rel=1e-4)


def test_with_nothing_known_intervals_grow_from_the_shortest():
    seen = until_due(tracker(), steady(YEAR))
    assert (seen[0][1].next_check, seen[0][1].life) == (START + HOUR, None)
    assert all(one.next_check - START <= 2 * age for age, one in seen[1:])
    assert len(seen) < 50
    assert seen[-1][1].u < 0.9


def test_peers_and_earlier_cycles_save_checks_and_narrow_the_life():
    forecast = tracker(expected_life=YEAR)
    alone = until_due(forecast, steady(YEAR))
    forecast.renew(START + YEAR)
    again = until_due(forecast, steady(YEAR), START + YEAR)
    among = until_due(tracker(expected_life=YEAR, peers=peers()), steady(YEAR))
    assert len(among) < len(again) < len(alone)
    assert again[0][1].rate == 0
    widths = [seen[0][1].life[2] / seen[0][1].life[0] for seen in (among, again, alone)]
    assert widths == sorted(widths)


@pytest.mark.parametrize("life", [0.55 * YEAR, 4 * YEAR])
def test_a_unit_unlike_its_peers_is_believed_over_them(life):
    age, last = until_due(tracker(expected_life=YEAR, peers=peers(count=20)), steady(life))[-1]
    assert last.u < 0.97
    assert last.life[1] == pytest.approx(life - age, rel=0.4)


def test_a_unit_first_read_when_half_worn_is_not_taken_for_new():
    seen = until_due(tracker(peers=peers()), lambda age: 0.6 + age / YEAR)
    assert seen[0][1].life[1] == pytest.approx(0.4 * YEAR, rel=0.25)
    assert seen[-1][1].u < 0.95


@pytest.mark.parametrize(
    ("limits", "failing"),
    [
        ({"limit": 7}, 3),
        ({"limit": 3}, 3),
        ({"limit": None, "lower": 4.9, "upper": 9}, 9),
        ({"limit": None, "lower": 4.9, "upper": 9}, 4.9),
        ({"limit": None, "lower": 1}, 1),
    ],
)
@pytest.mark.parametrize("first", [0, -0.01])
def test_wear_toward_either_limit_is_caught(limits, failing, first):
    forecast = tracker(nominal=5, expected_life=YEAR, **limits)
    seen = until_due(forecast, lambda age: 5 + (failing - 5) * (first + (age / YEAR) ** 2))
    assert 0.8 <= seen[-1][1].u < 0.97
    assert seen[-1][1].rate > 0
    assert len(seen) < 20


def test_watch_pulls_a_check_for_faster_wear_but_not_for_a_stray():
    forecast = tracker(expected_life=10 * YEAR)
    next_check = forecast.observe(START, 0).next_check
    assert not any(forecast.watch(START + k * HOUR, 0.7 if k == 50 else k * 1e-6) for k in range(1, 200))
    pulls = []
    for hour in range(800):
        time = START + (200 + hour) * HOUR
        if forecast.watch(time, hour / 1000) or time >= next_check:
            pulls.append(hour)
            next_check = forecast.observe(time, hour / 1000).next_check
    assert pulls[0] < 100
    assert len(pulls) < 20
    assert next_check < START + 1200 * HOUR


@pytest.mark.parametrize(
    "odd",
    [[history[:5] for history in peers()], [[(0, 0), (50 * DAY, 0), (51 * DAY, 0.9)]], peers(12 * YEAR)],
    ids=["serviced early", "one sudden failure", "far slower than the datasheet"],
)
def test_odd_peers_bring_no_flood_of_checks_and_no_early_or_late_warning(odd):
    seen = until_due(tracker(expected_life=YEAR, lead_time=4 * DAY, peers=odd), steady(YEAR))
    assert len(seen) < 25
    assert 0.8 <= seen[-1][1].u < 0.98


def test_peers_foresee_a_knee_within_a_long_lead_time():
    def knee(life):
        return lambda age: 0.4 * age / life + 0.6 * (age / life) ** 12

    lives = [YEAR * (0.9 + k / 40) for k in range(8)]
    known = [[(life * n / 31, knee(life)(life * n / 31)) for n in range(31)] for life in lives]
    age, _ = until_due(tracker(lead_time=0.15 * YEAR, peers=known), knee(YEAR))[-1]
    assert 0.6 * YEAR < age < 0.85 * YEAR
