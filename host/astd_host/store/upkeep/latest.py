"""Brings the values in the stored states up to the newest readings.

A rack sends a state when something has changed, and its watch readings only in the log. They are put into the
states here, when the collector has time, so that ingest never pays for it. A status is never touched.
"""

from typing import Any

import msgspec
from sqlalchemy import Connection, bindparam, select, update

from astd_common.wire.messages import AssetState, ParameterState, SignalState
from astd_host.store.database import FleetDatabase, upsert
from astd_host.store.schema.tables import agents, assets, readings, series, states
from astd_host.store.schema.times import from_ms
from astd_host.store.urgency import leading_parameter, state_texts, wear_at

# Of a backlog only the newest readings matter.
_MOST_READINGS = 2000
_NEWEST = (
    select(series.c.asset, series.c.parameter, *readings.c["time", "value", "corrected", "quality"])
    .join_from(readings, series, series.c.id == readings.c.series_id)
    .where(readings.c.agent_id == bindparam("agent"), readings.c.time >= bindparam("start"))
    .where(readings.c.kind.in_(("watch", "signal")), readings.c.quality.in_(("good", "idle")))
    .where(readings.c.count.is_(None))
    .order_by(readings.c.time.desc())
    .limit(_MOST_READINGS)
)
_decode_state = msgspec.json.Decoder(AssetState).decode


class LatestValues:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def advance(self, most_agents: int) -> int:
        """Serves those whose readings have waited longest. Returns how many there were."""
        waiting = agents.c.unshown.is_not(None)
        query = (
            select(agents.c.id, agents.c.unshown).where(waiting).order_by(agents.c.unshown).limit(most_agents)
        )
        with self._database.read() as connection:
            if connection.execute(query).first() is None:
                return 0
        with self._database.write() as connection:
            claimed = dict(connection.execute(query.with_for_update(skip_locked=True)).all())
            for agent_id, start in claimed.items():
                rows = connection.execute(_NEWEST, {"agent": agent_id, "start": start}).all()
                _show(connection, agent_id, {row[:2]: row for row in reversed(rows)})
            connection.execute(update(agents).where(agents.c.id.in_(claimed)).values(unshown=None))
        return len(claimed)


def _show(connection: Connection, agent_id: int, newest: dict[Any, Any]) -> None:
    """`newest` holds the last reading of each (asset, parameter or signal)."""
    changed = []
    for document in connection.scalars(select(states.c.document).where(states.c.agent_id == agent_id)).all():
        state = _decode_state(document)
        wear = leading_parameter(state)[1].u
        taken = [
            _take(each, newest.get((state.asset, name)), state) for name, each in state.parameters.items()
        ]
        taken += [
            _take(signal, newest.get(("" if signal.shared else state.asset, name)), state)
            for name, signal in state.signals.items()
        ]
        if any(taken):
            changed.append({"agent_id": agent_id, "name": state.asset, **state_texts(state)})
        if (now := leading_parameter(state)[1].u) != wear:
            its_row = (assets.c.agent_id == agent_id, assets.c.name == state.asset)
            connection.execute(update(assets).where(*its_row), {"wear": now})
    upsert(connection, states, changed)


def _take(shown: ParameterState | SignalState, reading: Any, state: AssetState) -> bool:
    """A change of quality is news that only a state may bring."""
    if reading is None or reading.value is None or reading.quality != shown.quality:
        return False
    time = from_ms(reading.time)
    if time <= (shown.time or state.time):
        return False
    shown.value, shown.time = reading.value, time
    if isinstance(shown, ParameterState):
        shown.corrected = reading.corrected
        wear = wear_at(shown, reading.value if reading.corrected is None else reading.corrected)
        if reading.quality == "good" and wear is not None:
            shown.u = max(wear, 0.0)
    return True
