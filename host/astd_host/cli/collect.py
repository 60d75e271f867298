"""`astd collect`."""

import gc
import signal

import click

from astd_common.systemd import Notifier
from astd_common.wire.broker import BrokerSettings
from astd_host.cli.notify import notice_options
from astd_host.cli.options import broker_options, collector_options, database_option, log_to_stderr
from astd_host.collector import Collector
from astd_host.notices import NoticeSettings, dispatching
from astd_host.store import open_store

# Where `astd serve` listens unless it is told otherwise.
_USUAL_DASHBOARD = "http://127.0.0.1:8080"


@click.command()
@broker_options(required=True)
@database_option
@collector_options
@notice_options
def collect(
    broker: BrokerSettings,
    database: str,
    group: str | None,
    keep: float,
    silent_after: float,
    notices: NoticeSettings,
) -> None:
    """Store what the agents publish, send them the queued commands, and send notices of alerts.

    The database is created if there is none. Runs until Ctrl-C or SIGTERM, and rides out outages of the
    broker and the database.
    """
    log_to_stderr()
    notifier = Notifier()
    with open_store(database, create=True) as store, dispatching(store, notices, _USUAL_DASHBOARD):
        collector = Collector(store, broker, group, keep, notifier.progress, silent_after)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: collector.stop())
        # Collect garbage seldom: each batch makes many short-lived rows, and none is in a reference cycle.
        gc.freeze()
        gc.set_threshold(100_000)
        notifier.ready()
        collector.run()
        notifier.stopping()
