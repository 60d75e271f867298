"""Keeps each wear cycle as a bounded list of (seconds run, level), for other racks to learn from.

A rack sends its own history of a cycle with some of its checks. One from before 0.3.0 does not, and its
cycles are made of the levels at its checks.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, select

from astd_common.durations import DAY, LONGEST
from astd_common.thinning import thinned
from astd_common.wire.messages import MAX_PEER_POINTS, AssetState, LoggedCheck, ParameterState
from astd_host.store.database import chunks, to_json, upsert
from astd_host.store.schema.tables import cycles
from astd_host.store.writing.agents import AgentRow

Points = list[tuple[float, float]]

decode_points = msgspec.json.Decoder(Points).decode

_FEWEST_POINTS = 3
# A cycle is worth one more for each of these rises, up to that of a unit that has run its course.
_RISES = (0.2, 0.4, 0.6)


class _CycleKey(NamedTuple):
    agent_id: int
    asset: str
    parameter: str
    start: float


class _News(NamedTuple):
    """What one check adds to one cycle: its whole history so far, or one more point."""

    type: str
    points: Points
    is_whole: bool


def add_checks(connection: Connection, checks: Iterable[tuple[AgentRow, LoggedCheck]]) -> None:
    """Bring the stored cycles up to date with these checks, which may come in any order."""
    news: dict[_CycleKey, list[_News]] = {}
    for agent, check in checks:
        for key, item in _news_in(agent, check):
            news.setdefault(key, []).append(item)
    for keys in chunks(sorted(news), 100):
        stored = _stored_points(connection, keys)
        rows = []
        for key in keys:
            points = _updated(stored.get(key, []), news[key])
            columns = {"type": news[key][-1].type, "worth": _worth(points), "points": to_json(points)}
            rows.append(key._asdict() | columns)
        upsert(connection, cycles, rows)


def _news_in(agent: AgentRow, check: LoggedCheck) -> Iterator[tuple[_CycleKey, _News]]:
    state = check.state
    for name, parameter in state.parameters.items():
        if not (state.type and parameter.cycle_start):
            continue
        is_whole = check.histories is not None
        points = _point_at_check(state, parameter) if check.histories is None else check.histories.get(name)
        # One impossible age would make other racks refuse all the peers that come with it.
        if points and all(0 <= age <= LONGEST for age, _ in points):
            key = _CycleKey(agent.id, state.asset, name, parameter.cycle_start.timestamp())
            yield key, _News(state.type, sorted(points), is_whole)


def _point_at_check(state: AssetState, parameter: ParameterState) -> Points:
    if parameter.cycle_start is None or parameter.u is None or parameter.quality != "good":
        return []
    age = ((state.last_check or state.time) - parameter.cycle_start).total_seconds()
    if parameter.days_run is not None:
        age = min(parameter.days_run * DAY, age)
    return [(age, round(parameter.u, 5))]


def _stored_points(connection: Connection, keys: Iterable[_CycleKey]) -> dict[_CycleKey, Points]:
    agent_ids, assets, _, starts = map(set, zip(*keys, strict=True))
    query = select(*cycles.primary_key, cycles.c.points).where(
        cycles.c.agent_id.in_(agent_ids),
        cycles.c.asset.in_(assets),
        # The sum keeps the index from being probed for every combination.
        (cycles.c.start + 0).in_(starts),
    )
    return {_CycleKey(*key): decode_points(points) for *key, points in connection.execute(query)}


def _updated(points: Points, news: Iterable[_News]) -> Points:
    """Return a cycle's points after this news. A history replaces them, unless they reach further."""
    by_age = dict(points)
    for item in news:
        if not item.is_whole:
            by_age.update(item.points)
        elif item.points[-1][0] >= max(by_age, default=0.0):
            by_age = dict(item.points)
    return thinned(sorted(by_age.items()), MAX_PEER_POINTS)


def _worth(points: Points) -> int:
    """Return how much a cycle can teach, from 0 for nothing. That goes by the wear seen, not the level."""
    if len(points) < _FEWEST_POINTS:
        return 0
    rise = max(level for _, level in points) - points[0][1]
    return 1 + sum(rise >= least for least in _RISES)
