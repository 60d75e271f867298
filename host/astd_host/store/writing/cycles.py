"""Gathers the checks into wear cycles, each a bounded list of (seconds run, level u)."""

from collections.abc import Iterable

import msgspec
from sqlalchemy import Connection, select

from astd_common.durations import DAY
from astd_common.thinning import thinned
from astd_common.wire.messages import MAX_PEER_POINTS, AssetState
from astd_host.store.database import chunks, to_json, upsert
from astd_host.store.schema.tables import cycles
from astd_host.store.writing.agents import AgentRow

Points = list[tuple[float, float]]

decode_points = msgspec.json.Decoder(Points).decode

_FEWEST_POINTS = 3


def take_checks(connection: Connection, checked: Iterable[tuple[AgentRow, AssetState]]) -> None:
    new: dict[tuple[int, str, str, float], Points] = {}
    types: dict[tuple[int, str], str] = {}
    for agent, state in checked:
        for name, parameter in state.parameters.items():
            if (
                state.type
                and parameter.cycle_start
                and parameter.u is not None
                and parameter.quality == "good"
            ):
                age = ((state.last_check or state.time) - parameter.cycle_start).total_seconds()
                if parameter.days_run is not None:
                    age = min(parameter.days_run * DAY, age)
                if age >= 0:
                    key = (agent.id, state.asset, name, parameter.cycle_start.timestamp())
                    new.setdefault(key, []).append((age, round(parameter.u, 5)))
                    types[agent.id, state.asset] = state.type
    for keys in chunks(sorted(new), 100):
        agent_ids, names, _, starts = map(set, zip(*keys, strict=True))
        # The sum keeps the index from being probed for every combination.
        among = (
            cycles.c.agent_id.in_(agent_ids),
            cycles.c.asset.in_(names),
            (cycles.c.start + 0).in_(starts),
        )
        query = select(*cycles.primary_key, cycles.c.points).where(*among)
        stored = {tuple(row[:4]): decode_points(row.points) for row in connection.execute(query)}
        rows = []
        for key in keys:
            points = thinned(sorted(dict(stored.get(key, []) + new[key]).items()), MAX_PEER_POINTS)
            row = dict(zip(cycles.primary_key.columns.keys(), key, strict=True))
            rows.append(row | {"type": types[key[:2]], "worth": _worth(points), "points": to_json(points)})
        upsert(connection, cycles, rows)


def _worth(points: Points) -> int:
    """A cycle tells more the further it has worn, up to the level at which most are maintained."""
    if len(points) < _FEWEST_POINTS:
        return 0
    return 1 + int(min(max(abs(u) for _, u in points), 0.6) * 5)
