"""`astd serve`: the dashboard."""

import gc
import signal
import time
from pathlib import Path
from typing import Any

import click

from astd_common.systemd import Notifier
from astd_common.wire.broker import BrokerSettings
from astd_host.cli.notify import notice_options
from astd_host.cli.options import broker_options, collector_options, database_option, log_to_stderr
from astd_host.web.access import access_for, login_proxy_for

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@database_option
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes a free one."
)
@click.option(
    "--host", default="127.0.0.1", show_default=True, metavar="ADDRESS", help="Any other needs a login."
)
@click.option("--password-file", type=_FILE, help="A file whose first line is a password that all share.")
@click.option("--allow-host", multiple=True, metavar="NAME", help="Another name that users reach it by.")
@click.option("--login-header", metavar="NAME", help="The header in which a login proxy names the account.")
@click.option("--login-proxy", multiple=True, metavar="ADDRESS", help="The IP address of that proxy.")
@click.option("--tls-cert", type=_FILE, help="Serve HTTPS with this PEM certificate.")
@click.option("--tls-key", type=_FILE, help="Its key, if that is in another file.")
@broker_options()
@collector_options
@notice_options
def serve(
    database: str,
    port: int,
    host: str,
    password_file: Path | None,
    allow_host: tuple[str, ...],
    login_header: str | None,
    login_proxy: tuple[str, ...],
    tls_cert: Path | None,
    tls_key: Path | None,
    broker: BrokerSettings | None,
    **collecting: Any,
) -> None:
    """Serve the dashboard, its API, metrics and calendar. With --broker, collect too."""
    if tls_key and not tls_cert:
        raise click.UsageError("--tls-key needs its certificate; add --tls-cert")
    access = access_for(host, password_file, allow_host, login_proxy_for(login_header, login_proxy))
    # Slow to import, and not needed for --help or to refuse a flag.
    from astd_host.web.server import Certificate, running_dashboard

    log_to_stderr()
    notifier = Notifier()
    signals: list[int] = []
    certificate = Certificate(tls_cert, tls_key) if tls_cert else None
    with running_dashboard(
        database, port, broker, host=host, access=access, certificate=certificate, **collecting
    ) as dashboard:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda received, _: signals.append(received))
        # Pages and batches make many short-lived objects, and few of them are part of a cycle.
        gc.freeze()
        gc.set_threshold(100_000)
        if not access.is_local and not certificate:
            click.echo("Warning: without --tls-cert, passwords cross the network in the clear.", err=True)
        click.echo(f"Dashboard at {dashboard.url}")
        notifier.ready()
        while not signals:
            if dashboard.is_making_progress:
                notifier.progress()
            time.sleep(0.2)
        notifier.stopping()
