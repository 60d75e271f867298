import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_common.wording import amount


@pytest.mark.parametrize(
    ("value", "unit", "tolerance", "text"),
    [
        (0.054859, "A", 0.005, "54.9 mA"),
        (0.0188, "ohm", 0.01, "18.8 mΩ"),
        (-0.000123456, "V", 0.001, "-123 µV"),
        (10_000_000.3799, "Hz", 0.5, "10.00000038 MHz"),
        (10.0000123, "V", 0.00005, "10.000012 V"),
        (0.99999, "V", 0.1, "1 V"),
        (2409.4, "rpm", 600, "2409 rpm"),
        (5400.0, "mA", 500, "5400 mA"),
        (0.5, "F", 10, "0.5 F"),
        (7200.0, "s", None, "7200 s"),
        (0.0, "W", 5, "0 W"),
        (0.055, "A", None, "55 mA"),
        (1.5, None, None, "1.5"),
    ],
)
def test_a_value_has_a_prefix_and_the_digits_that_its_tolerance_needs(value, unit, tolerance, text):
    assert amount(value, unit, tolerance) == text


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(1e-11, 1e13), st.floats(1e-9, 10))
def test_the_text_reads_back_to_within_a_thirtieth_of_the_tolerance(value, share):
    figure, unit = amount(value, "V", value * share).split()
    factor = 1000.0 ** ("pnµm kMGT".index(unit[:-1] or " ") - 4)
    assert abs(float(figure) * factor - value) <= value * share / 30


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(allow_nan=False), st.floats(allow_nan=False) | st.none())
def test_no_number_is_too_odd_to_write(value, tolerance):
    assert amount(value, "A", tolerance).endswith("A")
