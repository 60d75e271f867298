"""Stores the dashboard's accounts, sessions and tokens. The callers do the hashing."""

import unicodedata
from datetime import datetime
from typing import Any, Literal

from msgspec import Struct
from sqlalchemy import Connection, Row, delete, insert, select, update

from astd_common.errors import InputError
from astd_common.wire.messages import to_time
from astd_host.store.database import FleetDatabase, insert_for, storable
from astd_host.store.schema.account_tables import accounts, sessions, tokens

Role = Literal["viewer", "crew"]
TokenScope = Literal["full", "calendar"]

_CURRENT_ACCOUNTS = select(accounts).where(~accounts.c.removed)


class Account(Struct):
    """A person or program that may log in. With no password, it comes by a login proxy or a token."""

    name: str
    role: Role
    password_hash: str | None
    created: datetime


class StoredSession(Struct):
    name: str
    password_stamp: str


class AccessToken(Struct):
    """What may be shown of a token. Its `id` is no secret."""

    id: str
    scope: TokenScope
    label: str
    created: datetime


class Accounts:
    """Names are matched without regard to case."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def exist(self, including_removed: bool = False) -> bool:
        """Return whether there is any account."""
        query = select(accounts) if including_removed else _CURRENT_ACCOUNTS
        with self._database.read() as connection:
            return connection.execute(query.limit(1)).first() is not None

    def all(self) -> list[Account]:
        """Return the accounts, in the order of their names."""
        with self._database.read() as connection:
            return [_account(row) for row in connection.execute(_CURRENT_ACCOUNTS.order_by(accounts.c.key))]

    def find(self, name: str) -> Account | None:
        with self._database.read() as connection:
            row = connection.execute(_CURRENT_ACCOUNTS.where(accounts.c.key == account_key(name))).first()
        return _account(row) if row else None

    def add(self, name: str, role: Role, password_hash: str | None) -> None:
        """Add an account. The name of a removed one may be used again."""
        values = {
            "name": name,
            "role": role,
            "password_hash": password_hash,
            "created": self._database.clock(),
            "removed": False,
        }
        with self._database.write(irreplaceable=True) as connection:
            statement = insert_for(connection, accounts).values(key=account_key(name), **values)
            statement = statement.on_conflict_do_update(
                index_elements=["key"], set_=values, where=accounts.c.removed
            )
            if connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount == 0:
                raise InputError(f"the account {name!r} exists already; choose another name")

    def set_password(self, name: str, password_hash: str) -> None:
        self._change(name, password_hash=password_hash)

    def set_role(self, name: str, role: Role) -> None:
        self._change(name, role=role)

    def remove(self, name: str) -> None:
        """Remove an account with its password and tokens."""
        with self._database.write(irreplaceable=True) as connection:
            key = _lock_account(connection, name)
            connection.execute(
                update(accounts).where(accounts.c.key == key).values(removed=True, password_hash=None)
            )
            connection.execute(delete(tokens).where(tokens.c.account == key))

    def _change(self, name: str, **values: str) -> None:
        with self._database.write(irreplaceable=True) as connection:
            key = _lock_account(connection, name)
            connection.execute(update(accounts).where(accounts.c.key == key).values(values))

    def add_session(self, digest: str, session: StoredSession, lifetime: float) -> None:
        """Store a new session, and delete those that have expired."""
        now = self._database.clock()
        with self._database.write() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires <= now))
            connection.execute(
                insert(sessions).values(
                    digest=digest,
                    name=storable(session.name),
                    password_stamp=session.password_stamp,
                    expires=now + lifetime,
                )
            )

    def find_session(self, digest: str) -> StoredSession | None:
        """Return the session with this digest, unless it has expired."""
        query = select(sessions).where(
            sessions.c.digest == digest, sessions.c.expires > self._database.clock()
        )
        with self._database.read() as connection:
            row = connection.execute(query).first()
        return StoredSession(row.name, row.password_stamp) if row else None

    def remove_session(self, digest: str) -> None:
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(delete(sessions).where(sessions.c.digest == digest))

    def add_token(self, name: str, token_id: str, digest: str, scope: TokenScope, label: str) -> bool:
        """Store a token of an account. Return False, and change nothing, if its id is taken."""
        with self._database.write(irreplaceable=True) as connection:
            statement = insert_for(connection, tokens).values(
                id=storable(token_id),
                digest=digest,
                account=_lock_account(connection, name),
                scope=scope,
                label=storable(label),
                created=self._database.clock(),
            )
            statement = statement.on_conflict_do_nothing().execution_options(preserve_rowcount=True)
            return bool(connection.execute(statement).rowcount)

    def tokens_of(self, name: str) -> list[AccessToken]:
        """Return an account's tokens, oldest first."""
        query = select(tokens).where(tokens.c.account == account_key(name)).order_by(tokens.c.created)
        with self._database.read() as connection:
            return [
                AccessToken(row.id, row.scope, row.label, to_time(row.created))
                for row in connection.execute(query)
            ]

    def find_token(self, digest: str) -> tuple[Account, TokenScope] | None:
        """Return the owner and the scope of the token with this digest."""
        query = _CURRENT_ACCOUNTS.add_columns(tokens.c.scope).join(tokens, tokens.c.account == accounts.c.key)
        with self._database.read() as connection:
            row = connection.execute(query.where(tokens.c.digest == digest)).first()
        return (_account(row), row.scope) if row else None

    def remove_token(self, name: str, token_id: str) -> bool:
        """Delete one of an account's tokens. Return whether it had that token."""
        chosen = (tokens.c.account == account_key(name), tokens.c.id == storable(token_id))
        with self._database.write(irreplaceable=True) as connection:
            return connection.execute(delete(tokens).where(*chosen)).rowcount > 0


def account_key(name: str) -> str:
    """Return the form of a name that is the same however it was typed."""
    return storable(unicodedata.normalize("NFKC", name).casefold().strip())


def _lock_account(connection: Connection, name: str) -> str:
    """Lock an account's row until the transaction ends, and return its key."""
    key = account_key(name)
    if connection.execute(_CURRENT_ACCOUNTS.where(accounts.c.key == key).with_for_update()).first() is None:
        raise InputError(f"there is no account {name!r}; `astd user list` shows them")
    return key


def _account(row: Row[Any]) -> Account:
    return Account(row.name, row.role, row.password_hash, to_time(row.created))
