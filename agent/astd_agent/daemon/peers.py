"""Gives each tracker the wear cycles of like units, in this rack and in the fleet."""

import functools

from astd_agent.forecast.peers import History
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.store.recordlog import RecordLog
from astd_common.errors import InputError
from astd_common.wire.messages import MAX_PEERS, Peers, encode


class PeerSharing:
    def __init__(self, rack: RackMonitor, log: RecordLog) -> None:
        self._rack, self._log = rack, log

    def share(self, asset_type: str | None = None) -> None:
        """To every asset, or to those of one type."""
        for asset, parameter in self._rack.parameters():
            if asset_type in (None, asset.config.type):
                parameter.learn_from(functools.partial(self._peers, asset, parameter.name))

    def take_from_fleet(self, peers: Peers) -> None:
        known = {(asset.config.type, parameter.name) for asset, parameter in self._rack.parameters()}
        if (peers.type, peers.parameter) not in known:
            raise InputError(f"no asset of type {peers.type!r} has a parameter {peers.parameter!r}")
        key = _key(peers.type, peers.parameter)
        before = self._log.recall(key)
        self._log.remember(key, encode(peers.histories))
        try:
            self.share(peers.type)
        except InputError:
            self._log.remember(key, before)
            self.share(peers.type)
            raise

    def _peers(self, asset: AssetMonitor, parameter: str) -> list[History]:
        siblings: list[History] = [
            other.parameters[parameter].memory.last_cycle
            for other in self._rack.assets.values()
            if other is not asset and other.config.type == asset.config.type and parameter in other.parameters
        ]
        fleet = self._log.recall_as(_key(asset.config.type, parameter), list[list[tuple[float, float]]]) or []
        return [history for history in (*siblings, *fleet) if history][:MAX_PEERS]


def _key(asset_type: str, parameter: str) -> str:
    return f"peers/{parameter}/{asset_type}"
