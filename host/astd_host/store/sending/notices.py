"""What each receiver knows, and the news and notices that wait for it.

One collector at a time holds each receiver, and only that one words and sends its notices. So each notice is
sent once, however many collectors there are.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from astd_common.durations import DAY
from astd_common.wire.messages import SeenAlert, to_time
from astd_host.store.database import FleetDatabase, chunks, insert_for, storable, to_json, upsert
from astd_host.store.reading.pauses import current_pauses, paused_racks
from astd_host.store.schema.notice_tables import notices, receivers, told, unworded_news
from astd_host.store.schema.times import from_seconds
from astd_host.store.views import Notice, QueuedNotice

# A holder renews its claim several times within this. A dead one's claim lapses.
CLAIM_SECONDS = 6.0
_LONGEST_WAIT = 7 * DAY
_KEPT_SECONDS = 90 * DAY


class AlertKey(NamedTuple):
    """Names an alert. `asset` is empty for an alert on a rack."""

    agent: str
    asset: str
    kind: str

    @property
    def subject(self) -> tuple[str, str]:
        """The rack and the asset that the alert is about."""
        return self.agent, self.asset


class Told(Struct, kw_only=True):
    """An open alert as a receiver knows it, and the time at which it was last told."""

    seen: SeenAlert
    time: float
    # The asset's count of maintenances then, and when the wear cycle of each parameter in the alert began.
    maintenances: int = 0
    cycle_starts: dict[str, float] = {}


class NewsItem(Struct, kw_only=True):
    """What a receiver is still to hear of one alert."""

    key: AlertKey
    # A "dropped" alert has ended in a way that is no news, as when its asset was retired.
    # "renamed" is no news either, but what still waits under the key `former` now belongs to this one.
    change: Literal["raised", "reminder", "cleared", "dropped", "renamed"]
    since: float
    # What there is to say of it, line by line.
    lines: list[str] = []
    parameters: list[str] = []
    # How often it was raised and cleared again before the receiver could be told.
    times_came_and_went: int = 0
    former: AlertKey | None = None


class Claim(NamedTuple):
    """A receiver that this collector holds. `is_new` until its first look at the alerts."""

    last_digest: float
    is_new: bool


class Backlog(NamedTuple):
    """All the news that a receiver has not had, and the rows that hold it.

    Each of the `batches` holds what was found at one time. The oldest comes first.
    """

    batches: list[list[NewsItem]]
    notice_ids: list[int]
    news_ids: list[int]


_decode_told = msgspec.json.Decoder(Told).decode
_decode_items = msgspec.json.Decoder(list[NewsItem]).decode


class NoticeQueue:
    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def claim(self, ids: Collection[str], holder: str) -> dict[str, Claim]:
        """Take or renew those of the receivers that nobody else holds, and return them by id."""
        with self._database.write() as connection:
            now = self._database.clock()
            rows = [{"id": id, "holder": "", "held_until": 0.0, "is_new": True} for id in sorted(ids)]
            connection.execute(insert_for(connection, receivers).on_conflict_do_nothing(), rows)
            # A claim that reaches too far ahead was made by a clock that has been set back since.
            lapsed = ~receivers.c.held_until.between(now, now + 10 * CLAIM_SECONDS)
            free = update(receivers).where(receivers.c.id.in_(ids), (receivers.c.holder == holder) | lapsed)
            taken = free.values(holder=holder, held_until=now + CLAIM_SECONDS).returning(receivers)
            return {row.id: Claim(row.last_digest, row.is_new) for row in connection.execute(taken)}

    def release(self, holder: str) -> None:
        """Give up a collector's claims, so that another can take over at once."""
        with self._database.write() as connection:
            connection.execute(update(receivers).where(receivers.c.holder == holder).values(held_until=0.0))

    def told(self, receiver: str) -> dict[AlertKey, Told]:
        """Return the open alerts that a receiver knows of, or has waiting for it."""
        with self._database.read() as connection:
            rows = connection.execute(select(told).where(told.c.receiver == receiver))
            return {AlertKey(row.agent, row.asset, row.kind): _decode_told(row.document) for row in rows}

    def paused(self) -> set[tuple[str, str]]:
        """Return the (agent, asset) pairs that are paused now. A wholly paused rack has an empty asset."""
        now = self._database.clock()
        with self._database.read() as connection:
            return {*current_pauses(connection, now), *((rack, "") for rack in paused_racks(connection, now))}

    def introduce(self, receiver: str, known: Mapping[AlertKey, Told]) -> None:
        """Record the alerts that a new receiver need not be told of. Only the first call counts."""
        first_time = update(receivers).where(receivers.c.id == receiver, receivers.c.is_new)
        with self._database.write() as connection:
            if connection.execute(first_time.values(is_new=False)).rowcount:
                _update_told(connection, receiver, known)

    def add_news(
        self, receiver: str, holder: str, items: Sequence[NewsItem], changes: Mapping[AlertKey, Told | None]
    ) -> None:
        """Store news together with the `changes` that it makes to what the receiver knows."""
        with self._database.write(irreplaceable=True) as connection:
            if not _lock_if_held(connection, receiver, holder):
                return
            _update_told(connection, receiver, changes)
            if items:
                row = {"receiver": receiver, "time": self._database.clock(), "news": to_json(items)}
                connection.execute(insert(unworded_news), row)

    def backlog(self, receiver: str) -> Backlog | None:
        """Return a receiver's undelivered news, or None if all of it stands in notices already."""
        unworded = select(unworded_news).where(unworded_news.c.receiver == receiver)
        worded = select(notices).where(*_waiting_for(receiver), notices.c.news.is_not(None))
        with self._database.read() as connection:
            news_rows = connection.execute(unworded.order_by(unworded_news.c.id)).all()
            if not news_rows:
                return None
            notice_rows = connection.execute(worded.order_by(notices.c.id)).all()
        return Backlog(
            batches=[_decode_items(row.news) for row in [*notice_rows, *news_rows]],
            notice_ids=[row.id for row in notice_rows],
            news_ids=[row.id for row in news_rows],
        )

    def replace_backlog(
        self,
        receiver: str,
        name: str,
        holder: str,
        backlog: Backlog,
        new: Sequence[tuple[Notice, Sequence[NewsItem]]],
    ) -> None:
        """Queue notices, each with the news that it tells, in place of the backlog that they were made of."""
        with self._database.write(irreplaceable=True) as connection:
            if not _lock_if_held(connection, receiver, holder):
                return
            for table, ids in ((notices, backlog.notice_ids), (unworded_news, backlog.news_ids)):
                for some in chunks(ids):
                    connection.execute(delete(table).where(table.c.id.in_(some)))
            for notice, items in new:
                self._insert(connection, receiver, name, notice, to_json(items))

    def add_digest(self, receiver: str, name: str, digest: Notice, week: float) -> None:
        """Queue the digest of the week that starts at the time `week`, unless that week has had one."""
        unsent = update(receivers).where(receivers.c.id == receiver, receivers.c.last_digest < week)
        with self._database.write(irreplaceable=True) as connection:
            if connection.execute(unsent.values(last_digest=week)).rowcount:
                self._insert(connection, receiver, name, digest, news=None)

    def _insert(
        self, connection: Connection, receiver: str, name: str, notice: Notice, news: str | None
    ) -> None:
        row = msgspec.structs.asdict(notice)
        row.update(receiver=receiver, receiver_name=storable(name), time=self._database.clock(), news=news)
        connection.execute(insert(notices), row)

    def next_for(self, receiver: str) -> QueuedNotice | None:
        """Return the notice to send next. They go in the order of queueing, but digests last."""
        is_digest = notices.c.severity == "info"
        query = select(notices).where(*_waiting_for(receiver)).order_by(is_digest, notices.c.id)
        with self._database.read() as connection:
            row = connection.execute(query.limit(1)).first()
        return _view(row) if row else None

    def note_try(self, id: int, outcome: str, problem: str) -> None:
        """Record an attempt to deliver a notice."""
        values = {"outcome": outcome, "problem": problem, "tried": self._database.clock()}
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(
                update(notices).where(notices.c.id == id).values(tries=notices.c.tries + 1, **values)
            )

    def tidy(self) -> None:
        """Give up on the notices that have waited for a week, and delete old ones."""
        now = self._database.clock()
        too_late = (notices.c.outcome == "waiting", notices.c.time < now - _LONGEST_WAIT)
        with self._database.write() as connection:
            connection.execute(update(notices).where(*too_late).values(outcome="failed"))
            for table in (notices, unworded_news):
                connection.execute(delete(table).where(table.c.time < now - _KEPT_SECONDS))

    def recent(self, limit: int = 100) -> list[QueuedNotice]:
        """Return the latest notices, newest first."""
        query = select(notices).order_by(notices.c.id.desc()).limit(limit)
        with self._database.read() as connection:
            return [_view(row) for row in connection.execute(query)]

    def counts(self) -> dict[str, int]:
        """Return the number of notices with each outcome."""
        query = select(notices.c.outcome, func.count()).group_by(notices.c.outcome)
        with self._database.read() as connection:
            return dict.fromkeys(("waiting", "sent", "failed"), 0) | dict(connection.execute(query).all())

    def stuck(self) -> list[str]:
        """Return the names of the receivers whose notices cannot be delivered just now."""
        query = select(notices.c.receiver_name).where(notices.c.outcome == "waiting", notices.c.tries > 0)
        with self._database.read() as connection:
            return sorted(connection.scalars(query.distinct()))


def _waiting_for(receiver: str) -> tuple[Any, ...]:
    return notices.c.outcome == "waiting", notices.c.receiver == receiver


def _lock_if_held(connection: Connection, receiver: str, holder: str) -> bool:
    """Lock the receiver's row until the transaction ends. Return False if another collector has taken it."""
    held = select(receivers).where(receivers.c.id == receiver, receivers.c.holder == holder)
    return connection.execute(held.with_for_update()).first() is not None


def _update_told(connection: Connection, receiver: str, changes: Mapping[AlertKey, Told | None]) -> None:
    rows = []
    for key, entry in changes.items():
        if entry is None:
            connection.execute(delete(told).filter_by(receiver=receiver, **key._asdict()))
        else:
            rows.append({"receiver": receiver, **key._asdict(), "document": to_json(entry)})
    upsert(connection, told, rows)


def _view(row: Row[Any]) -> QueuedNotice:
    return QueuedNotice(
        id=row.id,
        title=row.title,
        body=row.body,
        severity=row.severity,
        receiver=row.receiver_name,
        time=to_time(row.time),
        outcome=row.outcome,
        tries=row.tries,
        tried=from_seconds(row.tried),
        problem=row.problem,
    )
