"""Which assets a list holds, in what order, and which of them are stale."""

from collections.abc import Collection
from typing import Any, TypedDict

from sqlalchemy import ColumnElement, Select, and_, case, func, or_, select

from astd_host.store.database import named, storable
from astd_host.store.schema.tables import agents, assets, label_line
from astd_host.store.views import STATUSES

Labels = Collection[tuple[str, str]]

JOINED = assets.join(agents, agents.c.id == assets.c.agent_id)
RETIRED = assets.c.retired | agents.c.retired
# Stands for no date, and sorts last.
NEVER = 1e18
# The columns that a list can be sorted by. With a minus before its name, the order is reversed.
SORT_KEYS = ("status", "asset", "rack", "wear", "due", "check")

# A check takes time, and its result has to travel.
_CHECK_GRACE_SECONDS = 120.0
_RANK = {status: rank for rank, status in enumerate(STATUSES)}
_MOST_ROWS = 2**62
_MOST_WORDS = 20


class AssetFilters(TypedDict, total=False):
    """`status` matches the shown or the reported status, but "ok" never a stale asset."""

    search: str
    status: Collection[str]
    agent: str | None
    type: str | None
    labels: Labels
    retired: bool


def absence(now: float) -> list[tuple[ColumnElement[bool], str]]:
    silent = func.coalesce(agents.c.heard, 0) + agents.c.patience < now
    return [(agents.c.offline, "offline"), (silent, "silent")]


def stale_reason(now: float) -> ColumnElement[Any]:
    overdue = assets.c.next_check - agents.c.clock_ahead < now - _CHECK_GRACE_SECONDS
    # A unit in the shop is not checked.
    return case(*absence(now), (overdue & (assets.c.status != "in-maintenance"), "check-overdue"))


def labelled(labels: Labels) -> list[ColumnElement[bool]]:
    """An asset must have each of the keys, with one of the values given for it."""
    by_key: dict[str, list[ColumnElement[bool]]] = {}
    for key, value in labels:
        # LIKE would ignore case in SQLite, and heed it in PostgreSQL.
        has_it = func.replace(assets.c.labels, label_line(key, value), "") != assets.c.labels
        by_key.setdefault(key, []).append(has_it)
    return [or_(*choices) for choices in by_key.values()]


def matching(
    now: float,
    search: str = "",
    status: Collection[str] = (),
    agent: str | None = None,
    type: str | None = None,
    labels: Labels = (),
    retired: bool = False,
) -> list[ColumnElement[bool]]:
    words = storable(search).casefold().split()[:_MOST_WORDS]
    where = [RETIRED if retired else ~RETIRED, *labelled(labels)]
    where += [assets.c.search.contains(word[:200], autoescape=True) for word in words]
    where += named((agents.c.name, agent), (assets.c.type, type))
    if status:
        stale = stale_reason(now).is_not(None)
        matches = {"stale": stale, "ok": and_(assets.c.status == "ok", ~stale)}
        where.append(or_(*(matches.get(word, assets.c.status == storable(word)) for word in set(status))))
    return where


def ranked(
    now: float, *where: ColumnElement[bool], limit: int | None = None, offset: int = 0, sort: str = "status"
) -> Select[Any]:
    """Narrow rows, whose first five columns give their order: by `sort`, and then the worst first."""
    reason = stale_reason(now)
    reported = case(_RANK, value=assets.c.status)
    rank = case((and_(reason.is_not(None), reported > _RANK["stale"]), _RANK["stale"]), else_=reported)
    due = func.coalesce(assets.c.due_at, NEVER)
    keys = (
        rank,
        assets.c.name,
        agents.c.name,
        func.coalesce(assets.c.wear, -1),
        due,
        assets.c.next_check,
    )
    chosen = keys[SORT_KEYS.index(sort.removeprefix("-"))].label("chosen")
    order = (chosen, rank.label("rank"), due.label("due"), agents.c.name.label("agent"), assets.c.name)
    facts = (reason.label("reason"), agents.c.heard, RETIRED.label("retired"), assets.c.agent_id)
    columns: list[Any] = [*order, *facts]
    query = select(*columns).select_from(JOINED).where(*where)
    if limit is None and offset <= 0:
        return query
    most = _MOST_ROWS if limit is None else min(max(limit, 0), _MOST_ROWS)
    query = query.order_by(chosen.desc() if sort.startswith("-") else chosen, *order[1:])
    return query.limit(most).offset(min(max(offset, 0), 2**31 - 1))
