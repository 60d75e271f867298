"""`astd-agent export` and `backup`."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from astd_agent.cli.options import config_option
from astd_agent.config.load import load_config
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import Report
from astd_agent.store.archive import Archive, NothingStoredError
from astd_common.commandline import json_option, print_json
from astd_common.csvexport import write_readings
from astd_common.errors import InputError
from astd_common.wire.messages import LoggedReading


def _up_to_date(config: Config) -> Archive:
    """A running daemon first commits the readings that it holds."""
    control.ask_daemon(config.database, Report(), timeout=10)
    return Archive(config.database)


def _readings(config: Config) -> Iterator[tuple[str, LoggedReading]]:
    with contextlib.suppress(NothingStoredError), _up_to_date(config) as archive:
        for batch in archive.batches():
            yield from ((config.id, reading) for reading in batch.readings)


@click.command()
@config_option
@click.option(
    "--format", type=click.Choice(["csv"]), default="csv", expose_value=False, help="The only one is csv."
)
def export(path: Path) -> None:
    """Write every stored reading to standard output, one a row."""
    write_readings(sys.stdout, _readings(load_config(path)))


@click.command()
@click.argument("target", type=click.Path(dir_okay=False, path_type=Path))
@config_option
@json_option
def backup(target: Path, path: Path, as_json: bool) -> None:
    """Copy the database to the new file TARGET. This is safe while the daemon runs.

    To restore it, stop the daemon and put the copy in the database's place. `astd import` takes it too.
    """
    if target.exists():
        raise InputError(f"{target} exists and is left as it is; name a new file")
    with _up_to_date(load_config(path)) as archive:
        archive.copy_to(target)
    size = target.stat().st_size
    if as_json:
        print_json({"backup": str(target), "bytes": size})
    else:
        click.echo(f"Wrote {target} ({size / 1e6:.1f} MB).")
