"""The four promises, held through random steps on a real rack, broker, collector and webhook."""

import pytest

from support.promises.machine import Promises
from support.promises.walk import play, random_walk


@pytest.mark.parametrize("seed", range(3))
def test_the_promises_hold_through_random_steps(seed):
    """`FIRST_SEED=n WALKS=1 make bench BENCHMARKS=promises` finds the fewest steps to a failure."""
    failure = play(Promises, random_walk(Promises, seed, length=32))
    assert failure is None, str(failure)
