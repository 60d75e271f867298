from hypothesis import given
from hypothesis import strategies as st

from astd_host.store import ranges

numbers = st.sets(st.integers(0, 40))


def members(pairs):
    return {number for first, last in pairs for number in range(first, last + 1)}


@given(numbers, numbers)
def test_ranges_behave_as_sets(one, two):
    a, b = ranges.of_numbers(one), ranges.of_numbers(two)
    assert members(a) == one
    assert ranges.size(a) == len(one)
    assert ranges.merged(a + b) == ranges.of_numbers(one | two)
    assert ranges.without(a, b) == ranges.of_numbers(one - two)


@given(numbers, st.integers(1, 5))
def test_fewer_ranges_still_hold_every_number(held, count):
    exact = ranges.of_numbers(held)
    fewer = ranges.at_most(exact, count)
    assert len(fewer) == min(count, len(exact))
    assert members(fewer) >= held


def test_the_narrowest_spaces_are_filled_first():
    assert ranges.at_most([(1, 1), (3, 3), (50, 50)], 2) == [(1, 3), (50, 50)]
