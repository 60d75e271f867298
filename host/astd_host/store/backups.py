"""Takes in an agent's backup, by the same path as its messages."""

from collections.abc import Callable
from itertools import islice

from msgspec import Struct

from astd_agent.store.archive import Archive
from astd_host.store.store import Store

_BATCHES_A_COMMIT = 40


class Imported(Struct):
    agent: str
    records: int
    new: int
    set_aside: list[str]


def import_archive(store: Store, archive: Archive, show: Callable[[int, None], None]) -> Imported:
    records = new = 0
    refusals = []
    batches = archive.batches()
    while part := list(islice(batches, _BATCHES_A_COMMIT)):
        records += sum(len(batch.readings) + len(batch.checks) + len(batch.events) for batch in part)
        receipt = store.feed(*part, from_backup=True)
        new += receipt.new_records
        refusals += receipt.refusals
        show(records, None)
    refusals += store.feed(*archive.states(), from_backup=True).refusals
    store.rollups.catch_up(archive.agent)
    return Imported(archive.agent, records, new, [f"{each.reason}: {each.detail}" for each in refusals])
