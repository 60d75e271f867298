"""Reads an agent's database or a backup of it, also while the daemon writes to it."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import msgspec

from astd_agent.store import records, schema
from astd_agent.store.renames import FormerNames
from astd_common.errors import AstdError, InputError
from astd_common.wire.messages import AssetState, LogBatch


class NothingStoredError(InputError):
    """The file is missing or empty."""


class LackingRightsError(AstdError):
    # What a monitoring system takes for "unknown".
    exit_status = 3


def require_right_to_read(path: Path) -> None:
    """Raise LackingRightsError if the file is there, or may be, and this user cannot read it."""
    try:
        path.stat()
        if not os.access(path, os.R_OK, effective_ids=True):
            raise PermissionError
    except PermissionError:
        raise LackingRightsError(
            f"this user lacks the rights to read {path}; use sudo, or join the group that owns it"
        ) from None
    except OSError:
        return


class Archive:
    def __init__(self, path: Path) -> None:
        self._path = path
        require_right_to_read(path)
        with self.explaining_errors():
            connection = schema.open_for_reading(path)
            if connection is None:
                raise NothingStoredError(
                    f"{path} holds no readings yet; check the path, or run the agent first"
                )
            self.connection = connection
            self.agent = (self.recall("agent") or b"").decode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def recall(self, key: str) -> bytes | None:
        """Return what the agent remembers under `key`, if anything."""
        with self.explaining_errors():
            row = self.connection.execute("SELECT value FROM memory WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def states(self) -> list[AssetState]:
        """Return each asset's last stored state."""
        with self.explaining_errors():
            rows = self.connection.execute("SELECT value FROM memory WHERE key LIKE 'state/%' ORDER BY key")
            return [msgspec.json.decode(value, type=AssetState) for (value,) in rows]

    def batches(self, as_sent: bool = False) -> Iterator[LogBatch]:
        """Yield every record, oldest first. With `as_sent`, a renamed asset has the name that it had then.

        Each read is short, so that the daemon's log can be checkpointed.
        """
        with self.explaining_errors():
            names = FormerNames(self.connection) if as_sent else None
            for epoch in records.read_epochs(self.connection, "ORDER BY base"):
                first = 1
                while first <= epoch.last:
                    batch = records.read_batch(self.connection, self.agent, epoch, first, epoch.last)
                    yield names.restore(batch, epoch.base) if names else batch
                    first = batch.last + 1

    def copy_to(self, target: Path) -> None:
        """Write a whole, compact copy; `target` appears only once it is complete."""
        partial = target.with_name(f"{target.name}.partial")
        try:
            partial.unlink(missing_ok=True)
            self.connection.execute("VACUUM INTO ?", (str(partial.absolute()),))
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.replace(target)
        except sqlite3.Error as error:
            partial.unlink(missing_ok=True)
            raise AstdError(
                f"cannot copy {self._path} to {target} ({error}); check that the folder exists and has room"
            ) from None

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn SQLite's errors into ones that say what to do."""
        try:
            yield
        except (sqlite3.Error, msgspec.DecodeError) as error:
            if schema.is_damage(error) or isinstance(error, msgspec.DecodeError):
                raise InputError(
                    f"{self._path} is damaged, or is no agent's database ({error}); `astd-agent run` or "
                    "`astd-agent check` sets a damaged file aside and saves what can be saved"
                ) from None
            raise AstdError(f"cannot read {self._path} ({error}); check its rights") from None
