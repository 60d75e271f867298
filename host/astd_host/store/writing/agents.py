"""One transaction's working copy of the agents and epochs that it touches.

Epochs are ordered by `rank`, never by a clock. A run that announces itself outranks all before it, and an
epoch that is known to have been succeeded is kept beneath its successor.
"""

from collections.abc import Iterable
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, Row, Select, Table, bindparam, insert, select, update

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
_ADD_EPOCH = insert(epochs).returning(epochs.c.id)


class AgentRow(msgspec.Struct):
    """A row of `agents`, with its columns in their order."""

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
    unshown_until: int | None
    reported: float | None
    series_stamp: int

    def report(self) -> AgentStatus | None:
        """Return the rack's last heartbeat, if it has sent one."""
        return msgspec.json.decode(self.document, type=AgentStatus) if self.document else None

    def is_online(self, now: float) -> bool:
        """Return whether the rack is connected and was heard recently."""
        return not self.offline and (self.heard or 0) + self.patience >= now

    def note_unrolled(self, hours: ranges.Ranges, now: float) -> None:
        """Record that the readings of these hours have changed, and must be rolled up again."""
        if not hours:
            return
        unrolled = ranges.merged(ranges.from_json(self.unrolled) + hours)
        unrolled = ranges.at_most(unrolled, _MOST_UNROLLED_RANGES)
        self.unrolled = to_json(unrolled)
        # The racks take turns to roll up the hour that has just ended, and this one keeps its turn.
        just_ended = self.roll_due is not None and unrolled[0][0] == now // 3600 - 1
        due = next_roll(self.id, unrolled, now)
        if due and not just_ended:
            self.roll_due = min(self.roll_due or due, due)

    def new_top_rank(self) -> int:
        """Return a rank above that of all the rack's epochs."""
        self.top_rank += _RANK_STEP
        return self.top_rank


class EpochRow(msgspec.Struct):
    """A row of `epochs`, with its columns in their order."""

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

    @property
    def order(self) -> tuple[int, int]:
        """Return a sort key that puts a rack's epochs in the order in which they ran."""
        return self.rank, self.id

    def extend(self, head: int, covered: ranges.Ranges | None = None) -> None:
        """Record that the epoch has records up to `head`, and optionally which of them have come."""
        if covered is None:
            covered = ranges.from_json(self.covered)
        self.head = max(self.head, head)
        self.covered = to_json(covered)
        self.missing = self.head - ranges.size(covered)


