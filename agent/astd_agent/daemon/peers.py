"""Gives each tracker the wear cycles of like units, in this rack and in the fleet, and offers its own."""

import functools
from typing import NamedTuple

from astd_agent.forecast import constants
from astd_agent.forecast.peers import History, peers_from
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_agent.store.recordlog import RecordLog
from astd_common.errors import InputError
from astd_common.wire.messages import MAX_PEERS, PeerHistory, Peers, encode

# A history is offered again once its age has grown by this factor, or its level has moved.
_GROWTH_BETWEEN_OFFERS = 1.1


class _Offer(NamedTuple):
    """Where a history ended when it was last offered."""

    cycle_start: float | None
    age: float
    level: float

    def is_news_after(self, before: "_Offer") -> bool:
        return (
            self.cycle_start != before.cycle_start
            or self.age > _GROWTH_BETWEEN_OFFERS * before.age
            or abs(self.level - before.level) > constants.MOVE
        )


class PeerSharing:
    def __init__(self, rack: RackMonitor, log: RecordLog) -> None:
        self._rack = rack
        self._log = log
        # Both are by (asset, parameter). A tracker is behind if a like unit in this rack has news for it.
        self._offers: dict[tuple[str, str], _Offer] = {}
        self._behind: set[tuple[str, str]] = set()
        rack.share_wear = self._share_at_check

    def share(self, asset_type: str | None = None) -> None:
        """Give the present peers to every asset, or to those of one type."""
        for asset, parameter in self._rack.parameters():
            if asset_type in (None, asset.config.type):
                self._teach(asset, parameter)

    def take_from_fleet(self, peers: Peers) -> None:
        """Keep and use the host's peers. Raises InputError, and changes nothing, if they cannot be used."""
        known = {(asset.config.type, parameter.name) for asset, parameter in self._rack.parameters()}
        if (peers.type, peers.parameter) not in known:
            raise InputError(f"no asset of type {peers.type!r} has a parameter {peers.parameter!r}")
        peers_from(peers.histories)
        self._log.remember(_key(peers.type, peers.parameter), encode(peers.histories))
        for asset, parameter in self._rack.parameters():
            if (asset.config.type, parameter.name) == (peers.type, peers.parameter):
                self._teach(asset, parameter)

    def _share_at_check(self, asset: AssetMonitor) -> dict[str, PeerHistory]:
        """Return the asset's histories that are news, and let it catch up with like units in this rack."""
        news = {}
        for name, parameter in asset.parameters.items():
            if (asset.name, name) in self._behind:
                self._teach(asset, parameter)
            if history := self._news(asset, parameter):
                news[name] = history
                self._behind.update((other.name, name) for other in self._like_assets(asset, name))
        return news

    def _news(self, asset: AssetMonitor, parameter: ParameterMonitor) -> PeerHistory | None:
        """Return the parameter's history, if it shows wear and has changed enough since it was offered."""
        if not (parameter.tracker and (history := parameter.tracker.history())):
            return None
        key = (asset.name, parameter.name)
        offer = _Offer(parameter.tracker.cycle_start, *history[-1])
        if key in self._offers and not offer.is_news_after(self._offers[key]):
            return None
        self._offers[key] = offer
        return [(round(age, 3), round(level, 4)) for age, level in history] if peers_from([history]) else None

    def _teach(self, asset: AssetMonitor, parameter: ParameterMonitor) -> None:
        self._behind.discard((asset.name, parameter.name))
        parameter.learn_from(functools.partial(self._peers, asset, parameter.name))

    def _like_assets(self, asset: AssetMonitor, parameter: str) -> list[AssetMonitor]:
        return [
            other
            for other in self._rack.assets.values()
            if other is not asset and other.config.type == asset.config.type and parameter in other.parameters
        ]

    def _peers(self, asset: AssetMonitor, parameter: str) -> list[History]:
        """Return the histories that have risen most, finished or not."""
        key = _key(asset.config.type, parameter)
        histories: list[History] = [*(self._log.recall_as(key, list[list[tuple[float, float]]]) or [])]
        for other in self._like_assets(asset, parameter):
            like = other.parameters[parameter]
            histories.append(like.memory.last_cycle)
            if like.tracker:
                histories.append(like.tracker.history())
        return sorted(filter(None, histories), key=_rise, reverse=True)[:MAX_PEERS]


def _rise(history: History) -> float:
    return history[-1][1] - history[0][1]


def _key(asset_type: str, parameter: str) -> str:
    return f"peers/{parameter}/{asset_type}"
