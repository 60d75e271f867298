"""Which assets are paused now.

A rack reports its own pauses in its states. The host's word counts instead while a `pause` or a `resume`
waits for its rack, and for as long as it lasts on a rack that is too old to take it.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, exists, select

from astd_common.wire import messages
from astd_host.store.reading.selection import JOINED, RETIRED
from astd_host.store.schema.tables import agents, assets, commands
from astd_host.store.views import signature

_ANY_PAUSE = select(
    exists().where(assets.c.paused_until.is_not(None))
    | exists().where(commands.c.holds_until > bindparam("earliest"))
)


class PausedPeriod(NamedTuple):
    """The Unix times of a pause by the host's clock, and who asked for it."""

    since: float
    until: float
    by: str | None


# By the names of the rack and the asset.
Pauses = Mapping[tuple[str, str], PausedPeriod]


def current_pauses(connection: Connection, now: float, *racks: ColumnElement[bool]) -> Pauses:
    """Return the pauses that hold now, on the racks that meet the conditions."""
    # A pause that has run out still gives its start to one that extended it.
    earliest = now - messages.MAX_PAUSE_SECONDS
    # Every list asks, and mostly nothing is paused.
    if not connection.scalar(_ANY_PAUSE, {"earliest": earliest}):
        return {}
    pauses = _reported_pauses(connection, racks)
    meant = (assets.c.agent_id == commands.c.agent_id) & (
        commands.c.asset.is_(None) | (commands.c.asset == assets.c.name)
    )
    query = (
        select(commands, agents.c.name.label("rack"), assets.c.name.label("paused_asset"))
        .select_from(JOINED.join(commands, meant))
        .where(commands.c.holds_until > earliest, ~RETIRED, *racks)
        .order_by(commands.c.serial)
    )
    for row in connection.execute(query):
        key = (row.rack, row.paused_asset)
        earlier = pauses.get(key)
        command = messages.decode_command(row.document.encode())
        if earlier and earlier.since > (row.answered or row.holds_until):
            # The rack has been paused by someone else since.
            continue
        if isinstance(command, messages.Pause):
            since = min(earlier.since, row.queued) if earlier and earlier.until >= row.queued else row.queued
            pauses[key] = PausedPeriod(since, row.holds_until, signature(command.by, row.unverified))
        else:
            pauses.pop(key, None)
    return {key: pause for key, pause in pauses.items() if pause.until > now}


def paused_racks(connection: Connection, now: float) -> dict[str, float]:
    """Return the racks whose assets are all paused, each with the Unix time since when they have been."""
    pauses = current_pauses(connection, now)
    if not pauses:
        return {}
    in_service = select(agents.c.name, assets.c.name).select_from(JOINED).where(~RETIRED)
    watched = {rack for rack, asset in connection.execute(in_service) if (rack, asset) not in pauses}
    starts: dict[str, float] = {}
    for (rack, _), pause in pauses.items():
        if rack not in watched:
            starts[rack] = max(pause.since, starts.get(rack, pause.since))
    return starts


def _reported_pauses(
    connection: Connection, racks: tuple[ColumnElement[bool], ...]
) -> dict[tuple[str, str], PausedPeriod]:
    since = assets.c.paused_since - agents.c.clock_ahead
    until = assets.c.paused_until - agents.c.clock_ahead
    query = (
        select(agents.c.name, assets.c.name, since, until, assets.c.paused_by)
        .select_from(JOINED)
        .where(assets.c.paused_until.is_not(None), ~RETIRED, *racks)
    )
    return {(rack, asset): PausedPeriod(*period) for rack, asset, *period in connection.execute(query)}
