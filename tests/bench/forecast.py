"""The forecast on real and simulated wear, what each of its parts is worth, and its cost beside statsmodels.

DATA names a folder of real records: sets.json, and NAME.csv with the columns unit, time and value.
PARTS may name some of: real, simulated, fleets, settings, parts, cost.
"""

import csv
import gc
import json
import math
import os
import random
import sys
import time
import timeit
import tracemalloc
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from unittest import mock

import msgspec
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from astd_agent import Tracker
from astd_agent.fitting.child import fit
from astd_agent.forecast import constants
from astd_agent.forecast.tuning import FitRequest
from astd_common.durations import DAY, HOUR, YEAR
from astd_host.replay.backtest import ReplaySettings, longest_safe_interval
from astd_host.replay.records import typical_life
from support import cases, partworn
from support.baselines import RecentLine, ThresholdAlarm, WholeLine
from support.cases import MAINTAIN_AT, START
from support.figures import Figures
from support.forecasts import tracker
from support.trials import Planning, Score, run_fleet, score
from support.wear import SHAPES

# The fitter uses seeds below 1000.
SEEDS = (1000, 1001, 1002)
# Whether a unit's earlier readings are known, and whether the others are its peers.
PART_WORN_MODES = {
    "alone": (False, False),
    "peers": (False, True),
    "history": (True, False),
    "both": (True, True),
}
MODES = {False: "alone", True: "with peers"}


def real_sets(folder):
    """Those that have a limit. Time is stretched to a median life of two years."""
    sets = {}
    for spec in json.loads((folder / "sets.json").read_text()):
        if spec["limit"] is None and not spec["limit_fraction_of_first_reading"]:
            continue
        readings, paths = defaultdict(dict), []
        with (folder / f"{spec['name']}.csv").open(newline="") as file:
            for row in csv.DictReader(file):
                readings[row["unit"]][float(row["time"])] = float(row["value"])
        for rows in readings.values():
            times, values = zip(*sorted(rows.items()), strict=True)
            nominal, limit = spec["nominal"], spec["limit"]
            if limit is None:
                nominal, limit = values[0], values[0] * spec["limit_fraction_of_first_reading"]
            paths.append((times, [(value - nominal) / (limit - nominal) for value in values]))
        paths = [(times, levels) for times, levels in paths if levels[0] < MAINTAIN_AT]
        stretch = 2 * YEAR / typical_life([cases.record(*path) for path in paths])
        sets[spec["name"]] = [cases.record([t * stretch for t in times], levels) for times, levels in paths]
    return sets


def unwatched(figures, sets, most_missed):
    """`sets` holds lists of (units, seed). The saving is over the longest fixed interval that is safe."""
    fixed = {
        name: longest_safe_interval(draws[0][0], ReplaySettings.suited_to(draws[0][0]))[1]
        for name, draws in sets.items()
    }
    for with_peers, least_saving, most_loss in ((False, 1.7, 0.08), (True, 2.7, 0.05)):
        rows = {
            name: score([case for units, seed in draws for case in cases.scheduled(units, with_peers, seed)])
            for name, draws in sets.items()
        }
        savings = [fixed[name] / row.checks for name, row in rows.items()]
        for (name, row), saving in zip(rows.items(), savings, strict=True):
            print(
                f"    {name:<30} missed {row.missed:>2}/{row.failures:<3} checks {row.checks:4.1f}"
                f" saving {saving:5.2f} covers {row.coverage:.2f} loss {row.loss:.3f}"
            )
        every = rows.values()
        for name, value, most, least in (
            (
                "failures missed, %",
                100 * sum(r.missed for r in every) / sum(r.failures for r in every),
                most_missed,
                None,
            ),
            ("checks a unit", geometric_mean(row.checks for row in every), None, None),
            ("saving", geometric_mean(savings), None, least_saving),
            ("life used", fmean(row.life_used for row in every), None, 0.95),
            ("loss of the life quantiles", fmean(row.loss for row in every), most_loss, None),
            ("90 % range holds the truth", fmean(row.coverage for row in every), 0.98, 0.8),
        ):
            figures.report(f"unwatched, {MODES[with_peers]}: {name}", value, "", most, least)


