"""`learn` through the fleet store, for the command line and the dashboard's upload alike."""

from typing import Any

from astd_agent.learning import LearnPlan, Slot
from astd_host.fleet.commands import CommandRequest, queue_command
from astd_host.fleet.lookup import find_asset, find_rack, need_feature
from astd_host.store import QueuedCommand, Store


def slots_in_fleet(store: Store, agent: str | None, asset: str | None) -> list[Slot]:
    """Return one asset, the assets of one rack, or with neither name those of the whole fleet."""
    if agent and asset:
        return [Slot.from_state(find_asset(store, agent, asset))]
    if agent:
        find_rack(store, agent)
    return sorted(map(Slot.from_state, store.fleet.states(agent=agent)), key=lambda slot: slot.label)


def check_racks(store: Store, plan: LearnPlan) -> None:
    """Raise InputError if one of the plan's racks is too old to learn."""
    for rack in dict.fromkeys(lesson.agent for lesson in plan.lessons):
        need_feature(store, rack, "learn", "learn a history")


def queue_learning(
    store: Store,
    plan: LearnPlan,
    by: str | None,
    insist: bool = False,
    unverified: bool = False,
    names_units: bool = False,
) -> list[QueuedCommand]:
    """Queue the plan's commands and return them. For an old rack or far-off values, none is queued.

    With `names_units`, the serial numbers that the file gives are entered too.
    """

    def envelope() -> dict[str, Any]:
        return store.commands.envelope() | {"by": by}

    check_racks(store, plan)
    requests = [CommandRequest(*naming) for naming in plan.namings(envelope)] if names_units else []
    requests += [CommandRequest(*lesson) for lesson in plan.commands(envelope, insist)]
    return [queue_command(store, request, unverified) for request in requests]
