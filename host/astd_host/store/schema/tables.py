"""The fleet store's tables. A change here needs a revision in migrations/versions.

Times are Unix seconds, but whole milliseconds in `readings` and `rollups`. A `document` is a message as JSON.
"""

from enum import IntEnum
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)

from astd_common.textsafe import printable

metadata = MetaData()

# Sorted as Python and SQLite sort them, whatever the server's locale: rows are locked in this order.
_NAME = Text().with_variant(Text(collation="C"), "postgresql")


def _key(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any, default: Any = None) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default=default)


def label_line(key: str, value: str) -> str:
    """Return a label as it stands in `assets.labels`."""
    return f"\n{printable(key)}={printable(value)}\n"


# Whoever writes anything of an agent's first locks its row here, so collectors need no other agreement.
agents = Table(
    "agents",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", _NAME, nullable=False, unique=True),
    _required("offline", Boolean, false()),
    Column("heard", Double),
    _required("patience", Double, "0"),
    # By how many seconds its clock is ahead of the host's; below 0 if it is behind.
    _required("clock_ahead", Double, "0"),
    Column("epoch", Text),
    _required("top_rank", BigInteger, "0"),
    _required("alerts", Integer, "0"),
    _required("unacknowledged", Integer, "0"),
    Column("calibration_due", Double),
    Column("replay_due", Double),
    _required("replay_asked", Double, "0"),
    _required("replay_tries", Integer, "0"),
    Column("roll_due", Double),
    _required("peers_due", Double, "0"),
    _required("unrolled", Text, "[]"),
    Column("document", Text),
    Column("offline_since", Double),
    _required("retired", Boolean, false()),
    # Null until it has had a dismissal, undo or rename. Late records up to this time may need marking.
    Column("amended", Double),
    # The time, in milliseconds, of the first reading that its states may not show yet.
    Column("unshown", BigInteger),
    # The broker on which it was last heard. Only that broker's collectors send it commands.
    Column("broker", Text),
    # The time, in milliseconds, of the last reading that its states may not show yet.
    Column("unshown_until", BigInteger),
    # When the heartbeat in `document` came. `heard` is moved by every message.
    Column("reported", Double),
    # A random number that changes with its rows in `series`, by which a collector checks its copy of them.
    _required("series_stamp", BigInteger, "0"),
)

epochs = Table(
    "epochs",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("agent_id", Integer),
    _required("name", Text),
    _required("rank", BigInteger),
    _required("announced", Boolean),
    Column("successor", Text),
    _required("head", BigInteger),
    _required("covered", Text),
    _required("records", BigInteger),
    _required("missing", BigInteger),
    _required("asked", Double, "0"),
    Index("epochs_by_name", "agent_id", "name", unique=True),
)

# Numbers that a batch covered without a record. A backup may still bring them.
holes = Table(
    "holes", metadata, _key("epoch_id", Integer), _key("first", BigInteger), _required("last", BigInteger)
)

assets = Table(
    "assets",
    metadata,
    _key("agent_id", Integer),
    _key("name", Text),
    _required("type", Text),
    _required("status", Text),
    _required("retired", Boolean),
    _required("next_check", Double),
    Column("due_at", Double),
    _required("alerts", Integer),
    _required("unacknowledged", Integer),
    Column("epoch", Text),
    _required("revision", BigInteger),
    _required("time", Double),
    _required("first_seen", Double),
    _required("search", Text),
    _required("labels", Text, ""),
    Column("wear", Double),
    # The newest state came from a backup or the log, so it is no news.
    _required("from_history", Boolean, false()),
    # The unit in this slot, and the time of the first state that named it.
    Column("serial", Text),
    Column("serial_since", Double),
    # While its rack waits to hear what the fleet knows of that unit: the id of the command that tells it.
    Column("wear_answer", Text),
    # When, and by whom, the host's alert on a serial number in two slots was last acknowledged.
    Column("duplicate_acknowledged", Double),
    Column("duplicate_acknowledged_by", Text),
    # The pause that its rack reports, by that rack's clock.
    Column("paused_since", Double),
    Column("paused_until", Double),
    Column("paused_by", Text),
    Index("assets_by_serial", "serial"),
    Index("assets_by_wear_answer", "wear_answer"),
    Index("assets_by_pause", "paused_until"),
)

# Kept apart, so that counting and sorting the fleet reads only narrow rows. Lists read only `brief`.
states = Table(
    "states",
    metadata,
    _key("agent_id", Integer),
    _key("name", Text),
    _required("brief", Text),
    _required("document", Text),
)

# For each asset, the last state that lost to one of another epoch. It returns if its own epoch leads again.
outranked_states = Table(
    "outranked_states",
    metadata,
    _key("agent_id", Integer),
    _key("name", Text),
    _required("epoch", Text),
    _required("revision", BigInteger),
    _required("document", Text),
)

# The "renamed" events, with the names as the rack gave them, and whether the earlier records have moved.
renames = Table(
    "renames",
    metadata,
    _key("agent_id", Integer),
    _key("epoch_id", Integer),
    _key("seq", BigInteger),
    _required("time", Double),
    _required("old_name", Text),
    _required("new_name", Text),
    _required("applied", Boolean),
)

# A signal has a series as a parameter has. Those of the rack itself have an empty `asset`.
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("agent_id", Integer),
    _required("asset", Text),
    _required("parameter", Text),
    Index("series_by_name", "agent_id", "asset", "parameter", unique=True),
)

