"""The routes of the JSON API that read the fleet, with the metrics and the calendar."""

from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response

from astd_common.durations import parse_duration
from astd_common.errors import InputError
from astd_common.wire.messages import Time
from astd_host.fleet.calendar import calendar_feed
from astd_host.fleet.due import Agenda, agenda, jobs_due
from astd_host.fleet.lookup import find_asset, parse_labels
from astd_host.fleet.metrics import metrics_text
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import owner_of
from astd_host.fleet.visits import Itinerary, plan_visits
from astd_host.store import (
    AgentView,
    AssetFilters,
    FleetEvent,
    FleetState,
    OpenAlert,
    Point,
    QueuedNotice,
    StoreUnavailableError,
)
from astd_host.web.openapi import answers
from astd_host.web.site import TheStore

router = APIRouter(prefix="/api/v1")
feeds = APIRouter()

Status = Literal["failed", "maintenance-due", "unknown", "stale", "in-maintenance", "ok"]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Moment = Annotated[str | None, Query(description="RFC 3339, such as 2026-03-01T08:00:00Z")]
Within = Annotated[str, Query(description="How far to look ahead, such as 30d; 5y at most")]
Label = Annotated[tuple[str, ...], Query(description="KEY=VALUE; may be repeated")]


def json_response(value: object, status_code: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status_code, media_type="application/json")


async def json_body(request: Request) -> Any:
    """Return the request's body, decoded."""
    try:
        return msgspec.json.decode(await request.body())
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the body is not JSON ({error})") from None


@router.get("/assets", responses=answers(list[FleetState]))
def list_assets(
    store: TheStore,
    q: str = "",
    status: Annotated[list[Status] | None, Query()] = None,
    agent: str | None = None,
    type: str | None = None,
    label: Label = (),
    retired: bool = False,
    limit: Annotated[int | None, Query(ge=1)] = None,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """Return the assets' states, worst first."""
    filters = AssetFilters(search=q, status=status or (), agent=agent, type=type, labels=parse_labels(label))
    listed = store.fleet.states_json(limit=limit, offset=offset, **filters | {"retired": retired})
    return Response(listed, media_type="application/json")


@router.get("/assets/{agent}/{asset}", responses=answers(FleetState))
def get_asset(store: TheStore, agent: str, asset: str) -> Response:
    """Return one asset's state."""
    return json_response(find_asset(store, agent, asset))


@router.get("/assets/{agent}/{asset}/history/{parameter}", responses=answers(list[Point]))
def get_history(
    store: TheStore,
    agent: str,
    asset: str,
    parameter: str,
    since: Moment = None,
    until: Moment = None,
    limit: Limit = 500,
) -> Response:
    """Return a parameter's or a signal's good readings, oldest first, thinned with their peaks kept."""
    state = find_asset(store, agent, asset)
    if parameter not in state.parameters and parameter not in state.signals:
        raise HTTPException(404, f"{agent}/{asset} has no parameter {parameter!r}")
    charts = store.history.charts(
        agent, owner_of(state, parameter), [parameter], parse_moment(since), parse_moment(until), limit
    )
    return json_response(charts[parameter])


@router.get("/assets/{agent}/{asset}/events", responses=answers(list[FleetEvent]))
def list_events(
    store: TheStore, agent: str, asset: str, since: Moment = None, until: Moment = None, limit: Limit = 200
) -> Response:
    """Return an asset's maintenances, alerts and other events, newest first."""
    find_asset(store, agent, asset)
    return json_response(
        store.history.events(
            agent, asset, (), parse_moment(since), parse_moment(until), limit, with_undone=True
        )
    )


@router.get("/alerts", responses=answers(list[OpenAlert]))
def list_alerts(
    store: TheStore, agent: str | None = None, asset: str | None = None, label: Label = ()
) -> Response:
    """Return the open alerts, those not yet acknowledged first."""
    return json_response(store.fleet.alerts(agent=agent, asset=asset, labels=parse_labels(label)))


@router.get("/agents", responses=answers(list[AgentView]))
def list_agents(store: TheStore) -> Response:
    """Return each rack's link, clock, storage and backlog."""
    return json_response(store.fleet.agents())


@router.get("/due", responses=answers(Agenda))
def get_work_due(
    store: TheStore,
    within: Within = "30d",
    agent: str | None = None,
    type: str | None = None,
    label: Label = (),
) -> Response:
    """Return the work that falls due, and the forecast of the shop's weekly load."""
    return json_response(
        agenda(store, parse_duration(within), agent=agent, type=type, labels=parse_labels(label))
    )


@router.get("/visits", responses=answers(Itinerary))
def get_visits(
    store: TheStore,
    within: Within = "30d",
    max_early: str | None = None,
    agent: str | None = None,
    type: str | None = None,
    label: Label = (),
) -> Response:
    """Return the work that falls due, grouped into trips."""
    filters = AssetFilters(agent=agent, type=type, labels=parse_labels(label))
    early = parse_duration(max_early) if max_early else None
    return json_response(plan_visits(store, parse_duration(within), early, **filters))


@router.get("/notices", responses=answers(list[QueuedNotice]))
def list_notices(store: TheStore, limit: Limit = 100) -> Response:
    """Return the notices and what became of them, newest first."""
    return json_response(store.notices.recent(limit))


@feeds.get("/metrics", response_class=Response)
def get_metrics(store: TheStore, assets: bool = True) -> Response:
    """Return the metrics for Prometheus. With assets=false, only those of the fleet and its racks."""
    return Response(metrics_text(store, assets), media_type="text/plain; version=0.0.4; charset=utf-8")


@feeds.get("/calendar.ics", response_class=Response)
def get_calendar(
    request: Request,
    store: TheStore,
    within: Within = "1y",
    agent: str | None = None,
    type: str | None = None,
    label: Label = (),
    token: Annotated[str | None, Query(description="A calendar token, in place of a login")] = None,
) -> Response:
    """Return the work due, as an iCalendar feed."""
    jobs = jobs_due(store, parse_duration(within), agent=agent, type=type, labels=parse_labels(label))
    return Response(calendar_feed(jobs, store.now(), str(request.base_url)), media_type="text/calendar")


@feeds.get("/healthz", response_class=Response)
def get_health(store: TheStore) -> Response:
    """Answer 200 while the database can be read and written, and else 503. This needs no login."""
    try:
        store.health.check_writable()
    except StoreUnavailableError:
        # The cause names the database, which is not for everyone to read.
        return Response("the database cannot be read or written\n", 503, media_type="text/plain")
    return Response("ok\n", media_type="text/plain")


def parse_moment(text: str | None) -> datetime | None:
    """Return the time that a query gives in RFC 3339, if it gives one."""
    try:
        return None if text is None else bounded(msgspec.convert(text, Time).timestamp())
    except msgspec.ValidationError:
        raise InputError(f"{text!r} is not a time; write one such as 2026-03-01T08:00:00Z") from None
