"""`astd review` on a large fleet, and how good a plan is that goes by `astd due` month by month.

Real agents watch a simulated fleet that is taken on part worn, with no datasheet: four types of twelve
units, with median lives of two to four years, for three years. A unit is serviced one to two weeks after it
falls due. Each month's list of work is set against the units' true wear, as it would go on if left alone.

That record is then copied until the store has ASSETS assets (10,000). The baseline decodes every check once.
ENGINES may name just one engine, and SEED draws another fleet.
"""

import contextlib
import os
import random
import resource
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import msgspec
from sqlalchemy import func, insert, literal, select

from astd_common.durations import DAY, YEAR
from astd_common.wire.messages import AssetState, LoggedCheck
from astd_host.fleet.due import agenda
from astd_host.store import open_store
from astd_host.store.schema import tables
from support.figures import Figures
from support.pastracks import START, simulated_rack, take_in
from support.postgres import Postgres
from support.processes import run

ASSETS = int(os.environ.get("ASSETS", 10_000))
ENGINES = os.environ.get("ENGINES", "sqlite postgresql").split()
SEED = int(os.environ.get("SEED", 1))
MONTHS, UNITS, PERIODS = 36, 12, (30, 90, 180)
# Each type's shape of wear, and its median life in years.
TYPES = {"linear": 3, "accelerating": 4, "seasonal": 2, "wiener": 3}
# The first parameter wears out first, and the others more slowly.
PARAMETERS = ("volts", "amps", "ripple")


class Unit:
    """The true wear of a unit's parameters in its present cycle."""

    def __init__(self, rack, name, shape, draw, worn):
        life = TYPES[shape] * YEAR * draw.lognormvariate(0, 0.35)
        noise = draw.choice((0.005, 0.01, 0.02))
        self.born = rack.elapsed - worn * life
        self.drifts = [
            rack.wear(f"{name}/{parameter}", life * slower, shape, noise=noise, age=worn * life)
            for parameter, slower in zip(PARAMETERS, (1, 3, 10), strict=True)
        ]

    def reaches(self, level, start, days):
        ages = (start - self.born + day * DAY for day in range(days + 1))
        return any(drift.level(age) >= level for age in ages for drift in self.drifts)


def follow_type(folder, shape, tallies, archive):
    """Runs one rack of this type, and scores each month's plans."""
    draw = random.Random(f"{SEED} {shape}")
    assets = {f"u{n}": {"type": shape, "lead_time": "7d", "max_interval": "90d"} for n in range(UNITS)}
    with simulated_rack(folder, shape, assets, PARAMETERS, seed=SEED) as rack:
        clock = lambda: START.timestamp() + rack.elapsed  # noqa: E731
        with open_store(folder / f"{shape}.db", create=True, clock=clock) as store:
            units = {name: Unit(rack, name, shape, draw, draw.uniform(0, 0.55)) for name in assets}
            for _ in range(MONTHS):
                for days in (7, 7, 7, 9):
                    due = {alert["asset"] for alert in rack.alerts() if alert["kind"] == "maintenance-due"}
                    rack.run(days * DAY)
                    for name in sorted(due):
                        rack.maintained(name)
                        units[name] = Unit(rack, name, shape, draw, 0)
                store.feed(*(msgspec.convert(rack.state(name), AssetState) for name in assets))
                for days in PERIODS:
                    score_plan(agenda(store, days * DAY), units, rack.elapsed, days, tallies[days])
        take_in(archive, rack)


def score_plan(plan, units, now, days, tally):
    listed = {job.asset for job in (*plan.work, *plan.may_fall_due)}
    at_limit = {name for name, unit in units.items() if unit.reaches(1.0, now, days)}
    tally["at limit"] += len(at_limit)
    tally["unlisted"] += len(at_limit - listed)
    # Work that is due already is no forecast.
    for job in (job for job in plan.work if not job.due_now):
        tally["due"] += 1
        tally["came"] += units[job.asset].reaches(0.8, now, 2 * days)
    for job in plan.may_fall_due:
        tally["possible"] += 1
        tally["chances"] += job.chance
        tally["possible came"] += units[job.asset].reaches(0.8, now, days)


def multiply(store, copies):
    """Copies every rack under new names, with its assets, checks and events."""
    with store.database.write() as connection:
        step = 1 + max(
            connection.scalar(select(func.max(table.c.id))) for table in (tables.agents, tables.epochs)
        )
        for copy in range(1, copies):
            for table in (
                tables.agents,
                tables.epochs,
                tables.assets,
                tables.states,
                tables.checks,
                tables.events,
            ):
                keys = [column for column in table.c if column.name in ("id", "agent_id", "epoch_id")]
                changed = {column.name: column + copy * step for column in keys}
                if table is tables.agents:
                    changed["name"] = table.c.name + literal(f"-{copy}")
                rows = select(*(changed.get(column.name, column) for column in table.c)).where(keys[0] < step)
                connection.execute(insert(table).from_select(table.c.keys(), rows))
        connection.exec_driver_sql("ANALYZE")


def decode_every_check(store):
    decode = msgspec.json.Decoder(LoggedCheck).decode
    with store.database.read() as connection:
        documents = connection.execution_options(yield_per=1000).scalars(select(tables.checks.c.document))
        return sum(1 for _ in map(decode, documents))


def time_review(figures, engine, location, source):
    run("astd", "copy", source, location)
    with open_store(location) as store:
        multiply(store, -(-ASSETS // (UNITS * len(TYPES))))
        start = time.perf_counter()
        figures.report(f"{engine}: checks of {store.fleet.count():,} assets", decode_every_check(store))
        baseline = time.perf_counter() - start
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    start = time.perf_counter()
    run("astd", "review", "--database", location)
    seconds = time.perf_counter() - start
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures.report(f"{engine}: astd review", seconds, "s", at_most=5)
    figures.report(f"{engine}: its processor time", sum(after[:2]) - sum(before[:2]), "s")
    figures.report(f"{engine}: as a share of decoding every check", seconds / baseline)


def main():
    figures = Figures("The monthly plan and the review")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as servers:
        folder = Path(name)
        tallies = {days: Counter() for days in PERIODS}
        with open_store(folder / "fleet.db", create=True) as archive:
            for shape in TYPES:
                follow_type(folder, shape, tallies, archive)
        for days, tally in tallies.items():
            figures.report(f"{days} days: units that would reach the limit in the period", tally["at limit"])
            figures.report(f"{days} days: of those, not listed", tally["unlisted"], at_most=0)
            figures.report(f"{days} days: jobs to come under Due", tally["due"])
            came = tally["came"] / tally["due"]
            figures.report(f"{days} days: the share that fell due in twice the period", came, at_least=2 / 3)
            figures.report(f"{days} days: jobs under May fall due", tally["possible"])
            figures.report(f"{days} days: of those, expected from their chances", tally["chances"])
            figures.report(f"{days} days: of those, fell due in the period", tally["possible came"])
        for engine in ENGINES:
            is_file = engine == "sqlite"
            location = folder / "large.db" if is_file else servers.enter_context(Postgres()).new_database()
            time_review(figures, engine, location, folder / "fleet.db")
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
