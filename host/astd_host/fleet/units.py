"""One unit, wherever it has been: its stays, its readings, and the work that was done on it.

A unit is one piece of equipment, known by its serial number. A slot is an asset of a rack, and a stay is a
unit's time in one slot. A unit that is in no slot is on the shelf.
"""

import difflib
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from astd_common.errors import InputError
from astd_common.wire.messages import Action, Finding, LoggedReading, Maintenance, Name, Note, Serial, Time
from astd_common.wording import listed
from astd_host.fleet.lookup import NotInFleetError, check_parameters
from astd_host.fleet.wording import day, label, minute
from astd_host.store import FleetEvent, FleetState, Store
from astd_host.store.readings import OnDamage, log_damage
from astd_host.store.sending.ids import new_id
from astd_host.store.units.register import Unit
from astd_host.store.views import MAX_SIGNATURE, ShelfWork, signature

# The `agent` of the event of work on the shelf. No rack can have this name.
THE_SHELF = "(shelf)"


class StayView(Struct):
    """A unit's time in one slot. `since` is null if it was there from the start, `until` if it still is."""

    agent: str
    asset: str
    since: datetime | None
    until: datetime | None


class UnitView(Struct, kw_only=True):
    """All that is known of a unit."""

    type: str
    serial: str
    # Oldest first.
    stays: list[StayView]
    events: list[FleetEvent]
    on_shelf: bool
    # The state of its slot. On the shelf, the last one that it had in a slot, if any is stored.
    state: FleetState | None
    # Work on the shelf has made it new since that state, in whole or in part.
    renewed: bool


class ShelfWorkRequest(Struct, kw_only=True, forbid_unknown_fields=True):
    """Work on a unit that is in no slot. `type` is needed only where two types share the serial number."""

    serial: Serial
    type: str | None = None
    id: Name | None = None
    parameters: list[Name] = []
    action: Action = "adjusted"
    found: Finding | None = None
    note: Note = ""
    time: Time | None = None
    by: Annotated[str, Meta(max_length=MAX_SIGNATURE)] | None = None


def find_unit(store: Store, serial: str, type: str | None = None) -> Unit:
    """Return the one unit with this serial number. Raises InputError if there is none, or several."""
    serial = serial.strip()
    units = store.units.find(serial, type)
    if len(units) > 1:
        types = listed(repr(unit.type) for unit in units)
        raise InputError(f"units of the types {types} have the serial number {serial}; name one with --type")
    if units:
        return units[0]
    if type is not None and store.units.find(serial):
        raise NotInFleetError(f"the unit {serial} is not of the type {type!r}; leave out --type")
    others = {each.casefold(): each for each in store.units.serials() if each != serial}
    close = difflib.get_close_matches(serial.casefold(), others, n=1)
    fix = f'did you mean "{others[close[0]]}"?' if close else "`astd unit AGENT/ASSET --serial S` enters one"
    raise NotInFleetError(f"no unit has the serial number {serial!r}; {fix}")


def view_of(store: Store, unit: Unit) -> UnitView:
    """Return a unit with its state and its history."""
    events = []
    for count, stay in enumerate(unit.stays, start=1):
        events += stay.events
        # Work follows more stays than there are if a stay was undone afterwards.
        is_last = count == len(unit.stays)
        events += [
            shelf_event(work)
            for work in unit.shelf_work
            if work.stays_before == count or (is_last and work.stays_before > count)
        ]
    return UnitView(
        type=unit.type,
        serial=unit.serial,
        stays=[StayView(stay.agent, stay.asset, stay.since, stay.until) for stay in unit.stays],
        events=events,
        on_shelf=not unit.slots,
        state=_newest_state(store, unit),
        renewed=any(work.stays_before >= len(unit.stays) for work in unit.shelf_work),
    )


def shelf_event(work: ShelfWork) -> FleetEvent:
    """Return work on the shelf as a "maintained" event."""
    return FleetEvent(
        seq=0,
        time=work.time,
        kind="maintained",
        agent=THE_SHELF,
        type=work.type,
        serial=work.serial,
        text=work.note,
        by=work.by,
        maintenance=Maintenance(action=work.action, parameters=work.parameters, found=work.found),
    )


