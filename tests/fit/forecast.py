"""Tunes the fitted constants of the smoothing, the next check and the early warning, on simulated wear.

    PYTHONPATH=tests python -m fit.forecast [NAME=VALUE ...] [NAME ...]

Those of the life left have a fitter of their own, fit.life. This one is a local search. From the present
table, each constant in turn is made a quarter larger or smaller, for as long as that lowers the cost on every
one of several independent batches of units; a gain on some of them is chance. So it shows whether a value
near the table's is clearly better, and need not find the table from far away. It exits with 0 if none is.
NAME=VALUE starts from another value, and NAME alone limits the search to the constants named.
"""

import functools
import math
import re
import sys
from pathlib import Path
from statistics import fmean

from astd_agent.forecast import constants
from astd_common.durations import YEAR
from fit.life import PLAIN_START
from support import cases
from support.trials import score
from support.wear import SHAPES

STEP, BATCHES, LEAST_GAIN = 1.25, 4, 0.02
# Nothing foretells a bearing's failure between sparse checks, so it would only add noise.
SHAPES_FITTED = [shape for shape in SHAPES if shape != "bearing"]
# The most checks a unit that the schedule may spend: alone, and with peers.
CHECKS = {False: 9.7, True: 6.2}


@functools.cache
def batch(number):
    """Cases by kind. The benchmark uses seeds from 1000 on."""
    sets = [(cases.simulated(shape, 21, number), f"{shape} {number}") for shape in SHAPES_FITTED]
    knees = cases.simulated("flat_then_knee", 40, 100 + number)
    kinds = {"knees": cases.scheduled(knees, False, number)}
    for with_peers, most in ((False, 12), (True, 4)):
        kinds["unwatched", with_peers] = [
            case for units, seed in sets for case in cases.scheduled(units, with_peers, seed)[:most]
        ]
        kinds["watched", with_peers] = [
            case
            for index, (units, seed) in enumerate(sets[(number + with_peers) % 2 :: 2])
            for case in cases.in_service(units, cases.ROOMS[(index + number) % 3], with_peers, seed, 1)
        ]
    kinds["rough"] = [cases.rough(100 * number + index) for index in range(6)]
    return kinds | {"seasonal": [cases.seasonal(number)], "swinging": [cases.swinging(number)]}


def cost(number):
    """A late warning weighs most: 1 % more of them costs as much as 16 % more checks."""
    scores = {kind: score(chosen) for kind, chosen in batch(number).items()}
    total = 10 * scores["knees"].lateness + 2 * scores["seasonal"].error
    for with_peers, most_checks in CHECKS.items():
        row = scores["unwatched", with_peers]
        total += math.log(row.checks) + 3 * max(0, math.log(row.checks / most_checks))
        total += 16 * row.lateness + 5 * (1 - row.life_used) + 8 * row.loss + 4 * max(0, 0.93 - row.coverage)
        row = scores["watched", with_peers]
        total += 9 * row.lateness + 7 * (1 - row.life_used) + 20 * row.loss + 3 * max(0, 0.88 - row.coverage)
    for row in (scores["rough"], scores["swinging"]):
        total += row.false + 1.5 * row.overshot() + 2 * row.outlived() + 2 * row.jumps() + 0.7 * row.error
    (run,) = scores["swinging"].runs
    return total + fmean([life[1] < 3 * YEAR for age, life in run.months() if age > 3 * YEAR] or [1])


def improved(name, value, costs):
    """The costs with this value, which is kept, if it is better on every batch."""
    old, new = getattr(constants, name), []
    setattr(constants, name, value)
    for number, before in enumerate(costs):
        new.append(cost(number))
        if new[-1] > before - LEAST_GAIN:
            setattr(constants, name, old)
            return None
    print(f"{name}: {old:g} to {value:g}, cost {fmean(costs):.3f} to {fmean(new):.3f}", flush=True)
    return new


def main(arguments):
    marked = re.findall(r"^(\w+) = .*# fitted", Path(constants.__file__).read_text(), re.MULTILINE)
    table = {name: getattr(constants, name) for name in marked if name not in PLAIN_START}
    starts = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    names = [argument for argument in arguments if "=" not in argument] or list(table)
    if unknown := {*starts, *names} - table.keys():
        sys.exit(f"{unknown.pop()} is not one that this fits; see {constants.__file__}")
    vars(constants).update({name: float(value) for name, value in starts.items()})
    costs, turn, at_rest = [cost(number) for number in range(BATCHES)], 0, 0
    while at_rest < len(names):
        name, turn, at_rest = names[turn % len(names)], turn + 1, at_rest + 1
        print(f"trying {name}", file=sys.stderr, flush=True)
        for factor in (STEP, 1 / STEP):
            while better := improved(name, float(f"{getattr(constants, name) * factor:.2g}"), costs):
                costs, at_rest = better, 1
    for name, value in table.items():
        fitted = getattr(constants, name)
        print(f"{name} = {fitted}" + ("" if fitted == value else f"  # the table has {value}"))
    return int(any(getattr(constants, name) != value for name, value in table.items()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
