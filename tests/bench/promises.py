"""The four promises through many random steps. The first that breaks is shown with the fewest steps to it.

FIRST_SEED and WALKS choose the walks. The tests take the beginnings of the first few.
"""

import logging
import os
import sys

from support.figures import Figures
from support.promises.machine import Promises
from support.promises.walk import play, random_walk, shortened

FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))
WALKS = int(os.environ.get("WALKS", 200))
LENGTH = 50


def main():
    # The steps cut links and send unreadable messages on purpose.
    logging.disable(logging.WARNING)
    figures = Figures("The four promises")
    broken = 0
    for seed in range(FIRST_SEED, FIRST_SEED + WALKS):
        if failure := play(Promises, random_walk(Promises, seed, LENGTH)):
            print(f"Seed {seed}: {failure.error if broken else shortened(Promises, failure)}", flush=True)
            broken += 1
    figures.report(f"walks of {LENGTH} random steps, each step checked", WALKS)
    figures.report("walks in which a promise was broken", broken, at_most=0)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
