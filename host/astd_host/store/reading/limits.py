"""Reads nominal values and limits: the fleet's present ones, and those that an asset has had.

Each check holds them, but years of checks are too many to read for a chart. They seldom change, so the
changes are found by bisection, which reads a few checks for each wear cycle.
"""

import functools
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, select

from astd_host.store.database import named
from astd_host.store.reading.selection import JOINED, RETIRED
from astd_host.store.schema.tables import agents, assets, checks, states


class LimitPeriod(NamedTuple):
    """A parameter's nominal value and limits from the Unix time `since`, until those of the next period."""

    since: float
    nominal: float | None
    lower: float | None
    upper: float | None
    maintain_at: float


class AssetLimits(NamedTuple):
    """The present nominal value and limits of one parameter of the asset AGENT/ASSET."""

    type: str
    asset: str
    parameter: str
    unit: str
    nominal: float
    lower: float | None
    upper: float | None


class _Settings(msgspec.Struct):
    """The part of a parameter's state that is read here."""

    nominal: float | None = None
    lower: float | None = None
    upper: float | None = None
    maintain_at: float = 0.8
    cycle_start: datetime | None = None
    unit: str = ""


class _State(msgspec.Struct):
    parameters: dict[str, _Settings]


class _Check(msgspec.Struct):
    state: _State


def present_limits(connection: Connection, asset_type: str | None) -> Iterator[AssetLimits]:
    """Yield the limits of the assets in service that have this type, or any type."""
    its_state = (states.c.agent_id == assets.c.agent_id) & (states.c.name == assets.c.name)
    query = (
        select(assets.c.type, agents.c.name, assets.c.name, states.c.document)
        .select_from(JOINED.join(states, its_state))
        .where(~RETIRED, assets.c.type != "", *named((assets.c.type, asset_type)))
    )
    for own_type, agent, asset, document in sorted(connection.execute(query)):
        for name, each in msgspec.json.decode(document, type=_State).parameters.items():
            if each.nominal is not None:
                label = f"{agent}/{asset}"
                yield AssetLimits(own_type, label, name, each.unit, each.nominal, each.lower, each.upper)


def limit_periods(
    connection: Connection, its_checks: Sequence[ColumnElement[bool]], parameters: Collection[str]
) -> dict[str, list[LimitPeriod]]:
    """Return each parameter's periods, oldest first, from the checks that meet the conditions."""
    key_columns = checks.c["time", "epoch_id", "seq"]
    keys = connection.execute(select(*key_columns).where(*its_checks).order_by(*key_columns)).all()
    times = [key.time for key in keys]

    @functools.cache
    def parameters_at(index: int) -> dict[str, _Settings]:
        its_row = (checks.c.epoch_id == keys[index].epoch_id, checks.c.seq == keys[index].seq)
        document = connection.execute(select(checks.c.document).where(*its_row)).scalar_one()
        return msgspec.json.decode(document, type=_Check).state.parameters

    def settings_at(name: str, index: int) -> _Settings:
        return parameters_at(index).get(name) or _Settings()

    return {name: _periods(times, functools.partial(settings_at, name)) for name in parameters}


def _periods(times: list[float], settings_at: Callable[[int], _Settings]) -> list[LimitPeriod]:
    periods: list[LimitPeriod] = []
    for index in _changes(times, settings_at):
        settings = settings_at(index)
        if settings.nominal is None:
            # With nominal = "first", the first reading is still to come.
            continue
        since = times[index]
        if index and settings.cycle_start and times[index - 1] <= settings.cycle_start.timestamp() < since:
            since = settings.cycle_start.timestamp()
        period = LimitPeriod(since, settings.nominal, settings.lower, settings.upper, settings.maintain_at)
        if not periods or period._replace(since=periods[-1].since) != periods[-1]:
            periods.append(period)
    return periods


def _changes(times: list[float], settings_at: Callable[[int], _Settings]) -> Iterator[int]:
    """Yield in order the index of the first check, and of each whose settings differ from the one before."""
    if not times:
        return
    yield 0
    spans = [(0, len(times) - 1)]
    while spans:
        first, last = spans.pop()
        if settings_at(first) == settings_at(last):
            continue
        if last == first + 1:
            yield last
            continue
        middle = _likely_change(times, first, last, settings_at(last).cycle_start)
        spans += [(middle, last), (first, middle)]


def _likely_change(times: list[float], first: int, last: int, cycle_start: datetime | None) -> int:
    """Return where to split a span: at the start of its last cycle, or else in the middle."""
    if cycle_start and times[first] < cycle_start.timestamp():
        start = bisect_left(times, cycle_start.timestamp(), first, last)
        return min(start, last - 1)
    return (first + last) // 2
