"""Messages that could not be taken: counted, with the last few set aside."""

from collections import Counter
from typing import NamedTuple

from sqlalchemy import delete, func, insert, select

from astd_common.textsafe import printable
from astd_common.wire.messages import to_time
from astd_host.store.database import FleetDatabase, insert_for
from astd_host.store.schema.tables import rejection_counts, rejections
from astd_host.store.views import Rejection
from astd_host.store.writing.validation import Delivery

KEPT = 100
_SAMPLE_BYTES = 1000


class SetAside(NamedTuple):
    """A message that was not taken, or not all of it, and why."""

    delivery: Delivery
    reason: str
    detail: str


class Rejections:
    """Counts the messages that were set aside, and keeps the last few."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def counts(self) -> dict[str, int]:
        """Return how many were set aside for each reason."""
        with self._database.read() as connection:
            return dict(connection.execute(select(rejection_counts)).all())

    def samples(self) -> list[Rejection]:
        """Return the last few, newest first."""
        with self._database.read() as connection:
            rows = connection.execute(select(rejections).order_by(rejections.c.id.desc()).limit(KEPT))
            return [Rejection(to_time(r.time), r.topic, r.reason, r.detail, r.payload) for r in rows]

    def add(self, refusals: list[SetAside]) -> list[SetAside]:
        """Count these, and return those counted. A retained message counts once, however often it comes."""
        known = {(sample.topic, sample.payload) for sample in self.samples()}
        new = [r for r in refusals if not (r.delivery.retained and _sample(r.delivery) in known)]
        if not new:
            return []
        rows = []
        for delivery, reason, detail in new[-KEPT:]:
            topic, payload = _sample(delivery)
            why = {"reason": reason, "detail": printable(detail[:300])}
            rows.append({"time": delivery.time, "topic": topic, "payload": payload, **why})
        counts = sorted(Counter(refusal.reason for refusal in new).items())
        with self._database.write() as connection:
            counting = insert_for(connection, rejection_counts)
            total = {"count": rejection_counts.c.count + counting.excluded["count"]}
            connection.execute(
                counting.on_conflict_do_update(index_elements=["reason"], set_=total),
                [{"reason": reason, "count": count} for reason, count in counts],
            )
            connection.execute(insert(rejections), rows)
            newest = select(func.max(rejections.c.id)).scalar_subquery()
            connection.execute(delete(rejections).where(rejections.c.id <= newest - KEPT))
        return new


def _sample(delivery: Delivery) -> tuple[str, str]:
    """Return a message's topic and the start of its payload, safe to show."""
    text = delivery.payload[:_SAMPLE_BYTES].decode(errors="backslashreplace")
    return printable(delivery.topic[:300]), printable(text)
