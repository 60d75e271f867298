"""Brings an older database to the present format, in a child process: sqlite-utils is too large to stay.

A migration only adds columns. So an old backup can be read as it is, with NULL for what it lacks, and the
tables begin on the same pages in every file, which the salvage of a lost first page relies on.
"""

import sys

from astd_agent.store.schema import format_of
from astd_agent.store.sqliteutils import Database, Migrations

migrations = Migrations("astd-agent")


@migrations()
def format_2_signals_and_corrected_values(database: Database) -> None:
    # A file that was created in a later format has no record of the migrations before it.
    if format_of(database.conn) < 2:
        database.table("series").add_column("is_signal", int)
        database.table("readings").add_column("corrected", float)
        database.execute("PRAGMA user_version = 2")


@migrations()
def format_3_verdicts_as_figures(database: Database) -> None:
    # No table changes, but an earlier release must refuse the file: it would not see the latched alarms.
    if format_of(database.conn) < 3:
        database.execute("PRAGMA user_version = 3")


if __name__ == "__main__":
    with Database(sys.argv[1], execute_plugins=False) as opened:
        opened.execute("PRAGMA synchronous = FULL")
        migrations.apply(opened)
