"""`astd due`: the work of the coming weeks."""

import click

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import nagios_verdict, terminal
from astd_common.errors import AstdError
from astd_common.textsafe import printable
from astd_host.cli.naming import filter_options
from astd_host.cli.options import database_option
from astd_host.fleet.due import Agenda, agenda, jobs_due
from astd_host.fleet.status import shown_status
from astd_host.fleet.terminal import aligned, styled
from astd_host.fleet.wording import day, describe_deadline, label
from astd_host.store import open_store

_LONGEST_BAR = 30
_TOLD_BY_STATUS = (("repair", "failed"), ("maintenance", "maintenance-due"))


@click.command()
@database_option
@click.option("--within", type=Duration(), default="30d", show_default=True, help="How far to look ahead.")
@filter_options
@click.option("--nagios", is_flag=True, help="Print one line and exit 0, 1, 2 or 3, as a monitoring plugin.")
@json_option
def due(
    database: str, within: float, agent: str | None, type: str | None, nagios: bool, as_json: bool
) -> None:
    """List the work of the coming weeks, and forecast the shop's weekly load."""
    if nagios and as_json:
        raise click.UsageError("--nagios prints one line and --json a document; give one of them")
    if nagios:
        code, line = _verdict(database, within, agent, type)
        click.echo(line)
        raise click.exceptions.Exit(code)
    with open_store(database) as store:
        found = agenda(store, within, agent, type)
    if as_json:
        print_json(found)
    else:
        click.echo("\n".join(_lines(found)))


def _verdict(database: str, within: float, agent: str | None, type: str | None) -> tuple[int, str]:
    try:
        with open_store(database) as store:
            jobs, now = jobs_due(store, within, agent, type), store.now()
            states = store.fleet.states(agent=agent, type=type, brief=True)
    except AstdError as error:
        # To a monitoring system, exit status 2 would say that an asset has failed.
        return 3, printable(f"ASTD UNKNOWN: {error}").replace("|", "/")
    untold = [job for job in jobs if (job.kind, job.status) not in _TOLD_BY_STATUS]
    warnings = [f"{job.label} {job.kind} {job.describe_due(now)}" for job in untold]
    return nagios_verdict([(label(state), shown_status(state)) for state in states], warnings)


def _lines(found: Agenda) -> list[str]:
    console, now = terminal(), found.time
    lines = [styled(console, f"{found.headline()}.", "bold"), *found.caveats()]
    jobs = [
        (
            job.kind + (" (stale)" if job.stale else ""),
            job.label,
            "now" if job.due_now else f"{day(job.due)} ({job.describe_due(now)})",
            describe_deadline(job.deadline, now),
            job.why,
        )
        for job in found.work
    ]
    if jobs:
        tones = [(job.status or "") if job.due_now else "" for job in found.work]
        lines += ["", *aligned(console, ("Work", "Where", "Due", "Safe until", "Why"), jobs, tones, ["Why"])]
    weeks = found.shop_load.weeks
    scale = _LONGEST_BAR / max(*(week.expected for week in weeks), 5)
    load = [
        (str(w.start), f"{w.expected:8.1f}", f"{w.low} to {w.high}", "█" * round(w.expected * scale))
        for w in weeks
    ]
    table = aligned(console, ("Week of", "Expected", "90 % range", ""), load)
    return [*lines, "", styled(console, "Units coming to the shop", "bold"), found.backlog(), "", *table]
