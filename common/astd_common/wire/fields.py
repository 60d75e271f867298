"""The kinds of field that the MQTT messages share, and their limits."""

import functools
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from msgspec import Meta

SCHEMA = 1
MAX_MESSAGE_BYTES = 1_000_000
MAX_NOTE = 2000
MAX_PEERS = 20
MAX_PEER_POINTS = 64
MAX_LABELS = 20
MAX_PAUSE_SECONDS = 30 * 86400.0
MAX_LEARNT_READINGS = 2000

Time = Annotated[datetime, Meta(tz=True)]
Name = Annotated[str, Meta(min_length=1, max_length=64)]
Note = Annotated[str, Meta(max_length=MAX_NOTE)]
Serial = Annotated[str, Meta(min_length=1, max_length=64)]
Number = Annotated[int, Meta(ge=0, le=2**53)]
Labels = Annotated[dict[Name, Annotated[str, Meta(max_length=200)]], Meta(max_length=MAX_LABELS)]
AssetStatus = Literal["ok", "maintenance-due", "failed", "in-maintenance", "unknown"]
Action = Literal["adjusted", "replaced"]
Outcome = Literal["done", "refused", "expired"]
Finding = Literal["sound", "worn", "hidden-failure", "open-failure"]

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


# Readings that were taken together share a time.
@functools.lru_cache(maxsize=1)
def to_time(unix_time: float) -> datetime:
    """Return a Unix time as it goes on the wire: in UTC, to the millisecond."""
    # `datetime.fromtimestamp` fails past 2038 on a 32-bit system.
    return _UNIX_EPOCH + timedelta(seconds=round(unix_time, 3))
