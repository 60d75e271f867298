"""The numbers that stand for (asset, parameter) in the readings."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, select

from astd_common.wire import topics
from astd_host.store.database import chunks, insert_for
from astd_host.store.schema.tables import series

MAX_SERIES = 20_000
_MOST_REMEMBERED = 400_000

# By asset, then by parameter.
SeriesIds = dict[str, dict[str, int]]


class SeriesCache:
    """Holds rows of the transaction under way, so it must be cleared when one fails."""

    def __init__(self) -> None:
        self._agents: dict[int, SeriesIds] = {}
        self._size = 0

    def clear(self) -> None:
        self._agents.clear()
        self._size = 0

    def preload(self, connection: Connection, agent_ids: Iterable[int]) -> None:
        if self._size > _MOST_REMEMBERED:
            self.clear()
        self._load(connection, sorted(set(agent_ids) - self._agents.keys()))

    def of(self, agent_id: int) -> SeriesIds:
        return self._agents[agent_id]

    def add(self, connection: Connection, agent_id: int, names: Iterable[tuple[str, str]]) -> None:
        """Adds those (asset, parameter) pairs that are valid names, as far as the agent's limit allows."""
        known = self._agents[agent_id]
        room = max(MAX_SERIES - sum(map(len, known.values())), 0)
        rows = [
            {"agent_id": agent_id, "asset": asset, "parameter": parameter}
            for asset, parameter in sorted(names)
            if parameter not in known.get(asset, ())
            and (not asset or topics.is_name(asset))
            and topics.is_name(parameter)
        ][:room]
        if not rows:
            return
        added = connection.execute(
            insert_for(connection, series).on_conflict_do_nothing().returning(series), rows
        ).all()
        self._remember(added)
        if len(added) < len(rows):
            # Another collector was first.
            self._load(connection, [agent_id])

    def _load(self, connection: Connection, agent_ids: list[int]) -> None:
        for part in chunks(agent_ids):
            self._agents.update({agent_id: {} for agent_id in part})
            self._size += len(part)
            self._remember(connection.execute(select(series).where(series.c.agent_id.in_(part))).all())

    def _remember(self, rows: Sequence[Any]) -> None:
        for number, agent_id, asset, parameter in rows:
            self._agents[agent_id].setdefault(sys.intern(asset), {})[sys.intern(parameter)] = number
        self._size += len(rows)
