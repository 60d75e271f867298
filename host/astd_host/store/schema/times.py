"""Times as the tables hold them."""

from datetime import UTC, datetime, timedelta

HOUR_MS = 3_600_000
# A rack with no clock starts in 1970. The other end leaves a page room to add centuries.
EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
LATEST = datetime(8000, 1, 1, tzinfo=UTC)


def to_ms(time: datetime) -> int:
    return (time - EARLIEST) // timedelta(milliseconds=1)


def from_ms(milliseconds: int) -> datetime:
    return EARLIEST + timedelta(milliseconds=milliseconds)


def from_seconds(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
