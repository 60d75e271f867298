"""What the review reads: each asset's alarms and maintenances, and the check that was on show at a time.

A unit that is due may be checked every hour for weeks, so the checks are looked up and never scanned.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
from sqlalchemy import and_, func, or_, select

from astd_common.wire.messages import Life, LoggedEvent, Time
from astd_host.store.database import FleetDatabase, chunks, named
from astd_host.store.reading.selection import JOINED, RETIRED, AssetFilters, labelled
from astd_host.store.schema.tables import agents, assets, checks, epochs, events, states

_WORK_EVENTS = ("dismissed", "maintained", "maintenance-begun")
_ALERT_EVENTS = ("alert-raised", "alert-cleared")
_ALARMS = ("maintenance-due", "limit-reached")
# Four values each; SQLite before 3.32 takes at most 999 in a statement.
_MOMENTS_A_QUERY = 240

# Both engines name the columns of a VALUES list column1, column2 and so on.
_CHECKS_ON_SHOW = """
    SELECT (
        SELECT document FROM checks
        WHERE agent_id = moment.column2 AND asset = moment.column3 AND time <= moment.column4
        ORDER BY time DESC, seq DESC LIMIT 1
    )
    FROM (VALUES {rows}) AS moment ORDER BY moment.column1
"""


class ShownParameter(msgspec.Struct, gc=False):
    """The fields of a `ParameterState` that the review needs. Skipping the rest makes decoding quick."""

    u: float | None = None
    due: bool = False
    due_at: Time | None = None
    life_days: Life | None = None
    maintain_at: float = 0.8
    cycle_start: Time | None = None
    time: Time | None = None


class _ShownAlert(msgspec.Struct, gc=False):
    kind: str
    parameters: list[str] = []


class ShownState(msgspec.Struct, gc=False):
    """The fields of an `AssetState` that the review needs."""

    time: Time
    status: str
    parameters: dict[str, ShownParameter]
    last_check: Time | None = None
    lead_time_seconds: float | None = None
    alerts: list[_ShownAlert] = []

    def failed_parameters(self) -> list[str]:
        """Return their names from the alert, as the checks of released racks have no `failed`."""
        return [name for alert in self.alerts if alert.kind == "limit-reached" for name in alert.parameters]


class ShownCheck(msgspec.Struct, gc=False):
    cause: str
    state: ShownState


class ReviewedAsset(msgspec.Struct, gc=False):
    """An asset with its latest state, and the events of its alarms and maintenances in the order logged."""

    agent_id: int
    agent: str
    name: str
    type: str
    retired: bool
    state: ShownState
    events: list[LoggedEvent]


class AssetMoment(NamedTuple):
    asset: ReviewedAsset
    unix_time: float


_decode_check = msgspec.json.Decoder(ShownCheck).decode
_decode_state = msgspec.json.Decoder(ShownState).decode
_decode_event = msgspec.json.Decoder(LoggedEvent).decode


class PastRecord:
    """The past of the assets that match the filters, whether they are in service or retired."""

    def __init__(self, database: FleetDatabase, filters: AssetFilters) -> None:
        self._database = database
        self._matching = [
            *named((agents.c.name, filters.get("agent")), (assets.c.type, filters.get("type"))),
            *labelled(filters.get("labels", ())),
        ]

    def assets(self) -> list[ReviewedAsset]:
        """Return the assets by rack and name."""
        its_state = and_(states.c.agent_id == assets.c.agent_id, states.c.name == assets.c.name)
        query = (
            select(assets.c.agent_id, agents.c.name, assets.c.name, assets.c.type, RETIRED, states.c.document)
            .select_from(JOINED.join(states, its_state))
            .where(*self._matching)
        )
        logged = self._events()
        with self._database.read() as connection:
            found = [
                ReviewedAsset(rack_id, rack, name, kind, retired, _decode_state(state), logged[rack_id, name])
                for rack_id, rack, name, kind, retired, state in connection.execute(query)
            ]
        return sorted(found, key=lambda asset: (asset.agent, asset.name))

    def checks_on_show(self, moments: Sequence[AssetMoment]) -> Iterator[ShownCheck | None]:
        """Yield for each moment the asset's last check up to then, or None if it had none."""
        for some in chunks(moments, _MOMENTS_A_QUERY):
            values: list[object] = []
            for number, (asset, unix_time) in enumerate(some):
                values += (number, asset.agent_id, asset.name, unix_time)
            with self._database.read() as connection:
                mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
                rows = ", ".join([f"({mark}, {mark}, {mark}, {mark})"] * len(some))
                result = connection.exec_driver_sql(_CHECKS_ON_SHOW.format(rows=rows), tuple(values))
                documents = result.scalars().all()
            for document in documents:
                yield _decode_check(document) if document else None

    def count_checks(self, since: float) -> int:
        """Return how many checks the assets have had from this Unix time on."""
        its_checks = and_(checks.c.agent_id == assets.c.agent_id, checks.c.asset == assets.c.name)
        query = select(func.count()).select_from(JOINED.join(checks, its_checks))
        with self._database.read() as connection:
            return connection.execute(query.where(checks.c.time >= since, *self._matching)).scalar_one()

    def _events(self) -> defaultdict[tuple[int, str], list[LoggedEvent]]:
        # The log's order is used, since a maintenance may be dated before events that preceded its record.
        is_of_alarm = or_(*(events.c.document.contains(f'"alert":"{kind}"') for kind in _ALARMS))
        its_events = and_(events.c.agent_id == assets.c.agent_id, events.c.asset == assets.c.name)
        query = (
            select(epochs.c.rank, epochs.c.id, events.c.seq, *events.c["agent_id", "asset", "document"])
            .select_from(JOINED.join(events, its_events).join(epochs, epochs.c.id == events.c.epoch_id))
            .where(events.c.kind.in_(_WORK_EVENTS) | (events.c.kind.in_(_ALERT_EVENTS) & is_of_alarm))
            .where(*self._matching)
        )
        with self._database.read() as connection:
            rows = sorted(map(tuple, connection.execute(query)))
        found = defaultdict(list)
        for *_, agent_id, asset, document in rows:
            found[agent_id, asset].append(_decode_event(document))
        return found
