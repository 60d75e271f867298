"""Finds what a user has named, or says what they may have meant."""

from collections.abc import Iterable

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wording import listed
from astd_host.store import AgentView, AssetFilters, FleetState, Labels, Store


class NotInFleetError(InputError):
    """The fleet has nothing of the name that was given."""


def find_asset(store: Store, agent: str, asset: str) -> FleetState:
    """Return an asset's state. Raises NotInFleetError if there is none."""
    state = store.fleet.state(agent, asset)
    if state is None:
        known = [other.asset for other in store.fleet.states(agent=agent, limit=30)]
        fix = suggest(asset, known) if known else "check the rack's name in the fleet's list"
        raise NotInFleetError(f"there is no asset {agent}/{asset}; {fix}")
    return state


def find_rack(store: Store, agent: str) -> AgentView:
    """Return a rack. Raises NotInFleetError if it was never heard."""
    found = store.fleet.agents(agent)
    if not found:
        raise NotInFleetError(f"no agent {agent!r} has been heard; check the name in the fleet's list")
    return found[0]


def need_feature(store: Store, agent: str, feature: str, what: str) -> None:
    """Raise InputError if the rack does not list this feature, and so is too old to do `what`."""
    report = find_rack(store, agent).report
    # A rack that has sent no heartbeat yet may well have the feature.
    if report and feature not in report.features:
        version = f" ({report.version})" if report.version else ""
        raise InputError(f"{agent} needs an upgrade: its version of ASTD{version} cannot {what}")


def parse_labels(texts: Iterable[str]) -> Labels:
    """Return the (key, value) pairs of texts of the form KEY=VALUE."""
    labels = []
    for text in texts:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise InputError(f"{text!r} is not a label; write KEY=VALUE, such as site=hill")
        labels.append((key, value))
    return labels


def check_filters(store: Store, filters: AssetFilters) -> None:
    """Raise InputError for a misspelt filter, which would pass for a fleet with nothing to do."""
    agent = filters.get("agent")
    asset_type = filters.get("type")
    if agent is not None and not store.fleet.agents(agent):
        raise InputError(f"no agent {agent!r} has been heard; check the name in the fleet's list")
    if asset_type is not None and asset_type not in (types := store.fleet.types()):
        raise InputError(f"no asset has the type {asset_type!r}; the types are: {', '.join(types) or 'none'}")
    for key, value in filters.get("labels", ()):
        if not any(store.fleet.count(labels=[(key, value)], retired=retired) for retired in (False, True)):
            known = store.fleet.labels()
            alike = [label for label in known if label.startswith(f"{key}=")] or known
            raise InputError(
                f"no asset has the label {key}={value}; the labels are: {listed(alike) or 'none'}"
            )


def check_parameters(state: FleetState, names: Iterable[str]) -> None:
    """Raise InputError for a name that is not a parameter of this asset."""
    for name in names:
        if name not in state.parameters:
            raise InputError(
                f"{state.agent}/{state.asset} has no parameter {name!r}; {suggest(name, state.parameters)}"
            )
