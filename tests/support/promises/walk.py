"""Seeded random walks through a class's steps, and the shortening of a walk that fails.

Hypothesis's state machines suit cheap steps. Here only a few walks fit into a test, and it spent a third of
them on repeating one step.
"""

import contextlib
import random
import traceback
from typing import NamedTuple


def step(weight=1, **choices):
    """Mark a method as a step. The deck holds it `weight` times. Each argument is one of its `choices`."""

    def mark(method):
        method.weight = weight
        method.choices = choices
        return method

    return mark


class Failure(NamedTuple):
    """`steps` are those that were taken, each as the name of a method and its arguments."""

    steps: list
    error: Exception

    @property
    def place(self):
        """Return the file and line that raised the error."""
        frame = traceback.extract_tb(self.error.__traceback__)[-1]
        return frame.filename, frame.lineno

    def __str__(self):
        steps = "".join(f"    {each!r},\n" for each in self.steps)
        return f"{''.join(traceback.format_exception(self.error))}after the steps\n[\n{steps}]"


def random_walk(machine_class, seed, length):
    """Return random steps. Each walk leaves out a few kinds, and deals the others from a shuffled deck."""
    luck = random.Random(seed)
    methods = [each for each in vars(machine_class).values() if hasattr(each, "choices")]
    some = luck.sample(methods, k=3 * len(methods) // 4)
    deck = []
    steps = []
    for _ in range(length):
        if not deck:
            deck = [method for method in some for _ in range(method.weight)]
            luck.shuffle(deck)
        method = deck.pop()
        arguments = {name: luck.choice(choices) for name, choices in method.choices.items()}
        steps.append((method.__name__, arguments))
    return steps


def play(machine_class, steps):
    """Take the steps on a new machine, with its `check` after each. Return the Failure, if there is one."""
    taken = []
    with contextlib.closing(machine_class()) as machine:
        try:
            for name, arguments in steps:
                taken.append((name, arguments))
                getattr(machine, name)(**arguments)
                machine.check()
            machine.finish()
        except Exception as error:
            return Failure(taken, error)
    return None


def shortened(machine_class, failure):
    """Return a failure in the same place after fewer steps, by leaving out ever smaller stretches."""
    size = len(failure.steps) // 2
    while size:
        start = 0
        while start < len(failure.steps):
            shorter = play(machine_class, failure.steps[:start] + failure.steps[start + size :])
            if shorter and shorter.place == failure.place:
                failure = shorter
            else:
                start += size
        size //= 2
    return failure
