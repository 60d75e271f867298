"""The tables of the dashboard's accounts. No password, session or token is stored, only its hash."""

from sqlalchemy import Boolean, Column, Double, Table, Text

from astd_host.store.schema.tables import metadata

# `key` is the name in lower case. A removed account keeps its row, to show that logins were once needed.
accounts = Table(
    "accounts",
    metadata,
    Column("key", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("password_hash", Text),
    Column("created", Double, nullable=False),
    Column("removed", Boolean, nullable=False),
)

# `password_stamp` identifies the password that opened the session, which ends when that password changes.
sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("password_stamp", Text, nullable=False),
    Column("expires", Double, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("account", Text, nullable=False),
    Column("scope", Text, nullable=False),
    Column("label", Text, nullable=False),
    Column("created", Double, nullable=False),
)
