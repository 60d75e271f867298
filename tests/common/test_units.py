"""Units as people write them."""

import pytest

from astd_common.units import seconds_in, seconds_per, split_prefix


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
