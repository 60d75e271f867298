"""`astd alerts`: the open alerts."""

import textwrap
from datetime import datetime

import click

from astd_common.commandline import json_option, print_json
from astd_common.display import STATUS_STYLES, terminal
from astd_common.statewording import describe_pause
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.naming import label_option, resolve
from astd_host.cli.options import database_option
from astd_host.fleet.alerts import AlertLine, alert_lines
from astd_host.fleet.lookup import check_filters
from astd_host.fleet.status import alert_tone
from astd_host.fleet.terminal import styled
from astd_host.fleet.wording import alerts_headline, label
from astd_host.store import Labels, open_store


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET]]", required=False)
@database_option
@click.option("--new", is_flag=True, help="Only those that nobody has acknowledged.")
@label_option
@json_option
def alerts(target: str | None, database: str, new: bool, labels: Labels, as_json: bool) -> None:
    """List the open alerts, those not yet acknowledged first."""
    with open_store(database) as store:
        agent, asset = resolve(store, target) if target else (None, None)
        check_filters(store, {"labels": labels})
        found = store.fleet.alerts_with_states(agent, asset, labels)
        now = store.now()
    if as_json:
        print_json([alert for alert, _ in found if not (new and alert.acknowledged)])
        return
    console = terminal()
    every = alert_lines(found)
    unacknowledged = [line for line in every if not line.alert.acknowledged]
    lines = [styled(console, f"{alerts_headline(len(every), len(unacknowledged))}.", "bold")]
    for line in unacknowledged if new else every:
        alert = line.alert
        kind = styled(console, printable(alert.kind), STATUS_STYLES[alert_tone(alert)])
        lines += ["", f"{kind}  {styled(console, label(alert), 'bold')}  {printable(_notes(line, now))}"]
        wrapped = textwrap.wrap(printable(line.text), max(console.width - 2, 20), break_on_hyphens=False)
        lines += [f"  {text}" for text in wrapped]
    click.echo("\n".join(lines))


def _notes(line: AlertLine, now: datetime) -> str:
    """Return when an alert was raised, and whether it is stale, acknowledged, or on a paused asset."""
    alert = line.alert
    notes = [f"raised {relative_time(alert.since, now)}"]
    if alert.stale:
        notes.append("stale")
    if alert.acknowledged:
        notes.append(f"acknowledged by {alert.acknowledged_by}" if alert.acknowledged_by else "acknowledged")
    if line.state and line.state.paused_until:
        notes.append(describe_pause(line.state))
    return ", ".join(notes)
