"""What a rack costs a PostgreSQL store, and how that divides among the nodes of a Citus cluster.

The cluster is measured if ASTD_TEST_CITUS is set: see support/citus.py. Its nodes must run on this machine,
and do nothing else. RACKS (100) racks work for HOURS (4) hours of a simulated clock, as they do by default:
each minute 32 readings and two heartbeats, and each hour 8 states. The messages go straight to the store, 25
to a transaction, and finished hours are packed. The broker, and the showing of the newest values, are not
part of this.
"""

import os
import sys
import time
from itertools import islice
from pathlib import Path

from astd_agent.loadgen.rack import MadeUpRack, Shape
from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.wire.messages import encode
from astd_host.store import Delivery, open_store
from astd_host.store.citus import distribute_store
from astd_host.store.database import chunks
from astd_host.store.writing.validation import topic_of
from support import citus
from support.figures import Figures
from support.fleet import Clock, batch
from support.postgres import Postgres
from support.printed import printed_readings

RACKS = int(os.environ.get("RACKS", 100))
HOURS = int(os.environ.get("HOURS", 4))
MESSAGES_A_TRANSACTION = 25
START = time.time() // DAY * DAY
TABLE_BYTES = "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND oid >= 16384"


def process_fields(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def server_seconds(url):
    """The processor time of the server at `url`, with all its children past and present."""
    ((checkpointer,),) = citus.execute(
        url, "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'"
    )
    server = process_fields(checkpointer)[1]
    ticks = 0
    for pid in (path.name for path in Path("/proc").glob("[0-9]*")):
        try:
            fields = process_fields(pid)
        except OSError:
            continue
        if server in (pid, fields[1]):
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def table_bytes(url):
    # Citus hides its shards from the catalogue unless it is asked not to.
    ((size,),) = citus.execute(f"{url}?options=-c%20citus.show_shards_for_app_name_prefixes%3D*", TABLE_BYTES)
    return int(size)


def minutes_of_traffic():
    """Yield the time and the messages of each minute."""
    shape = Shape(assets=8, parameters=4, readings=0, epoch="e1", end=START)
    racks = [MadeUpRack(f"rack-{number}", shape, seed=0) for number in range(RACKS)]
    streams = [printed_readings(number, START, 60 * HOURS) for number in range(RACKS)]
    for minute in range(60 * HOURS):
        now = START + minute * MINUTE + 10
        messages = []
        for number, (rack, stream) in enumerate(zip(racks, streams, strict=True)):
            messages.append(batch(islice(stream, 32), rack.name))
            rack.sent += 32
            if minute % 60 == number % 60:
                messages += rack.states(now)
        for offset in (0, 30):
            messages += [rack.status(now + offset) for rack in racks]
        yield now, [Delivery(topic_of(message), encode(message), now) for message in messages]


def do_upkeep(store):
    while due := store.rollups.due(50):
        for agent_id in due:
            store.rollups.advance(agent_id)


def measure(figures, nodes, is_cluster):
    """`nodes` holds the database's URL on each server, by name, and the first is the one that ASTD uses."""
    clock = Clock()
    location = next(iter(nodes.values()))
    with open_store(location, create=True, clock=clock) as store:
        if is_cluster:
            distribute_store(store.database)
        empty = {name: table_bytes(url) for name, url in nodes.items()}
        before = {name: server_seconds(url) for name, url in nodes.items()}
        own_seconds = 0.0
        for clock.now, deliveries in minutes_of_traffic():
            started = time.process_time()
            for part in chunks(deliveries, MESSAGES_A_TRANSACTION):
                assert store.receive(part).refusals == []
            do_upkeep(store)
            own_seconds += time.process_time() - started
        clock.advance(HOUR)
        started = time.process_time()
        do_upkeep(store)
        seconds = {"collector": own_seconds + time.process_time() - started}
        seconds |= {name: server_seconds(url) - before[name] for name, url in nodes.items()}
        # On the simulated clock, dead rows pile up faster than the server clears them.
        citus.execute(location, "VACUUM FULL")
        assert sum(agent.records for agent in store.fleet.agents()) == RACKS * HOURS * 60 * 32
    for name, spent in seconds.items():
        figures.report(f"processor time of the {name}", 1000 * spent / (RACKS * HOURS * 60), "ms/rack/min")
    for name, url in nodes.items():
        figures.report(f"tables on the {name}", (table_bytes(url) - empty[name]) / RACKS / 1000, "kB/rack")


def main():
    size = f"{RACKS} racks for {HOURS} hours"
    with Postgres() as server:
        measure(
            Figures(f"One PostgreSQL server: {size}"), {"server": server.new_database()}, is_cluster=False
        )
    if citus.COORDINATOR:
        cluster = citus.Cluster()
        try:
            nodes = cluster.urls_of(cluster.new_database(shards=32))
            measure(Figures(f"Citus with {len(cluster.workers)} workers: {size}"), nodes, is_cluster=True)
        finally:
            cluster.drop_databases()
    return 0


if __name__ == "__main__":
    sys.exit(main())
