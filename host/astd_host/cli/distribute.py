"""`astd distribute`."""

import time
from contextlib import closing

import click

from astd_common.commandline import json_option, print_json
from astd_common.textsafe import printable
from astd_common.wording import counted, listed
from astd_host.cli.options import database_option
from astd_host.store import open_store
from astd_host.store.citus import distribute_store, workers_of
from astd_host.store.database import FleetDatabase


@click.command()
@database_option
@json_option
def distribute(database: str, as_json: bool) -> None:
    """Spread the fleet store's readings over the workers of a Citus cluster, by rack.

    Give --database the URL of the coordinator. An empty database gets a new store. Collectors wait while the
    rows move, so pack a large store first with `astd prune --compact`. Running this again changes nothing.
    """
    # A database that is no cluster is refused before a store is created in it.
    with closing(FleetDatabase(database, time.time)) as cluster:
        workers_of(cluster)
    with open_store(database, create=True) as store:
        moved = distribute_store(store.database)
        workers = workers_of(store.database)
    if as_json:
        print_json({"database": store.name, "distributed": moved, "shards": dict(workers)})
        return
    state = "is now" if moved else "was already"
    shares = listed(f"{worker.address} ({counted(worker.shards, 'shard')})" for worker in workers)
    click.echo(printable(f"{store.name} {state} spread over {counted(len(workers), 'worker')}: {shares}."))
