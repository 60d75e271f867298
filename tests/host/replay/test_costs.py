"""The costs of a replay, against closed forms, from a file and from the fleet's own cycles."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate, optimize, stats

from astd_common.durations import DAY, YEAR
from astd_host.cli import main
from astd_host.fleet.prices import Prices
from astd_host.replay.costs import Lives
from astd_host.store import open_store
from support.fleet import at, batch, check, command_line, parameter, state
from support.pastracks import simulated_rack, take_in

A_YEAR = YEAR / DAY


def history(lives, first=0.0, last=1.1, shape=lambda share: share):
    """Units that go from 10 towards 20 in their lives of so many days, read at each hundredth of that."""
    lines = ["unit,time (d),value"]
    for unit, life in enumerate(lives):
        for step in range(round(100 * first), round(100 * last) + 1):
            lines.append(f"u{unit},{life * step / 100},{10 + 10 * shape(step / 100)}")
    return "\n".join(lines)


def invoke(content, flags):
    arguments = ["replay", "-", "--nominal", "10", "--limit", "20", *flags.split()]
    return CliRunner().invoke(main, arguments, input=content, catch_exceptions=False)


def replay(content, flags=""):
    done = invoke(content, f"--json --planned-cost 100 --failure-cost 1000 {flags}")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.parametrize(("shape", "failure_cost"), [(2.5, 5), (4, 10), (1.5, 20)])
def test_the_best_fixed_age_is_that_of_barlow_and_proschan(shape, failure_cost):
    weibull = stats.weibull_min(shape, scale=1000)

    def rate(age):
        return (weibull.sf(age) + failure_cost * weibull.cdf(age)) / integrate.quad(weibull.sf, 0, age)[0]

    exact = optimize.minimize_scalar(rate, bounds=(50, 3000), method="bounded")
    ages = weibull.ppf((np.arange(1000) + 0.5) / 1000)
    lives = Lives(np.zeros(1000), ages, ages)
    prices = Prices(1, failure_cost)
    assert lives.best_age(prices) == pytest.approx(exact.x, rel=0.03)
    assert lives.cost_rate(lives.best_age(prices), prices) == pytest.approx(exact.fun, rel=0.01)
    assert lives.cost_rate(np.inf, prices) == pytest.approx(failure_cost / weibull.mean(), rel=0.002)


def test_each_cost_is_all_costs_over_all_time():
    result = replay(history([400, 500, 900]), "--lead-time 2d --maintain-at 0.6")
    costs = result["costs"]
    assert costs["run_to_failure"] == pytest.approx(3 * 1000 / 1800 * A_YEAR)
    assert (costs["fixed_age"], costs["best_fixed_age"]) == pytest.approx((400, 100 / 400 * A_YEAR))
    assert costs["astd"] == pytest.approx(3 * 100 / (0.6 * 1800 + 3 * 2) * A_YEAR, rel=0.01)
    assert costs["best_maintain_at"] >= 0.9 and costs["astd_at_best"] < 0.7 * costs["astd"]
    assert not costs["is_guess"] and "far from sure" in result["verdict"]

    checked = replay(history([400, 500, 900]), "--lead-time 2d --maintain-at 0.6 --check-cost 7")["costs"]
    checks = 3 * result["policies"]["watched"]["checks"]
    assert checked["astd"] / costs["astd"] == pytest.approx((300 + 7 * checks) / 300)
    assert checked["run_to_failure"] == costs["run_to_failure"]


def test_units_that_collapse_call_for_a_lower_level():
    def collapsing(share):
        return 0.58 * share / 0.99 if share < 0.995 else share

    result = replay(history(range(400, 1200, 100), shape=collapsing), "--lead-time 15d")
    costs = result["costs"]
    assert costs["astd"] == pytest.approx(costs["run_to_failure"])
    assert (costs["best_maintain_at"], costs["best_maintain_at_range"]) == (0.55, [0.55, 0.55])
    assert "0.55 beats 0.8 in 100 % of them" in result["verdict"]


def test_a_higher_level_comes_with_the_failures_that_would_undo_its_gain():
    verdict = replay(history([500] * 8, last=1.02), "--lead-time 1d --maintain-at 0.9")["verdict"]
    # A cycle is 5.5 % longer, which is worth 5.5 of the 900 that a failure adds.
    assert re.search("one more failure in 1[5-7][0-9] units would undo that gain", verdict)


def test_no_fixed_age_pays_if_a_failure_costs_no_more():
    costs = replay(history([400, 900]), "--failure-cost 90")["costs"]
    assert costs["fixed_age"] is None and costs["best_fixed_age"] == costs["run_to_failure"] < costs["astd"]


@pytest.mark.parametrize(("first", "last"), [(0, 0.8), (0, 0.2), (0.4, 0.8)])
def test_a_part_of_each_life_gives_the_same_costs_but_only_a_guess(first, last):
    whole = replay(history([500, 500]), "--lead-time 2d")["costs"]
    result = replay(history([500, 500], first, last), "--lead-time 2d")
    for key in ("run_to_failure", "best_fixed_age", "astd"):
        assert result["costs"][key] == pytest.approx(whole[key], rel=0.02)
    assert result["costs"]["is_guess"] and "is a guess" in result["verdict"]


def test_a_unit_that_does_not_wear_adds_time_and_next_to_no_cost():
    content = history([500]) + "".join(f"\nflat,{day},10" for day in range(0, 501, 50))
    assert replay(content)["costs"]["run_to_failure"] == pytest.approx(1000 / 1000 * A_YEAR, rel=0.01)


def test_the_report_shows_astd_beside_what_is_done_today(tmp_path):
    flags = f"--interval 90d --planned-cost 1 --failure-cost 9 --report {tmp_path / 'costs.html'}"
    usual = " ".join(invoke(history([400, 900]), flags).stdout.split())
    assert "for a check every 90 days, which missed" in usual and "a plain threshold alarm" in usual
    assert "longest safe" not in usual and "wear rate" not in usual
    assert "The cost of each maintenance level" in (tmp_path / "costs.html").read_text()
    everything = invoke(history([400, 900]), "--all-policies").stdout
    assert "the longest safe" in everything and "margin left" in everything and "Costs" not in everything


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("- --nominal 1 --limit 2 --failure-cost 5", "give both"),
        ("- --nominal 1 --limit 2 --failure-cost 5 --planned-cost -1", "must be a number from 0"),
        ("- --limit 2", "--nominal: it is missing"),
        ("--nominal 1 --limit 2", "give a FILE"),
        ("- --nominal 1 --limit 2 --type psu", "add --from-fleet"),
        ("--from-fleet", "give --type"),
        ("- --from-fleet --type psu", "takes no FILE"),
    ],
)
def test_bad_flags_name_their_fix(arguments, message):
    done = CliRunner().invoke(main, ["replay", *arguments.split()], input=history([400]))
    assert done.exit_code == 2 and message in done.stderr


def test_the_fleets_own_cycles_keep_a_sudden_failure_sudden(tmp_path):
    assets = {"psu": {"lead_time": "3d", "max_interval": "90d"}}
    with (
        simulated_rack(tmp_path, "hall", assets, ("volts", "amps"), watch="12h") as rack,
        open_store(tmp_path / "fleet.db", create=True) as store,
    ):
        rack.wear("psu/volts", "200d", noise=0.002)
        rack.run("1y", until="maintenance-due")
        rack.maintained("psu")
        rack.run("70d")
        rack.set("psu/volts", 7.5)
        rack.run("2d", until="limit-reached")
        rack.maintained("psu")
        rack.run("40d")
        take_in(store, rack)
    astd = command_line(tmp_path / "fleet.db")
    assert "the parameters amps and volts" in astd("replay --from-fleet --type psu", expect=2)
    assert "the types are: psu" in astd("replay --from-fleet --type fan", expect=2)
    flags = "--planned-cost 100 --failure-cost 1000"
    result = json.loads(astd(f"replay --json --from-fleet --type psu --parameter volts {flags}"))
    assert [unit["fails_at"] for unit in result["units"]] == pytest.approx([None, 70.3, None], abs=1)
    assert (result["policies"]["watched"]["missed"], result["settings"]["lead_time"]) == (1, 3)
    # The cycles bear 0.8, 1 and 0.2 of a failure.
    assert result["costs"]["run_to_failure"] == pytest.approx(2000 / 270 * A_YEAR, rel=0.05)


def test_checks_stand_in_for_readings_and_each_cycle_has_its_own_limits(tmp_path):
    checks = []
    for start, upper in ((-900, 0.055), (-400, 0.06)):
        began = at(start * DAY)
        for day in range(0, 400, 40):
            time = at((start + day) * DAY)
            value = 0.05 + (upper - 0.05) * day / 500
            current = parameter(value=value, upper=upper, cycle_start=began, time=time, maintain_at=0.7)
            checks.append(check(len(checks) + 1, state(time=time, parameters={"current": current})))
    with open_store(tmp_path / "fleet.db", create=True) as store:
        store.feed(batch(checks))
    flags = "--planned-cost 100 --failure-cost 1000"
    result = json.loads(
        command_line(tmp_path / "fleet.db")(f"replay --json --from-fleet --type transmitter {flags}")
    )
    assert (len(result["units"]), result["settings"]["maintain_at"]) == (2, 0.7)
    assert result["costs"]["run_to_failure"] == pytest.approx(1000 / 500 * A_YEAR, rel=0.001)
    assert "is a guess" in result["verdict"]
