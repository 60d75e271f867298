"""`astd retire`."""

import click

from astd_common.commandline import json_option, print_json
from astd_common.errors import InputError
from astd_common.wording import counted
from astd_host.cli.options import database_option
from astd_host.fleet.lookup import find_rack
from astd_host.store import open_store


@click.command()
@click.argument("agent")
@database_option
@json_option
def retire(agent: str, database: str, as_json: bool) -> None:
    """Take a rack that has left service off the lists and alerts. Its history stays.

    It comes back by itself if it ever reports again.
    """
    if "/" in agent:
        raise InputError(
            "only a whole rack is retired here; to retire an asset, take it out of its rack's file"
        )
    with open_store(database) as store:
        rack = find_rack(store, agent)
        store.racks.retire(agent)
    if as_json:
        print_json({"agent": agent, "assets": rack.assets, "retired": True})
    else:
        click.echo(
            f"Retired {agent} and its {counted(rack.assets, 'asset')}. `astd status --retired` lists them."
        )
    if rack.status == "online":
        click.echo(
            "Warning: it is online, and its next heartbeat brings it back. Stop its agent first.", err=True
        )
