"""The numbers that stand for (asset, parameter) in the readings."""

import secrets
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, select

from astd_common.wire import topics
from astd_host.store.database import chunks, insert_for
from astd_host.store.schema.tables import series
from astd_host.store.writing.agents import AgentRow

MAX_SERIES = 20_000
_MOST_REMEMBERED = 400_000

# By asset, then by parameter.
SeriesIds = dict[str, dict[str, int]]


class SeriesCache:
    """A collector's copy of `series`. It must be cleared when a transaction fails.

    An agent's part is trusted only while its row has the stamp that the part was read with. The stamp
    differs once another collector has added a series, or the database has gone back to a backup.
    """

    def __init__(self) -> None:
        self._ids: dict[int, SeriesIds] = {}
        self._stamps: dict[int, int] = {}
        self._size = 0

    def clear(self) -> None:
        """Forget everything."""
        self._ids.clear()
        self._stamps.clear()
        self._size = 0

    def preload(self, connection: Connection, agents: Iterable[AgentRow]) -> None:
        """Bring the copy up to date for these agents, whose rows must be locked."""
        if self._size > _MOST_REMEMBERED:
            self.clear()
        outdated = {
            each.id: each.series_stamp for each in agents if self._stamps.get(each.id) != each.series_stamp
        }
        self._stamps.update(outdated)
        for agent_ids in chunks(sorted(outdated)):
            self._ids.update({agent_id: {} for agent_id in agent_ids})
            self._size += len(agent_ids)
            self._remember(connection.execute(select(series).where(series.c.agent_id.in_(agent_ids))).all())

    def of(self, agent: AgentRow) -> SeriesIds:
        """Return the numbers of a preloaded agent's series."""
        return self._ids[agent.id]

    def add(self, connection: Connection, agent: AgentRow, names: Iterable[tuple[str, str]]) -> None:
        """Add those (asset, parameter) pairs that are new and valid, as far as the agent's limit allows."""
        known = self.of(agent)
        room = max(MAX_SERIES - sum(map(len, known.values())), 0)
        rows = [
            {"agent_id": agent.id, "asset": asset, "parameter": parameter}
            for asset, parameter in sorted(names)
            if parameter not in known.get(asset, ()) and _is_valid(asset, parameter)
        ][:room]
        if rows:
            self._remember(connection.execute(insert_for(connection, series).returning(series), rows).all())
            agent.series_stamp = secrets.randbits(62)
            self._stamps[agent.id] = agent.series_stamp

    def _remember(self, rows: Sequence[Sequence[Any]]) -> None:
        for number, agent_id, asset, parameter in rows:
            self._ids[agent_id].setdefault(sys.intern(asset), {})[sys.intern(parameter)] = number
        self._size += len(rows)


def _is_valid(asset: str, parameter: str) -> bool:
    # A signal of the rack itself has no asset.
    return topics.is_name(parameter) and (not asset or topics.is_name(asset))
