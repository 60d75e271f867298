"""What sharing between racks adds to the life, a year after a part-worn fleet was taken on.

Twelve real agents each watch one battery for a year on the virtual clock. They then send their records
through mosquitto to a real collector, and take the peers that it sends back.
"""

import contextlib
import math
import random
import sqlite3
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, YEAR
from astd_common.wire.broker import BrokerSettings
from astd_host.collector import Collector
from astd_host.store import open_store
from support.figures import Figures
from support.mosquitto import Mosquitto

RACKS = 12
SEED = 1000
NOISE = 0.02
# The level against the share of the life gone by.
SHAPES = {
    "steady": lambda share: share,
    "speeding up": lambda share: math.expm1(2.5 * share) / math.expm1(2.5),
}
CONFIG = """
[agent]
id = "{name}"
commit_every = "30d"
[instruments.meter]
address = "tcp://127.0.0.1:5025"
[assets.ups]
type = "battery"
[assets.ups.parameters.resistance]
instrument = "meter"
query = "MEAS?"
nominal = 0
upper = 1
watch = "1d"
"""
PATIENCE = 300
KEYS = ("p05", "p50", "p95")


class Battery:
    """One rack, whose battery has a life of 4 to 8 years and is taken on 20 to 55 % worn."""

    def __init__(self, number, shape, draw, folder, broker):
        life, first_level = draw.uniform(4, 8) * YEAR, draw.uniform(0.2, 0.55)
        age = life * next(step / 1000 for step in range(1000) if shape(step / 1000) >= first_level)
        self.days_left = (life - age - YEAR) / DAY
        config = folder / f"rack-{number}.toml"
        config.write_text(CONFIG.format(name=config.stem))
        self.rack = SimulatedRack(
            config, start=datetime.fromtimestamp(time.time() - YEAR, UTC), broker=broker.url
        )
        # The same day gives the same reading, however often it is read.
        noises = [draw.gauss(0, NOISE) for _ in range(370)]
        self.rack.set("ups/resistance", lambda now: shape((age + now) / life) + noises[int(now / DAY)])

    def life_over_truth(self):
        self.rack.check()
        life = self.rack.state("ups")["parameters"]["resistance"]["life_days"] or dict.fromkeys(KEYS, 0.0)
        return [life[key] / self.days_left for key in KEYS]


def has_shared(folder):
    """Return whether each rack has answered a set of peers from all the others."""
    with contextlib.closing(sqlite3.connect(folder / "fleet.db", timeout=PATIENCE)) as store, store:
        # The host would wait for some hours before it replaced a set that it sent too early.
        store.execute("DELETE FROM peer_sets WHERE size < ?", [RACKS - 1])
        return len(store.execute("SELECT 1 FROM peer_sets WHERE unanswered IS NULL").fetchall()) == RACKS


def run_until(batteries, condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the racks and the collector did not settle"
        for battery in batteries:
            battery.rack.run(0.02)


def one_fleet(shape, seed):
    """Return each battery's three lives over its true one: alone, and after sharing."""
    draw = random.Random(seed)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        batteries = [Battery(number, shape, draw, folder, broker) for number in range(RACKS)]
        for battery in batteries:
            stack.enter_context(battery.rack)
            battery.rack.cut_link()
            battery.rack.run(YEAR - 60)
        alone = [battery.life_over_truth() for battery in batteries]

        store = stack.enter_context(open_store(folder / "fleet.db", create=True))
        stack.enter_context(Collector(store, BrokerSettings(url=broker.url)).in_thread())
        for battery in batteries:
            battery.rack.restart(real_clock=True)
            battery.rack.restore_link()
        run_until(batteries, lambda: has_shared(folder))
        return alone, [battery.life_over_truth() for battery in batteries]


def main():
    figures = Figures("Sharing between racks")
    for name, shape in SHAPES.items():
        alone, shared = one_fleet(shape, SEED)
        errors = []
        for mode, lives in (("alone", alone), ("shared", shared)):
            errors.append(median(abs(math.log(max(life[1], 0.01))) for life in lives))
            outside = sum(not life[0] <= 1 <= life[2] for life in lives)
            figures.report(
                f"{name}, {mode}: median life over the true one", median(life[1] for life in lives)
            )
            figures.report(
                f"{name}, {mode}: error of the median life",
                errors[-1],
                at_most=errors[0] if lives is shared else None,
            )
            figures.report(f"{name}, {mode}: safe life over the true one", median(life[0] for life in lives))
            figures.report(f"{name}, {mode}: units of {len(lives)} outside their range", outside, at_most=1)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
