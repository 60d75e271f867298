"""One transaction's working copy of the agents and epochs that it touches.

Epochs are ordered by `rank`, never by a clock. A run that announces itself outranks all before it, and an
epoch that is known to have been succeeded is kept beneath its successor.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
from sqlalchemy import Connection, bindparam, insert, select, update

from astd_common.wire.messages import AgentStatus, Head
from astd_host.store import ranges
from astd_host.store.database import chunks, insert_for, to_json
from astd_host.store.schema.tables import agents, epochs
from astd_host.store.upkeep.rollups import next_roll

# Leaves room beneath each run for the epochs that turn out to have come just before it.
_RANK_STEP = 1 << 20
_LONGEST_REORDERING = 200
_MOST_PROBES = 2000
_MOST_UNROLLED_RANGES = 6


class AgentRow(msgspec.Struct):
    """A row of `agents`."""

    id: int
    name: str
    offline: bool
    heard: float | None
    patience: float
    clock_ahead: float
    epoch: str | None
    top_rank: int
    alerts: int
    unacknowledged: int
    calibration_due: float | None
    replay_due: float | None
    replay_asked: float
    replay_tries: int
    roll_due: float | None
    peers_due: float
    unrolled: str
    document: str | None
    offline_since: float | None
    retired: bool
    amended: float | None
    unshown: int | None
    broker: str | None

    def report(self) -> AgentStatus | None:
        return msgspec.json.decode(self.document, type=AgentStatus) if self.document else None

    def is_online(self, now: float) -> bool:
        return not self.offline and (self.heard or 0) + self.patience >= now

    def note_unrolled(self, hours: ranges.Ranges, now: float) -> None:
        """The readings of these hours have changed, and are to be rolled up anew."""
        unrolled = ranges.at_most(
            ranges.merged(ranges.from_json(self.unrolled) + hours), _MOST_UNROLLED_RANGES
        )
        self.unrolled = to_json(unrolled)
        # The hour that has just ended keeps its place in the spread.
        just_ended = self.roll_due is not None and unrolled[0][0] == now // 3600 - 1
        due = next_roll(self.id, unrolled, now)
        if due and not just_ended:
            self.roll_due = min(self.roll_due or due, due)

    def new_top_rank(self) -> int:
        self.top_rank += _RANK_STEP
        return self.top_rank


class EpochRow(msgspec.Struct):
    """A row of `epochs`."""

    id: int
    agent_id: int
    name: str
    rank: int
    announced: bool = False
    successor: str | None = None
    head: int = 0
    covered: str = "[]"
    records: int = 0
    missing: int = 0
    asked: float = 0.0

    def extend(self, head: int, covered: ranges.Ranges | None = None) -> None:
        if covered is None:
            covered = ranges.from_json(self.covered)
        self.head, self.covered = max(self.head, head), to_json(covered)
        self.missing = self.head - ranges.size(covered)


class LockedAgents:
    def __init__(self, connection: Connection, names: Iterable[str]) -> None:
        """Locks these agents, adding those that are new."""
        self.connection = connection
        self._loaded: list[tuple[AgentRow | EpochRow, tuple[Any, ...]]] = []
        self._epochs: dict[tuple[int, str], EpochRow | None] = {}
        self.agents: dict[str, AgentRow] = {}
        wanted = sorted(set(names))
        # All are added before any is locked, and both in one order, or two collectors could deadlock.
        for part in chunks(wanted):
            known = set(connection.scalars(select(agents.c.name).where(agents.c.name.in_(part))))
            if new := [{"name": name} for name in part if name not in known]:
                connection.execute(insert_for(connection, agents).on_conflict_do_nothing(), new)
        for part in chunks(wanted):
            query = select(agents).where(agents.c.name.in_(part)).order_by(agents.c.name).with_for_update()
            for row in self.connection.execute(query).all():
                self.agents[row.name] = agent = AgentRow(*row)
                self._loaded.append((agent, tuple(row)))

    def preload(self, keys: Iterable[tuple[int, str]]) -> None:
        """Fetches many (agent id, name) epochs at once."""
        for part in chunks(sorted(set(keys) - self._epochs.keys())):
            self._epochs.update(dict.fromkeys(part))
            for row in rows_by_key(self.connection, select(epochs), epochs.c.agent_id, epochs.c.name, part):
                self._keep(EpochRow(*row))

    def _keep(self, epoch: EpochRow) -> EpochRow:
        self._epochs[epoch.agent_id, epoch.name] = epoch
        self._loaded.append((epoch, msgspec.structs.astuple(epoch)))
        return epoch

    def find(self, agent: AgentRow, name: str) -> EpochRow | None:
        if (agent.id, name) not in self._epochs:
            self.preload([(agent.id, name)])
        return self._epochs[agent.id, name]

    def _add(self, agent: AgentRow, name: str, rank: int) -> EpochRow:
        row = msgspec.structs.asdict(EpochRow(0, agent.id, name, rank))
        del row["id"]
        return self._keep(EpochRow(self.connection.execute(_ADD_EPOCH, row).scalar_one(), **row))

    def announce(self, agent: AgentRow, name: str) -> EpochRow:
        """The epoch of a message that speaks of the present."""
        epoch = self.find(agent, name) or self._add(agent, name, 0)
        if not epoch.announced and epoch.successor is None:
            epoch.rank = agent.new_top_rank()
        epoch.announced = True
        return epoch

    def mention(self, agent: AgentRow, name: str, may_be_newest: bool) -> EpochRow:
        """The epoch of a message that may be history, and so must not unseat the run that is reporting."""
        if epoch := self.find(agent, name):
            return epoch
        running = self.find(agent, agent.epoch) if agent.epoch and not may_be_newest else None
        return self._add(agent, name, running.rank - 1 if running else agent.new_top_rank())

    def note_earlier(self, agent: AgentRow, newest: EpochRow, earlier: list[Head]) -> list[EpochRow]:
        """Takes in the epochs that came before `newest`, newest first."""
        chain = [newest]
        for head in earlier:
            if any(head.epoch == epoch.name for epoch in chain):
                continue
            later = chain[-1]
            epoch = self.find(agent, head.epoch) or self._add(agent, head.epoch, later.rank - 1)
            epoch.successor = later.name
            epoch.extend(head.last)
            if epoch.rank >= later.rank:
                self._reorder(agent, epoch, later)
            chain.append(epoch)
        return chain

    def _reorder(self, agent: AgentRow, earlier: EpochRow, later: EpochRow) -> None:
        if earlier.name == agent.epoch and later.successor is None:
            later.rank = agent.new_top_rank()
            return
        # What came before `earlier` goes down with it.
        above = select(epochs.c.name).where(epochs.c.agent_id == agent.id, epochs.c.rank >= later.rank - 1)
        self.preload((agent.id, name) for name in self.connection.scalars(above.limit(_LONGEST_REORDERING)))
        before = {e.successor: e for e in self._epochs.values() if e and e.agent_id == agent.id}
        epoch: EpochRow | None = earlier
        while epoch and epoch.rank >= later.rank:
            epoch.rank = later.rank - 1
            later, epoch = epoch, before.pop(epoch.name, None)

    def compare(self, agent: AgentRow, name: str, other: str) -> int:
        """Above zero if the epoch `name` is the later one."""
        one, two = self.find(agent, name), self.find(agent, other)
        return (one.rank - two.rank or one.id - two.id) if one and two else 1

    def save(self) -> None:
        for table, kind in ((agents, AgentRow), (epochs, EpochRow)):
            # Only the columns that changed are sent, so a log batch does not rewrite an agent's report.
            changes: dict[tuple[str, ...], list[dict[str, Any]]] = {}
            for item, before in self._loaded:
                if isinstance(item, kind) and (after := msgspec.structs.astuple(item)) != before:
                    fields = zip(item.__struct_fields__, before, after, strict=True)
                    row = {name: new for name, old, new in fields if old != new}
                    changes.setdefault(tuple(row), []).append(row | {"key": item.id})
            for rows in changes.values():
                self.connection.execute(update(table).where(table.c.id == bindparam("key")), rows)


_ADD_EPOCH = insert(epochs).returning(epochs.c.id)


def rows_by_key(connection: Connection, query: Any, agent_id: Any, name: Any, keys: Any) -> list[Any]:
    """The rows of `query` for these (agent id, name) pairs."""
    wanted = set(keys)
    # Both engines plan two plain lists well, and a list of pairs badly.
    ids, names = {key[0] for key in wanted}, {key[1] for key in wanted}
    if len(ids) * len(names) > _MOST_PROBES:
        # An expression keeps the index from being probed for every combination.
        name = name + ""
    matching = agent_id.in_(ids), name.in_(names)
    return [
        row for row in connection.execute(query.where(*matching)).all() if (row.agent_id, row.name) in wanted
    ]
