"""Improves the trackers from outside: other units' wear cycles, and fitted smoothing constants."""

import functools
import math
import threading

from astd_agent.clock import Inbox
from astd_agent.daemon.ledger import Ledger
from astd_agent.fitting import fit_in_child
from astd_agent.forecast.patterns import History
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_common.durations import MINUTE
from astd_common.errors import InputError
from astd_common.wire.messages import MAX_PEERS, Peers, encode

# A fit takes seconds and some 150 MiB, in a child process; so one at a time, and seldom.
_FIT_EVERY = 10 * MINUTE
_FIT_TIMEOUT = 5 * MINUTE


class Learning:
    def __init__(self, ledger: Ledger, inbox: Inbox, fits: bool) -> None:
        self._ledger, self._inbox = ledger, inbox
        self._fit_at = ledger.clock.steady() + _FIT_EVERY if fits else math.inf
        self._turn = 0

    def share_peers(self, asset_type: str | None = None) -> None:
        """Gives each tracker, or those of one type, the cycles of its like in this rack and in the fleet."""
        for asset in self._ledger.assets.values():
            if asset_type in (None, asset.config.type):
                for parameter in asset.parameters.values():
                    parameter.learn_from(functools.partial(self._peers, asset, parameter.name))

    def take_fleet_peers(self, peers: Peers) -> None:
        assets = self._ledger.assets.values()
        if not any(
            asset.config.type == peers.type and peers.parameter in asset.parameters for asset in assets
        ):
            raise InputError(f"no asset of type {peers.type!r} has a parameter {peers.parameter!r}")
        key = _key(peers.type, peers.parameter)
        before = self._ledger.journal.recall(key)
        self._ledger.journal.remember(key, encode(peers.histories))
        try:
            self.share_peers(peers.type)
        except InputError:
            self._ledger.journal.remember(key, before)
            self.share_peers(peers.type)
            raise

    def _peers(self, asset: AssetMonitor, parameter: str) -> list[History]:
        siblings: list[History] = [
            other.parameters[parameter].memory.last_cycle
            for other in self._ledger.assets.values()
            if other is not asset and other.config.type == asset.config.type and parameter in other.parameters
        ]
        key = _key(asset.config.type, parameter)
        fleet = self._ledger.journal.recall_as(key, list[list[tuple[float, float]]]) or []
        return [history for history in (*siblings, *fleet) if history][:MAX_PEERS]

    def step(self) -> float:
        """Starts a fit if one is due. Returns the seconds until the next look."""
        steady = self._ledger.clock.steady()
        if steady >= self._fit_at:
            self._fit_at = steady + _FIT_EVERY
            self._start_fit()
        return self._fit_at - steady

    def _start_fit(self) -> None:
        members = [(asset, p) for asset in self._ledger.assets.values() for p in asset.parameters.values()]
        for _ in members:
            self._turn = (self._turn + 1) % len(members)
            asset, parameter = members[self._turn]
            if parameter.tracker and (request := parameter.tracker.fit_request()):
                threading.Thread(target=self._fit, args=(asset, parameter, request), daemon=True).start()
                return

    def _fit(self, asset: AssetMonitor, parameter: ParameterMonitor, request: bytes) -> None:
        result = fit_in_child(request, _FIT_TIMEOUT)
        self._inbox.put(functools.partial(self._adopt, asset, parameter, result))

    def _adopt(self, asset: AssetMonitor, parameter: ParameterMonitor, result: bytes | None) -> None:
        is_in_use = self._ledger.assets.get(asset.name) is asset
        if is_in_use and parameter.tracker and parameter.tracker.adopt_fit(result):
            self._ledger.event("constants-fitted", f"{asset.name}/{parameter.name}")
            self._ledger.changed(asset)


def _key(asset_type: str, parameter: str) -> str:
    return f"peers/{parameter}/{asset_type}"
