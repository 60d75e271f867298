"""Times as the tables hold them."""

from datetime import UTC, datetime, timedelta

HOUR_MS = 3_600_000
# A rack with no clock starts in 1970. The other end leaves a page room to add centuries.
EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
LATEST = datetime(8000, 1, 1, tzinfo=UTC)

# The first and the last millisecond, both included.
Period = tuple[int, int]


def to_ms(time: datetime) -> int:
    """Return the whole milliseconds since 1970."""
    return (time - EARLIEST) // timedelta(milliseconds=1)


def from_ms(milliseconds: int) -> datetime:
    """Undo `to_ms`."""
    return EARLIEST + timedelta(milliseconds=milliseconds)


def from_seconds(seconds: float | None) -> datetime | None:
    """Return the time of a column that holds Unix seconds or nothing."""
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def hours_of(period: Period) -> tuple[int, int]:
    """Return the first and the last hour that a period touches, counted from 1970."""
    start, end = period
    return start // HOUR_MS, end // HOUR_MS


def period_of(first_hour: int, last_hour: int) -> Period:
    """Return the period of these whole hours."""
    return first_hour * HOUR_MS, (last_hour + 1) * HOUR_MS - 1
