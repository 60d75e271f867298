"""`astd import` and `astd copy`."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path

import click
from msgspec import Struct

from astd_agent.store.archive import Archive
from astd_common.commandline import json_option, print_json
from astd_common.errors import AstdError, InputError
from astd_common.progress import progress_bar
from astd_common.textsafe import printable
from astd_common.wording import counted
from astd_host.cli.options import database_option
from astd_host.store import Store, open_store
from astd_host.store.upkeep.copying import copy_store

_BATCHES_A_COMMIT = 40
_SQLITE_HEADER = b"SQLite format 3\0"


class Imported(Struct):
    """What one backup file brought. `set_aside` describes each message that had a fault."""

    agent: str
    records: int
    new: int
    set_aside: list[str]


@click.command("import")
@click.argument(
    "files", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@database_option
@json_option
def import_backup(files: tuple[Path, ...], database: str, as_json: bool) -> None:
    """Take in agents' backup files, made with `astd-agent backup`. Importing one again changes nothing."""
    # A wrong file is refused before a database is created for it.
    for file in files:
        _check_backup(file)
    results = []
    with open_store(database, create=True) as store:
        for file in files:
            with Archive(file) as archive, progress_bar(printable(file.name)) as show:
                result = _import_archive(store, archive, show)
            results.append(result)
            if not as_json:
                line = f"{file}: {result.agent}, {result.records:,} records, of which {result.new:,} are new"
                click.echo(printable(line))
    if as_json:
        print_json(results)
    if faults := [fault for result in results for fault in result.set_aside]:
        raise AstdError(
            f"the rest was imported, but {len(faults)} of the messages had faults, first: {faults[0]}"
        )


def _check_backup(file: Path) -> None:
    """Raise an error for a file that is no agent's backup."""
    with file.open("rb") as stream:
        is_database = stream.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    if not is_database:
        raise InputError(
            f"{file} is not a backup made with `astd-agent backup`; "
            "to take in a table of old readings, use `astd learn AGENT/ASSET FILE`"
        )
    with Archive(file):
        pass


def _import_archive(store: Store, archive: Archive, show: Callable[[int, None], None]) -> Imported:
    """Store a backup by the same path as the agent's messages."""
    records = 0
    new = 0
    refusals = []
    batches = archive.batches(as_sent=True)
    while part := list(islice(batches, _BATCHES_A_COMMIT)):
        for batch in part:
            records += len(batch.readings) + len(batch.signals) + len(batch.checks) + len(batch.events)
        receipt = store.feed(*part, from_backup=True)
        new += receipt.new_records
        refusals += receipt.refusals
        show(records, None)
    refusals += store.feed(*archive.states(), from_backup=True).refusals
    store.rollups.catch_up(archive.agent)
    return Imported(archive.agent, records, new, [f"{each.reason}: {each.detail}" for each in refusals])


@click.command()
@click.argument("source")
@click.argument("target")
@json_option
def copy(source: str, target: str, as_json: bool) -> None:
    """Copy the fleet store SOURCE to the empty database TARGET, and verify the count of every table.

    Each is a SQLite file or a postgresql:// URL. SOURCE is left as it is, and a collector may go on writing
    to it: one that is started on TARGET asks the agents for whatever came meanwhile.
    """
    with open_store(source) as old, open_store(target, create=True) as new, progress_bar("Copying") as show:
        copied = copy_store(old.database, new.database, show)
    # The key "readings" counts the packed ones too.
    counts = copied.rows | {"readings": copied.readings}
    if as_json:
        print_json({"source": old.name, "target": new.name, "rows": counts, "verified": True})
        return
    nouns = ("agent", "asset", "reading", "check", "event")
    main = ", ".join(counted(counts[f"{noun}s"], noun) for noun in nouns)
    click.echo(printable(f"Copied to {new.name}: {main}."))
    click.echo(f"Verified: both hold the same {sum(copied.rows.values()):,} rows.")