# The readings that are not packed yet. Read and amend readings only through store/readings.py.
# Ordered by agent and time, so that a batch lands on a page or two and not on one for each parameter.
readings = Table(
    "readings",
    metadata,
    _key("agent_id", Integer),
    _key("time", BigInteger),
    _key("epoch_id", Integer),
    _key("seq", BigInteger),
    _required("series_id", Integer),
    Column("value", Double),
    _required("quality", Text, "good"),
    _required("kind", Text, "watch"),
    _required("uncalibrated", Boolean, false()),
    Column("raw", Text),
    Column("since", BigInteger),
    Column("count", BigInteger),
    Column("min", Double),
    Column("max", Double),
    Column("corrected", Double),
    sqlite_with_rowid=False,
)

# The readings of finished hours, as compressed chunks that are cut into pieces: see store/packing.
# `count` is the number of readings in the chunk on its first piece, and 0 on the others.
packed_readings = Table(
    "packed_readings",
    metadata,
    _key("agent_id", Integer),
    _key("hour", Integer),
    _key("chunk", Integer),
    _key("piece", Integer),
    _required("count", Integer),
    _required("data", LargeBinary),
)

# Derived from the readings, for charts. `hours` is 1 or 24, and `start` counts hours since 1970.
rollups = Table(
    "rollups",
    metadata,
    _key("agent_id", Integer),
    _key("hours", Integer),
    _key("series_id", Integer),
    _key("start", Integer),
    _required("first", BigInteger),
    _required("last", BigInteger),
    _required("count", BigInteger),
    _required("total", Double),
    _required("min", Double),
    _required("max", Double),
    # The sum of the corrected values less the raw ones.
    Column("correction", Double),
    sqlite_with_rowid=False,
)

# The hours that still hold single watch readings, and when the host last added to each.
unpruned = Table(
    "unpruned",
    metadata,
    _key("agent_id", Integer),
    _key("hour", Integer),
    _required("touched", Double),
    Index("unpruned_by_age", "touched"),
    sqlite_with_rowid=False,
)

checks = Table(
    "checks",
    metadata,
    _key("epoch_id", Integer),
    _key("seq", BigInteger),
    _required("agent_id", Integer),
    _required("asset", Text),
    _required("time", Double),
    _required("document", Text),
    # It went by an entry that has since been undone.
    _required("undone", Boolean, false()),
    Index("checks_by_asset", "agent_id", "asset", "time"),
)

events = Table(
    "events",
    metadata,
    _key("epoch_id", Integer),
    _key("seq", BigInteger),
    _required("agent_id", Integer),
    Column("asset", Text),
    _required("time", Double),
    _required("kind", Text),
    _required("document", Text),
    Column("serial", Text),
    _required("undone", Boolean, false()),
    Index("events_by_serial", "serial"),
    Index("events_by_asset", "agent_id", "asset", "time"),
    Index("events_by_kind", "kind", "time"),
)

cycles = Table(
    "cycles",
    metadata,
    _key("agent_id", Integer),
    _key("asset", Text),
    _key("parameter", Text),
    _key("start", Double),
    _required("type", Text),
    _required("worth", Integer),
    _required("points", Text),
    Index("cycles_by_worth", "type", "parameter", "worth", "start"),
)

peer_sets = Table(
    "peer_sets",
    metadata,
    _key("agent_id", Integer),
    _key("type", Text),
    _key("parameter", Text),
    _required("digest", Text),
    _required("size", Integer),
    _required("sent", Double),
    Column("unanswered", Text),
)

commands = Table(
    "commands",
    metadata,
    Column("serial", Integer, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    _required("agent_id", Integer),
    Column("asset", Text),
    _required("queued", Double),
    _required("expires", Double),
    Column("send_due", Double),
    _required("tries", Integer, "0"),
    _required("document", Text),
    Column("answered", Double),
    Column("reply", Text),
    # Of an acknowledgement or a dismissal: the alerts that its author saw, as JSON, and when the first
    # heartbeat came since it was queued or last sent.
    Column("seen", Text),
    Column("rack_heard", Double),
    # Nothing vouches for the name of its author.
    _required("unverified", Boolean, false()),
    # It was withdrawn before it was sent.
    _required("cancelled", Boolean, false()),
    # Of a pause or a resume: until when it counts in place of what the rack reports. Its reply ends that.
    Column("holds_until", Double),
    Index("commands_to_send", "send_due"),
    Index("commands_that_hold", "holds_until"),
)

# Maintenance of units that were in no slot, and so in no rack's log.
shelf_work = Table(
    "shelf_work",
    metadata,
    _key("id", Text),
    _required("type", Text),
    _required("serial", Text),
    _required("document", Text),
)


class Beat(IntEnum):
    """The rows of `collector_beat`."""

    # A collector was connected and storing.
    COLLECTOR = 1
    # A health check tried a write.
    PROBE = 2
    # A collector could not store its messages.
    FAILURE = 3


# When each kind of Beat last happened. `count` only grows, unless the store goes back to a backup.
collector_beat = Table(
    "collector_beat",
    metadata,
    _key("id", Integer),
    _required("time", Double),
    _required("count", BigInteger, "0"),
)

# What the host itself has noticed. There is at most one for each rack, and one for the host.
host_alerts = Table(
    "host_alerts",
    metadata,
    _key("agent", Text),
    _required("kind", Text),
    _required("since", Double),
    _required("message", Text),
    Column("acknowledged", Double),
    Column("acknowledged_by", Text),
)

calibrations = Table(
    "calibrations",
    metadata,
    _key("agent", Text),
    _key("instrument", Text),
    _key("sent", Double),
    _required("document", Text),
)

rejection_counts = Table("rejection_counts", metadata, _key("reason", Text), _required("count", BigInteger))

rejections = Table(
    "rejections",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    _required("time", Double),
    _required("topic", Text),
    _required("reason", Text),
    _required("detail", Text),
    _required("payload", Text),
)
