"""Units as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.units import UNITS, convert, seconds_in, seconds_per, split_prefix


@pytest.mark.parametrize(
    ("unit", "parts"),
    [
        ("V", ("V", 0)),
        ("m", ("m", 0)),
        ("mm", ("m", -3)),
        ("MOhm", ("Ω", 6)),
        ("мкА", ("A", -6)),
        ("dB", None),
    ],
)
def test_a_prefix_is_told_from_its_unit(unit, parts):
    assert split_prefix(unit) == parts


def test_a_rate_is_told_from_a_time():
    assert {seconds_per(unit) for unit in ("1/h", "1 / h", "/hr", "per hour")} == {3600}
    assert (seconds_per("h"), seconds_in("1/h"), seconds_in("Hours")) == (None, None, 3600)


@pytest.mark.parametrize(
    ("value", "old", "new", "expected"),
    [
        (1500, "W", "kW", 1.5),
        (1500, "W", "KW", 1.5),
        (90, "min", "hours", 1.5),
        (30, "°C", "°F", 86),
        (30, "Cel", "F", 86),
        (86, "deg F", "K", 303.15),
        (-10, "dBm", "mW", 0.1),
        (0.001, "W", "dBm", 0),
        (3000, "{rev}/min", "RPM", 3000),
        (2, "kW.h", "Wh", 2000),
        (230, "V", "VAC", 230),
        (7, "widgets", "widgets", 7),
        (40, "min", "W", None),
        (40, "W", "h", None),
        (40, "W", "VA", None),
        (40, "%", "rpm", None),
        (40, "V", "widgets", None),
    ],
)
def test_units_of_one_quantity_are_converted_and_no_others(value, old, new, expected):
    assert convert(value, old, new) == expected


@given(st.sampled_from(sorted(UNITS)), st.sampled_from(sorted(UNITS)), st.floats(1, 100))
def test_a_conversion_can_be_undone(old, new, value):
    if (converted := convert(value, old, new)) is not None:
        assert convert(converted, new, old) == pytest.approx(value)
