"""What the review reads: each asset's alarms and maintenances, and the check that was on show at a time.

A unit that is due may be checked every hour for weeks, so the checks are looked up and never scanned.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import msgspec
from sqlalchemy import and_, func, or_, select

from astd_common.wire.messages import Life, LoggedEvent, Time
from astd_host.store.database import FleetDatabase, named
from astd_host.store.reading.selection import JOINED, RETIRED, AssetFilters, labelled
from astd_host.store.schema.tables import agents, assets, checks, epochs, events, states

# Work that was noted for the record only began no cycle, so it is not among these.
_WORK_EVENTS = (
    "dismissed",
    "maintained",
    "maintenance-begun",
    "paused",
    "resumed",
    "undone",
    "unit-installed",
    "unit-recognised",
)
_ALERT_EVENTS = ("alert-raised", "alert-cleared")
_ALARMS = ("maintenance-due", "limit-reached")
# Six values each; SQLite before 3.32 takes at most 999 in a statement.
_MOMENTS_A_QUERY = 160

# Both engines name the columns of a VALUES list column1, column2 and so on.
_LOOK_UP = """
    SELECT (
        SELECT document FROM checks
        WHERE agent_id = moment.agent_id AND asset = moment.asset AND {which} LIMIT 1
    )
    FROM (
        SELECT column1 AS number, column2 AS agent_id, column3 AS asset,
            column4 AS time, column5 AS epoch_id, column6 AS seq
        FROM (VALUES {rows}) AS given
    ) AS moment
    ORDER BY moment.number
"""
_LAST_BEFORE = """
    time <= moment.time AND (epoch_id <> moment.epoch_id OR seq < moment.seq) AND NOT undone
    ORDER BY time DESC, seq DESC
"""
# An event and the check that caused it are logged within a second of each other. The sums keep the engine
# from preferring the primary key, by which it would pass the checks of the rack's other assets.
_NEXT_AT_ONCE = """
    time BETWEEN moment.time - 1 AND moment.time + 1
    AND epoch_id + 0 = moment.epoch_id AND seq + 0 > moment.seq
    ORDER BY time, seq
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


class PlacedEvent(LoggedEvent, kw_only=True):
    """An event with the epoch in which it has its number."""

    epoch_id: int = 0


class ReviewedAsset(msgspec.Struct, gc=False):
    """An asset with its latest state, and the events of its alarms and maintenances in the order logged."""

    agent_id: int
    agent: str
    name: str
    type: str
    retired: bool
    state: ShownState
    events: list[PlacedEvent]


class AssetMoment(NamedTuple):
    """A time in an asset's past. That of an event has its place in the log, as several may share a time."""

    asset: ReviewedAsset
    unix_time: float
    epoch_id: int = -1
    seq: int = 0

    @classmethod
    def of_event(cls, asset: ReviewedAsset, event: PlacedEvent) -> "AssetMoment":
        return cls(asset, event.time.timestamp(), event.epoch_id, event.seq)


_decode_check = msgspec.json.Decoder(ShownCheck).decode
_decode_state = msgspec.json.Decoder(ShownState).decode
_decode_event = msgspec.json.Decoder(PlacedEvent).decode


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

    def checks_on_show(self, moments: Iterable[AssetMoment]) -> Iterator[ShownCheck | None]:
        """Yield for each moment the asset's last check up to then, or None if it had none."""
        return self._look_up(_LAST_BEFORE, moments)

    def checks_following(self, moments: Iterable[AssetMoment]) -> Iterator[ShownCheck | None]:
        """Yield for each event's moment the check that was logged right after it, or None."""
        return self._look_up(_NEXT_AT_ONCE, moments)

    def _look_up(self, which: str, moments: Iterable[AssetMoment]) -> Iterator[ShownCheck | None]:
        remaining = iter(moments)
        while some := list(islice(remaining, _MOMENTS_A_QUERY)):
            values: list[object] = []
            for number, (asset, *place) in enumerate(some):
                values += (number, asset.agent_id, asset.name, *place)
            with self._database.read() as connection:
                mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
                row = f"({', '.join([mark] * 6)})"
                query = _LOOK_UP.format(which=which, rows=", ".join([row] * len(some)))
                documents = connection.exec_driver_sql(query, tuple(values)).scalars().all()
            for document in documents:
                yield _decode_check(document) if document else None

    def count_checks(self, since: float) -> int:
        """Return how many checks the assets have had from this Unix time on."""
        its_checks = and_(checks.c.agent_id == assets.c.agent_id, checks.c.asset == assets.c.name)
        query = select(func.count()).select_from(JOINED.join(checks, its_checks))
        with self._database.read() as connection:
            return connection.execute(query.where(checks.c.time >= since, *self._matching)).scalar_one()

    def _events(self) -> defaultdict[tuple[int, str], list[PlacedEvent]]:
        # The log's order is used, since a maintenance may be dated before events that preceded its record.
        is_of_alarm = or_(*(events.c.document.contains(f'"alert":"{kind}"') for kind in _ALARMS))
        its_events = and_(events.c.agent_id == assets.c.agent_id, events.c.asset == assets.c.name)
        query = (
            select(epochs.c.rank, epochs.c.id, events.c.seq, *events.c["agent_id", "asset", "document"])
            .select_from(JOINED.join(events, its_events).join(epochs, epochs.c.id == events.c.epoch_id))
            .where(events.c.kind.in_(_WORK_EVENTS) | (events.c.kind.in_(_ALERT_EVENTS) & is_of_alarm))
            .where(~events.c.undone, *self._matching)
        )
        with self._database.read() as connection:
            rows = sorted(map(tuple, connection.execute(query)))
        found = defaultdict(list)
        for _, epoch_id, _, agent_id, asset, document in rows:
            event = _decode_event(document)
            event.epoch_id = epoch_id
            found[agent_id, asset].append(event)
        return found
