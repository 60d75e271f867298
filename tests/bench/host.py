"""The host under a large fleet, on both engines: ingest through mosquitto, memory, commands and pages.

READINGS sets the size (10 million), ASSETS the fleet (10,000), and ENGINES may name just one engine.

Ingest is timed from the first message to the last commit, with every asset's state sent about every 30 s
alongside. The bulk insert puts such rows, ready-made, into the same table; PostgreSQL gets binary COPY.
A command is timed from the start of its process, with every asset going to a pipe, and a page to its end.
"""

import contextlib
import itertools
import os
import statistics
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from pathlib import Path

from sqlalchemy import func, select

from astd_agent.loadgen.rack import MadeUpRack, Shape
from astd_common.wire import topics
from astd_host.store import open_store
from astd_host.store.database import bulk_insert
from astd_host.store.readings import count_all
from astd_host.store.schema import tables
from astd_host.store.schema.times import to_ms
from astd_host.web.accounts import hash_password
from support.figures import Figures
from support.mosquitto import Mosquitto, Subscriber
from support.postgres import Postgres
from support.processes import Processes, free_port, is_listening, run, wait_for

READINGS = int(os.environ.get("READINGS", 10_000_000))
AGENTS = int(os.environ.get("ASSETS", 10_000)) // 8
ENGINES = os.environ.get("ENGINES", "sqlite postgresql").split()
FIRST_AGENT = f"sim-{1:0{len(str(AGENTS))}}"
LOGIN = {"name": "bench", "password": "only for the benchmark"}
WHOLE_FLEET_PAGES = ("/due", "/metrics")


def seconds(action, repeats=1):
    """The median time that `action` takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def children_seconds(action):
    """The processor time of the commands that `action` runs, which other work on the machine hardly moves."""
    before = os.times()
    action()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def scalar(store, query):
    with store.database.read() as connection:
        return int(connection.scalar(query) or 0)


def memory(process, key):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition(f"{key}:")[2].split()[0]) / 1024


def processor_seconds(process):
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


class Loader:
    """Runs `astd-sim fleet` against one collector."""

    def __init__(self, store, broker, processes, collector):
        self.store, self.broker, self.processes, self.collector = store, broker, processes, collector
        self.resident = []

    def readings(self, count, batch):
        """Readings a second, and the collector's processor seconds for each."""
        stored = select(func.sum(tables.epochs.c.records))
        elapsed, spent = self._until(stored, scalar(self.store, stored) + count, count, batch)
        return count / elapsed, spent / count

    def states(self):
        """The same for one state of each asset, and a heartbeat of each rack."""
        renewed = select(func.count()).where(tables.assets.c.time >= time.time())
        elapsed, spent = self._until(renewed, 8 * AGENTS, 0, 1)
        return 8 * AGENTS / elapsed, spent / (8 * AGENTS)

    def _until(self, query, goal, readings, batch):
        """From the first message on the broker to the commit that reaches the goal."""
        load = f"--agents {AGENTS} --readings {readings} --batch {batch} --for 1h --linger 1h".split()
        self.resident, times, before = [], [], processor_seconds(self.collector)

        def reached():
            time.sleep(0.05)
            self.resident.append(memory(self.collector, "VmRSS"))
            return scalar(self.store, query) >= goal

        with Subscriber(self.broker.port, topics.state(FIRST_AGENT, "unit-1")) as first:
            first.client.on_message = lambda *_: times.append(time.perf_counter())
            generator = self.processes.start("astd-sim", "fleet", "--broker", self.broker.url, *load)
            wait_for(reached, "the load to be stored", timeout=3600)
            taken = time.perf_counter() - times[0], processor_seconds(self.collector) - before
        generator.terminate()
        assert generator.wait() == 0, generator.output()
        return taken


