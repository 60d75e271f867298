"""Inserts many rows into SQLite, for the agent's database and the host's."""

import sqlite3
from collections.abc import Sequence
from itertools import chain

# Each statement hands the interpreter to other threads and back, so one statement takes many rows.
_ROWS_A_STATEMENT = 64


def insert_many(
    connection: sqlite3.Connection, target: str, marks: str, rows: Sequence[Sequence[object]]
) -> None:
    """Insert the rows into `target`, a table with its columns. `marks` are one row's placeholders."""
    whole = len(rows) - len(rows) % _ROWS_A_STATEMENT
    parts = (rows[start : start + _ROWS_A_STATEMENT] for start in range(0, whole, _ROWS_A_STATEMENT))
    connection.executemany(
        f"INSERT INTO {target} VALUES {','.join([marks] * _ROWS_A_STATEMENT)}",
        (list(chain.from_iterable(part)) for part in parts),
    )
    connection.executemany(f"INSERT INTO {target} VALUES {marks}", rows[whole:])
