"""`astd collect`."""

import gc
import signal

import click

from astd_common.systemd import Notifier
from astd_common.wire.broker import BrokerSettings
from astd_host.cli.options import broker_options, collector_options, database_option, log_to_stderr
from astd_host.collector import Collector
from astd_host.store import open_store


@click.command()
@broker_options(required=True)
@database_option
@collector_options
def collect(broker: BrokerSettings, database: str, group: str | None, keep: float) -> None:
    """Store what the agents publish, ask them for what is missing, and send them the queued commands.

    The database is created if there is none. Runs until Ctrl-C or SIGTERM, and rides out outages of the
    broker and the database.
    """
    log_to_stderr()
    notifier = Notifier()
    with open_store(database, create=True) as store:
        collector = Collector(store, broker, group, keep, on_progress=notifier.progress)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: collector.stop())
        # Each batch makes many short-lived rows, and none of them is part of a cycle.
        gc.freeze()
        gc.set_threshold(100_000)
        notifier.ready()
        collector.run()
        notifier.stopping()
