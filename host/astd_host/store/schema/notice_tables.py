"""The tables of the notices: who receives them, what each receiver knows, and what waits for it."""

from sqlalchemy import Boolean, Column, Double, Index, Integer, Table, Text, false

from astd_host.store.schema.tables import metadata

# `id` is a slow hash of the receiver's URL, which is never stored. One collector at a time holds each.
receivers = Table(
    "receivers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("held_until", Double, nullable=False),
    Column("last_digest", Double, nullable=False, server_default="0"),
    Column("is_new", Boolean, nullable=False, server_default=false()),
)

# The open alerts that each receiver knows of, each as a `Told` in JSON. A rack's have an empty `asset`.
told = Table(
    "told",
    metadata,
    Column("receiver", Text, primary_key=True),
    Column("agent", Text, primary_key=True),
    Column("asset", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("document", Text, nullable=False),
)

# News that is in no notice yet. Here and in `notices`, `news` is a list of `NewsItem` in JSON.
unworded_news = Table(
    "unworded_news",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("receiver", Text, nullable=False),
    Column("time", Double, nullable=False),
    Column("news", Text, nullable=False),
)

notices = Table(
    "notices",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("receiver", Text, nullable=False),
    Column("receiver_name", Text, nullable=False),
    Column("time", Double, nullable=False),
    Column("title", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("outcome", Text, nullable=False, server_default="waiting"),
    Column("tries", Integer, nullable=False, server_default="0"),
    Column("tried", Double),
    Column("problem", Text, nullable=False, server_default=""),
    Column("news", Text),
    Index("notices_by_outcome", "outcome", "receiver"),
)
