"""The forecast on years of real logs, beside a threshold alarm and a straight line.

LOGS names a folder with sets.json, and NAME.csv with the columns unit, time (Unix seconds), value and any
conditions. A set gives its `name`, its `conditions` and a `tolerance`: a `distance` (perhaps by unit) or
a `fraction` of the first value, on one or both `sides`. Each unit is taken up at six dates, so runs overlap.
"""

import csv
import json
import os
from collections import defaultdict
from pathlib import Path

import numpy as np

from astd_agent import Tracker
from astd_common.durations import DAY, HOUR, YEAR
from astd_host.replay import hindsight
from support.baselines import ThresholdAlarm, WholeLine
from support.cases import Case, record
from support.trials import MONTH, score

STARTS = 6
SETTINGS = {"min_interval": HOUR, "max_interval": 90 * DAY, "lead_time": 7 * DAY, "must_last": 3 * DAY}


def units_of(folder, spec):
    """Return each unit's table, with the columns time, value and the conditions."""
    rows = defaultdict(list)
    with (folder / f"{spec['name']}.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            rows[row["unit"]].append([float(row[key]) for key in ("time", "value", *spec["conditions"])])
    return {unit: np.array(table) for unit, table in rows.items()}


def true_wear(table):
    """Return the month's running median of the values, less what the conditions explain."""
    times, values, *conditions = table.T
    corrected = hindsight.corrected(times, values, conditions)
    windows = np.searchsorted(times, np.column_stack([times - MONTH / 2, times + MONTH / 2]))
    return np.array([np.median(corrected[first:last]) for first, last in windows])


def taken_up(spec, unit, table, wear):
    """Return the case of a unit that is taken for new at the table's first row. Its values are levels."""
    ages = table[:, 0] - table[0, 0]
    nominal, *references = np.median(table[ages < MONTH / 2, 1:], axis=0).tolist()
    tolerance, names = spec["tolerance"], spec["conditions"]
    span = tolerance["fraction"] * nominal if "fraction" in tolerance else tolerance["distance"]
    span = span[unit] if isinstance(span, dict) else span
    is_two_sided = tolerance["sides"] == "both"
    arguments = SETTINGS | {
        "nominal": 0.0,
        "limit" if is_two_sided else "upper": 1.0,
        "expected_life": 5 * YEAR,
    }
    arguments["conditions"] = dict(zip(names, references, strict=True))
    readings = [
        (age, (value - nominal) / span, dict(zip(names, conditions, strict=True)))
        for age, (value, *conditions) in zip(ages.tolist(), table[:, 1:].tolist(), strict=True)
    ]
    levels = (wear - wear[0]) / span
    return Case(
        arguments, record(ages.tolist(), (abs(levels) if is_two_sided else levels).tolist()), readings
    )


def cases_in(folder):
    for spec in json.loads((folder / "sets.json").read_text()):
        for unit, table in units_of(folder, spec).items():
            times, wear = table[:, 0], true_wear(table)
            dates = np.linspace(times[0], (times[0] + times[-1]) / 2, STARTS)
            for start in np.unique(np.searchsorted(times, dates)):
                yield taken_up(spec, unit, table[start:], wear[start:])


def main():
    print("\nReal logs")
    if not (folder := os.environ.get("LOGS")):
        print("  Left out: set LOGS to their folder.")
        return
    cases = list(cases_in(Path(folder)))
    scores = {make: score(cases, make) for make in (Tracker, ThresholdAlarm, WholeLine)}
    for make, result in scores.items():
        false = sum(run.is_false for run in result.runs)
        line = (
            f"  {make.__name__:<15} false alarms {false}/{len(cases)}, late {result.missed}/{result.failures}"
        )
        if make is not ThresholdAlarm:
            line += (
                f", error of the life {result.planning().error:.2f}, months with a jump {result.jumps():.0%}"
            )
        print(line)
    pairs = zip(scores[Tracker].runs, scores[ThresholdAlarm].runs, strict=True)
    print(f"  Runs that end as the alarm's do: {sum(a.due_at == b.due_at for a, b in pairs)}/{len(cases)}")


if __name__ == "__main__":
    main()
