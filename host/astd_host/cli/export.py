"""`astd export`."""

import io
import sys
from datetime import UTC, datetime
from typing import Any

import click

from astd_agent.csvexport import write_readings
from astd_host.cli.options import database_option
from astd_host.store import Store, open_store
from astd_hw.durations import parse_duration
from astd_hw.errors import InputError


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET[/PARAMETER]]]", required=False)
@database_option
@click.option("--format", "_format", type=click.Choice(["csv"]), default="csv", help="The only one so far.")
@click.option("--since", metavar="TIME", help="A date or time (UTC unless it says), or an age such as 30d.")
@click.option("--until", metavar="TIME", help="The end of the period, written as for --since.")
def export(target: str | None, database: str, _format: str, since: str | None, until: str | None) -> None:
    """Write every stored reading as CSV, one a row, by agent and time."""
    with open_store(database) as store:
        names = _names(store, target)
        start, end = _time("--since", since, store.now()), _time("--until", until, store.now())
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write_readings(sys.stdout, store.history.readings(**names, since=start, until=end))


def _names(store: Store, target: str | None) -> dict[str, Any]:
    if target is None:
        return {}
    names = dict(zip(("agent", "asset", "parameter"), target.split("/", 2), strict=False))
    if not store.history.has_readings_of(**names):
        raise InputError(f"there are no readings of {target!r}; `astd status` lists the fleet")
    return names


def _time(flag: str, text: str | None, now: datetime) -> datetime | None:
    if text is None:
        return None
    try:
        return datetime.fromtimestamp(max(now.timestamp() - parse_duration(text), 0), UTC)
    except InputError:
        pass
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{flag}: {text!r} is not a time; write 2026-03-01, 2026-03-01T08:00:00Z or an age such as 30d"
        ) from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)
