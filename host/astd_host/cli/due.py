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
from astd_common.wording import listed
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.due import Agenda, Job, agenda, jobs_due
from astd_host.fleet.status import shown_status
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.visits import Itinerary, TripJob, plan_visits, write_work_list
from astd_host.fleet.wording import day, label
from astd_host.store import AssetFilters, open_store

_LONGEST_BAR = 30
# The longest bar stands for at least this many units, so that a light load looks light.
_LEAST_FULL_BAR = 5
# The kind of job and the status of an asset that the monitoring line names already.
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
        code, line = _nagios_verdict(database, within, filters)
        click.echo(line)
        raise click.exceptions.Exit(code)
    if not visits:
        with open_store(database) as store:
            work = agenda(store, within, **filters)
        if as_json:
            print_json(work)
        else:
            click.echo("\n".join(_agenda_lines(work)))
        return
    with open_store(database) as store:
        itinerary = plan_visits(store, within, max_early, **filters).only(trip)
    if as_json:
        print_json(itinerary)
    elif as_csv:
        write_work_list(sys.stdout, itinerary)
    else:
        click.echo("\n".join(_trip_lines(itinerary)))


def _nagios_verdict(database: str, within: float, filters: AssetFilters) -> tuple[int, str]:
    """Return a monitoring plugin's exit status and line. Work that only may fall due is left out."""
    try:
        with open_store(database) as store:
            jobs = jobs_due(store, within, **filters)
            states = store.fleet.states(**filters, brief=True)
            now = store.now()
    except AstdError as error:
        # To a monitoring system, exit status 2 would say that an asset has failed.
        return 3, printable(f"ASTD UNKNOWN: {error}").replace("|", "/")
    warnings = [
        f"{job.label} {job.kind} {job.describe_due(now)}"
        for job in jobs
        if not job.may_fall_due and (job.kind, job.status) not in _TOLD_BY_STATUS
    ]
    code, line = nagios_verdict([(label(state), shown_status(state)) for state in states], warnings)
    # A pause is named, but leaves the exit status alone: planned work must page nobody.
    if paused := [label(state) for state in states if state.paused_until]:
        line += f"; paused: {listed(paused, 4)}"
    return code, line


def _agenda_lines(work: Agenda) -> list[str]:
    console = terminal()
    lines = [styled(console, f"{work.headline()}.", "bold"), *work.caveats()]
    if work.work:
        lines += ["", styled(console, "Due", "bold"), *_job_table(console, work.work, work.time)]
    if work.may_fall_due:
        lines += ["", styled(console, "May fall due", "bold"), work.explain_may_fall_due()]
        lines += _job_table(console, work.may_fall_due, work.time)
    return [*lines, "", *_load_lines(console, work)]


def _load_lines(console: Console, work: Agenda) -> list[str]:
    weeks = work.shop_load.busy_weeks
    quiet_weeks = work.shop_load.describe_quiet_weeks()
    if not weeks:
        return [quiet_weeks]
    full_bar = max(_LEAST_FULL_BAR, *(week.expected for week in weeks))
    rows = []
    for week in weeks:
        bar = "█" * round(_LONGEST_BAR * week.expected / full_bar)
        rows.append((str(week.start), f"{week.expected:8.1f}", f"{week.low} to {week.high}", bar))
    lines = [styled(console, "Units coming to the shop", "bold"), work.backlog(), ""]
    lines += aligned(console, ("Week of", "Expected", "90 % range", ""), rows)
    if quiet_weeks:
        lines.append(quiet_weeks)
    return lines


def _trip_lines(itinerary: Itinerary) -> list[str]:
    console = terminal()
    now = itinerary.time
    lines = [styled(console, f"{itinerary.headline()}.", "bold")]
    for trip in itinerary.visits:
        lines += ["", styled(console, printable(trip.title(now)), "bold")]
        if trip.due:
            lines += _job_table(console, trip.due, now)
        if trip.may_fall_due:
            lines += ["May fall due:", *_job_table(console, trip.may_fall_due, now)]
    return lines


def _job_table(console: Console, jobs: Sequence[Job], now: datetime) -> list[str]:
    rows = []
    footnotes = set()
    for job in jobs:
        safe, reason = job.describe_safe(now)
        # Under "May fall due" every safe date comes first, so it needs no footnote.
        if reason and not job.may_fall_due:
            safe += " *"
            footnotes.add(f"* Before the due date, as {reason}. Go by the safe date.")
        kind = f"{job.kind} (stale)" if job.stale else job.kind
        when = "now" if job.due_now else f"{day(job.due)} ({job.describe_due(now)})"
        cost = job.describe_cost() if isinstance(job, TripJob) else ""
        rows.append((kind, job.label, when, safe, job.describe_chance(), cost, job.pause, job.why))
    tones = [(job.status or "") if job.due_now else "" for job in jobs]
    headings = ("Work", "Where", "Expected", "Safe until", "Chance", "Brought forward", "Note", "Why")
    return aligned(console, headings, rows, tones, spare=["Why"]) + sorted(footnotes)
