"""The host's alert on a serial number that is in slots of two racks at once.

It is worked out whenever it is asked for, so it ends with its cause. A rack watches its own slots itself.
"""

from collections.abc import Collection
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row, func, select, tuple_

from astd_common.wire.messages import Alert, to_time
from astd_common.wording import listed
from astd_host.store.reading.selection import JOINED, RETIRED
from astd_host.store.schema.tables import agents, assets
from astd_host.store.schema.times import from_seconds
from astd_host.store.views import DUPLICATE_SERIAL

# A unit that was taken out for maintenance may well go back into another slot.
_HOLDS_A_UNIT = (assets.c.serial.is_not(None), assets.c.status != "in-maintenance", ~RETIRED)
# A quick first look, which reads only an index.
_ANY_REPEATED_SERIAL = (
    select(assets.c.serial)
    .where(assets.c.serial.is_not(None))
    .group_by(assets.c.serial)
    .having(func.count() > 1)
    .limit(1)
)
_MOST_NAMED = 5


def duplicate_alerts(
    connection: Connection, serials: Collection[str] | None = None
) -> dict[tuple[str, str], Alert]:
    """Return the alert of each (rack, asset) that has one, among all serial numbers or among these."""
    if serials is None and connection.scalar(_ANY_REPEATED_SERIAL) is None:
        return {}
    unit = (assets.c.type, assets.c.serial)
    on_several_racks = (
        select(*unit)
        .select_from(JOINED)
        .where(*_HOLDS_A_UNIT)
        .group_by(*unit)
        .having(func.count(assets.c.agent_id.distinct()) > 1)
        .correlate(None)
    )
    if serials is not None:
        on_several_racks = on_several_racks.where(assets.c.serial.in_(serials))
    query = (
        select(assets, agents.c.name.label("rack"))
        .select_from(JOINED)
        .where(*_HOLDS_A_UNIT, tuple_(*unit).in_(on_several_racks))
        .order_by(*unit, agents.c.name, assets.c.name)
    )
    alerts = {}
    for _, group in groupby(connection.execute(query), lambda row: (row.type, row.serial)):
        slots = list(group)
        for slot in slots:
            # Where the rack has the number twice, it has raised the alert itself.
            if sum(other.rack == slot.rack for other in slots) == 1:
                alerts[slot.rack, slot.name] = _alert(slot, slots)
    return alerts


def _alert(slot: Row[Any], slots: list[Row[Any]]) -> Alert:
    since = max(each.serial_since for each in slots)
    others = listed((f"{each.rack}/{each.name}" for each in slots if each is not slot), _MOST_NAMED)
    message = (
        f"the serial number {slot.serial} is also in {others}; record the replacement in the slot that the "
        "unit has left, or correct the number with `astd unit`"
    )
    alert = Alert(kind=DUPLICATE_SERIAL, since=to_time(since), message=message)
    if slot.duplicate_acknowledged is not None and slot.duplicate_acknowledged >= since:
        alert.acknowledged = from_seconds(slot.duplicate_acknowledged)
        alert.acknowledged_by = slot.duplicate_acknowledged_by
    return alert
