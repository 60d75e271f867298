"""Notices wait here until their receiver has taken them.

One collector at a time holds each receiver, and only that one words and sends its notices. So each is sent
once and in order, however many collectors there are.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import delete, func, insert, select, update

from astd_common.durations import DAY
from astd_common.wire.messages import to_time
from astd_host.store.database import FleetDatabase, insert_for, storable, upsert
from astd_host.store.schema.tables import notices, receivers, told
from astd_host.store.schema.times import from_seconds
from astd_host.store.views import Notice, QueuedNotice

# A holder renews its claim several times within this. A dead one's lapses.
CLAIM_SECONDS = 6.0
_LONGEST_WAIT = 7 * DAY
_KEPT_SECONDS = 90 * DAY


class AlertKey(NamedTuple):
    """`asset` is empty for an alert on a rack."""

    agent: str
    asset: str
    kind: str


class Told(NamedTuple):
    """When an alert was raised, and when a receiver was last told of it."""

    since: float
    time: float


class NoticeQueue:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def claim(self, ids: Collection[str], holder: str) -> dict[str, float]:
        """Takes or renews those receivers that nobody else holds. Returns when each last had a digest."""
        with self._database.write() as connection:
            now = self._database.clock()
            rows = [{"id": id, "holder": "", "held_until": 0.0} for id in sorted(ids)]
            connection.execute(insert_for(connection, receivers).on_conflict_do_nothing(), rows)
            # A claim that reaches too far ahead was made by a clock that has been set back since.
            lapsed = ~receivers.c.held_until.between(now, now + 10 * CLAIM_SECONDS)
            free = update(receivers).where(receivers.c.id.in_(ids), (receivers.c.holder == holder) | lapsed)
            taken = free.values(holder=holder, held_until=now + CLAIM_SECONDS)
            return dict(connection.execute(taken.returning(receivers.c.id, receivers.c.last_digest)).all())

    def release(self, holder: str) -> None:
        with self._database.write() as connection:
            connection.execute(update(receivers).where(receivers.c.holder == holder).values(held_until=0.0))

    def told(self, receiver: str) -> dict[AlertKey, Told]:
        with self._database.read() as connection:
            rows = connection.execute(select(told).where(told.c.receiver == receiver))
            return {AlertKey(row.agent, row.asset, row.kind): Told(row.since, row.time) for row in rows}

    def add(
        self,
        receiver: str,
        name: str,
        holder: str,
        new: Sequence[Notice],
        changes: Mapping[AlertKey, Told | None],
        digest_for: float | None = None,
    ) -> None:
        """Queues notices together with the `changes` that they make to what the receiver has been told.

        A digest is queued once for the week that starts at `digest_for`.
        """
        now = self._database.clock()
        held = (receivers.c.id == receiver, receivers.c.holder == holder)
        with self._database.write(irreplaceable=True) as connection:
            if connection.execute(select(receivers).where(*held).with_for_update()).first() is None:
                return
            if digest_for is not None:
                unsent = update(receivers).where(*held, receivers.c.last_digest < digest_for)
                if not connection.execute(unsent.values(last_digest=digest_for)).rowcount:
                    return
            for key in (key for key, entry in changes.items() if entry is None):
                connection.execute(delete(told).filter_by(receiver=receiver, **key._asdict()))
            rows = [{"receiver": receiver, **k._asdict(), **v._asdict()} for k, v in changes.items() if v]
            upsert(connection, told, rows)
            for notice in new:
                address = {"receiver": receiver, "receiver_name": storable(name), "time": now}
                connection.execute(insert(notices), msgspec.structs.asdict(notice) | address)

    def next_for(self, receiver: str) -> QueuedNotice | None:
        """The oldest that is waiting."""
        query = select(notices).where(notices.c.outcome == "waiting", notices.c.receiver == receiver)
        with self._database.read() as connection:
            row = connection.execute(query.order_by(notices.c.id).limit(1)).first()
        return _view(row) if row else None

    def note_try(self, id: int, outcome: str, problem: str) -> None:
        values = {"outcome": outcome, "problem": problem, "tried": self._database.clock()}
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(
                update(notices).where(notices.c.id == id).values(tries=notices.c.tries + 1, **values)
            )

    def tidy(self) -> None:
        """Gives up on those that have waited for a week, and forgets the old ones."""
        now = self._database.clock()
        too_late = (notices.c.outcome == "waiting", notices.c.time < now - _LONGEST_WAIT)
        with self._database.write() as connection:
            connection.execute(update(notices).where(*too_late).values(outcome="failed"))
            connection.execute(delete(notices).where(notices.c.time < now - _KEPT_SECONDS))

    def recent(self, limit: int = 100) -> list[QueuedNotice]:
        """Newest first."""
        with self._database.read() as connection:
            return list(
                map(_view, connection.execute(select(notices).order_by(notices.c.id.desc()).limit(limit)))
            )

    def counts(self) -> dict[str, int]:
        """By outcome."""
        query = select(notices.c.outcome, func.count()).group_by(notices.c.outcome)
        with self._database.read() as connection:
            return dict.fromkeys(("waiting", "sent", "failed"), 0) | dict(connection.execute(query).all())

    def stuck(self) -> list[str]:
        """The names of the receivers whose notices cannot be delivered just now."""
        query = select(notices.c.receiver_name).where(notices.c.outcome == "waiting", notices.c.tries > 0)
        with self._database.read() as connection:
            return sorted(connection.scalars(query.distinct()))


def _view(row: Any) -> QueuedNotice:
    times = {"time": to_time(row.time), "tried": from_seconds(row.tried)}
    fields = row._asdict() | times
    fields["receiver"] = fields.pop("receiver_name")
    return QueuedNotice(**fields)
