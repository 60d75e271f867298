"""Finds what a user has named, or says what they may have meant."""

from collections.abc import Iterable

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_host.store import FleetState, Store


class UnknownAssetError(InputError):
    pass


def find_asset(store: Store, agent: str, asset: str) -> FleetState:
    state = store.fleet.state(agent, asset)
    if state is None:
        known = [other.asset for other in store.fleet.states(agent=agent, limit=30)]
        fix = suggest(asset, known) if known else "check the rack's name in the fleet's list"
        raise UnknownAssetError(f"there is no asset {agent}/{asset}; {fix}")
    return state


def check_filters(store: Store, agent: str | None, asset_type: str | None = None) -> None:
    """A misspelt filter must not pass for a fleet with nothing to do."""
    if agent is not None and not store.fleet.agents(agent):
        raise InputError(f"no agent {agent!r} has been heard; `astd status` lists the fleet")
    if asset_type is not None and asset_type not in (types := store.fleet.types()):
        raise InputError(f"no asset has the type {asset_type!r}; the types are: {', '.join(types) or 'none'}")


def check_parameters(state: FleetState, names: Iterable[str]) -> None:
    for name in names:
        if name not in state.parameters:
            raise InputError(
                f"{state.agent}/{state.asset} has no parameter {name!r}; {suggest(name, state.parameters)}"
            )
