"""Brings the values in the stored states up to the newest readings.

A rack sends a state when something has changed, and its watch readings only in the log. They are put into the
states here, when the collector has time, so that ingest never pays for it. A status is never touched.

The newest reading is the one with the highest number in the state's epoch, as a rack's clock may be wrong.
"""

from typing import Any

from sqlalchemy import Connection, Row, bindparam, select, update

from astd_common.durations import DAY
from astd_common.ranking import leading_parameter
from astd_common.wire.messages import AssetState, ParameterState, SignalState
from astd_host.store import readings
from astd_host.store.database import FleetDatabase, upsert
from astd_host.store.figures import wear_at
from astd_host.store.readings import StoredReading
from astd_host.store.schema.tables import agents, assets, epochs, series, states
from astd_host.store.schema.times import from_ms, to_ms
from astd_host.store.writing.states import decode_state, state_columns

WATCHED_KINDS = ("watch", "signal")
# Of a backlog only the newest readings matter.
_MOST_READINGS = 2000
# Instruments answer at their own pace, so the times of one round of readings are not quite in order.
_ROUND_MS = 60_000
_SERIES = select(*series.c["id", "asset", "parameter"]).where(series.c.agent_id == bindparam("agent"))
_EPOCHS = select(*epochs.c["id", "name"]).where(epochs.c.id.in_(bindparam("ids", expanding=True)))

# The last reading of each (epoch, asset, parameter or signal). An epoch of None stands for any.
_Newest = dict[tuple[str | None, str, str], StoredReading]


class LatestValues:
    """Puts new watch readings into the stored states."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def advance(self, most_agents: int) -> int:
        """Update the racks whose readings have waited longest. Return how many there were."""
        columns = agents.c["id", "unshown", "unshown_until", "clock_ahead"]
        waiting = agents.c.unshown.is_not(None)
        query = select(*columns).where(waiting).order_by(agents.c.unshown).limit(most_agents)
        with self._database.read() as connection:
            if connection.execute(query).first() is None:
                return 0
        with self._database.write() as connection:
            claimed = connection.execute(query.with_for_update(skip_locked=True)).all()
            for rack in claimed:
                rack_time = self._database.clock() + rack.clock_ahead
                _show(connection, rack.id, _newest_readings(connection, rack), rack_time)
            done = agents.c.id.in_([rack.id for rack in claimed])
            connection.execute(update(agents).where(done).values(unshown=None))
        return len(claimed)


def _newest_readings(connection: Connection, rack: Row[Any]) -> _Newest:
    period = (rack.unshown, rack.unshown_until + _ROUND_MS)
    found = [
        reading
        for reading in readings.newest(connection, rack.id, period, _MOST_READINGS)
        if reading.kind in WATCHED_KINDS and reading.quality in ("good", "idle") and reading.count is None
    ]
    names = {row.id: (row.asset, row.parameter) for row in connection.execute(_SERIES, {"agent": rack.id})}
    epoch_ids = list({reading.epoch_id for reading in found})
    epoch_names = {row.id: row.name for row in connection.execute(_EPOCHS, {"ids": epoch_ids})}
    newest: _Newest = {}
    for reading in sorted(found, key=lambda reading: (reading.epoch_id, reading.seq)):
        asset, name = names[reading.series_id]
        newest[epoch_names[reading.epoch_id], asset, name] = reading
        newest[None, asset, name] = reading
    return newest


def _show(connection: Connection, agent_id: int, newest: _Newest, rack_time: float) -> None:
    """Store those of a rack's states that the readings change."""
    changed = []
    for document in connection.scalars(select(states.c.document).where(states.c.agent_id == agent_id)).all():
        state = decode_state(document)
        wear_before = leading_parameter(state)[1].u
        if not _update_state(state, newest, rack_time):
            continue
        changed.append({"agent_id": agent_id, "name": state.asset, **state_columns(state)})
        wear = leading_parameter(state)[1].u
        if wear != wear_before:
            its_row = (assets.c.agent_id == agent_id, assets.c.name == state.asset)
            connection.execute(update(assets).where(*its_row), {"wear": wear})
    upsert(connection, states, changed)


def _update_state(state: AssetState, newest: _Newest, rack_time: float) -> bool:
    """Put into a state the readings that are newer than it. Return whether there were any."""
    values: list[tuple[str, str, ParameterState | SignalState]] = []
    values += [(state.asset, name, parameter) for name, parameter in state.parameters.items()]
    values += [("" if signal.shared else state.asset, name, signal) for name, signal in state.signals.items()]
    numbers = []
    for owner, name, shown in values:
        reading = newest.get((state.epoch, owner, name))
        # A change of quality is news that only a state may bring.
        if reading and reading.quality == shown.quality and _is_newer(reading, shown, state, rack_time):
            _take_value(shown, reading)
            numbers.append(reading.seq)
    if numbers and state.epoch:
        state.seq = max(numbers)
    return bool(numbers)


def _is_newer(
    reading: StoredReading, shown: ParameterState | SignalState, state: AssetState, rack_time: float
) -> bool:
    """Return whether a reading was taken after the state. `rack_time` is what the rack's clock says now."""
    if state.seq:
        return reading.seq > state.seq
    # An older rack's state has no number, so the first reading that it takes goes by time. One from the
    # rack's future was taken while its clock was wrong.
    latest_possible = max(rack_time, state.time.timestamp()) + DAY
    return to_ms(shown.time or state.time) < reading.time <= latest_possible * 1000


def _take_value(shown: ParameterState | SignalState, reading: StoredReading) -> None:
    shown.value = reading.value
    shown.time = from_ms(reading.time)
    if isinstance(shown, ParameterState):
        shown.corrected = reading.corrected
        judged = reading.value if reading.corrected is None else reading.corrected
        if reading.quality == "good" and judged is not None and (wear := wear_at(shown, judged)) is not None:
            shown.u = max(wear, 0.0)