def describe_stay(stay: StayView) -> str:
    """Return a stay as "hall-a/tx-1, from 2026-01-05 to 2026-03-01"."""
    if stay.since is None:
        return f"{label(stay)}, until {day(stay.until) if stay.until else 'now'}"
    return f"{label(stay)}, from {day(stay.since)} to {day(stay.until) if stay.until else 'now'}"


def describe_origin(store: Store, slot: FleetState, serial: str) -> str:
    """Return what the fleet knows of a unit that goes into this slot, or "" if it was there all along."""
    units = store.units.find(serial, slot.type)
    if not units:
        return f"The fleet has no earlier record of the unit {serial}."
    unit = units[0]
    earlier = [stay for stay in unit.stays if stay.until or label(stay) != label(slot)]
    if not earlier:
        return ""
    last_slot = label(earlier[-1])
    if any(work.stays_before >= len(earlier) for work in unit.shelf_work):
        return f"The unit {serial} was last in {last_slot}, and has been renewed since."
    if earlier[-1].until is None:
        return f"The unit {serial} brings its wear from {last_slot}, where its removal is not recorded yet."
    return f"The unit {serial} brings its wear from {last_slot}."


def unit_readings(
    store: Store,
    unit: Unit,
    since: datetime | None = None,
    until: datetime | None = None,
    on_damage: OnDamage = log_damage,
) -> Iterator[tuple[str, LoggedReading]]:
    """Yield a unit's readings with their rack's name, stay by stay."""
    for stay in unit.stays:
        yield from store.history.readings(
            stay.agent, stay.asset, since=since, until=until, on_damage=on_damage, keep=stay.owns
        )


def record_shelf_work(store: Store, fields: object, unverified: bool = False) -> ShelfWork:
    """Record the ShelfWorkRequest in `fields`, which renews the unit. The same `id` again changes nothing."""
    try:
        request = msgspec.convert(fields, ShelfWorkRequest)
        # Encoding refuses text that is not valid Unicode.
        msgspec.json.encode(request)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"the work was not recorded: {str(error).replace('$.', '')}") from None
    unit = find_unit(store, request.serial, request.type)
    if earlier := next((work for work in unit.shelf_work if work.id == request.id), None):
        return earlier
    state = _newest_state(store, unit)
    _check_shelf_work(unit, state, request, store.now())
    work = ShelfWork(
        id=request.id or new_id(),
        type=unit.type,
        serial=unit.serial,
        time=request.time or store.now(),
        recorded=store.now(),
        parameters=request.parameters or list(state.parameters if state else ()),
        action=request.action,
        found=request.found,
        note=request.note,
        by=signature(request.by, unverified),
        stays_before=len(unit.stays),
    )
    stored = store.units.add_shelf_work(work)
    if (stored.type, stored.serial) != (unit.type, unit.serial):
        raise InputError(f"the id {stored.id!r} was used for work on {stored.serial}; give a new one")
    return stored


def _check_shelf_work(unit: Unit, state: FleetState | None, request: ShelfWorkRequest, now: datetime) -> None:
    if unit.slots:
        slot = label(unit.slots[-1])
        raise InputError(
            f"the unit {unit.serial} is in {slot}; record the work with `astd maintained {slot}`"
        )
    if state:
        check_parameters(state, request.parameters)
    if request.time and request.time > now:
        raise InputError(f"{minute(request.time)} UTC is still to come; record the work once it is done")
    last = unit.stays[-1]
    if request.time and last.until and day(request.time) < day(last.until):
        raise InputError(
            f"the unit {unit.serial} left {label(last)} only on {day(last.until)}; check the date of the work"
        )


def _newest_state(store: Store, unit: Unit) -> FleetState | None:
    """Return the state of a unit's slot, or the last one that it had before it went to the shelf."""
    if unit.slots:
        return store.fleet.state(unit.slots[-1].agent, unit.slots[-1].asset)
    stay = unit.stays[-1]
    state = store.units.last_state(stay)
    if state is None:
        return None
    state.asset = stay.asset
    return FleetState(**msgspec.structs.asdict(state), reported_status=state.status, retired=True)
