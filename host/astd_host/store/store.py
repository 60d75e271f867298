"""Opens a fleet store, and holds its parts together."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from os import PathLike, fspath

from astd_common.wire.messages import encode, to_time
from astd_host.store.accounts import Accounts
from astd_host.store.database import FleetDatabase
from astd_host.store.reading.fleet import Fleet
from astd_host.store.reading.history import FleetHistory
from astd_host.store.schema import upgrade
from astd_host.store.sending.commands import CommandQueue
from astd_host.store.sending.gaps import Gaps
from astd_host.store.sending.notices import NoticeQueue
from astd_host.store.sending.peers import PeerSets
from astd_host.store.units.register import UnitRegister
from astd_host.store.upkeep.latest import LatestValues
from astd_host.store.upkeep.retention import Retention
from astd_host.store.upkeep.rollups import Rollups
from astd_host.store.writing.calibrations import Calibrations
from astd_host.store.writing.health import WriteHealth
from astd_host.store.writing.ingest import Ingest, Receipt
from astd_host.store.writing.racks import RackWatch
from astd_host.store.writing.rejections import Rejections
from astd_host.store.writing.validation import Delivery, Message, topic_of


class Store(AbstractContextManager["Store"]):
    """Safe to share between threads. Any call raises StoreUnavailableError while the database is out."""

    def __init__(self, database: FleetDatabase) -> None:
        self.database = database
        self.name = database.name
        self.fleet = Fleet(database)
        self.history = FleetHistory(database)
        self.commands = CommandQueue(database)
        self.accounts = Accounts(database)
        self.calibrations = Calibrations(database)
        self.rejections = Rejections(database)
        self.racks = RackWatch(database)
        self.units = UnitRegister(database)
        self.health = WriteHealth(database)
        self.notices = NoticeQueue(database)
        self.gaps = Gaps(database)
        self.peers = PeerSets(database)
        self.latest = LatestValues(database)
        self.rollups = Rollups(database)
        self.retention = Retention(database)
        self._ingest = Ingest(database)

    def now(self) -> datetime:
        return to_time(self.database.clock())

    def receive(self, deliveries: Sequence[Delivery], from_backup: bool = False) -> Receipt:
        """Stores what can be stored, and counts the rest. Taking a message twice changes nothing."""
        count, refusals = self._ingest.receive(deliveries, from_backup)
        return Receipt(count, refusals and self.rejections.add(refusals))

    def feed(self, *messages: Message, from_backup: bool = False) -> Receipt:
        """Takes messages with no broker, as if they had just been heard."""
        now = self.database.clock()
        return self.receive([Delivery(topic_of(each), encode(each), now) for each in messages], from_backup)

    def close(self) -> None:
        self.database.close()

    def __exit__(self, *_: object) -> None:
        self.close()


def open_store(
    location: str | PathLike[str], create: bool = False, clock: Callable[[], float] = time.time
) -> Store:
    """Opens a SQLite file or a postgresql:// URL, and brings an older store up to date."""
    store = Store(FleetDatabase(fspath(location), clock))
    try:
        upgrade.prepare(store.database, create)
    except BaseException:
        store.close()
        raise
    return store
