from datetime import timedelta

import msgspec
import pytest

from astd_common.durations import DAY
from astd_common.statewording import describe_value, describe_wear
from astd_host.fleet.trends import forecast_band
from astd_host.fleet.wording import describe_work, status_note
from astd_host.store import FleetState
from support.dashboard import wearing
from support.fleet import alert, at, parameter, state


def judged(due_at=None, **fields):
    told = state(**fields)
    return FleetState(**msgspec.structs.asdict(told), reported_status=told.status, due_at=due_at)


@pytest.mark.parametrize(
    ("value", "nominal", "upper", "shown"),
    [
        (35.36053, 12, 40, "35.4 A"),
        (10.000031742, 10, 10.00005, "10.000032 A"),
        (12345.678, 0, 2e4, "12.3 kA"),
    ],
)
def test_a_reading_has_the_digits_that_its_tolerance_needs(value, nominal, upper, shown):
    assert describe_value(parameter(value=value, nominal=nominal, upper=upper)) == shown


def test_wear_reads_100_only_at_the_limit():
    assert [describe_wear(parameter(u=u)) for u in (0.29, 0.999, 1.0)] == ["29 %", "99 %", "100 %"]


def test_the_safe_date_is_that_of_the_first_parameter_to_run_out():
    now = at()
    due = judged(status="maintenance-due", parameters={"a": wearing(100), "b": wearing(10)}, last_check=now)
    assert describe_work(due, now) == ("due now", f"by {(now + timedelta(7)).date()}")
    assert describe_work(due, at(8 * DAY)) == ("due now", "at once")


def test_an_overhaul_shows_on_an_asset_that_is_ok():
    when = at(-DAY)
    overdue = judged(when, next_overhaul=when, alerts=[alert("overhaul-due")])
    assert (describe_work(overdue, at())[0], status_note(overdue, at())) == ("overhaul now", "overhaul due")


def test_the_band_meets_the_limit_at_the_quantiles():
    now = at()
    band = forecast_band(judged(last_check=now), wearing(10, time=now))
    assert [(time - now.timestamp()) / DAY for time in (band.early, band.median, band.late)] == pytest.approx(
        [7, 10, 15]
    )
    assert band.value(now.timestamp() + 5 * DAY, band.median) == pytest.approx(0.05375)
    assert band.value(band.late, band.early) == 0.055


@pytest.mark.parametrize(
    ("value", "rate", "limit"), [(0.051, 1, 0.055), (0.049, 1, 0.045), (0.051, -1, 0.045)]
)
def test_the_band_heads_for_the_limit_that_the_value_does(value, rate, limit):
    assert (
        forecast_band(judged(), wearing(10, 0.2, value=value, rate_per_day=rate, lower=0.045)).limit == limit
    )
