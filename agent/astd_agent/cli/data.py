"""`astd-agent export`, `query`, `backup` and `database`."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from astd_agent.cli.options import config_option
from astd_agent.cli.racks import load_rack
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import SettleOrigin, StatusRequest
from astd_agent.store.archive import Archive, NothingStoredError
from astd_agent.store.views import Views
from astd_common.commandline import json_option, print_json
from astd_common.csvexport import write_export, write_rows
from astd_common.errors import InputError
from astd_common.textsafe import printable


def _up_to_date(config: Config) -> Archive:
    """Open the database, after a running daemon has committed the readings that it holds."""
    control.ask_daemon(config.database, StatusRequest(), timeout=10)
    return Archive(config.database)


@click.command()
@config_option
@click.option(
    "--format", type=click.Choice(["csv"]), default="csv", expose_value=False, help="The only one is csv."
)
def export(path: Path) -> None:
    """Write every stored reading to standard output, one a row."""
    config = load_rack(path)
    labels = {(config.id, name): asset.labels for name, asset in config.assets.items()}
    try:
        with _up_to_date(config) as archive:
            write_export(sys.stdout, Views(archive, config.id).readings(), labels)
    except NothingStoredError:
        write_export(sys.stdout, [], labels)


@click.command()
@click.argument("sql")
@config_option
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
def query(sql: str, path: Path, as_json: bool, as_csv: bool) -> None:
    """Run SQL over the views readings, checks and events. It only reads, and is safe while the daemon runs.

    \b
    astd-agent query "SELECT asset, parameter, max(value) FROM readings GROUP BY 1, 2"
    """
    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other; give one")
    config = load_rack(path)
    with _up_to_date(config) as archive:
        rows = Views(archive, config.id).query(sql)
        if as_csv:
            write_rows(sys.stdout, rows)
        elif as_json:
            columns = next(rows)
            print_json([dict(zip(columns, row, strict=True)) for row in rows])
        else:
            _print_table([["" if cell is None else printable(str(cell)) for cell in row] for row in rows])


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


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
    with _up_to_date(load_rack(path)) as archive:
        archive.copy_to(target)
    size = target.stat().st_size
    if as_json:
        print_json({"backup": str(target), "bytes": size})
    else:
        click.echo(f"Wrote {target} ({size / 1e6:.1f} MB).")


@click.command()
@click.argument("decision", type=click.Choice(["keep", "fresh"]))
@config_option
def database(decision: str, path: Path) -> None:
    """Answer the alert copied-database, which says that another rack's id is in the database.

    With `keep`, this is that rack under a new id, and its history goes on. With `fresh`, this is another rack
    on a copied card: the file is renamed to FILE.copied-N, and the agent starts with an empty one.
    """
    (answer,) = control.ask(load_rack(path, to_write=True), SettleOrigin(keep=decision == "keep"))
    click.echo(printable(f"Done: {answer.message}."))
