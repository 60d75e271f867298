"""Remembers the wear of units that have left this rack's slots, so that they can move with no host."""

from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.monitor.units import wear_of
from astd_agent.store.recordlog import RecordLog
from astd_common.wire.messages import UnitWear, encode


class StoredShelf:
    def __init__(self, rack: RackMonitor, log: RecordLog) -> None:
        self._rack = rack
        self._log = log

    def find(self, asset: AssetMonitor, serial: str, time: float) -> UnitWear | None:
        """Return the wear up to `time` of a unit of the asset's type, in another slot or on the shelf."""
        for holder in self._rack.holders_of(asset.config.type, serial):
            if holder is not asset:
                return wear_of(holder, time)
        return self._log.recall_as(_key(asset, serial), UnitWear)

    def put(self, asset: AssetMonitor, serial: str, wear: UnitWear) -> None:
        """Keep the wear of a unit that has left the asset's slot."""
        self._log.remember(_key(asset, serial), encode(wear))


def _key(asset: AssetMonitor, serial: str) -> str:
    return f"unit/{encode([asset.config.type, serial]).decode()}"
