"""The four promises, held through random steps on a real rack, broker, collector and webhook."""

from support.promises.machine import take_random_steps


def test_the_promises_hold_through_random_steps():
    take_random_steps(seed=1, runs=8, steps=25)
