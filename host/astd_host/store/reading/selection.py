"""Which assets a list holds, in what order, and which of them are stale."""

from collections.abc import Collection
from typing import Any, TypedDict

from sqlalchemy import ColumnElement, Select, and_, case, func, or_, select

from astd_common.ranking import STATUSES, status_rank
from astd_host.store.database import named, storable
from astd_host.store.schema.tables import agents, assets, label_line

Labels = Collection[tuple[str, str]]

JOINED = assets.join(agents, agents.c.id == assets.c.agent_id)
RETIRED = assets.c.retired | agents.c.retired
# Stands for no date, and sorts last.
NEVER = 1e18
# The columns that a list can be sorted by. With a minus before its name, the order is reversed.
SORT_KEYS = ("status", "asset", "rack", "wear", "due", "check")

# A check takes time, and its result has to travel.
_CHECK_GRACE_SECONDS = 120.0
_RANK = {status: status_rank(status) for status in STATUSES}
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
    """Return the conditions under which a rack is away, each with its word, for an SQL CASE."""
    silent = func.coalesce(agents.c.heard, 0) + agents.c.patience < now
    return [(agents.c.offline, "offline"), (silent, "silent")]


def stale_reason(now: float) -> ColumnElement[Any]:
    """Return an SQL expression for why an asset's state may be out of date; it is null if it is not."""
    overdue = assets.c.next_check - agents.c.clock_ahead < now - _CHECK_GRACE_SECONDS
    # A unit in the shop is not checked.
    return case(*absence(now), (overdue & (assets.c.status != "in-maintenance"), "check-overdue"))


def labelled(labels: Labels) -> list[ColumnElement[bool]]:
    """Return the conditions that an asset has each of the keys, with one of the values given for it."""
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
    """Return the conditions for these AssetFilters."""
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
    """Return a query of narrow rows. Their first five columns order them: by `sort`, then worst first."""
    reason = stale_reason(now)
    reported = case(_RANK, value=assets.c.status)
    # A stale asset keeps its place if what it last reported is worse.
    rank = case((and_(reason.is_not(None), reported > _RANK["stale"]), _RANK["stale"]), else_=reported)
    due = func.coalesce(assets.c.due_at, NEVER)
    sort_columns: dict[str, ColumnElement[Any]] = {
        "status": rank,
        "asset": assets.c.name,
        "rack": agents.c.name,
        "wear": func.coalesce(assets.c.wear, -1),
        "due": due,
        "check": assets.c.next_check,
    }
    chosen = sort_columns[sort.removeprefix("-")].label("chosen")
    order = (chosen, rank.label("rank"), due.label("due"), agents.c.name.label("agent"), assets.c.name)
    facts = (reason.label("reason"), agents.c.heard, RETIRED.label("retired"), assets.c.agent_id)
    columns: list[Any] = [*order, *facts]
    query = select(*columns).select_from(JOINED).where(*where)
    if limit is None and offset <= 0:
        return query
    most = _MOST_ROWS if limit is None else min(max(limit, 0), _MOST_ROWS)
    query = query.order_by(chosen.desc() if sort.startswith("-") else chosen, *order[1:])
    return query.limit(most).offset(min(max(offset, 0), 2**31 - 1))
