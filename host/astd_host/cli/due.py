"""`astd due`: the work of the coming weeks."""

import sys
from collections.abc import Sequence
from datetime import datetime
from typing import Unpack

import click
from rich.console import Console

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import nagios_verdict, terminal
from astd_common.errors import AstdError
from astd_common.textsafe import printable
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.due import Agenda, Job, agenda, jobs_due
from astd_host.fleet.status import shown_status
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.visits import Itinerary, TripJob, plan_visits, write_work_list
from astd_host.fleet.wording import day, label
from astd_host.store import AssetFilters, open_store

_LONGEST_BAR = 30
_TOLD_BY_STATUS = (("repair", "failed"), ("maintenance", "maintenance-due"))


@click.command()
@database_option
@click.option("--within", type=Duration(), default="30d", show_default=True, help="How far to look ahead.")
@filter_options
@click.option("--visits", is_flag=True, help="Group the work into trips, by the label site or else by rack.")
@click.option("--max-early", type=Duration(), help="With --visits: bring no job forward by more than this.")
@click.option("--trip", type=int, metavar="N", help="With --visits: only this trip.")
@click.option("--csv", "as_csv", is_flag=True, help="With --visits: print a work list as CSV.")
@click.option("--nagios", is_flag=True, help="Print one line and exit 0, 1, 2 or 3, as a monitoring plugin.")
@json_option
def due(
    database: str,
    within: float,
    visits: bool,
    max_early: float | None,
    trip: int | None,
    as_csv: bool,
    nagios: bool,
    as_json: bool,
    **filters: Unpack[AssetFilters],
) -> None:
    """List the work of the coming weeks and the shop's weekly load, or group the work into trips."""
    if nagios + as_json + as_csv > 1 or (nagios and visits):
        raise click.UsageError("give one of --nagios, --json and --csv, and no --visits with --nagios")
    if not visits and (as_csv or trip is not None or max_early is not None):
        raise click.UsageError("--max-early, --trip and --csv are about trips; add --visits")
    if nagios:
        code, line = _verdict(database, within, filters)
        click.echo(line)
        raise click.exceptions.Exit(code)
    with open_store(database) as store:
        found = (
            plan_visits(store, within, max_early, **filters).only(trip)
            if visits
            else agenda(store, within, **filters)
        )
    if as_json:
        print_json(found)
    elif isinstance(found, Agenda):
        click.echo("\n".join(_lines(found)))
    elif as_csv:
        write_work_list(sys.stdout, found)
    else:
        click.echo("\n".join(_trip_lines(found)))


def _verdict(database: str, within: float, filters: AssetFilters) -> tuple[int, str]:
    try:
        with open_store(database) as store:
            jobs, now = jobs_due(store, within, **filters), store.now()
            states = store.fleet.states(**filters, brief=True)
    except AstdError as error:
        # To a monitoring system, exit status 2 would say that an asset has failed.
        return 3, printable(f"ASTD UNKNOWN: {error}").replace("|", "/")
    untold = [job for job in jobs if (job.kind, job.status) not in _TOLD_BY_STATUS]
    warnings = [f"{job.label} {job.kind} {job.describe_due(now)}" for job in untold]
    return nagios_verdict([(label(state), shown_status(state)) for state in states], warnings)


def _job_table(console: Console, jobs: Sequence[Job], now: datetime) -> list[str]:
    rows = [
        (
            job.kind + (" (stale)" if job.stale else ""),
            job.label,
            "now" if job.due_now else f"{day(job.due)} ({job.describe_due(now)})",
            safe + " *" * bool(why),
            job.describe_cost() if isinstance(job, TripJob) else "",
            job.why,
        )
        for job in jobs
        for safe, why in [job.describe_safe(now)]
    ]
    tones = [(job.status or "") if job.due_now else "" for job in jobs]
    table = aligned(
        console, ("Work", "Where", "Due", "Safe until", "Brought forward", "Why"), rows, tones, ["Why"]
    )
    whys = {why for job in jobs if (why := job.describe_safe(now)[1])}
    return table + [f"* Before the due date, as {why}. Go by the safe date." for why in whys]


def _trip_lines(found: Itinerary) -> list[str]:
    console, now = terminal(), found.time
    lines = [styled(console, f"{found.headline()}.", "bold")]
    for trip in found.visits:
        lines += [
            "",
            styled(console, printable(trip.title(now)), "bold"),
            *_job_table(console, trip.work, now),
        ]
    return lines


def _lines(found: Agenda) -> list[str]:
    console = terminal()
    lines = [styled(console, f"{found.headline()}.", "bold"), *found.caveats()]
    if found.work:
        lines += ["", *_job_table(console, found.work, found.time)]
    weeks = found.shop_load.weeks
    scale = _LONGEST_BAR / max(*(week.expected for week in weeks), 5)
    load = [
        (str(w.start), f"{w.expected:8.1f}", f"{w.low} to {w.high}", "█" * round(w.expected * scale))
        for w in weeks
    ]
    table = aligned(console, ("Week of", "Expected", "90 % range", ""), load)
    return [*lines, "", styled(console, "Units coming to the shop", "bold"), found.backlog(), "", *table]
