"""`astd demo`."""

import math
import signal
import tempfile
import threading
from pathlib import Path

import click

from astd_common.commandline import Duration
from astd_host.demo.show import free_port, run_demo


@click.command()
@click.option("--for", "seconds", type=Duration(), help="Stop after this long, such as 60s.")
@click.option("--port", type=click.IntRange(0, 65535), help="The dashboard's port.  [default: 8080, if free]")
def demo(seconds: float | None, port: int | None) -> None:
    """Run a simulated fleet and its dashboard, on this computer alone.

    The instruments and their wear are simulated; the agents, the collector and the dashboard are the real
    ones. Its files are temporary, and Ctrl-C leaves nothing behind.
    """
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # Setting an event takes its lock, which the interrupted thread may be holding.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    with tempfile.TemporaryDirectory(prefix="astd-demo-") as folder:
        limit = math.inf if seconds is None else seconds
        run_demo(Path(folder), free_port(8080) if port is None else port, limit, stop)
