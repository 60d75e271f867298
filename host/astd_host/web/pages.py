"""The pages that show the fleet."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from astd_common.durations import parse_duration
from astd_host.fleet.commands import describe_command, describe_outcome
from astd_host.fleet.due import agenda
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.racks import rack_troubles, racks_headline
from astd_host.fleet.status import status_counts, worst_first
from astd_host.fleet.timeline import FINDINGS, MAINTENANCE_EVENTS, describe_event
from astd_host.fleet.trends import parameter_trends
from astd_host.fleet.wording import alerts_headline, describe_next, fleet_headline, label
from astd_host.store import AssetFilters
from astd_host.store.urgency import ranked_parameters
from astd_host.web.charts import load_figure, trend_figure
from astd_host.web.rendering import page_from, page_of, render
from astd_host.web.site import TheStore

router = APIRouter(include_in_schema=False)

_SPANS = {"1d": "Day", "7d": "Week", "30d": "Month", "1y": "Year", "all": "All"}
_HORIZONS = {"2w": "2 weeks", "30d": "30 days", "90d": "90 days", "1y": "Year"}
_CHART_POINTS = 400
_CHARTS_A_PAGE = 6
# A larger fleet's racks are found by searching, not in a menu.
_MOST_ASSETS_FOR_RACK_MENU = 1000


@router.get("/")
def fleet_page(
    request: Request,
    store: TheStore,
    q: str = "",
    status: str = "",
    rack: str = "",
    type: str = "",
    page: int = 1,
) -> HTMLResponse:
    fleet, statuses = store.fleet, status.split()
    filters = AssetFilters(search=q, status=statuses, agent=rack or None, type=type or None)
    size, counts = fleet.count(), status_counts(store, **filters)
    found = page_of(
        fleet.count(**filters) if any(filters.values()) else size,
        page,
        lambda offset, limit: fleet.states(**filters, limit=limit, offset=offset, brief=True),
    )
    coming = fleet.states(**filters | {"status": ["ok"]}, limit=1, brief=True)
    racks = (
        sorted(view.name for view in fleet.agents()) if size <= _MOST_ASSETS_FOR_RACK_MENU else rack.split()
    )
    return render(
        request,
        "fleet.html",
        section="/",
        database=store.name,
        fleet_size=size,
        headline=fleet_headline(counts),
        outlook=describe_next(coming[0], store.now()) if coming else "",
        counts=counts,
        racks=racks,
        types=fleet.types(),
        page=found,
    )


@router.get("/assets/{agent}/{asset}")
def asset_page(
    request: Request, store: TheStore, agent: str, asset: str, span: str = "all", page: int = 1
) -> HTMLResponse:
    state = find_asset(store, agent, asset)
    shown, seconds = page_from(ranked_parameters(state), page, _CHARTS_A_PAGE), None
    if span != "all":
        seconds = parse_duration(span)
    trends = parameter_trends(store, state, [name for name, _ in shown.rows], seconds, _CHART_POINTS)
    figures = {
        name: trend_figure(trends[name], each.unit) for name, each in shown.rows if trends[name].points
    }
    waiting = store.commands.recent(agent, asset, waiting=True, limit=5)
    return render(
        request,
        "asset.html",
        section="/",
        charted=bool(figures),
        state=state,
        alerts=worst_first(state.alerts),
        page=shown,
        figures=figures,
        spans=_SPANS,
        span=span,
        waiting={
            q.id: describe_outcome(store, q) for q in waiting if q.id != request.query_params.get("command")
        },
        maintenances=store.history.events(agent, asset, MAINTENANCE_EVENTS, limit=20),
        events=store.history.events(agent, asset, ("alert-raised", "alert-cleared", "acknowledged"), limit=6),
        describe_event=describe_event,
        findings=FINDINGS,
    )


@router.get("/alerts")
def alerts_page(request: Request, store: TheStore, q: str = "", page: int = 1) -> HTMLResponse:
    alerts = store.fleet.alerts()
    found = [alert for alert in alerts if _matches(q, label(alert), alert.kind, alert.message)]
    headline = alerts_headline(len(alerts), sum(not alert.acknowledged for alert in alerts))
    return render(request, "alerts.html", section="/alerts", headline=headline, page=page_from(found, page))


@router.get("/due")
def due_page(request: Request, store: TheStore, within: str = "90d", page: int = 1) -> HTMLResponse:
    found = agenda(store, parse_duration(within))
    charted = any(week.expected for week in found.shop_load.weeks)
    return render(
        request,
        "due.html",
        section="/due",
        agenda=found,
        page=page_from(found.work, page),
        charted=charted,
        load=load_figure(found.shop_load),
        horizons=_HORIZONS,
        within=within,
    )


@router.get("/racks")
def racks_page(request: Request, store: TheStore, q: str = "", page: int = 1) -> HTMLResponse:
    now = store.now()
    racks = [(rack, rack_troubles(rack, now)) for rack in store.fleet.agents()]
    racks.sort(key=lambda pair: (pair[0].status == "online", not pair[1]))
    return render(
        request,
        "racks.html",
        section="/racks",
        headline=racks_headline(racks),
        page=page_from(
            [(rack, troubles) for rack, troubles in racks if _matches(q, rack.name, *troubles)], page
        ),
        set_aside=store.rejections.counts(),
        samples=store.rejections.samples()[:10],
    )


@router.get("/commands")
def commands_page(request: Request, store: TheStore) -> HTMLResponse:
    rows = [(q, describe_command(q), describe_outcome(store, q)) for q in store.commands.recent(limit=50)]
    return render(request, "commands.html", rows=rows)


def _matches(search: str, *texts: str) -> bool:
    return all(word in " ".join(texts).casefold() for word in search.casefold().split()[:20])
