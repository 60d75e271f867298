"""`astd-agent run`. It imports no more than the daemon needs."""

import logging
import os
import time
from pathlib import Path

import click

from astd_agent.cli.options import config_option
from astd_agent.daemon.service import serve


@click.command()
@config_option
def run(path: Path) -> None:
    """Run the daemon: watch, check, forecast, store and publish.

    It logs to standard error. SIGHUP reads the configuration again; SIGTERM or Ctrl-C stops it.
    """
    # The journal stamps each line itself.
    stamp = "" if os.environ.get("JOURNAL_STREAM") else "%(asctime)s "
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    logging.getLogger("astd_agent").setLevel(logging.INFO)
    serve(path)