def watched(sets, units_a_draw):
    def in_service(draws, room, with_peers):
        made = (cases.in_service(units, room, with_peers, seed, units_a_draw) for units, seed in draws)
        return [case for some in made for case in some]

    for with_peers, mode in MODES.items():
        for room in cases.ROOMS:
            rows = [in_service(draws, room, with_peers) for draws in sets.values()]
            ours, alarm = ([score(row, make) for row in rows if row] for make in (Tracker, ThresholdAlarm))
            late, used, covers, loss = (
                fmean(getattr(row, key) for row in ours) for key in ("late", "life_used", "coverage", "loss")
            )
            print(
                f"  watched, {mode:<10} {room:<10} late {late:5.1%} life used {used:.2f} covers {covers:.2f}"
                f" loss {loss:.3f}; threshold alarm: late {fmean(row.late for row in alarm):5.1%}"
                f" life used {fmean(row.life_used for row in alarm):.2f}"
            )


def part_worn(figures, sets):
    """Fleets that are taken on part worn, with no datasheet. Each figure is a mean over the sets."""
    print(f"  {'':<22}" + "".join(f"{key:>7}" for key in (*Planning._fields, "late", "used", "line")))
    for mode, (with_history, with_peers) in PART_WORN_MODES.items():
        rows = []
        for draws in sets.values():
            fleets = [partworn.part_worn(units, seed, with_history) for units, seed in draws]
            result = Score([run for fleet in fleets for run in run_fleet(fleet, with_peers)])
            line = score([case for fleet in fleets for case in fleet], WholeLine).planning()
            rows.append((*result.planning(), result.late, result.life_used, line.error))
        means = [fmean(column) for column in zip(*rows, strict=True)]
        print(f"  {mode:<22}" + "".join(f"{mean:7.3f}" for mean in means), flush=True)
        planning = Planning(*means[: len(Planning._fields)])
        figures.report(
            f"  {mode}: error of the median life", planning.error, at_most=0.38 if with_peers else 0.48
        )
        figures.report(
            f"  {mode}: safe share of the life", planning.safe, at_least=0.27 if with_peers else 0.2
        )
        figures.report(f"  {mode}: failed before the 5 % life", planning.under, at_most=0.07)
        figures.report(f"  {mode}: outlived the 95 % life", planning.over, at_most=0.12)


class Unaware(Tracker):
    """A tracker that is not told the conditions."""

    def __init__(self, conditions=None, **arguments):
        super().__init__(**arguments)

    def level(self, value, conditions=None):
        return super().level(value)

    def watch(self, time, value, conditions=None):
        return super().watch(time, value)

    def observe(self, time, value, conditions=None):
        return super().observe(time, value)


class Fitted(Tracker):
    """A tracker that has statsmodels fit it whenever it asks, as in the daemon."""

    def observe(self, time, value, conditions=None):
        if request := self.fit_request():
            with warnings.catch_warnings(action="ignore"):
                self.adopt_fit(msgspec.json.encode(fit(msgspec.json.decode(request, type=FitRequest))))
        return super().observe(time, value, conditions)


def without_trend(chosen):
    with mock.patch.object(constants, "TREND_NOISE", 0.0):
        return score(chosen)


def late_error(row):
    """The mean size of log(median life / true life), over the second half of each life."""
    lives = [(life[1], truth) for run in row.runs for age, life, truth in run.forecasts() if age > truth]
    return fmean(abs(math.log(max(median, DAY) / truth)) for median, truth in lives)


def parts():
    def service(shapes, room, with_peers):
        sets = [(cases.simulated(shape, seed=seed), seed) for shape in shapes for seed in SEEDS]
        return [case for units, seed in sets for case in cases.in_service(units, room, with_peers, seed, 3)]

    speeding = ("crack", "battery_knee", "flat_then_knee")
    kinds = {
        "speeding up": service(speeding, "steady", False),
        "twice the notice": service(speeding, "steady", False),
        "half-year wear": [cases.seasonal(SEEDS[0] + number) for number in range(12)],
        "measured room": service(("linear", "lumen_decay", "tool_wear"), "measured", False),
        "changes of duty": service(("change_of_duty", "weather", "plateau"), "steady", False),
        "knees, peers": service((*speeding[1:], "late_knee"), "steady", True),
    }
    for case in kinds["twice the notice"]:
        case.arguments["lead_time"] *= 2
    print("  Each cell: warnings late, life used, error of the median life in the second half of life")
    print(f"  {'':<20}" + "".join(f"{kind:<19}" for kind in kinds))
    for name, scorer in {
        "ASTD": score,
        "with the fit": partial(score, make=Fitted),
        "without the trend": without_trend,
        "without seasons": partial(score, seasons=1),
        "without conditions": partial(score, make=Unaware),
        "without peers": partial(score, peers=()),
        "threshold alarm": partial(score, make=ThresholdAlarm),
        "straight line": partial(score, make=RecentLine),
    }.items():
        rows = [scorer(chosen) for chosen in kinds.values()]
        errors = ["    " if name == "threshold alarm" else f"{late_error(row):.2f}" for row in rows]
        cells = (
            f"{row.late:4.0%} {row.life_used:.2f} {error}     "
            for row, error in zip(rows, errors, strict=True)
        )
        print(f"  {name:<20}" + "".join(cells), flush=True)


