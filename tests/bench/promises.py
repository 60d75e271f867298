"""The four promises through many random steps. A broken one is printed with the shortest steps to it.

SEED and RUNS choose other runs.
"""

import logging
import os
import sys
import traceback

from support.figures import Figures
from support.promises.machine import take_random_steps

SEED = int(os.environ.get("SEED", 2))
RUNS = int(os.environ.get("RUNS", 200))
STEPS = 50


def main():
    # The steps cut links and send unreadable messages on purpose.
    logging.disable(logging.WARNING)
    figures = Figures("The four promises")
    try:
        steps = take_random_steps(SEED, RUNS, STEPS, shrinks=True)
    except AssertionError:
        traceback.print_exc()
        figures.report("broken promises", 1, at_most=0)
    else:
        figures.report(f"random steps in {RUNS} runs, each checked against every promise", steps)
        figures.report("broken promises", 0, at_most=0)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
