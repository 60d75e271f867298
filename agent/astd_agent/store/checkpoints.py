"""Keeps what `undo` needs: an asset's memory from just before its last entry, and the readings since."""

import contextlib
import sqlite3
from collections.abc import Iterator

import msgspec

from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory
from astd_agent.monitor.rejudging import StoredReading
from astd_agent.monitor.upgrade import decode_memory
from astd_agent.store import records
from astd_agent.store.database import UnavailableError
from astd_agent.store.recordlog import RecordLog
from astd_common.errors import InputError

# The agent does nothing else meanwhile, and a Pi judges this many in well under a minute.
_MOST_READINGS = 200_000


class Checkpoint(msgspec.Struct):
    """An asset's memory, and the newest record at that moment."""

    entry: str
    memory: msgspec.Raw
    epoch: str
    seq: int


def key_of(asset: str) -> str:
    """Return the key under which an asset's checkpoint is remembered."""
    return f"undo/{asset}"


def take_checkpoint(log: RecordLog, asset: AssetMonitor, entry: str) -> bytes:
    """Return the asset's checkpoint as it is to be stored."""
    return msgspec.json.encode(Checkpoint(entry, msgspec.Raw(asset.snapshot()), log.epoch, log.last))


@contextlib.contextmanager
def since_checkpoint(
    log: RecordLog, asset: AssetMonitor
) -> Iterator[tuple[AssetMemory, Iterator[StoredReading]]]:
    """Yield the memory from before the last entry, and the readings since that do not stem from it.

    All records must have been committed. Raises InputError, with the reason, if either cannot be had whole.
    """
    entry = asset.memory.last_entry
    checkpoint = log.recall_as(key_of(asset.name), Checkpoint)
    if entry is None or checkpoint is None or checkpoint.entry != entry.id:
        raise InputError("what came before it is no longer stored")
    if log.waiting:
        raise InputError("the database cannot be written just now")
    try:
        with log.database.reading() as connection:
            readings = _readings_since(connection, asset, checkpoint, entry.parameters)
            yield decode_memory(bytes(checkpoint.memory)), readings
    except UnavailableError:
        raise InputError("the database cannot be read just now") from None


def _readings_since(
    connection: sqlite3.Connection, asset: AssetMonitor, checkpoint: Checkpoint, left_out: list[str]
) -> Iterator[StoredReading]:
    bases = {epoch.name: epoch.base for epoch in records.read_epochs(connection, "")}
    if checkpoint.epoch not in bases:
        raise InputError("the readings since were lost with a damaged database")
    signals = {(signal.asset or "", signal.name, True) for signal in asset.signals}
    series = records.read_series(connection)
    wanted = [
        str(number)
        for number, it in series.items()
        if (it[0] == asset.name and it[1] not in left_out) or it in signals
    ]
    rows = f"FROM readings WHERE id > ? AND series IN ({', '.join(wanted)})"
    after = (bases[checkpoint.epoch] + checkpoint.seq,)
    count, summaries = connection.execute(f"SELECT count(*), count(count) {rows}", after).fetchone()
    if summaries:
        raise InputError("readings since then have been thinned, so they cannot be judged again")
    if count > _MOST_READINGS:
        raise InputError(
            f"{count:,} readings have come since, and at most {_MOST_READINGS:,} are judged again"
        )
    cursor = connection.execute(f"SELECT * {rows} AND ifnull(kind, 'check') = 'check' ORDER BY id", after)
    return records.readings_of(cursor, 0, series)
