"""Follows units by their type and serial number, between slots, racks and the shelf."""

import logging
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import msgspec
from sqlalchemy import Connection, exists, select, tuple_, union, update

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.wire.messages import AssetState, RecogniseUnit, UnitWear
from astd_host.store.database import FleetDatabase, insert_for, named, storable, to_json
from astd_host.store.reading.selection import JOINED, RETIRED
from astd_host.store.schema.tables import agents, assets, commands, events, shelf_work, states
from astd_host.store.schema.times import EARLIEST
from astd_host.store.sending.commands import CommandQueue
from astd_host.store.units.stays import Stay, stays_in
from astd_host.store.units.wear import last_state, wear_after
from astd_host.store.views import ShelfWork
from astd_host.store.writing.states import decode_state

log = logging.getLogger(__name__)

# The answer stays true however long its rack is away.
_ANSWER_LIFETIME = 365 * DAY
_ANSWERS_AT_ONCE = 20


@dataclass
class Unit:
    """One piece of equipment, with its stays and the work on it between them, both oldest first."""

    type: str
    serial: str
    stays: list[Stay]
    shelf_work: list[ShelfWork]

    @property
    def slots(self) -> list[Stay]:
        """Return the stays that have not ended: none on the shelf, and more than one only by mistake."""
        return [stay for stay in self.stays if stay.until is None]


class UnitRegister:
    """Answers where a unit has been, keeps the work on the shelf, and tells racks what a unit brings."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def find(self, serial: str, type: str | None = None) -> list[Unit]:
        """Return the units with this serial number. There may be one of each type."""
        with self._database.read(snapshot=True) as connection:
            return _units(connection, serial, type)

    def serials(self) -> list[str]:
        """Return every serial number that has been entered, sorted."""
        query = union(*(select(each).where(each.is_not(None)) for each in (assets.c.serial, events.c.serial)))
        with self._database.read() as connection:
            return sorted(connection.scalars(query))

    def last_state(self, stay: Stay) -> AssetState | None:
        """Return the newest state that a slot had during a stay."""
        with self._database.read(snapshot=True) as connection:
            return last_state(connection, stay)

    def shelf_work(self, type: str | None = None) -> list[ShelfWork]:
        """Return the work on the shelf on all units, or on those of one type, in the order recorded."""
        with self._database.read() as connection:
            return _shelf_work(connection, None, type)

    def add_shelf_work(self, work: ShelfWork) -> ShelfWork:
        """Store work on the shelf and return it. If its id is stored already, return that one instead."""
        key = storable(work.id)
        row = {"id": key, "type": work.type, "serial": storable(work.serial), "document": to_json(work)}
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(insert_for(connection, shelf_work).on_conflict_do_nothing(), row)
            document = connection.execute(select(shelf_work.c.document).filter_by(id=key)).scalar_one()
        return msgspec.json.decode(document, type=ShelfWork)

    def acknowledge_duplicate(self, agent: str, asset: str, since: datetime, by: str | None) -> None:
        """Acknowledge the host's alert, raised at `since`, on this asset's serial number."""
        agent_id = select(agents.c.id).where(*named((agents.c.name, agent))).scalar_subquery()
        its_row = (assets.c.agent_id == agent_id, *named((assets.c.name, asset)))
        # `since` is by a rack's clock, which may be ahead.
        time = max(self._database.clock(), since.timestamp())
        values = {"duplicate_acknowledged": time, "duplicate_acknowledged_by": by and storable(by)}
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(update(assets).where(*its_row), values)

    def answer_racks(self) -> None:
        """Queue an answer for each asset whose rack waits to hear what the fleet knows of its unit."""
        its_state = (states.c.agent_id == assets.c.agent_id) & (states.c.name == assets.c.name)
        is_answered = exists().where(commands.c.id == assets.c.wear_answer)
        query = (
            select(assets.c.wear_answer, states.c.brief)
            .select_from(JOINED.join(states, its_state))
            .where(assets.c.wear_answer.is_not(None), ~is_answered, ~RETIRED)
            .limit(_ANSWERS_AT_ONCE)
        )
        with self._database.read(snapshot=True) as connection:
            asking = [
                (command_id, decode_state(brief)) for command_id, brief in connection.execute(query).all()
            ]
            answers = [(command_id, state, _wear_for(connection, state)) for command_id, state in asking]
        queue = CommandQueue(self._database)
        for command_id, state, wear in answers:
            envelope = queue.envelope(_ANSWER_LIFETIME) | {"id": command_id}
            answer = RecogniseUnit(**envelope, asset=state.asset, token=state.wear_wanted or "", wear=wear)
            try:
                queue.queue(state.agent, answer)
            except InputError as error:
                log.warning(
                    "the wear of the unit in %s/%s cannot be sent: %s", state.agent, state.asset, error
                )
                queue.queue(state.agent, msgspec.structs.replace(answer, wear=None))


def _units(connection: Connection, serial: str, asset_type: str | None) -> list[Unit]:
    has_had_it = select(events.c.agent_id, events.c.asset).where(events.c.serial == storable(serial))
    has_it = (
        select(assets.c.agent_id, assets.c.name).where(assets.c.serial == storable(serial)).correlate(None)
    )
    slots = (
        select(assets, agents.c.name.label("rack"), RETIRED.label("is_retired"))
        .select_from(JOINED)
        .where(tuple_(assets.c.agent_id, assets.c.name).in_(union(has_had_it, has_it)))
        .where(*named((assets.c.type, asset_type)))
    )
    by_type: dict[str, list[Stay]] = {}
    for slot in connection.execute(slots).all():
        for stay in stays_in(connection, slot):
            if stay.serial == serial:
                by_type.setdefault(slot.type, []).append(stay)
    return [
        Unit(own_type, serial, _in_order(stays), _shelf_work(connection, serial, own_type))
        for own_type, stays in sorted(by_type.items())
    ]


def _in_order(stays: list[Stay]) -> list[Stay]:
    """Return one unit's stays in the order in which it was put into them, or named in them."""

    def entered_at(stay: Stay) -> datetime:
        namings = [event.time for event in stay.events if event.serial == stay.serial and not event.undone]
        return min(namings, default=stay.since or EARLIEST)

    stays = sorted(stays, key=entered_at)
    for earlier, later in pairwise(stays):
        # A unit that was only named in a slot cannot have been there while it was elsewhere.
        if earlier.until and (later.since or EARLIEST) < earlier.until <= entered_at(later):
            later.since = earlier.until
    return stays


def _shelf_work(connection: Connection, serial: str | None, asset_type: str | None) -> list[ShelfWork]:
    query = select(shelf_work.c.document).where(
        *named((shelf_work.c.serial, serial), (shelf_work.c.type, asset_type))
    )
    found = [msgspec.json.decode(document, type=ShelfWork) for document in connection.scalars(query)]
    return sorted(found, key=lambda work: work.recorded)


def _wear_for(connection: Connection, state: AssetState) -> UnitWear | None:
    """Return the wear that the unit in this state brought along, or None if the fleet does not know it."""
    for unit in _units(connection, state.serial or "", state.type):
        here = [stay for stay in unit.slots if (stay.agent, stay.asset) == (state.agent, state.asset)]
        if earlier := [stay for stay in unit.stays if stay not in here]:
            since_then = [work for work in unit.shelf_work if work.stays_before >= len(earlier)]
            return wear_after(connection, earlier[-1], since_then)
    return None
