"""How the daily commands name a part of the fleet."""

from collections.abc import Callable
from typing import Any

import click

from astd_common.errors import InputError
from astd_host.fleet.lookup import find_asset, parse_labels
from astd_host.store import Store

label_option = click.option(
    "--label",
    "labels",
    multiple=True,
    metavar="KEY=VALUE",
    callback=lambda _context, _option, texts: parse_labels(texts),
    help="Only assets with this label; may be repeated.",
)


def filter_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments `agent`, `type` and `labels`."""
    by_type = click.option("--type", metavar="TYPE", help="Only assets of this type.")
    return click.option("--agent", metavar="AGENT", help="Only this rack.")(by_type(label_option(command)))


def resolve(store: Store, target: str) -> tuple[str, str | None]:
    """Return the agent and asset in AGENT/ASSET, in AGENT, or in an asset's name that only one rack has."""
    agent, _, asset = target.partition("/")
    if asset:
        return agent, find_asset(store, agent, asset).asset
    if store.fleet.agents(agent):
        return agent, None
    owners = [state.agent for state in store.fleet.states(search=agent, brief=True) if state.asset == agent]
    if len(owners) == 1:
        return owners[0], agent
    if owners:
        raise InputError(f"several racks have an asset {agent}; name one, such as {owners[0]}/{agent}")
    raise InputError(f"there is no agent or asset {target!r}; `astd status` lists the fleet")


def resolve_asset(store: Store, target: str) -> tuple[str, str]:
    """Return what `resolve` does. Raises InputError if the target is a whole rack."""
    agent, asset = resolve(store, target)
    if asset is None:
        raise InputError(f"{agent} is a rack; name one of its assets, as {agent}/ASSET")
    return agent, asset
