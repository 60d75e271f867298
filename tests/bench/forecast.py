"""The forecast on real and simulated wear, on seasons and on noise, and its cost beside statsmodels.

DATA names a folder of real records: sets.json, and NAME.csv with the columns unit, time and value.
"""

import csv
import json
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

from statsmodels.tsa.holtwinters import ExponentialSmoothing

from astd_agent.forecast.levels import Scale
from astd_common.durations import DAY, HOUR, YEAR
from astd_host.replay import backtest
from astd_host.replay.records import Record, typical_life
from support import forecasts
from support.figures import Figures
from support.forecasts import START, simulated, tracker, trial
from support.wear import SHAPES

# None of these seeds served to choose a constant.
SEED = 1000
TARGETS = {False: ("alone", 1.7, 0.15, None), True: ("with peers", 2.7, 0.05, (0.8, 0.98))}


def readings(folder, name):
    units = defaultdict(dict)
    with (folder / f"{name}.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            units[row["unit"]][float(row["time"])] = float(row["value"])
    return {unit: tuple(zip(*sorted(rows.items()), strict=True)) for unit, rows in units.items()}


def real_set(folder, spec):
    """Time is stretched to a median life of two years, so that every set meets the same calendar."""

    def records(seconds):
        for unit, (times, values) in readings(folder, spec["name"]).items():
            if spec["limit"] is None:
                scale = Scale(values[0], values[0] * spec["limit_fraction_of_first_reading"])
            else:
                scale = Scale(spec["nominal"], spec["limit"])
            if scale.level(values[0]) < 0.8:
                yield Record(unit, [START + (t - times[0]) * seconds for t in times], values, scale)

    return list(records(2 * YEAR / typical_life(list(records(1)))))


def set_by_set(figures, sets, has_targets):
    fixed = {
        name: backtest.longest_safe_interval(records, backtest.ReplaySettings.suited_to(records))[1]
        for name, records in sets.items()
    }
    for with_peers, (mode, saving, loss, coverage) in TARGETS.items():
        rows = {name: trial(records, with_peers) for name, records in sets.items()}
        for name, row in rows.items():
            print(
                f"    {mode:<10} {name:<30} missed {row.missed:>2}/{row.failures:<3} checks {row.checks:4.1f}"
                f" saving {fixed[name] / row.checks:5.2f} covers {row.coverage:.2f} loss {row.loss:.3f}"
            )
        every = rows.values()
        missed = 100 * sum(row.missed for row in every) / sum(row.failures for row in every)
        low, high = coverage or (None, None)
        for name, value, unit, least, most in (
            ("failures missed", missed, "%", None, 1),
            (
                "saving",
                geometric_mean(fixed[name] / row.checks for name, row in rows.items()),
                "x",
                saving,
                None,
            ),
            ("life used", fmean(row.life_used for row in every), "", 0.95, None),
            ("loss of the life quantiles", fmean(row.loss for row in every), "", None, loss),
            ("90 % interval covers", fmean(row.coverage for row in every), "", low, high),
        ):
            figures.report(f"{mode}: {name}", value, unit, *((most, least) if has_targets else ()))


def other_settings(sets):
    def report(name, with_peers, settings_for):
        rows = [trial(records, with_peers, **settings_for(records)) for records in sets.values()]
        missed, checks = sum(row.missed for row in rows), sum(row.checks * row.units for row in rows)
        print(
            f"    {name:<38} missed {missed / sum(row.failures for row in rows):6.1%} of failures,"
            f" at {missed / checks:.2%} of checks; checks {geometric_mean(row.checks for row in rows):4.1f};"
            f" life used {fmean(row.life_used or 1 for row in rows):.2f}"
        )

    for risk in (0.0001, 0.001, 0.01, 0.1):
        report(f"risk {risk:g}", False, lambda _, risk=risk: {"risk": risk})
    report("no datasheet", False, lambda _: {"datasheets": [None]})
    for share in (0.04, 0.1):
        for with_peers, (mode, *_) in TARGETS.items():
            name = f"lead time {share:.0%} of life, {mode}"
            report(name, with_peers, lambda units, share=share: {"lead_time": share * typical_life(units)})


def seasons(figures):
    for year in (forecasts.smooth_year, forecasts.stepped_year):
        for count in (2, 4, 12):
            ratios, models = [], set()
            for seed in range(10):
                months = list(forecasts.seasonal_months(year, 0.001, SEED + seed))
                error, used = forecasts.rate_error(tracker(seasons=count), months)
                ratios.append(error / forecasts.rate_error(tracker(seasons=1), months)[0])
                models |= used
            name = f"{year.__name__}, {count} seasons: rate error, {'/'.join(sorted(models))} over double"
            figures.report(name, fmean(ratios), "x", at_most=0.5 if count > 2 else None)


def false_alerts(figures):
    for noise in (0.01, 0.05, 0.1, 0.2):
        draw, alerts, checks = random.Random(SEED), 0, 0
        for _ in range(100):
            forecast, now = tracker(expected_life=2 * YEAR, lead_time=7 * DAY, max_interval=90 * DAY), START
            while now < START + 10 * YEAR:
                seen = forecast.observe(now, draw.gauss(0, noise))
                alerts, checks, now = alerts + seen.due, checks + 1, seen.next_check
        figures.report(f"flat, noise {noise:g} of the limit: alerts in {checks:,} checks", alerts)


def dense_records(figures, folder, specs):
    """These have no published limit; each unit's is put twice as far out as its widest swing."""
    for spec in specs:
        alerts = count = 0
        for times, values in readings(folder, spec["name"]).values():
            span = 2 * max(abs(value - values[0]) for value in values)
            forecast = tracker(nominal=values[0], limit=values[0] + span)
            for moment, value in zip(times, values, strict=True):
                alerts += forecast.observe(START + moment * DAY, value).due
                count += 1
        figures.report(f"{spec['name']}: alerts in {count:,} readings", alerts)


def cost(figures):
    draw = random.Random(SEED)
    rates = [1 + 0.3 * (k % 4) + draw.gauss(0, 0.1) for k in range(200)]
    with warnings.catch_warnings(action="ignore"):
        model = partial(ExponentialSmoothing, rates, trend="add", seasonal="add", seasonal_periods=4)
        refit = min(timeit.repeat(lambda: model().fit(), number=1, repeat=20))
    figures.report("a statsmodels refit of 200 points", refit * 1e3, "ms")

    def feed(forecast, first, last):
        started = time.process_time()
        for k in range(first, last):
            forecast.observe(START + k * 6 * HOUR, k * 1e-5 + draw.gauss(0, 0.002))
        return (time.process_time() - started) / (last - first)

    peers = [record.as_peer(0.8) for record in simulated("linear", 20, SEED)]
    for mode, known in (("alone", ()), ("with 20 peers", peers)):
        each = feed(tracker(peers=known), 0, 1000)
        figures.report(f"observe, {mode}", each * 1e3, "ms")
        figures.report(f"observe, {mode}: faster than the refit", refit / each, "x", at_least=20)
    forecast = tracker()
    # The seasons join in after 3,000 points, and cost a little from then on.
    times = [feed(forecast, first, first + 5000) for first in range(0, 50_000, 5000)]
    print("    observe in each 5,000 points, ms:", *(f"{each * 1e3:.2f}" for each in times))
    figures.report("its time at 50,000 points, over that at 10,000", times[-1] / times[1], "x", at_most=1.5)
    tracemalloc.start()
    forecast = tracker()
    for first, last in ((0, 12_000), (12_000, 36_000)):
        feed(forecast, first, last)
        figures.report(f"memory after {last:,} points", tracemalloc.get_traced_memory()[0] / 1024, "KiB")
    tracemalloc.stop()


def main():
    figures = Figures("Forecast")
    if os.environ.get("DATA"):
        folder = Path(os.environ["DATA"])
        specs = json.loads((folder / "sets.json").read_text())
        limited = [
            spec for spec in specs if spec["limit"] is not None or spec["limit_fraction_of_first_reading"]
        ]
        print("  Real records")
        set_by_set(figures, {spec["name"]: real_set(folder, spec) for spec in limited}, has_targets=True)
        dense_records(figures, folder, [spec for spec in specs if spec not in limited])
    else:
        print("  Real records: left out, as DATA names no folder")
    print("  Simulated wear")
    sets = {shape: simulated(shape, 24, SEED) for shape in SHAPES}
    set_by_set(figures, sets, has_targets=False)
    other_settings(sets)
    for part in (seasons, false_alerts, cost):
        part(figures)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