class LockedAgents:
    """Locks the named agents until the transaction ends, and adds those that are new."""

    def __init__(self, connection: Connection, names: Iterable[str]) -> None:
        self.connection = connection
        self.agents: dict[str, AgentRow] = {}
        self._epochs: dict[tuple[int, str], EpochRow | None] = {}
        # Each row with its values as they were read.
        self._loaded: list[tuple[AgentRow | EpochRow, tuple[Any, ...]]] = []
        wanted = sorted(set(names))
        # All are added before any is locked, and both in one order, or two collectors could deadlock.
        for part in chunks(wanted):
            known = set(connection.scalars(select(agents.c.name).where(agents.c.name.in_(part))))
            if new := [{"name": name} for name in part if name not in known]:
                connection.execute(insert_for(connection, agents).on_conflict_do_nothing(), new)
        for part in chunks(wanted):
            query = select(agents).where(agents.c.name.in_(part)).order_by(agents.c.name).with_for_update()
            for row in connection.execute(query).all():
                agent = AgentRow(*row)
                self.agents[agent.name] = agent
                self._loaded.append((agent, tuple(row)))

    def preload(self, keys: Iterable[tuple[int, str]]) -> None:
        """Fetch many epochs at once, each by its agent's id and its name."""
        for part in chunks(sorted(set(keys) - self._epochs.keys())):
            self._epochs.update(dict.fromkeys(part))
            for row in rows_by_key(self.connection, select(epochs), epochs.c.agent_id, epochs.c.name, part):
                self._keep(EpochRow(**row._asdict()))

    def find(self, agent: AgentRow, name: str) -> EpochRow | None:
        """Return the agent's epoch of this name, if it is known."""
        if (agent.id, name) not in self._epochs:
            self.preload([(agent.id, name)])
        return self._epochs[agent.id, name]

    def all_epochs(self, agent: AgentRow) -> list[EpochRow]:
        """Return every epoch of the agent, oldest first."""
        names = self.connection.scalars(select(epochs.c.name).where(epochs.c.agent_id == agent.id)).all()
        self.preload((agent.id, name) for name in names)
        found = [epoch for name in names if (epoch := self.find(agent, name))]
        return sorted(found, key=lambda epoch: epoch.order)

    def announce(self, agent: AgentRow, name: str) -> EpochRow:
        """Return the epoch of a message about the present. One that is heard for the first time leads."""
        epoch = self.find(agent, name) or self._add(agent, name, 0)
        if not epoch.announced and epoch.successor is None:
            epoch.rank = agent.new_top_rank()
        epoch.announced = True
        return epoch

    def mention(self, agent: AgentRow, name: str, may_be_newest: bool) -> EpochRow:
        """Return the epoch of a message that may be old. A new one ranks beneath the running one."""
        if epoch := self.find(agent, name):
            return epoch
        running = self.find(agent, agent.epoch) if agent.epoch and not may_be_newest else None
        return self._add(agent, name, running.rank - 1 if running else agent.new_top_rank())

    def note_earlier(self, agent: AgentRow, newest: EpochRow, earlier: list[Head]) -> list[EpochRow]:
        """Record the epochs that came before `newest`. Return them all, newest first."""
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

    def is_later(self, agent: AgentRow, name: str, other: str) -> bool:
        """Return whether the epoch `name` ran after `other`. It is taken to have if either is unknown."""
        epoch = self.find(agent, name)
        other_epoch = self.find(agent, other)
        if epoch is None or other_epoch is None:
            return True
        return epoch.order > other_epoch.order

    def save(self) -> None:
        """Write the changes to the rows."""
        self._save(agents, AgentRow)
        self._save(epochs, EpochRow)

    def _save(self, table: Table, kind: type[AgentRow | EpochRow]) -> None:
        # Only the columns that changed are sent, so a log batch does not rewrite an agent's report.
        by_columns: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        for item, before in self._loaded:
            if isinstance(item, kind) and (after := msgspec.structs.astuple(item)) != before:
                fields = zip(item.__struct_fields__, before, after, strict=True)
                changes = {name: new for name, old, new in fields if old != new}
                by_columns.setdefault(tuple(changes), []).append(changes | {"key": item.id})
        for rows in by_columns.values():
            self.connection.execute(update(table).where(table.c.id == bindparam("key")), rows)

    def _keep(self, epoch: EpochRow) -> EpochRow:
        self._epochs[epoch.agent_id, epoch.name] = epoch
        self._loaded.append((epoch, msgspec.structs.astuple(epoch)))
        return epoch

    def _add(self, agent: AgentRow, name: str, rank: int) -> EpochRow:
        row = msgspec.structs.asdict(EpochRow(0, agent.id, name, rank))
        del row["id"]
        epoch_id = self.connection.execute(_ADD_EPOCH, row).scalar_one()
        return self._keep(EpochRow(epoch_id, **row))

    def _reorder(self, agent: AgentRow, earlier: EpochRow, later: EpochRow) -> None:
        """Change the ranks so that `earlier` is beneath `later`."""
        if earlier.name == agent.epoch and later.successor is None:
            later.rank = agent.new_top_rank()
            return
        # What came before `earlier` goes down with it.
        above = select(epochs.c.name).where(epochs.c.agent_id == agent.id, epochs.c.rank >= later.rank - 1)
        self.preload((agent.id, name) for name in self.connection.scalars(above.limit(_LONGEST_REORDERING)))
        own = [each for each in self._epochs.values() if each and each.agent_id == agent.id]
        predecessors = {each.successor: each for each in own}
        epoch: EpochRow | None = earlier
        while epoch and epoch.rank >= later.rank:
            epoch.rank = later.rank - 1
            later = epoch
            epoch = predecessors.pop(epoch.name, None)


def rows_by_key(
    connection: Connection,
    query: Select[Any],
    agent_id: ColumnElement[int],
    name: ColumnElement[str],
    keys: Iterable[tuple[int, str]],
) -> list[Row[Any]]:
    """Return the rows of `query` whose columns `agent_id` and `name` hold one of these pairs."""
    wanted = set(keys)
    # Both engines plan two plain lists well, and a list of pairs badly.
    ids = {key[0] for key in wanted}
    names = {key[1] for key in wanted}
    if len(ids) * len(names) > _MOST_PROBES:
        # An expression keeps the index from being probed for every combination.
        name = name + ""
    rows = connection.execute(query.where(agent_id.in_(ids), name.in_(names))).all()
    return [row for row in rows if (row.agent_id, row.name) in wanted]
