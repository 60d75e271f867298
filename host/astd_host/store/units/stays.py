"""Works out from a slot's events which units have been in it, and when.

Nothing is stored for this. So it is right whatever order the events came in, and whatever was undone or
renamed since.
"""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import Connection, Row, select

from astd_common.wire.messages import UnitWear, to_time
from astd_host.store.reading.history import fleet_event
from astd_host.store.readings import StoredReading
from astd_host.store.schema.tables import epochs, events
from astd_host.store.schema.times import to_ms
from astd_host.store.views import FleetEvent

# What was done to a unit, as opposed to the alerts that it raised.
_WORK_KINDS = (
    *("maintained", "maintenance-begun", "work-noted", "dismissed", "learnt", "undone"),
    *("unit-named", "unit-installed", "unit-removed"),
)

# The order of an epoch, and a record's number in it.
_Position = tuple[tuple[int, int], int]


@dataclass
class Stay:
    """One unit's time in one slot.

    `since` is None for a unit that was there from the start, and `until` for one that is still there.
    """

    agent_id: int
    agent: str
    asset: str
    serial: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    # It left because the slot, or its whole rack, was retired.
    is_slot_retired: bool = False
    # What was done to it there, in the order in which that was recorded.
    events: list[FleetEvent] = field(default_factory=list)
    # What the rack knew of its wear when it left.
    wear: UnitWear | None = None
    # Where in the rack's log it began and ended, and the order of the rack's epochs by their ids.
    began: _Position | None = None
    ended: _Position | None = None
    epoch_orders: dict[int, tuple[int, int]] = field(default_factory=dict)

    def owns(self, reading: StoredReading) -> bool:
        """Return whether one of the slot's readings is of this unit."""
        position = (self.epoch_orders.get(reading.epoch_id, (0, 0)), reading.seq)
        # A learnt history is older than its unit's arrival, so only its place in the log tells whose it is.
        by_time = reading.kind != "imported"

        def is_after(time: datetime | None, place: _Position | None) -> bool:
            if time is not None and by_time and reading.time != to_ms(time):
                return reading.time > to_ms(time)
            return place is None or position > place

        has_left = self.until is not None and not self.is_slot_retired and is_after(self.until, self.ended)
        return is_after(self.since, self.began) and not has_left


def stays_in(connection: Connection, slot: Row[Any]) -> list[Stay]:
    """Return the stays in a slot, oldest first. `slot` is a row of `assets` with `rack` and `is_retired`."""
    its_epochs = select(epochs.c.id, epochs.c.rank).where(epochs.c.agent_id == slot.agent_id)
    orders = {epoch_id: (rank, epoch_id) for epoch_id, rank in connection.execute(its_epochs)}
    stays = [Stay(slot.agent_id, slot.rack, slot.name, epoch_orders=orders)]
    # The entry that brought the present unit. Its "maintained" event is about the one that left.
    arrival_entry = None
    for position, event in _work_events(connection, slot, orders):
        is_new_arrival = event.entry is None or event.entry != arrival_entry
        if event.undone:
            stays[-1].events.append(event)
        elif event.kind == "unit-removed":
            stays[-1].serial = event.serial
            stays[-1].wear = event.wear
            stays[-1].events.append(msgspec.structs.replace(event, wear=None))
            _begin_next(stays, event, position)
            arrival_entry = event.entry
        elif event.kind == "maintained" and not is_new_arrival:
            # The unit that left was not renewed. What was found and noted goes with its removal.
            removal = stays[-2].events[-1]
            removal.maintenance = event.maintenance
            removal.text = event.text
        elif event.kind == "maintained" and stays[-1].serial is None and _is_replacement(event):
            stays[-1].events.append(event)
            _begin_next(stays, event, position)
            arrival_entry = event.entry
        else:
            if event.kind == "unit-installed" and is_new_arrival:
                _begin_next(stays, event, position)
            if event.kind in ("unit-installed", "unit-named") and event.serial:
                stays[-1].serial = event.serial
            stays[-1].events.append(event)
    _end_with_state(stays, slot)
    return stays


def _work_events(
    connection: Connection, slot: Row[Any], orders: dict[int, tuple[int, int]]
) -> list[tuple[_Position, FleetEvent]]:
    """Return the slot's events of work, in the order of the rack's log."""
    query = select(events).where(
        events.c.agent_id == slot.agent_id, events.c.asset == slot.name, events.c.kind.in_(_WORK_KINDS)
    )
    found = [
        ((orders[row.epoch_id], row.seq), fleet_event(row, slot.rack, slot.type))
        for row in connection.execute(query)
    ]
    return sorted(found, key=lambda pair: pair[0])


def _is_replacement(event: FleetEvent) -> bool:
    """Return whether a maintenance replaced the whole unit. Its record has a figure for every parameter."""
    work = event.maintenance
    return (
        work is not None
        and work.action == "replaced"
        and set(work.failure_probability) <= set(work.parameters)
    )


def _begin_next(stays: list[Stay], event: FleetEvent, position: _Position) -> None:
    """End the last stay at this event, and begin that of a unit whose serial number is not known yet."""
    last = stays[-1]
    last.until = event.time
    last.ended = position
    stays.append(
        Stay(
            last.agent_id,
            last.agent,
            last.asset,
            since=event.time,
            began=position,
            epoch_orders=last.epoch_orders,
        )
    )


def _end_with_state(stays: list[Stay], slot: Row[Any]) -> None:
    """Make the last stay agree with the slot's newest state, which may have come before its events."""
    last = stays[-1]
    if last.serial and slot.serial and last.serial != slot.serial:
        last.until = to_time(slot.serial_since)
        stays.append(
            Stay(last.agent_id, last.agent, last.asset, since=last.until, epoch_orders=last.epoch_orders)
        )
    stays[-1].serial = slot.serial or stays[-1].serial
    if slot.is_retired:
        stays[-1].until = to_time(slot.time)
        stays[-1].is_slot_retired = True
