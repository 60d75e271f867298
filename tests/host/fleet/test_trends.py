"""A chart shows each wear cycle with the limits that it had."""

import random

import pytest

from astd_common.durations import DAY, YEAR
from astd_host.fleet.trends import parameter_trends, wear_of_units
from astd_host.fleet.wording import describe_parameter, describe_work
from support.fleet import alert, at, batch, check, command_line, parameter, reading, state


def feed_cycles(store, cycles, agent="rack-1"):
    """Feed a check and a reading a day for each (days, nominal, upper). Each cycle wears to 80 %."""
    day = -sum(days for days, _, _ in cycles)
    records = []
    for days, nominal, upper in cycles:
        start = at((day - 0.5) * DAY)
        for age in range(days):
            time = at((day + age) * DAY)
            value = nominal + 0.8 * (upper - nominal) * age / (days - 1)
            current = parameter(value=value, nominal=nominal, upper=upper, cycle_start=start, time=time)
            records.append(reading(len(records) + 1, time=time, value=value))
            records.append(check(len(records) + 1, state(agent, time=time, parameters={"current": current})))
        day += days
    store.feed(batch(records, agent))
    return store.fleet.state(agent, "tx-1")


def test_each_cycle_has_its_own_limits(store, database):
    now = feed_cycles(store, [(20, 50, 60), (10, 50, 60), (20, 48, 53), (5, 50, 60)])
    store.feed(batch([reading(111, time=at(YEAR), value=99.0)]))
    trend = parameter_trends(store, now, ["current"], None, 500)["current"]
    assert [(each.limits, each.thresholds) for each in trend.earlier] == [([60], [58]), ([53], [52])]
    assert [round((at().timestamp() - each.until) / DAY, 1) for each in trend.earlier] == [25.5, 5.5]
    [line] = wear_of_units(store, [now], "current", None, 500).values()
    assert max(wear for _, wear in line) == pytest.approx(0.8)
    limit_lines = [row for row in command_line(database)("show tx-1").splitlines() if "━━━" in row]
    assert len(limit_lines) == 2


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_bisection_finds_every_change_between_cycles(store):
    chance = random.Random(22)
    for number in range(5):
        cycles = [(chance.randint(2, 9), 50, chance.choice([55, 60])) for _ in range(8)]
        feed_cycles(store, cycles, f"rack-{number}")
        uppers = [upper for _, _, upper in cycles]
        changes = [upper for before, upper in zip([None, *uppers], uppers, strict=False) if upper != before]
        periods = store.history.limits(f"rack-{number}", "tx-1", ["current"])["current"]
        assert [period.upper for period in periods] == changes


@pytest.mark.parametrize(
    ("fields", "work"),
    [
        ({"u": 0.62, "cycle_start": at(-YEAR)}, "not known yet"),
        ({"u": 0.02, "cycle_start": at(-DAY)}, "not known yet"),
        ({"u": 0.02, "cycle_start": at(-YEAR)}, "none in sight"),
    ],
)
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_only_a_unit_that_has_stayed_steady_has_no_work_in_sight(store, fields, work):
    store.feed(state(parameters={"current": parameter(**fields)}))
    assert describe_work(store.fleet.states()[0], store.now()) == (work, "")


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_a_repaired_unit_that_warms_up_is_not_shown_with_its_old_wear(store):
    def told(**fields):
        current = parameter(u=0.85, due=True, cycle_start=at(-60), time=at(), **fields)
        store.feed(state(status="maintenance-due", parameters={"current": current}, alerts=[alert()]))
        [shown] = store.fleet.states()
        return f"{describe_parameter(shown)}; {', '.join(describe_work(shown, store.now()))}"

    assert told(quality="idle") == "current is still to be checked after the work; done, check still to come"
    assert "wear 85 %; due now" in told(quality="idle", model="linear")
    assert "wear 85 %; due now" in told(quality="good")
