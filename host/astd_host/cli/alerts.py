"""`astd alerts`: the open alerts."""

import textwrap

import click

from astd_common.commandline import json_option, print_json
from astd_common.display import STATUS_STYLES, terminal
from astd_common.textsafe import printable
from astd_common.wording import relative_time
from astd_host.cli.naming import resolve
from astd_host.cli.options import database_option
from astd_host.fleet.status import alert_tone
from astd_host.fleet.terminal import styled
from astd_host.fleet.wording import alerts_headline, label
from astd_host.store import open_store


@click.command()
@click.argument("target", metavar="[AGENT[/ASSET]]", required=False)
@database_option
@click.option("--new", is_flag=True, help="Only those that nobody has acknowledged.")
@json_option
def alerts(target: str | None, database: str, new: bool, as_json: bool) -> None:
    """List the open alerts, those not yet acknowledged first."""
    with open_store(database) as store:
        agent, asset = resolve(store, target) if target else (None, None)
        found, now = store.fleet.alerts(agent=agent, asset=asset), store.now()
    unacknowledged = [alert for alert in found if not alert.acknowledged]
    shown = unacknowledged if new else found
    if as_json:
        print_json(shown)
        return
    console = terminal()
    lines = [styled(console, f"{alerts_headline(len(found), len(unacknowledged))}.", "bold")]
    for alert in shown:
        notes = [f"raised {relative_time(alert.since, now)}", *["stale"] * alert.stale]
        if alert.acknowledged:
            notes.append("acknowledged" + (f" by {alert.acknowledged_by}" if alert.acknowledged_by else ""))
        kind = styled(console, printable(alert.kind), STATUS_STYLES[alert_tone(alert)])
        lines += ["", f"{kind}  {styled(console, label(alert), 'bold')}  {printable(', '.join(notes))}"]
        wrapped = textwrap.wrap(printable(alert.message), max(console.width - 2, 20), break_on_hyphens=False)
        lines += [f"  {line}" for line in wrapped]
    click.echo("\n".join(lines))