def other_settings(sets):
    chosen = [case for draws in sets.values() for case in cases.scheduled(draws[0][0], False, draws[0][1])]
    for changes in (*({"risk": risk} for risk in (0.0001, 0.001, 0.01, 0.1)), {"expected_life": None}):
        row = score(chosen, **changes)
        print(
            f"  {changes!s:<26} missed {row.late:5.1%} of failures, at"
            f" {row.missed / row.checks / len(chosen):.2%} of checks; checks {row.checks:4.1f}"
        )


def cost(figures):
    draw = random.Random(SEEDS[0])
    rates = [1 + 0.3 * (k % 4) + draw.gauss(0, 0.1) for k in range(200)]
    with warnings.catch_warnings(action="ignore"):
        model = partial(ExponentialSmoothing, rates, trend="add", seasonal="add", seasonal_periods=4)
        refit = min(timeit.repeat(lambda: model().fit(), timer=time.process_time, number=1, repeat=20))
    figures.report("a statsmodels refit of 200 points", refit * 1e3, "ms")

    def feed(call, first, last, step=6 * HOUR):
        readings = [
            (START + age, age / (20 * YEAR) + 0.02 * math.sin(math.tau * age / YEAR) + draw.gauss(0, 0.002))
            for age in (k * step for k in range(first, last))
        ]
        started = time.process_time()
        for reading in readings:
            call(*reading)
        return (time.process_time() - started) / (last - first)

    peers = [unit.as_peer(MAINTAIN_AT) for unit in cases.simulated("linear", 20, SEEDS[0])]
    for mode, known in (("alone", ()), ("with 20 peers", peers)):
        forecast = tracker(peers=known)
        # The seasons join in after about 2,000 points.
        times = [feed(forecast.observe, first, first + 2500) for first in range(0, 20_000, 2500)]
        figures.report(f"observe with seasons, {mode}", max(times[1:]) * 1e3, "ms", at_most=2)
        figures.report("  faster than the refit", refit / min(times[1:]), "x")
        # It grows with the stretches that the unit has worn through, which are ten at most.
        figures.report("  its time at 20,000 points, over that at 5,000", times[-1] / times[1], "x")
    forecast = tracker()
    forecast.observe(START, 0.0)
    figures.report("watch, once a minute", feed(forecast.watch, 1, 200_000, 60.0) * 1e6, "µs")
    tracemalloc.start()
    forecast = tracker()
    for first, last in ((0, 3000), (3000, 6000)):
        feed(forecast.observe, first, last)
        gc.collect()
        figures.report(f"memory after {last:,} points", tracemalloc.get_traced_memory()[0] / 1024, "KiB")
    tracemalloc.stop()


def main():
    figures, folder = Figures("Forecast"), os.environ.get("DATA")
    wanted = os.environ.get("PARTS", "real simulated fleets settings parts cost")
    simulated = {shape: [(cases.simulated(shape, seed=seed), seed) for seed in SEEDS] for shape in SHAPES}
    if "real" in wanted and folder:
        print("  Real records")
        sets = real_sets(Path(folder))
        unwatched(
            figures, {name: [(units, SEEDS[0] + n) for n in range(9)] for name, units in sets.items()}, 1
        )
        watched({name: [(units, seed) for seed in SEEDS] for name, units in sets.items()}, 6)
    if "simulated" in wanted:
        print("  Simulated wear")
        # Some shapes run away faster than any schedule can follow.
        unwatched(figures, simulated, most_missed=3)
        watched(simulated, 1)
    if "fleets" in wanted:
        print("  Part-worn fleets: simulated wear")
        part_worn(figures, {shape: draws[:1] for shape, draws in simulated.items() if shape != "bearing"})
    if "fleets" in wanted and folder:
        print("  Part-worn fleets: real records")
        part_worn(
            figures,
            {name: [(units, seed) for seed in SEEDS[:2]] for name, units in real_sets(Path(folder)).items()},
        )
    for name, part in (
        ("settings", partial(other_settings, simulated)),
        ("parts", parts),
        ("cost", partial(cost, figures)),
    ):
        if name in wanted:
            part()
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
