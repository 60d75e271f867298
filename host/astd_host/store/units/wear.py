"""Works out the wear that a unit brings to a slot, from where it last was and what was done to it since."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import chain

import msgspec
from sqlalchemy import Connection, select

from astd_common.durations import DAY
from astd_common.thinning import thinned
from astd_common.wire.messages import (
    MAX_PEER_POINTS,
    AssetState,
    LoggedCheck,
    ParameterState,
    ParameterWear,
    UnitWear,
)
from astd_host.store.figures import fill_in_failed
from astd_host.store.schema.tables import checks, cycles, states
from astd_host.store.schema.times import EARLIEST, LATEST
from astd_host.store.units.stays import Stay
from astd_host.store.views import ShelfWork
from astd_host.store.writing.cycles import decode_points
from astd_host.store.writing.states import decode_state

_A_MOMENT = timedelta(seconds=1)
_MOST_CHECKS = 100


def wear_after(connection: Connection, stay: Stay, shelf_work: Sequence[ShelfWork]) -> UnitWear | None:
    """Return a unit's wear after this stay and this work on the shelf, or None if nothing is known."""
    wear = stay.wear
    # The rack that it came from may be dead, or may not have been told yet.
    if wear is None and (state := last_state(connection, stay)):
        wear = _wear_in_state(connection, stay, state)
    for work in shelf_work:
        wear = _renewed(wear or UnitWear(time=work.time), work)
    return wear


def last_state(connection: Connection, stay: Stay) -> AssetState | None:
    """Return the newest state that the slot had with this unit in it."""
    its_row = (states.c.agent_id == stay.agent_id, states.c.name == stay.asset)
    state = decode_state(connection.execute(select(states.c.document).where(*its_row)).scalar_one())
    if state.serial == stay.serial and (stay.until is None or stay.is_slot_retired):
        return state
    return next(_checked_states(connection, stay), None)


def _checked_states(connection: Connection, stay: Stay) -> Iterator[AssetState]:
    """Yield the states that the last checks of a stay left, newest first."""
    query = (
        select(checks.c.document)
        .where(checks.c.agent_id == stay.agent_id, checks.c.asset == stay.asset, ~checks.c.undone)
        .where(
            checks.c.time.between((stay.since or EARLIEST).timestamp(), (stay.until or LATEST).timestamp())
        )
        .order_by(checks.c.time.desc(), checks.c.seq.desc())
        .limit(_MOST_CHECKS)
    )
    for document in connection.scalars(query).all():
        state = msgspec.json.decode(document, type=LoggedCheck).state
        # The next unit's first check may have the very time of its arrival.
        if state.serial in (stay.serial, None):
            fill_in_failed(state)
            yield state


def _wear_in_state(connection: Connection, stay: Stay, state: AssetState) -> UnitWear:
    parameters = {
        name: ParameterWear(
            nominal=parameter.nominal,
            unit=parameter.unit,
            points=_points(connection, stay, state, name),
            due=parameter.due,
            failed=bool(parameter.failed),
        )
        for name, parameter in state.parameters.items()
    }
    return UnitWear(
        time=state.time,
        in_service_since=state.in_service_since,
        last_maintenance=state.last_maintenance,
        parameters=parameters,
    )


def _points(connection: Connection, stay: Stay, state: AssetState, name: str) -> list[tuple[float, float]]:
    """Return the (seconds run, value) pairs of a parameter's present cycle."""
    parameter = state.parameters[name]
    limit = _worn_toward(connection, stay, state, name)
    if parameter.cycle_start is None or parameter.nominal is None or limit is None:
        return []
    its_cycle = select(cycles.c.points).filter_by(
        agent_id=stay.agent_id, asset=stay.asset, parameter=name, start=parameter.cycle_start.timestamp()
    )
    wear_by_age = dict(decode_points(connection.scalar(its_cycle) or "[]"))
    if parameter.u is not None:
        wear_by_age[max([_seconds_run(state, parameter), *wear_by_age])] = parameter.u
    span = limit - parameter.nominal
    points = [(age, parameter.nominal + wear * span) for age, wear in sorted(wear_by_age.items())]
    return thinned(points, MAX_PEER_POINTS)


def _worn_toward(connection: Connection, stay: Stay, state: AssetState, name: str) -> float | None:
    """Return the limit on the side to which a parameter has worn, or None if that is not known."""
    parameter = state.parameters[name]
    if parameter.lower is None or parameter.upper is None:
        return parameter.upper if parameter.lower is None else parameter.lower
    # A unit that is idle, or has been pulled out, does not show its side; its last good check does.
    for each in chain([state], _checked_states(connection, stay)):
        read = each.parameters.get(name)
        if read and read.quality == "good" and read.value is not None and read.nominal is not None:
            value = read.value if read.corrected is None else read.corrected
            return parameter.upper if value >= read.nominal else parameter.lower
    return None


def _seconds_run(state: AssetState, parameter: ParameterState) -> float:
    if parameter.days_run is not None:
        return max(parameter.days_run * DAY, 0.0)
    read_at = parameter.time or state.time
    return max((read_at - (parameter.cycle_start or read_at)).total_seconds(), 0.0)


def _renewed(wear: UnitWear, work: ShelfWork) -> UnitWear:
    """Return the wear after work on the shelf. A parameter that is left out is as new."""
    untouched = {name: each for name, each in wear.parameters.items() if name not in work.parameters}
    # A rack takes the answer only if it is later than what the rack knows, and the work may be dated earlier.
    time = max(work.recorded, wear.time + _A_MOMENT)
    if work.parameters and untouched:
        return msgspec.structs.replace(wear, time=time, last_maintenance=work.time, parameters=untouched)
    return UnitWear(time=time, in_service_since=work.time, last_maintenance=work.time)