def rows_as_they_arrive():
    """Yield rows like those of the load: 500 of each rack in turn."""
    racks = [MadeUpRack(str(n), Shape(8, 4, READINGS // AGENTS, "e1", time.time()), 0) for n in range(AGENTS)]
    for first in itertools.count(1, 500):
        for number, rack in enumerate(racks, start=1):
            for each in rack.batch(first, first + 499).readings:
                yield number, to_ms(each.time), number, each.seq, 32 * number + each.seq % 32, each.value


def bulk_rate(location):
    """Rows a second for as many readings, ready-made, into the same table, a million to a commit."""
    source, elapsed = itertools.islice(rows_as_they_arrive(), READINGS), 0.0
    with open_store(location, create=True) as empty:
        while rows := list(itertools.islice(source, 1_000_000)):
            start = time.perf_counter()
            with empty.database.write() as connection:
                bulk_insert(connection, tables.readings, rows)
            elapsed += time.perf_counter() - start
    return READINGS / elapsed


def views(location, processes):
    """The commands and pages to time, by name. The pages are fetched with a login's session."""
    with open_store(location) as store:
        if not store.accounts.exist():
            store.accounts.add(LOGIN["name"], "crew", hash_password(LOGIN["password"]))
    port = free_port()
    processes.start("astd", "serve", "--database", location, "--port", port)
    wait_for(lambda: is_listening(port), "the dashboard")

    address = f"http://127.0.0.1:{port}"
    browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
    form = urllib.parse.urlencode(LOGIN).encode()
    browser.open(urllib.request.Request(f"{address}/login", form, {"Origin": address}))

    def page(path):
        return lambda: browser.open(address + path).read()

    return {
        "astd status": lambda: run("astd", "status", "--database", location),
        "astd status --json": lambda: run("astd", "status", "--database", location, "--json"),
        "the fleet page": page("/"),
        "the fleet's last page": page(f"/?page={AGENTS}"),
        "an asset page": page(f"/assets/{FIRST_AGENT}/unit-1"),
        **{path: page(path) for path in WHOLE_FLEET_PAGES},
    }


def compare_views(figures, small, large):
    """The two stores take turns, so that a busy moment on the machine falls on both."""
    for name in large:
        if name in WHOLE_FLEET_PAGES:
            figures.report(name, 1000 * seconds(large[name], repeats=3), "ms")
            continue
        repeats, limit = (5, 1000) if name.startswith("astd") else (15, 300)
        pairs = [(seconds(small[name]), seconds(large[name])) for _ in range(repeats)]
        before, after = map(statistics.median, zip(*pairs, strict=True))
        figures.report(name, 1000 * after, "ms", at_most=limit)
        if name.startswith("astd"):
            spent = statistics.median(children_seconds(large[name]) for _ in range(3))
            figures.report("  its processor time", 1000 * spent, "ms")
        figures.report(f"{name}, against a tenth of the readings", after / before, "times", at_most=2)


def long_history(figures, location):
    """The fleet's readings are spread thin, so one parameter with a long history is timed as well."""
    readings = READINGS // 10
    rack, times = MadeUpRack("deep", Shape(1, 1, readings, "e1", time.time()), seed=0), []
    with open_store(location, create=True) as store:
        for first, last in ((readings - readings // 10 + 1, readings), (1, readings - readings // 10)):
            for start in range(first, last + 1, 5000):
                store.feed(rack.batch(start, min(start + 4999, last)))
            store.rollups.catch_up()
            times.append(seconds(lambda: store.history.charts("deep", "unit-1", ["parameter-1"]), repeats=9))
    figures.report(f"chart of one parameter with {readings // 10:,} readings", 1000 * times[0], "ms")
    figures.report(f"chart of one parameter with {readings:,} readings", 1000 * times[1], "ms", at_most=300)


def measure(figures, folder, new_database):
    location, tenth = new_database(), READINGS // 10
    # The queue is as long as docs/collector.md advises, so that the figure is not that of replays.
    settings = "allow_anonymous true\nmax_queued_messages 100000"
    with Mosquitto(folder, settings) as broker, Processes(folder) as processes:
        collector = processes.start("astd", "collect", "--broker", broker.url, "--database", location)
        wait_for(lambda: "collecting from" in collector.output(), "the collector")
        with open_store(location) as store:
            load = Loader(store, broker, processes, collector)
            load.states()
            rate, cost = load.states()
            figures.report("states through the broker", rate, "states/s")
            figures.report("  the collector's processor time", 1e6 * cost, "µs/state")
            load.readings(tenth, 500)
            small = new_database()
            copying = seconds(lambda: run("astd", "copy", location, small))
            rate, cost = load.readings(READINGS - tenth, 500)
            third = len(load.resident) // 3
            growth = max(load.resident[2 * third :]) / max(load.resident[:third])
            with store.database.read(snapshot=True) as connection:
                assert count_all(connection) == READINGS
            bulk = bulk_rate(new_database())
            figures.report("ingest through the broker, 500 a message", rate, "readings/s", at_least=20_000)
            figures.report("  the collector's processor time", 1e6 * cost, "µs/reading")
            figures.report("the engine's bulk insert of the same rows", bulk, "rows/s")
            figures.report("ingest / bulk insert", rate / bulk, at_least=round(1 / 3, 3))
            figures.report("astd copy", tenth / copying, "readings/s")
            # The load came in a burst. Its packing is finished first, so that pages read packed hours.
            for each in (small, location):
                run("astd", "prune", "--keep", "forever", "--database", each, timeout=3600)
            compare_views(figures, views(small, processes), views(location, processes))
            rate, cost = load.readings(tenth // 2, 32)
            figures.report(
                "ingest, 32 a message and a heartbeat after each", rate, "readings/s", at_least=20_000
            )
            figures.report("  the collector's processor time", 1e6 * cost, "µs/reading")
            figures.report("collector's peak memory", memory(collector, "VmHWM"), "MiB", at_most=200)
            figures.report("collector's memory, last third / first third", growth, at_most=1.1)
    long_history(figures, new_database())
    figures.report(f"load average over 5 minutes, on {os.cpu_count()} cores", os.getloadavg()[1])


def main():
    figures = Figures("The astd command")
    figures.report("astd --help", 1000 * seconds(lambda: run("astd", "--help"), repeats=5), "ms", at_most=300)
    missed = figures.missed
    for engine in ENGINES:
        figures = Figures(f"The host on {engine}: {8 * AGENTS:,} assets, {READINGS:,} readings")
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            if engine == "sqlite":
                measure(figures, folder, lambda: str(Path(tempfile.mkdtemp(dir=folder), "fleet.db")))
            else:
                measure(figures, folder, stack.enter_context(Postgres(durable=True)).new_database)
        missed += figures.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
