import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.config.formula import Formula, NoValueError, variable
from astd_common.errors import InputError

INPUTS = {"a": 100.0, "b": 4.0, "zero": 0.0, "half": 0.5, "word": 65534.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10 * log10(a / 1)", 20),
        ("-b ** 2 + a % 7 // 1", -14),
        ("sqrt(abs(b - 20)) + max(a, b, 3) - min(a, b)", 100),
        ("1 < b <= 4 and not zero", 1),
        ("a < b or b != 4", 0),
        ("a and b", 1),
        ("(word >> 8) & 0xFF", 255),
        ("word & 0b11 == 2", 1),
        ("(b << 2 | 1) ^ 3", 18),
        ("a * 10 ** (word - 65536 if word > 32767 else word)", 1),
        ("a / zero if zero else -1", -1),
        ("round(pi * b, 2)", 12.57),
        ("a +\n  b", 104),
    ],
)
def test_values(text, value):
    assert Formula(text).value(INPUTS) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("1 + a / zero", "a / zero is a division by zero"),
        ("log10(zero)", r"log10\(zero\) is not defined for 0"),
        ("(-b) ** half", "not defined"),
        ("a ** a ** a", "too large"),
        ("b << 10 ** 15", "too large"),
        ("half ^ 2", r"a power is written \*\*"),
    ],
)
def test_a_formula_with_no_value_says_why(text, why):
    with pytest.raises(NoValueError, match=why):
        Formula(text).value(INPUTS)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a.real", "cannot stand"),
        ("'a' * 9", "cannot stand"),
        ("a * 1,5", "decimal point"),
        ("[a for a in b]", "cannot stand"),
        ("open(a)", "no function 'open'"),
        ("log1O(a)", 'did you mean "log10"'),
        ("sqrt(a, b)", "takes 1"),
        ("a = 1", "cannot be read"),
        ("", "cannot be read"),
        ("a * 1e999", "too large"),
        ("a" + " + a" * 300, "keep to 1000"),
        ("-" * 900 + "a", "nested"),
        ("(" * 400 + "a" + ")" * 400, "cannot be read"),
    ],
    ids=lambda text: text[:20],
)
def test_all_else_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        Formula(text)


PIECES = (
    "a b zero half 2 0.5 1e49 + - * / // % ** << >> & | ^ ~ < == and or not if else ( ) , min( round( log("
)


@given(st.lists(st.sampled_from(PIECES.split()), max_size=9))
def test_any_text_gives_a_finite_number_or_a_reason(pieces):
    with contextlib.suppress(InputError, NoValueError):
        assert math.isfinite(Formula(" ".join(pieces)).value(INPUTS))


@pytest.mark.parametrize("name", ["forward-power", "v.out", "5v-rail", "in", "струм", "µ-meter"])
def test_every_name_can_be_written(name):
    assert Formula(variable(name)).names == {variable(name)}
